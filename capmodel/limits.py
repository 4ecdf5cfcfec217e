"""Sizes past which input is refused. Each is well above real use, and docs/limits.md states them."""

RISKS = 5_000
TERMS = 200_000
EXPRESSION_DEPTH = 100
SCENARIOS = 10_000_000_000

SPEC_BYTES = 20_000_000
SPEC_VALUES = 2_000_000  # keys and values, with aliases written out
SPEC_DEPTH = 40

FILE_BYTES = 1_000_000_000  # on disk, and again once a workbook is unpacked
TABLE_CELLS = 30_000_000  # of text or of a sheet: a matrix of RISKS rows fits
TABLE_COLUMNS = 20_000
PARQUET_CELLS = 250_000_000
PARQUET_BYTES = 4_000_000_000  # unpacked
