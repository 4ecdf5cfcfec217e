"""report.xlsx: the report's tables, a sheet a chapter, with real numbers and number formats."""

import io
from functools import cache
from typing import Any

import xlsxwriter

from capmodel.report.chapters import chapters_of
from capmodel.report.document import Results, Style, Table
from capmodel.report.text import UNDEFINED, printable


def _number_format(style: Style, decimals: int) -> str:
    def fixed(places: int) -> str:
        return f"#,##0.{'0' * places}".rstrip(".")

    formats = {"amount": fixed(decimals), "error": fixed(decimals + 1), "count": fixed(0), "decimal": "0.000"}
    return (formats | {"percent": "0.0%", "probability": "0.0000%", "level": "0.0#%"}).get(style, "General")


class _Workbook:
    def __init__(self, target: io.BytesIO, decimals: int) -> None:
        self.book, self._decimals = xlsxwriter.Workbook(target, {"in_memory": True}), decimals
        self.format = cache(lambda **properties: self.book.add_format(properties))

    def cell(self, sheet: Any, row: int, column: int, value: Any, style: Style = "text", **look: Any) -> None:
        if isinstance(value, str) or value is None:
            # Only `write_string` keeps =1+1 and addresses as plain text.
            shown = UNDEFINED if value is None else printable(value)
            sheet.write_string(row, column, shown, self.format(align="left" if style == "text" else "right", **look))
        else:
            sheet.write_number(
                row, column, value, self.format(num_format=_number_format(style, self._decimals), **look)
            )

    def table(self, sheet: Any, row: int, table: Table) -> int:
        """Write from `row`, and give the next free one."""
        self.cell(sheet, row, 0, table.title, bold=True, font_size=12)
        if any(name for name, _ in table.columns):
            row += 1
            for column, (name, style) in enumerate(table.columns):
                self.cell(sheet, row, column, name, style, bold=True, bottom=1, bg_color="#EEF3F8", text_wrap=True)
        for index, cells in enumerate(table.rows):
            row += 1
            for column, value in enumerate(cells):
                indent = {"indent": table.depths[index]} if table.depths and column == 0 else {}
                self.cell(sheet, row, column, value, table.style_at(index, column), **indent)
        if table.total:
            row += 1
            for column, value in enumerate(table.total):
                self.cell(sheet, row, column, value, table.columns[column][1], bold=True, top=1)
        if table.note:
            row += 1
            self.cell(sheet, row, 0, table.note, italic=True, font_color="#5B6876")
        return row + 2


def render_excel(results: Results) -> bytes:
    target = io.BytesIO()
    workbook = _Workbook(target, results.decimals)
    for chapter in chapters_of(results):
        tables = [part for part in chapter.parts if isinstance(part, Table) and part.rows]
        sheet, row = workbook.book.add_worksheet(chapter.title), 3
        sheet.set_column(0, 0, 38)
        sheet.set_column(1, max([2, *(len(table.columns) for table in tables)]), 16)
        workbook.cell(
            sheet, 0, 0, results.labelled(f"{results.summary['name']}: {chapter.title}"), bold=True, font_size=14
        )
        workbook.cell(sheet, 1, 0, chapter.lead)
        for table in tables:
            row = workbook.table(sheet, row, table)
    workbook.book.close()
    return target.getvalue()
