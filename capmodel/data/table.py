"""The one reader of tables."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from capmodel.data.dates import Dates, read_date
from capmodel.errors import InputError, unknown
from capmodel.numerics import Array

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_MISSING = ("", "na", "nan")


@dataclass(frozen=True, eq=False)
class Table:
    file: str
    names: Sequence[str]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]  # of each row, in the file

    def error(self, message: str, row: int | None = None) -> InputError:
        return InputError(message, file=self.file, line=None if row is None else self.lines[row])

    def has(self, column: str) -> bool:
        return column in self.names

    def texts(self, column: str) -> list[str]:
        if not self.has(column):
            raise self.error(unknown("column", column, self.names))
        if self.names.count(column) > 1:
            raise self.error(f"two columns are named {column!r}. Rename one.")
        index = self.names.index(column)
        return [row[index].strip() for row in self.rows]

    def numbers(self, column: str, *, allow_missing: bool = False) -> Array:
        values = np.full(len(self.rows), np.nan)
        for row, text in enumerate(self.texts(column)):
            if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
                values[row] = float(text)
            elif not allow_missing or text.lower() not in _MISSING:
                raise self.error(f"column {column!r} holds {text!r}, which is not a number. Correct it.", row)
        return values

    def dates(self, column: str) -> Dates:
        dates = np.empty(len(self.rows), dtype="datetime64[D]")
        for row, text in enumerate(self.texts(column)):
            if (date := read_date(text)) is None:
                raise self.error(f"column {column!r} holds {text!r}, which is not a date. Write 2026-09-30.", row)
            dates[row] = date
        return dates


def read_table(content: bytes, file: str) -> Table:
    table = _from_parquet(content, file) if content.startswith(b"PAR1") else _from_csv(content, file)
    if not table.rows:
        raise table.error("the file has no rows below its header.")
    return table


def _from_parquet(content: bytes, file: str) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        table = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content)).read()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"this Parquet file is damaged: {error}", file=file) from error
    columns = [["" if value is None else str(value) for value in column.to_pylist()] for column in table.columns]
    return Table(file, table.column_names, list(zip(*columns, strict=True)), range(1, table.num_rows + 1))


def _from_csv(content: bytes, file: str) -> Table:
    try:
        reader = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""))
        numbered = [(reader.line_num, row) for row in reader if row]
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"this is not CSV text in UTF-8 ({error}). Save it so.", file=file) from error
    if not numbered:
        raise InputError("the file is empty.", file=file)
    names = [name.strip() for name in numbered[0][1]]
    for line, row in numbered:
        if len(row) != len(names):
            raise InputError(f"this row has {len(row)} cells, but the header has {len(names)}.", file=file, line=line)
    return Table(file, names, [row for _, row in numbered[1:]], [line for line, _ in numbered[1:]])
