"""A sheet of a workbook: .xlsx, .xlsb, .xls or .ods."""

import io
import zipfile
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from capmodel import limits
from capmodel.data.cells import CALCULATE, Cell, Day, Grid, Row, check_size, positions_of
from capmodel.data.formats.archives import DAMAGE, ZIP
from capmodel.data.formats.sheet_survey import Survey, ods_surveys, xls_survey, xlsb_survey, xlsx_survey
from capmodel.data.layout.extent import SAMPLED_COLUMNS, SAMPLED_ROWS, is_value
from capmodel.data.values.date_forms import seconds_into_day
from capmodel.errors import InputError, listing, unknown
from capmodel.notices import warn


def sheet_grid(content: bytes, file: str, sheet: str | None) -> Grid:
    """The named sheet, or else the only visible one that holds a table."""
    try:
        survey_of = _surveyor(content, file) if content.startswith(ZIP) else None
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {entry.name: entry.visible for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet}
        visible = [name for name, state in sheets.items() if state == SheetVisibleEnum.Visible]
        names = [_named(sheet, list(sheets), file)] if sheet else visible
        found = []
        for name in names:
            survey = survey_of(name) if survey_of else xls_survey(content, list(sheets).index(name), len(sheets))
            grid = _grid(book, name, survey, f"{file} (sheet {name})")
            if len(names) == 1 or _holds_table(grid):
                found.append(grid)
            if len(found) > 1:
                break
    except PasswordError as error:
        raise InputError("this workbook has a password. Save it without one.", file=file) from error
    except BaseException as error:
        # The library is written in Rust, and its panics are not `Exception`s.
        known = (CalamineError, ElementTree.ParseError, LookupError, OverflowError, *DAMAGE)
        if not isinstance(error, known) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"this workbook is damaged ({error}). Save it again, as .xlsx.", file=file) from error
    if len(found) != 1:
        raise InputError(f"the workbook has the sheets {listing(sheets)}. Choose one with `sheet`.", file=file)
    return found[0]


def _surveyor(content: bytes, file: str) -> Callable[[str], Survey]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if (size := sum(entry.file_size for entry in archive.infolist())) > limits.FILE_BYTES:
        message = f"the workbook unpacks to {size:,} bytes, and the limit is {limits.FILE_BYTES:,}."
        raise InputError(f"{message} Save the table alone, or as Parquet.", file=file)
    if "content.xml" not in archive.namelist():
        return partial(xlsx_survey if "xl/workbook.xml" in archive.namelist() else xlsb_survey, archive)
    surveys = ods_surveys(archive)  # the library fills all of such a file's sheets as it opens it
    check_size(file, sum(survey.width * survey.height for survey in surveys.values()), 0)
    return surveys.__getitem__


def _named(sheet: str, names: list[str], file: str) -> str:
    if (position := positions_of([sheet], names)[0]) is None:
        raise InputError(unknown("sheet", sheet, names), file=file)
    return names[position]


def _holds_table(grid: Grid) -> bool:
    return any(is_value(cell) for row in grid.rows[:SAMPLED_ROWS] for cell in row[:SAMPLED_COLUMNS])


def _grid(book: Any, name: str, survey: Survey, file: str) -> Grid:
    # The library fills the whole rectangle, so one stray cell far away could take all the memory.
    check_size(file, survey.width * survey.height, survey.width)
    rows: list[Row] = [
        [cell if type(cell) in (float, str) else _cell(cell) for cell in row]
        for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    ]
    for (index, column), shown in survey.faults.items():
        rows += [[] for _ in range(index + 1 - len(rows))]
        rows[index] += [""] * (column + 1 - len(rows[index]))
        rows[index][column] = shown
    for index in survey.doubtful_zeros[:1]:
        warn(f"{file}:{index + 1}: a script stored 0 for a formula here, which may not be its result. {CALCULATE}")
    width = max(map(len, rows), default=0)
    lines = [line for line, row in enumerate(rows, 1) if any(not isinstance(c, str) or c.strip() for c in row)]
    filled = [rows[line - 1] + [""] * (width - len(rows[line - 1])) for line in lines]
    margin = next((index for index in range(width) if any(row[index] != "" for row in filled)), 0)
    return Grid([row[margin:] for row in filled] if margin else filled, lines, sheet=name)


def _cell(value: object) -> Cell:
    if isinstance(value, date):
        day = Day(value.isoformat()[:10])
        day.seconds = seconds_into_day(value.isoformat())
        return day
    return float(value) if type(value) is int else str(value)
