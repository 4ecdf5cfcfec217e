"""Every way of saving a table gives the clean file's values, or a refusal that names the cause."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from capmodel import limits
from capmodel.data.cells import CellError
from capmodel.data.table import read_table
from capmodel.data.values.numbers import read_numbers
from capmodel.errors import InputError

CLEAN = "date,société,b\n2020-01-31,1234.5,1\n2020-02-29,-0.25,2\n2020-03-31,7,4\n"
VALUES = [1234.5, -0.25, 7]
HEADER, BODY = CLEAN.split("\n", 1)


def table(text, **stated):
    return read_table(text if isinstance(text, bytes) else text.encode(), "t.csv", **stated)


def column(*cells, delimiter=";", **stated):
    rows = "".join(f'r{delimiter}"{cell}"\n' for cell in cells)
    return table(f"name{delimiter}x\n{rows}", **stated).numbers("x", allow_missing=True).tolist()


SAME = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "unnamed index": CLEAN.removeprefix("date"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "german": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", " , "),
    "header case": CLEAN.replace("date,société", " DATE ,Socie\u0301te\u0301\xa0"),
    "trailing delimiters": CLEAN.replace("\n", ",\n") + ",,,\n",
    "blank rows": CLEAN.replace("\n", "\n \n,,\n"),
    "titles": "Returns; monthly, net\nSource: ECB,,\n\n" + CLEAN,
    "export details": "Exported,2024-01-31\nRows,3\n\n" + CLEAN,
    "dated title": "2024-01-31\n" + CLEAN,
    "group names": ",Equity,Equity\n" + CLEAN,
    "units": f"{HEADER}\n-,(EUR m),%\n{BODY}",
    "notes": CLEAN + "\nSource: ONS, 2024\nFigures are provisional and may change\n",
    "adjoining note": CLEAN + "* provisional\n",
    "one word": CLEAN + "Unaudited\n",
    "note with a year": CLEAN + "Data provided by Acme Ltd, 2024\n",
    "total": CLEAN + "Total,1241.25,7\n",
    "fence": f"```csv\n{CLEAN}```\n",
    "comment column": CLEAN.replace(",b\n", ",b,comment\n").replace(",2\n", ',2,"two\nlines"\n'),
    "accounting": CLEAN.replace("1234.5", '" $1,234.50 "').replace("-0.25", "$(0.25)"),
    "percent": CLEAN.replace("1234.5", "123450%").replace("-0.25", "-25 %").replace(",7,", ",700%,"),
}


@pytest.mark.parametrize("name", SAME)
def test_reads_as_the_clean_file(name):
    read = table(SAME[name])
    assert read.numbers("société").tolist() == VALUES
    assert read.dates("date").astype(str).tolist() == ["2020-01-31", "2020-02-29", "2020-03-31"]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1\xa0234,5", "1\u202f000"], [1234.5, 1000]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["(1,5%)", "−2", "3,5-", "+4 €"], [-0.015, -2, -3.5, 4]),
        (["1,5E-03", "2e2"], [0.0015, 200]),
        (["99.7%", "１２.５%"], [0.997, 0.125]),
    ],
)
def test_numbers(cells, values):
    assert column(*cells) == values


@pytest.mark.parametrize(
    "text",
    [
        "see note",
        "#DIV/0!",
        "inf",
        "1e999",
        "1_0",
        "1.2.3",
        "12,34.5",
        "1 2",
        "(-1)",
        "(1",
        "--1",
        "5%%",
        "1²",
        "17 ℃",
        "<5",
    ],
)
def test_stray_text_is_refused_with_its_line_and_value(text):
    for cells, line in (([text, 0.5, 2], 2), ([0.5, text, 2], 3), ([0.5, 2, text], 4)):
        with pytest.raises(InputError) as caught:
            column(*cells)
        assert "t.csv" in str(caught.value) and repr(text) in str(caught.value)
        assert caught.value.problems[0].line == line


@pytest.mark.parametrize("text", ["", "NA", "n/a", "#N/A", "NaN", "null", ".", "..", ":", "-", "ND", "#N/A N/A"])
def test_missing_values(text):
    np.testing.assert_array_equal(column(0.5, text, 2), [0.5, np.nan, 2])


def test_stated_missing_values():
    np.testing.assert_array_equal(column(0.5, "-999.0", "closed", missing=["-999", "closed"]), [0.5, np.nan, np.nan])


@pytest.mark.parametrize(("cell", "delimiter"), [("1,234", ";"), ("1.234", ";"), ("1.234", "\t"), ("1,234", ",")])
def test_an_ambiguous_mark_needs_the_key(cell, delimiter):
    with pytest.raises(InputError, match=r"t.csv:2.*`decimal: point`.*`decimal: comma`"):
        column(cell, cell, delimiter=delimiter)
    assert column(cell, delimiter=delimiter, decimal=cell[1]) == [1.234]
    assert column(cell, delimiter=delimiter, decimal=".,".replace(cell[1], "")) == [1234]


def test_the_rest_of_the_file_may_settle_the_mark():
    assert table("a;b\n1.234;0,5\n2.345;1\n").numbers("a").tolist() == [1234, 2345]
    assert table("a,b\n1.234,5\n2.345,1\n").numbers("a").tolist() == [1.234, 2.345]
    assert column("950", "12,500", delimiter=",") == [950, 12500]
    with pytest.raises(InputError, match="ambiguous"):
        table("month;a\n01.2020;1.234\n02.2020;2.345\n").numbers("a")


def test_one_column():
    assert table("Claims, by size\nloss\n1,5\n22,25\n3\n").numbers("loss").tolist() == [1.5, 22.25, 3]
    assert table('loss\n"1,200"\n950\n').numbers("loss").tolist() == [1200, 950]
    assert table("loss\n1.125\n2.250\n").numbers("loss").tolist() == [1.125, 2.25]
    np.testing.assert_array_equal(table("loss\nn/a\n2\n3\n").numbers("loss", allow_missing=True), [np.nan, 2, 3])
    assert table("a,b\n1,5\n22,25\n").numbers("a").tolist() == [1, 22]


def test_export_details_above_a_table_of_their_own_shape():
    assert table("Report,Claims\nRows,2\n\nclaim,x\nA,100\nB,200\n").numbers("x").tolist() == [100, 200]
    with pytest.raises(InputError, match=":4"):
        table("claim,x\nA,100\n\nclaim,x\nB,200\nC,300\n").numbers("x")


def test_names_that_are_numbers():
    assert table("Yields\ndate,1,5,10\n2020-01-31,0.5,0.6,0.7\n").numbers("10").tolist() == [0.7]
    assert table("Yields\n1,5,10\n0.5,0.6,0.7\n0.1,0.2,0.3\n").numbers("10").tolist() == [0.7, 0.3]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("", "empty"),
        ("x,y\n", "no rows"),
        ("x;y\n0,5;1\n0,25;1\n1.5;2\n", ":4.*'1.5'.*comma"),
        ("x,y\n$1,1\n€2,1\n", ":3.*currency"),
        ("y,x\n1,2\n3,1,234\n5,6\n", ":3.*3 cells"),
        ("y,x,comment\n1,2,\n3,1,234,\n5,6,\n", ":3.*4 cells"),
        ("x,y,z\n1,2,3\n4,5\n7,8,9\n", ":3.*2 cell"),
        ('x,y\n1,"a\n2,b\n3,c\n', ":2.*quotation"),
        ('x,y\n1,a\n2,"\n3,"\n4,d\n', ":3.*quotation"),
        ("x,x\n1,2\n", "two columns"),
        ("x\ntbc\n1\n2\n", ":2.*'tbc'.*header_row: 1"),
        ("x\n1\n2\ntbc\n", ":4.*'tbc'"),
        ("x\n1\n2\n*3.5\n", ":4.*3.5"),
        ("x,y\n1,2\n3,4\ntbc,tbc\n", ":4.*'tbc'"),
        ("x,y\n1,2\n\nx,y\n3,4\n5,6\n", ":4.*'x'"),
        ("id,x\na,1\nb,2\nc,\n", ":4.*empty"),
        ("id,x\na,1\nb,2\nTotal,5\n", ":4.*last_row: 3.*last_row: 4"),
        ("id,x\na,1\nb,2\nAverage,1.5\n", ":4.*last_row"),
        ("id,x\na,1\nb,2\nSubtotal,3\nc,5\n", ":4.*summary"),
        ("x\n1\n2\n3\n4\n5\n6\n21\n", ":8.*sum of the rows above"),
        ("<!DOCTYPE html><p>Not found", "web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xlsx"),
        (b"x,y\n1,2\n3,4\0\0\0", "damaged"),
    ],
)
def test_refusals(text, says):
    with pytest.raises(InputError, match=says):
        table(text).numbers("x")


def test_rows_that_only_look_like_notes_or_totals_are_kept():
    for name in ("Note 2030", "Total SA", "Source Energy", "*Acme"):
        assert table(f"id,x\na,1\nb,2\n\n{name},5\n").numbers("x").tolist() == [1, 2, 5]
    assert table("id,x\na,1\nb,2\nTotal,3\n", last_row=4).numbers("x").tolist() == [1, 2, 3]


def test_stated_rows_and_marks():
    read = table("x  y\nEUR EUR\n1  2\n3 4\n9 9\n", delimiter=" ", header_row=1, first_row=3, last_row=4)
    assert read.numbers("y").tolist() == [2, 4] and list(read.lines) == [3, 4]


def test_another_code_page_needs_the_key():
    content = "курс,b\n1,2\n".encode("cp1251")
    with pytest.raises(InputError, match="`encoding`"):
        table(content).numbers("курс")
    assert table(content, encoding="cp1251").numbers("КУРС").tolist() == [1]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("y,x\n1,1\n2,-\n", "stands for zero"),
        ("y,x\n1,1%\n2,2%\n3,3\n", "among percentages"),
        ("x\n-1\n2\n3\n4\n5\n6\n19\n", "sum of the rows above"),
        ("y,x\n1,1\n2,2\n\ntbc,\n", "taken as a note"),
        ("y,x\na,1\nb,2\nTotal,3\n", "left out"),
        ("y,x\na,1\nb,2\n\nAcme senior unsecured bond,tbc\n", "taken as a note"),
        ("5,6\ny,x\n1,2\n3,4\n", "above the header"),
    ],
)
def test_doubts_are_warned_of(text, says, warned):
    table(text).numbers("x", allow_missing=True)
    assert says in " ".join(warned)


def test_a_clean_file_draws_no_warning(warned):
    table(CLEAN).numbers("b")
    assert not warned


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.sampled_from(",;\t"),
    st.integers(0, 4),
)
def test_formatted_numbers_are_read_rightly_or_refused(values, marks, delimiter, places):
    cells = [f"{value:,.{places}f}".translate(str.maketrans(",.", marks)) for value in values]
    if (marks, delimiter, places) == (".,", ",", 0):
        return  # between commas, 1.234 has a decimal point
    try:
        assert column(*cells, delimiter=delimiter) == [float(f"{value:.{places}f}") for value in values]
    except InputError as error:
        assert "ambiguous" in str(error) and places in (0, 3)


@pytest.mark.parametrize("beside", [[], ["0.5"], ["0,5"], ["NA"]])
def test_the_quick_way_agrees_with_the_careful_one(beside):
    def read(cells, count):
        try:
            return str(read_numbers(cells, None, (), lambda _: None)[:count] + 0)
        except CellError as error:
            return error.message

    for parts in product(["", "0", "1", "000", ".", ",", "-", "%", "e", " "], repeat=3):
        for cells in (["".join(parts), *beside], ["1" + "".join(parts), *beside]):
            assert read(cells, len(cells)) == read([*cells, 7.0], len(cells)), cells  # a stored number is never quick


@given(st.text(alphabet='ab1.,;"\n\t -%/', max_size=40))
def test_any_text_is_read_or_refused(text):
    try:
        read = table(text)
        assert len(read.numbers(read.names[-1], allow_missing=True)) == len(read.lines)
    except InputError as error:
        assert "t.csv" in str(error)


def test_limits(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", 10)
    with pytest.raises(InputError, match="limit is 10"):
        table(CLEAN)


@pytest.mark.parametrize("index", [["0", "1", "2"], ["2020-01-31", "2020-02-29", "2020-03-31"]])
def test_one_column_beside_an_unnamed_index(index):
    content = ",x\n" + "".join(f"{label},{value}\n" for label, value in zip(index, (5, 6, 7), strict=True))
    assert read_table(content.encode(), "t.csv").numbers("x").tolist() == [5, 6, 7]
