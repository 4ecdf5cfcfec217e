"""Filling a workbook.

openpyxl reads the cells, but does not save the result: it writes a workbook again from what it understands, and so
loses shapes, controls, sparklines and much of a chart. Instead the filled cells are replaced in their sheets' XML, and
every other part of the file is copied as it is.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Mapping
from xml.etree.ElementTree import ParseError
from xml.sax.saxutils import escape

from openpyxl.reader.excel import ExcelReader

from capmodel import limits
from capmodel.analysis.forms.placeholders import IN_FORMULA, OPENING, Figure, Form, is_marked
from capmodel.errors import InputError

_CELL = re.compile(
    r"<(?P<prefix>(?:\w+:)?)c(?P<attributes>\s[^>]*?)?(?:/>|>(?P<body>.*?)</(?P=prefix)c>)", flags=re.DOTALL
)
_PLACE = re.compile(r"""\sr=["'](\w+)["']""")
_TYPE = re.compile(r"""\st=["']\w+["']""")
_FORMULA = re.compile(r"<(\w+:)?f[\s/>]")
_VALUE = re.compile(r"<((?:\w+:)?(?:v|is))(?:\s[^>]*)?(?<!/)>.*?</\1>", flags=re.DOTALL)
_CALCULATION = re.compile(r"<((?:\w+:)?calcPr)([^>]*?)(/?)>")
# What follows calcPr in a workbook, in the order that ECMA-376 requires.
_AFTER_CALCULATION = re.compile(
    r"<(\w+:)?(?:oleSize|customWorkbookViews|pivotCaches|smartTagPr|smartTagTypes|webPublishing|fileRecoveryPr"
    r"|webPublishObjects|extLst)\b|</(\w+:)?workbook>"
)
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_UNFILLED = {  # where a placeholder would be left standing
    "a text box or a chart's title": re.compile(rb"<a:t>[^<]*\{\{"),
    "a page's header or footer": re.compile(rb"(Header|Footer)>[^<]*\{\{"),
    "a table's heading": re.compile(rb"tableColumn [^>]*\{\{"),
    "a sheet's name": re.compile(rb"sheet [^>]*\{\{"),
}
_MOST_DIGITS = 10**15  # Excel rounds a longer whole number, such as a seed


def filled_workbook(form: Form, template: bytes) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(template)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > limits.FILE_BYTES:
                raise InputError(
                    f"unpacked, it is larger than the limit of {limits.FILE_BYTES:,} bytes.", file=form.file
                )
            entries = [(entry, archive.read(entry)) for entry in archive.infolist()]
        book, sheets, marked = _marked_cells(form, template)
    except (zipfile.BadZipFile, KeyError, OSError, ValueError, TypeError, ParseError) as error:
        message = f"this is not a workbook that can be filled ({error}). Save it as .xlsx, .xlsm or CSV."
        raise InputError(message, file=form.file) from error
    result = io.BytesIO()
    with zipfile.ZipFile(result, "w") as archive:
        for entry, content in entries:
            for what, pattern in _UNFILLED.items() if entry.filename.endswith(".xml") else ():
                if OPENING.encode() in content and pattern.search(content):
                    form.refuse(entry.filename, f"{what} has a placeholder, but only cells are filled. Use a cell.")
            if (title := sheets.get(entry.filename)) is not None:
                figures = {place: form.fill(f"{title}!{place}", text) for place, text in marked[title].items()}
                content = _with_figures(form, title, content, figures)
            elif entry.filename == book:
                content = _recalculating(content)
            archive.writestr(entry, content)
    form.finish()
    return result.getvalue()


def _marked_cells(form: Form, template: bytes) -> tuple[str, dict[str, str], dict[str, dict[str, str]]]:
    """The workbook's own part; each sheet's title, by its part; and the cells with placeholders, by title and place."""
    with warnings.catch_warnings(action="ignore"):  # they say what saving would lose
        reader = ExcelReader(io.BytesIO(template), read_only=True, keep_links=False)
        reader.read()
        marked: dict[str, dict[str, str]] = {}
        for sheet in reader.wb.worksheets:
            sheet.reset_dimensions()  # some programs state too small a range
            marked[sheet.title] = {}
            for cell in (cell for row in sheet.iter_rows() for cell in row):
                if cell.data_type == "f" and OPENING in str(getattr(cell.value, "text", cell.value)):
                    form.refuse(f"{sheet.title}!{cell.coordinate}", IN_FORMULA)
                elif cell.data_type != "f" and isinstance(cell.value, str) and is_marked(cell.value):
                    marked[sheet.title][cell.coordinate] = cell.value
    parts = {link.target: sheet.name for sheet, link in reader.parser.find_sheets() if sheet.name in marked}
    return reader.parser.workbook_part_name, parts, marked


def _with_figures(form: Form, title: str, sheet: bytes, figures: Mapping[str, Figure]) -> bytes:
    """A formula loses its saved result too, since that came from the placeholders."""
    waiting = dict(figures)

    def changed(cell: re.Match[str]) -> str:
        prefix, attributes, body = cell["prefix"], cell["attributes"] or "", cell["body"] or ""
        if (place := _PLACE.search(attributes)) and place[1] in waiting:
            kind, body = _as_cell(waiting.pop(place[1]), prefix)
            return f'<{prefix}c{_TYPE.sub("", attributes)} t="{kind}">{body}</{prefix}c>'
        if _FORMULA.search(body):
            return f"<{prefix}c{_TYPE.sub('', attributes)}>{_VALUE.sub('', body)}</{prefix}c>"
        return cell[0]

    text = _CELL.sub(changed, sheet.decode("utf-8", "surrogateescape"))
    for place in waiting:
        form.refuse(f"{title}!{place}", "the file does not mark this cell's place. Save it again from a spreadsheet.")
    return text.encode("utf-8", "surrogateescape")


def _as_cell(figure: Figure, prefix: str) -> tuple[str, str]:
    """A cell's type and content. An inline string is never a formula, whatever it starts with."""
    if isinstance(figure, bool):
        return "b", f"<{prefix}v>{figure:d}</{prefix}v>"
    if isinstance(figure, float) or (isinstance(figure, int) and abs(figure) < _MOST_DIGITS):
        return "n", f"<{prefix}v>{figure!r}</{prefix}v>"
    text = _NOT_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", escape(str(figure)))
    return "inlineStr", f'<{prefix}is><{prefix}t xml:space="preserve">{text}</{prefix}t></{prefix}is>'


def _recalculating(book: bytes) -> bytes:
    """With the flag that has a spreadsheet work out every formula on opening."""
    text, flag = book.decode("utf-8", "surrogateescape"), ' fullCalcOnLoad="1"'
    if found := _CALCULATION.search(text):
        others = re.sub(r"""\sfullCalcOnLoad=["']\w+["']""", "", found[2])
        text = text.replace(found[0], f"<{found[1]}{others}{flag}{found[3]}>", 1)
    else:
        text = _AFTER_CALCULATION.sub(lambda after: f"<{after[1] or after[2] or ''}calcPr{flag}/>{after[0]}", text, 1)
    return text.encode("utf-8", "surrogateescape")
