"""PyArrow's reading of long text gives what the reading cell by cell gives, faults included."""

import random

import pytest

from capmodel import limits, notices
from capmodel.data import table
from capmodel.data.cells import LongColumn
from capmodel.data.formats import arrow_column, long_text
from capmodel.errors import InputError

ROWS = 80


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(long_text, "_END_ROWS", 12)
    monkeypatch.setattr(arrow_column, "_PIECE", 16)


def text_of(delimiter=",", mark=".", changes=(), end="\n", top="", bottom=""):
    rows = [[str(2000 + k // 3), "ABC"[k % 3], f"{k * 1.25 - 7}".replace(".", mark)] for k in range(ROWS)]
    for row, column, cell in changes:
        rows[row][column] = cell
    lines = [delimiter.join(row) for row in (["year", "peril", "loss"], *rows)]
    return (top + "\n".join(lines) + "\n" + bottom).replace("\n", end)


def outcome(content, monkeypatch, long, **stated):
    """The rows or the error, the warnings, and whether PyArrow read it."""
    monkeypatch.setattr(table, "LONG_TEXT", 1 if long else 10**9)
    with notices.collected() as warnings:
        try:
            found = table.read_table(content, "t", **stated)
            labels, codes = found.categories("peril")
            columns = [found.numbers("loss", allow_missing=True) + 0, found.dates("year"), codes, found.lines]
            read = [labels, found.texts("peril"), *([str(cell) for cell in column] for column in columns)]
            return read, warnings, isinstance(found.cells(0), LongColumn)
        except InputError as error:
            return str(error), warnings, None


@pytest.mark.parametrize(
    ("content", "stated"),
    [
        (text_of().encode(), {"where": {"peril": ["B", "c"], "year": ["2010", "2020.0"]}}),
        (text_of(";", ",", end="\r\n", top="Year table\n\n", bottom="\nSource: a model\n").encode("utf-8-sig"), {}),
        (text_of(changes=[(40, 1, "é"), (41, 2, "NA"), (50, 2, '"1,234.5"')]).encode("cp1252"), {}),
        (text_of("\t").replace("\n2013", "\n\n2013").rstrip().encode("utf-16"), {"first_row": 5, "last_row": 70}),
        (text_of(end=",\n").encode(), {}),
    ],
    ids=["where", "german", "odd cells", "blank lines", "trailing commas"],
)
@pytest.mark.parametrize("at_once", [0, 10**9])
def test_plain_files_take_the_quick_way(content, stated, at_once, monkeypatch):
    monkeypatch.setattr(long_text, "_AT_ONCE", at_once)
    read, warnings, _ = outcome(content, monkeypatch, False, **stated)
    assert outcome(content, monkeypatch, True, **stated) == (read, warnings, True)


ODD = ["", " 5 ", "nan", "inf", "1e999", "-", "5%", "(3)", "1,234", "1.234", "1,5", "0x10", "+.5", "5.", "1_0", "tbc"]
ODD += ['"7"', ' "7"', '"a\nb"', '"', "Total", "-9999", "1e3", "\n", "\n,,", "−2", "1d3", "1 000"]


def test_any_odd_cell_has_the_same_outcome(monkeypatch):
    draw = random.Random(1)
    for cell in ODD:
        for delimiter, mark in (",.", ";,"):
            changes = [(draw.randrange(15, ROWS - 15), column, cell) for column in (2, draw.randrange(3))]
            for content in (text_of(delimiter, mark, [change]).encode() for change in changes):
                quick, careful = (outcome(content, monkeypatch, long)[:2] for long in (True, False))
                assert quick == careful, (cell, mark)


def test_a_file_too_large_for_the_careful_way_still_names_its_faulty_line(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", 200)
    content = text_of(changes=[(40, 2, "1,5")]).replace("\n2007", "\n\n2007").encode()
    assert outcome(content, monkeypatch, True)[0].startswith("t:45: this row has 4 cell(s)")
