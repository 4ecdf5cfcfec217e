"""A sheet of an Excel workbook."""

import html
import io
import posixpath
import re
import zipfile
import zlib
from datetime import date
from typing import Any
from xml.etree import ElementTree

from capmodel import limits
from capmodel.data.cells import Cell, Grid, Row, check_size, positions_of
from capmodel.data.layout import SAMPLED_COLUMNS, SAMPLED_ROWS, is_value
from capmodel.errors import InputError, listing, unknown

_FILLED = re.compile(rb'<(?:\w+:)?c\b[^<>]*?\br="([A-Z]{1,3})([0-9]{1,7})"[^<>/]*>')
# The library gives these as empty cells: an error such as #REF!, and a formula that was never calculated.
_FORMULA = rb"<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</(?:\w+:)?f>)"
_ERROR = re.compile(rb'<(?:\w+:)?c\b([^<>]*\bt="e"[^<>]*)>\s*(?:%b)?\s*<(?:\w+:)?v>([^<]*)<' % _FORMULA)
_UNCALCULATED = re.compile(
    rb'<(?:\w+:)?c\b((?![^<>]*\bt="str")[^<>]*)>\s*%b\s*(?:<(?:\w+:)?v ?/>|<v></v>)?\s*</(?:\w+:)?c>()' % _FORMULA
)
_PLACE = re.compile(rb'\br="([A-Z]{1,3})([0-9]{1,7})"')


def sheet_grid(content: bytes, file: str, sheet: str | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if (size := sum(entry.file_size for entry in archive.infolist())) > limits.FILE_BYTES:
            message = f"the workbook unpacks to {size:,} bytes, and the limit is {limits.FILE_BYTES:,}."
            raise InputError(f"{message} Save the table alone, or as Parquet.", file=file)
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("this is an archive, but not an .xlsx workbook. Save it as .xlsx or CSV.", file=file)
        parts, visible = _sheets(archive)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [_named(sheet, list(parts), file)] if sheet else visible
        found = []
        for name in names:
            grid = _grid(book, name, archive.read(parts[name]), file)
            if len(names) == 1 or _holds_table(grid):
                found.append(grid)
            if len(found) > 1:
                break
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, RuntimeError) as error:
        raise InputError(f"this workbook is damaged ({error}). Save it again.", file=file) from error
    if len(found) != 1:
        raise InputError(f"the workbook has the sheets {listing(parts)}. Choose one with `sheet`.", file=file)
    return found[0]


def _sheets(archive: zipfile.ZipFile) -> tuple[dict[str, str], list[str]]:
    """The archive's member for each worksheet, and the names of those that are not hidden."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.attrib["Target"] for link in links if link.attrib["Type"].endswith("/worksheet")}
    parts, visible = {}, []
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if link in targets:
            parts[sheet.attrib["name"]] = posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")
            if sheet.get("state", "visible") == "visible":
                visible.append(sheet.attrib["name"])
    return parts, visible


def _named(sheet: str, names: list[str], file: str) -> str:
    if (position := positions_of([sheet], names)[0]) is None:
        raise InputError(unknown("sheet", sheet, names), file=file)
    return names[position]


def _holds_table(grid: Grid) -> bool:
    return any(is_value(cell) for row in grid.rows[:SAMPLED_ROWS] for cell in row[:SAMPLED_COLUMNS])


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _grid(book: Any, name: str, xml: bytes, file: str) -> Grid:
    # The library fills the whole rectangle, so one stray cell far away could take all the memory.
    letters, numbers = set(), set()
    for match in _FILLED.finditer(xml):
        letters.add(match[1])
        numbers.add(match[2])
    width, height = max(map(_column_number, letters), default=0), max(map(int, numbers), default=0)
    check_size(f"{file} (sheet {name})", width * height, width)
    rows: list[Row] = [
        [cell if type(cell) in (float, str) else _cell(cell) for cell in row]
        for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    ]
    for pattern, sign in ((_ERROR, b't="e"'), (_UNCALCULATED, b"f>")):
        for attributes, shown in pattern.findall(xml) if sign in xml else ():
            if place := _PLACE.search(attributes):
                rows += [[] for _ in range(int(place[2]) - len(rows))]
                row, column = rows[int(place[2]) - 1], _column_number(place[1])
                row += [""] * (column - len(row))
                row[column - 1] = html.unescape(shown.decode(errors="replace")) or "=(never calculated)"
    width = max(map(len, rows), default=0)
    lines = [line for line, row in enumerate(rows, 1) if any(not isinstance(c, str) or c.strip() for c in row)]
    filled = [rows[line - 1] + [""] * (width - len(rows[line - 1])) for line in lines]
    margin = next((index for index in range(width) if any(row[index] != "" for row in filled)), 0)
    return Grid([row[margin:] for row in filled] if margin else filled, lines, sheet=name)


def _cell(value: object) -> Cell:
    if isinstance(value, date):
        return value.isoformat()[:10]
    return float(value) if type(value) is int else str(value)
