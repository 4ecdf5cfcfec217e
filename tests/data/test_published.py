"""Files as central banks, statistics offices and vendors publish them."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest

from capmodel import limits
from capmodel.data.matrices import read_correlations
from capmodel.data.pairing import common_rows
from capmodel.data.series import read_series
from capmodel.data.table import read_table
from capmodel.errors import InputError

CLEAN = b"year,x\n2001,1.5\n2002,-2\n2003,4\n"
VALUES = [1.5, -2, 4]


def table(text, **stated):
    return read_table(text if isinstance(text, bytes) else text.encode(), "t", **stated)


def history(text, column, date="date", **stated):
    found = table(text, series=[column], date=date, **stated)
    return found.numbers(column, allow_missing=True).tolist(), found.dates(date).astype(str).tolist()


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


ALIGNED = """\
This file was created from a database.

          Mkt-RF   Lo 20       x \n\
2001        0.40   23.06     1.5
2002        9.76              -2
2003       -8.71   -8.51       4
2004        1.00    2.00
2005        1.00    2.00      NA
2006        1.00    2.00       7
"""


@pytest.mark.parametrize("stated", [{}, {"delimiter": " "}])
def test_aligned_columns_keep_their_places(stated):
    found = table(ALIGNED, **stated)
    np.testing.assert_array_equal(found.numbers("x", allow_missing=True), [*VALUES, np.nan, np.nan, 7])
    np.testing.assert_array_equal(found.numbers("Lo 20", allow_missing=True)[:3], [23.06, np.nan, -8.51])
    assert str(found.dates("date")[0]) == "2001-12-31"


def test_a_name_of_two_words_that_is_not_aligned_is_refused():
    with pytest.raises(InputError, match="header has 5"):
        table("date Real GDP CPI Wages\n2001 1.5 2.5 3.5\n2002 1.5 2.5 3.5\n").numbers("CPI")


@pytest.mark.parametrize(
    "text",
    [
        "x y \n2001 1.5 7\n2002 -2 8\n2003 4 9\n",
        '"x" "y"\n"1" 1.5 7\n"2" -2 8\n"3" 4 9\n',
        "x\ty\nfirst\t1.5\t7\nsecond\t-2\t8\nthird\t4\t9\n",
        "x\n2001-01-31,1.5\n2001-02-28,-2\n2001-03-31,4\n",
        "date;x\n1;2001-01-31;1,5\n2;2001-02-28;-2\n3;2001-03-31;4\n",
    ],
)
def test_a_header_one_cell_short(text, warned):
    assert table(text).numbers("x").tolist() == VALUES and "one cell short" in warned[0]


@pytest.mark.parametrize(
    "text", ["year,x\n2001,1.5,7\n2002,2.5,8\n", "when,x\n2001,1,5\n2002,2,25\n", "w,x\n0.3,1.5,7\n0.1,2.5,8\n"]
)
def test_a_cell_too_many_is_not_taken_for_a_label(text):
    with pytest.raises(InputError, match="3 cells"):
        table(text)


@pytest.mark.parametrize("code", ["-99.99", "-9999", "-999.0", "99999", "-99", "1e30", "-99.99%"])
def test_a_repeated_code_is_refused_with_the_remedy(code, warned):
    scale = "%" if code.endswith("%") else ""
    text = "x\n" + "".join(f"{value}{scale}\n" for value in (1.5, -2, 4, 0.5)) + f"{code}\n" * 2
    with pytest.raises(InputError, match=r"t:6: .*`missing: \[(\S+)\]`") as caught:
        table(text).numbers("x")
    remedy = str(caught.value).split("[")[1].split("]")[0]
    assert np.isnan(table(text, missing=[remedy]).numbers("x", allow_missing=True)).sum() == 2
    assert len(table(text, missing=[]).numbers("x")) == 6 and not warned


def test_a_single_code_draws_a_warning_and_a_limit_on_claims_none(warned):
    table("x\n100\n20000\n700000\n999999\n999999\n").numbers("x")
    assert not warned
    table("x\n1\n2\n-999\n3\n").numbers("x")
    assert "-999" in warned[0]


def test_the_epoch_of_day_numbers_is_said_or_stated(warned):
    text = "date,x\n21915,1\n21946,2\n"
    assert history(text, "x", epoch="sas")[1] == ["2020-01-01", "2020-02-01"] and not warned
    assert history("date,x\n-1,1\n2000,2\n", "x", epoch="unix")[1] == ["1969-12-31", "1975-06-24"]
    assert history(text, "x")[1][0] == "1959-12-31" and "Excel" in warned[0] and "sas` for 2020-01-01" in warned[0]


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(CLEAN),
        bz2.compress(CLEAN),
        lzma.compress(CLEAN),
        zipped({"data/t.csv": CLEAN, "__MACOSX/._t.csv": "", "README.txt": ""}),
        zipped({"t.csv.gz": gzip.compress(CLEAN)}),
    ],
    ids=["gzip", "bzip2", "xz", "zip", "gzip in zip"],
)
def test_compressed_files(content, monkeypatch):
    assert table(content).numbers("x").tolist() == VALUES
    with pytest.raises(InputError, match="damaged"):
        table(content[:-9])
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    with pytest.raises(InputError, match="limit"):
        table(content)


def test_an_archive_of_several_tables_needs_the_key():
    content = zipped({"a/one.csv": CLEAN, "a/two.csv": "x\n5\n"})
    with pytest.raises(InputError, match=r"one.csv, a/two.csv.*`member`"):
        table(content)
    assert table(content, member="two.csv").numbers("x").tolist() == [5]


EUROSTAT = "freq,geo\\TIME_PERIOD\t2001 \t2002 \t2003 \nA,DE\t7 \t8 b\t: c\nA,FR\t1.5 \t-2 ep\t4 p\n"
WORLD_BANK = """\
"Data Source","World Development Indicators",

"Last Updated Date","2024-06-28",

"Country Name","Country Code","Indicator","2001","2002","2003",
"France","FR","GDP","1.5","-2","4",
"France","FR","CPI","1","","3",
"Total","T","GDP","1.5","-2","4",
"""


@pytest.mark.parametrize(("text", "stated"), [(EUROSTAT, {}), (WORLD_BANK, {"where": {"Indicator": ["GDP"]}})])
def test_dates_across_the_columns(text, stated):
    assert history(text, "FR", "year", **stated) == (VALUES, ["2001-12-31", "2002-12-31", "2003-12-31"])


def test_rows_that_are_series_are_paired_and_their_faults_placed():
    series = [read_series(table(EUROSTAT, series=[name]), name) for name in ("DE", "FR")]
    assert common_rows(series).values.tolist() == [[7, 1.5], [8, -2]]
    with pytest.raises(InputError, match=r"t:3: under '2003', .*4 k"):
        history(EUROSTAT.replace("4 p", "4 k"), "FR")
    with pytest.raises(InputError, match=r"lines 6, 7.*`where`"):
        history(WORLD_BANK, "France")


def test_flags_are_left_out_but_not_units(warned):
    assert table("id,x\na,1.5\nb,-2 (r)\nc,4 p\n").numbers("x").tolist() == VALUES and "'-2 (r)'" in warned[0]
    for unit in ("m", "bn", "bp", "k"):
        with pytest.raises(InputError, match="not a number"):
            table(f"id,x\na,1.5\nb,2 p\nc,4 {unit}\n").numbers("x")


ROWS = "2001,1.5,7\n2002,-2,8\n2003,4,9\n"
TICKERS = "Price,Close,Close\nTicker,ABC,XYZ\nDate,,\n" + ROWS


@pytest.mark.parametrize(
    ("text", "column", "date"),
    [
        ("Price,Close,High\nTicker,ABC,ABC\nDate,,\n" + ROWS, "Close", "Date"),
        (TICKERS, "ABC", "date"),
        (TICKERS, "Close ABC", "Price"),
        (",Equity,\n,UK,US\nDate,,\n" + ROWS, "Equity UK", "Date"),
        ("Title,Prices,Wages\nUnit:,%,%\nMultiplier:,1,1\nPeriod,P1,W1\n" + ROWS, "Prices", "Period"),
        ("Title,Prices,Wages\nCDID,P1,W1\nRelease date,17-01-2024,17-01-2024\nNotes,,\n" + ROWS, "P1", "date"),
        ("Title,Prices,Wages\nUnits,Index,Index\n\n\nSource,ABS,ABS\nSeries ID,P1,W1\n" + ROWS, "Prices", "date"),
    ],
)
@pytest.mark.parametrize("stated", [{}, {"header_row": 1}])
def test_a_header_on_several_rows(text, column, date, stated):
    assert history(text, column, date, **stated) == (VALUES, ["2001-12-31", "2002-12-31", "2003-12-31"])


def test_a_name_over_two_columns_asks_for_more():
    for text, column, says in ((TICKERS, "Close", "'Close ABC', 'Close XYZ'"), (",E,\n,UK,US\n" + ROWS, "E", "'E UK'")):
        with pytest.raises(InputError, match=says):
            history(text, column)


def test_a_faulty_first_row_is_not_taken_for_a_heading():
    with pytest.raises(InputError, match=r"t:2: .*'2OOO'"):
        history("date,x,y\n2OOO,5,6\n" + ROWS, "x")


MIXED = "date,x,y\n2001,10,1\n2002,20,2\n" + "".join(f"2001 Q{k},{k},{k}\n" for k in (1, 2, 3))
MIXED += "".join(f"2001 {month},0.5,\n" for month in ("JAN", "FEB", "MAR", "APR"))


def test_years_quarters_and_months_in_one_column(warned):
    assert history(MIXED, "x", frequency="year") == ([10, 20], ["2001-12-31", "2002-12-31"]) and not warned
    assert table(MIXED, series=["x"]).numbers("x").tolist() == [0.5] * 4 and "`frequency: month`" in warned[0]
    assert history(MIXED, "y")[0] == [1, 2, 3]


def test_a_name_that_is_a_number_matches_by_its_value():
    found = table("year,-1,1.0,10.0\n2001,5,6,7\n2002,5,6,8\n")
    assert [found.numbers(name).tolist() for name in ("10", "1", "-1.0")] == [[7, 8], [6, 6], [5, 5]]


@pytest.mark.parametrize(
    "note",
    [
        "Figures for 2003 are provisional",
        "1 Provisional",
        "2003: estimate",
        "¹ Break in series",
        "Revised in March, 2004",
        "Base 2015 = 100,",
    ],
)
def test_a_footnote_with_a_number_in_it(note):
    assert table(CLEAN.decode() + note).numbers("x").tolist() == VALUES


def test_a_second_table_under_a_matrix(warned):
    first = "Correlations\n,a,b\na,1,0.4\nb,0.4,1\n\n"
    assert read_correlations(table(first + "Volatility\nrisk,low,mid,high\na,1,2,3\n")).values[0, 1] == 0.4
    assert "t:7: another table" in warned[0]
    both = first + "Last year\n,a,b\na,1,0.1\nb,0.1,1\n"
    with pytest.raises(InputError, match=r"`last_row: 4`.*`header_row: 7`"):
        table(both)
    assert [read_correlations(table(both, **key)).values[0, 1] for key in ({"last_row": 4}, {"header_row": 7})] == [
        0.4,
        0.1,
    ]


def grouped(header, columns, cell=",{}"):
    """Column k holds k + 0.5 in every year."""
    values = "".join(cell.format(k + 0.5) for k in range(columns))
    return header + "".join(f"{year}{values}\n" for year in range(2001, 2009))


FRENCH = "  Average Value Weighted Returns -- Monthly\n{}\n         Low       2    High     Low       2    High\n"


@pytest.mark.parametrize(
    "text",
    [
        grouped(",Small,,,Big,,\ndate,Low,Mid,High,Low,Mid,High\n", 6),
        grouped(",,Small,,,Big,\ndate,Low,Mid,High,Low,Mid,High\n", 6),
        grouped(",,,Small,,,Big\ndate,Low,Mid,High,Low,Mid,High\n", 6),
        *(grouped(FRENCH.format(" " * indent + "Small" + " " * 20 + "Big"), 6, "{:8}") for indent in (7, 11, 15, 20)),
    ],
)
def test_a_group_is_named_from_anywhere_over_its_columns(text):
    found = table(text)
    names = ("Small Low", "Small High", "Big Low", "Big High")
    assert [found.numbers(name)[0] for name in names] == [0.5, 2.5, 3.5, 5.5]
    with pytest.raises(InputError, match="two columns"):
        found.numbers("Small")


@pytest.mark.parametrize(
    "header", [",,A,,,B,,,C,\ndate,p,q,r,Low,Mid,High,Low,Mid,High\n", ",,B,,,C,,,,\ndate,Low,M,H,Low,M,H,p,q,r\n"]
)
def test_a_group_whose_columns_are_in_doubt_is_refused(header):
    with pytest.raises(InputError, match="over its first column"):
        table(grouped(header, 9)).numbers("B Low")


def test_groups_of_unlike_sizes_start_at_their_names():
    assert table(grouped(",A,,,B,\ndate,Low,Mid,High,Low,High\n", 5)).numbers("B High")[0] == 4.5


YEARS = "".join(f"{2001 + k},{k % 3 - 1},1\n" for k in range(9))


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ("factors,0,1\ntransform,5,5\n", ""),
        ("Weights,1000,40\n", ""),
        ("Kind,x,1\nWeights,1000,40\n", ""),
        ("", "Base year,100,100\n"),
        ("", "\nLatest 12 months,95,50\n"),
        ("", "\n,14.2,\n"),
        ("", "Max,130,1\nMin,60,1\n"),
        ("", "Base year,100,1\nMin,60,1\n"),
    ],
)
def test_rows_without_a_date_round_a_history_are_refused_with_the_remedy(above, below):
    text = "date,a,b\n" + above + YEARS + below
    with pytest.raises(InputError, match=r"`(first|last)_row: \d+`") as caught:
        read_series(table(text), "a")
    key, line = str(caught.value).split("`")[1].split(": ")
    assert read_series(table(text, **{key: int(line)}), "a").values.tolist() == [-1, 0, 1] * 3


@pytest.mark.parametrize("label", ["2010 est.", "Dec 2010 (p)", ""])
def test_a_row_whose_date_is_marked_or_forgotten_is_kept(label, warned):
    text = f"date,a,b\n{YEARS}{label},7,1\n"
    assert read_series(table(text, last_row=11), "a").values[-1] == 7 and not warned
    assert read_series(table(text), "a").values[-1] == 7 and "`last_row: 10`" in warned[0]


def test_a_second_code_and_a_power_of_ten_are_refused(warned):
    rest = "x\n1.5\n-2\n4\n0.5\n"
    with pytest.raises(InputError, match=r"`missing: \[-99.99, -999\]`"):
        table(rest + "-99.99\n-999\n-999\n", missing=["-99.99"]).numbers("x", allow_missing=True)
    with pytest.raises(InputError, match=r"`missing: \[-10000000000\]`"):
        table(rest + "-1e10\n" * 2).numbers("x")
    table("x\n-100\n-20000\n-300000\n-1000000\n-1000000\n").numbers("x")
    assert not warned
    table(rest + "-123456\n" * 2).numbers("x")
    assert "-123456 in 2 row" in warned[0]


def test_an_unnamed_column_of_flags_is_not_the_dates():
    text = '"",BB,BB_FLAGS\nunit,PROZENT,\n2001,1.5,\n2002,-2,Provisional\n2003,4,\n'
    assert history(text, "BB") == (VALUES, ["2001-12-31", "2002-12-31", "2003-12-31"])


def test_dates_across_with_every_value_flagged():
    text = "geo\\time\t2001 \t2002 \t2003 \nDE\t7 e\t8 e\t9 e\nFR\t1.5 e\t-2 ep\t4 p\n"
    assert history(text, "FR")[0] == VALUES
