"""The one reader of tables: Parquet, a workbook or text, known by its content."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from capmodel.data.cells import Cell, Grid, Row, check_size, folded, text_of
from capmodel.data.columns import Reading, Table
from capmodel.data.delimited import text_grid
from capmodel.data.layout import SAMPLED_COLUMNS, SAMPLED_ROWS, Layout, find_layout, is_value, is_word
from capmodel.data.selection import selected
from capmodel.decoding import decode
from capmodel.errors import InputError
from capmodel.notices import warn

__all__ = ["Table", "read_table"]

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as .xlsx, without a password.",
    b"\x1f\x8b": "compressed with gzip. Unpack it.",
    b"%PDF": "a PDF. Save the table as .xlsx or CSV.",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`.",
}
_MARKUP = re.compile(rb"\s*<(!doctype|html|\?xml|table)", re.IGNORECASE)
_TOTALS = r"(grand |sub[- ]?)?totals?|sum|summe|gesamt|totale|totaal"
_TOTAL = re.compile(rf"({_TOTALS}):?", re.IGNORECASE)
_SUMMARY = re.compile(
    rf"(?P<total>{_TOTALS})\b.*|.* total|(average|mean|median|min|max|count|std\.? ?dev|mittelwert):?", re.IGNORECASE
)


def read_table(content: bytes, file: str, where: Mapping[str, Sequence[str]] | None = None, **stated: Any) -> Table:
    """The rows that match `where`. `stated` are the fields of `Reading`."""
    reading = Reading(**stated)
    for start, what in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"this is {what}", file=file)
    if _MARKUP.match(content):
        raise InputError("this is a web page or XML, not a table. Save it as .xlsx or CSV.", file=file)
    if content.startswith(b"PK\x03\x04"):
        from capmodel.data.workbook import sheet_grid

        grid = sheet_grid(content, file, reading.sheet)
        table = _from_grid(grid, f"{file} (sheet {grid.sheet})", reading)
    elif reading.sheet:
        raise InputError("`sheet` is stated, but this is not a workbook. Remove the key.", file=file)
    elif content.startswith(b"PAR1") and b"\0" in content[:4096]:
        table = _from_parquet(content, file, reading)
    else:
        text, assumed = decode(content, file, reading.encoding)
        table = replace(_from_grid(text_grid(text, file, reading.delimiter), file, reading), assumed_encoding=assumed)
    if not len(table.lines):
        raise table.error("the file has no rows below its header.")
    if where:
        table = selected(table, where)
    if table.header_line and not reading.last_row:
        _refuse_inner_totals(table)
    return replace(table, origin=(content, table.top.sheet))


def _from_parquet(content: bytes, file: str, reading: Reading) -> Table:
    from capmodel.data.parquet import ParquetColumns

    if reading.header_row or reading.first_row or reading.last_row:
        raise InputError("a Parquet file has no titles or notes. Remove the keys that name its rows.", file=file)
    columns = ParquetColumns(content, file)
    return Table(file, [name.strip() for name in columns.names], columns, range(1, columns.length + 1), reading=reading)


def _from_grid(grid: Grid, file: str, reading: Reading) -> Table:
    layout = find_layout(grid, file, reading.header_row, reading.first_row, reading.last_row)
    names = [text_of(cell) for cell in grid.rows[layout.header]]
    body = slice(layout.body.start, layout.body.stop)
    rows, lines = grid.rows[body], grid.lines[body]
    if [text_of(row[0]) for row in rows[: len(names) + 1]] == names and max(map(len, rows)) > len(names):
        names.insert(0, "")  # R leaves out the corner of a matrix
    check_size(file, len(rows) * len(names), len(names))
    top = replace(grid, rows=grid.rows[:SAMPLED_ROWS], lines=grid.lines[:SAMPLED_ROWS])

    def first(count: int) -> Table:
        kept = rows[:count]

        @cache
        def cells(position: int) -> Sequence[Cell]:
            return [row[position] if position < len(row) else "" for row in kept]

        table = Table(
            file, names, cells, lines[:count], reading=reading, top=top, header_line=grid.lines[layout.header]
        )
        whole = kept if min(map(len, kept), default=0) >= len(names) else ()
        return replace(table, short_rows=_short_rows(table, kept, layout), whole_rows=whole)

    table = first(len(rows))
    if rows and not reading.last_row and _ends_in_total(table, rows[-1], layout):
        table = first(len(rows) - 1)
    return table


def _short_rows(table: Table, rows: Sequence[Row], layout: Layout) -> list[tuple[int, int]]:
    """The rows that stop before the last column of values. A row with too many cells is refused."""
    width, lengths = len(table.names), Counter(map(len, rows))
    if set(lengths) <= {width}:
        return []
    usual = max(width, lengths.most_common(1)[0][0])
    named = max(position + 1 for position, name in enumerate(table.names) if name)
    needed = named if named > SAMPLED_COLUMNS else min(named, max(layout.value_columns, default=0) + 1)
    ends_in_values = 2 * sum(map(is_value, table.cells(width - 1)[:SAMPLED_ROWS])) > min(len(rows), SAMPLED_ROWS)
    for index, row in enumerate(rows):
        spilled = len(row) > usual and not ends_in_values and is_value(row[width - 1])
        if len(row) > width and (spilled or any(map(text_of, row[width:]))):
            shown = (table.top.delimiter or "").join(map(text_of, row))[:80]
            remedy = "Put quotes round any cell that holds the delimiter, or state `delimiter` or `header_row`."
            raise table.error(f"{shown!r} has {len(row)} cells, but the header has {width}. {remedy}", index)
    return [(index, len(row)) for index, row in enumerate(rows) if len(row) < needed]


def _ends_in_total(table: Table, last: Row, layout: Layout) -> bool:
    """A label is not enough, since a bond or a risk may be called Total: the figures must add up."""
    labels = (text_of(cell) for cell in last[:SAMPLED_COLUMNS] if is_word(cell))
    label = next((match for text in labels if not table.has(text) and (match := _SUMMARY.fullmatch(text))), None)
    if label is None or len(table.lines) < 3:
        return False
    for position in sorted(layout.value_columns) if label["total"] or label[0].lower().endswith("total") else ():
        try:
            values = table.block([position])[:, 0]
        except InputError:
            continue
        if values[-1] and abs(np.nansum(values[:-1]) - values[-1]) <= 1e-3 * abs(values[-1]):
            warn(f"{table.file}:{table.lines[-1]}: the row {label[0]!r} adds up those above it, and is left out.")
            return True
    if label["total"] and not _TOTAL.fullmatch(label[0]):
        return False
    raise table.error(
        f"the row {label[0]!r} may be a summary of those above it. State `last_row: {table.lines[-2]}` to leave it "
        f"out, or `last_row: {table.lines[-1]}` to keep it.",
        len(table.lines) - 1,
    )


def _refuse_inner_totals(table: Table) -> None:
    names = set(map(folded, table.names))
    for row, cell in enumerate(table.cells(0)):
        if isinstance(cell, str) and _TOTAL.fullmatch(cell.strip()) and folded(cell) not in names:
            remedy = f"Remove it, or state `last_row`: every row up to that is data (the last is {table.lines[-1]})."
            raise table.error(f"the row {cell.strip()!r} may be a summary of others. {remedy}", row)
