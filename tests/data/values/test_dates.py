from datetime import date, timedelta

import numpy as np
import pytest

from capmodel.data.table import read_table
from capmodel.errors import InputError


def dates(texts, **stated):
    content = "date;x\n" + "".join(f"{text};1\n" for text in texts)
    return read_table(content.encode(), "t.csv", **stated).dates("date").astype(str).tolist()


@pytest.mark.parametrize(
    "text",
    [
        *(
            [
                "2024-03-31",
                "2024/3/31",
                "20240331",
                "31032024",
                "31.03.2024",
                "3/31/2024",
                "31-Mar-2024",
                "31MAR2024",
                "45382",
            ]
        ),
        *(
            [
                "2024-03",
                "202403",
                "03/2024",
                "2024M03",
                "Mar-24",
                "2024Q1",
                "2024-Q1",
                "Q1-24",
                "1Q24",
                "1Q2024",
                "24Q1",
                "2024年3月31日",
            ]
        ),
        *["March 31st, 2024", "Sun, 31 Mar 2024", "31. März 2024", "mars 2024", "2024 MAR", "Q1 2024"],
        *["2024-03-31T23:30:00-05:00", "3/31/2024 12:00:00 AM", "2024-03-31 00:00:00.000"],
    ],
)
def test_spellings(text):
    assert dates([text]) == ["2024-03-31"]


def test_years_halves_and_weeks():
    assert dates(["2019", "2020.0"]) == ["2019-12-31", "2020-12-31"]
    assert dates(["2020H1"]) == ["2020-06-30"]
    assert dates(["2020-W01"]) == ["2020-01-03"]


FIRSTS = [date(2018 + month // 12, month % 12 + 1, 1) for month in range(30)]
ENDS = [day - timedelta(1) for day in FIRSTS]
DAYS = [date(2020, 1, 2) + timedelta(day) for day in range(60)]


@pytest.mark.parametrize("days", [FIRSTS, FIRSTS[::3], FIRSTS[::-1], FIRSTS[:9] + FIRSTS[12:], ENDS, DAYS])
@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%d-%b-%y"])
def test_order_is_decided_from_the_whole_column(days, form):
    assert dates([day.strftime(form) for day in days]) == [str(day) for day in days]


@pytest.mark.parametrize(
    "texts",
    [
        [f"01/{month:02}/2020" for month in range(1, 13)],  # twelve months, or twelve days
        [f"01/07/{year}" for year in range(2000, 2020)],
        ["03/04/2020", "05/11/2021", "01/02/2023"],
    ],
)
def test_an_ambiguous_order_needs_the_key(texts):
    with pytest.raises(InputError, match=r"date_order: dmy.*date_order: mdy"):
        dates(texts)
    assert dates(texts, date_order="dmy")[-1] == "-".join(texts[-1].split("/")[::-1])


def test_year_ends_are_not_taken_for_days_of_2031():
    assert dates([f"31/12/{year}" for year in range(15, 25)]) == [f"20{year}-12-31" for year in range(15, 25)]


def test_two_digit_years_cross_the_century():
    read = dates([f"Dec-{year % 100:02}" for year in range(1946, 2026)])
    np.testing.assert_array_equal(read, [f"{year}-12-31" for year in range(1946, 2026)])


@pytest.mark.parametrize(
    ("texts", "says"),
    [
        (["2020-01-31", "2020-02-30"], ":3.*2020-02-30"),
        (["2020-01-31", "soon", "2020-03-31"], ":3.*soon"),
        (["13/01/2020", "14/01/2020", "01/15/2020"], ":4.*day first"),
        (["2020-01-31", "2020", "2020-03-31"], ":3.*alike"),
        (["2020-11-01", "2020-12-01", "13/01/2020", "14/01/2020"], "swapped"),
        (["Jan-29", "Jan-30", "Jan-31", "Feb-01", "Feb-02"], "no year"),
        (["2020.25", "2020.5"], "not a date"),
        (["1", "2"], "not a date"),
        (["2020-01-31", "", "2020-03-31"], ":3.*no date"),
    ],
)
def test_refusals(texts, says):
    with pytest.raises(InputError, match=says):
        dates(texts)


@pytest.mark.parametrize("form", ["{y}:{q}", "{y}-{q}", "{y}.{q}", "{q}/{y}"])
def test_numbers_that_only_run_from_one_to_four_are_quarters(form):
    periods = [{"y": year, "q": quarter} for year in (1999, 2000) for quarter in (1, 2, 3, 4)]
    assert dates(form.format(**at) for at in periods) == dates("{y}Q{q}".format(**at) for at in periods)


@pytest.mark.parametrize(
    "texts", [["1998.09", "1998.1", "1998.11"], ["98-Sep", "98-Oct", "98-Nov"], ["9/98", "10/98", "11/98"]]
)
def test_months_as_spreadsheets_shorten_them(texts):
    assert dates(texts) == ["1998-09-30", "1998-10-31", "1998-11-30"]


@pytest.mark.parametrize("form", ["%m/%d", "%d-%b"])
def test_days_with_no_year_are_not_taken_for_months(form):
    with pytest.raises(InputError, match="no year"):
        dates([(date(2024, 1, 1) + timedelta(day)).strftime(form) for day in range(60)])
