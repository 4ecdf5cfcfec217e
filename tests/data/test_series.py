"""Changes over the horizon, and pairing, against plain loops over the calendar."""

import math
from datetime import date, timedelta

import numpy as np
import pytest

from capmodel.data.pairing import common_rows
from capmodel.data.periods import Period
from capmodel.data.series import read_series
from capmodel.data.table import read_table
from capmodel.errors import InputError

YEAR = Period.parse("1y")
DAYS = [date(2015, 1, 1) + timedelta(day) for day in range(2192)]  # to the end of 2020
TRADING = [day for day in DAYS if day.weekday() < 5]
FRIDAYS = [day for day in DAYS if day.weekday() == 4]
ENDS = [day for day in DAYS if (day + timedelta(1)).day == 1]
LAST_TRADING = list({(day.year, day.month): day for day in TRADING}.values())


def level(day):
    return 100 + 10 * math.sin(day.toordinal())


def series(rows, transform="difference", **keys):
    """From dates, or from a mapping of dates to values."""
    rows = rows if isinstance(rows, dict) else {day: level(day) for day in rows}
    text = "date,x\n" + "".join(f"{day},{value}\n" for day, value in rows.items())
    return read_series(read_table(text.encode(), "h.csv"), "x", date="date", transform=transform, **keys)


def changes(history, horizon=YEAR):
    return history.changes(*history.windows(horizon))


def lagged(days, lag):
    return [level(after) - level(before) for before, after in zip(days, days[lag:], strict=False)]


@pytest.mark.parametrize(("transform", "value"), [("difference", 20), ("return", 0.25), ("log_return", math.log(1.25))])
def test_transforms(transform, value):
    assert changes(series({2020: 100, 2019: 80}, transform)) == pytest.approx([value])


@pytest.mark.parametrize(
    ("days", "horizon", "lag"),
    [
        (ENDS, "1y", 12),
        (ENDS, "1q", 3),
        (LAST_TRADING, "1y", 12),
        (ENDS[2::3], "2 years", 8),
        (ENDS[5::12], "1y", 1),
        (FRIDAYS, "1y", 52),
        (FRIDAYS[::4], "1y", 13),
        (FRIDAYS, "2w", 2),
        (DAYS, "10d", 10),
    ],
)
def test_every_change_over_the_horizon(days, horizon, lag):
    assert changes(series(days), Period.parse(horizon)) == pytest.approx(lagged(days, lag))


def test_daily_changes_are_matched_by_calendar_day():
    pairs = [(day.replace(year=day.year - 1), day) for day in TRADING if (day.month, day.day) != (2, 29)]
    known = set(TRADING)
    assert changes(series(TRADING)) == pytest.approx([level(b) - level(a) for a, b in pairs if a in known])


@pytest.mark.parametrize("step", [1, 3, 12])
def test_a_period_may_be_dated_by_its_first_day(step):
    firsts = {start.replace(day=1): level(end) for start, end in zip(ENDS[::step], ENDS[step - 1 :: step], strict=True)}
    by_start, by_end = (
        series(firsts, start="2016", end="2019-12"),
        series(ENDS[step - 1 :: step], start="2016Q1", end="2019"),
    )
    assert by_start.dates.tolist() == by_end.dates.tolist() == ENDS[11 + step : 60 : step]
    assert by_start.values.tolist() == by_end.values.tolist()


def test_a_gap_loses_only_the_changes_that_end_on_it():
    gapped = series({day: "NA" if day == ENDS[30] else level(day) for day in ENDS})
    assert gapped.missing == 1
    assert changes(gapped) == pytest.approx(np.delete(lagged(ENDS, 12), [18, 30]))
    assert changes(series(ENDS[:30] + ENDS[31:])).tolist() == changes(gapped).tolist()


def test_a_quarterly_column_in_a_monthly_file_has_no_gaps():
    history = series({day: "" if day.month % 3 else level(day) for day in ENDS})
    assert (str(history.spacing), history.missing) == ("3 months", 0)


def test_the_spacing_is_that_of_the_window():
    history = series(ENDS[:48] + TRADING[-400:], end="2018")
    assert changes(history) == pytest.approx(lagged(ENDS[:48], 12))


def test_a_shorter_column_may_leave_its_dates_empty():
    table = read_table(b"d,x,e,y\n2019,1,2019,5\n2020,2,2020,7\n2021,3,,\n", "h.csv")
    assert read_series(table, "y", date="e").values.tolist() == [5, 7]
    with pytest.raises(InputError, match=r":4.*no date"):
        read_series(table, "x", date="e")


def test_changes_that_differ_by_rounding_are_ties():
    levels = [round(0.1 * step, 1) for step in range(30)]
    assert len(set(np.diff(levels))) > 1
    assert len(set(changes(series(dict(enumerate(levels, 1990)))))) == 1


@pytest.mark.parametrize(("days", "count"), [(ENDS, 71 / 12), (ENDS[11::12], 5), (ENDS[:13] + ENDS[-13:], 2)])
def test_effective_count_is_the_windows_that_fit_end_to_end(days, count):
    history = series(days)
    assert history.effective_count(*history.windows(YEAR)) == pytest.approx(count)


@pytest.mark.parametrize(
    ("rows", "keys", "says"),
    [
        ({"2020-01-31": 1, "2020-02-29": 2, "31 Jan 2020": 3}, {}, ":4.*'31 Jan 2020'.*line 2"),
        (sorted([*ENDS, date(2015, 3, 30)]), {}, "same month"),
        ({2019: 1, 2020: 0}, {"transform": "log_return"}, ":3.*holds 0"),
        (ENDS, {"start": "2030"}, "no values between"),
        (ENDS, {"start": "2019", "end": "2018"}, "after `to`"),
        (ENDS, {"end": "01/02/2018"}, "not a date"),
    ],
)
def test_refusals(rows, keys, says):
    with pytest.raises(InputError, match=says):
        series(rows, **keys)


def test_a_horizon_that_the_spacing_cannot_give():
    with pytest.raises(InputError, match="3 months apart"):
        series(ENDS[2::3]).windows(Period.parse("1m"))


@pytest.mark.parametrize(
    ("fine", "coarse", "closes"),
    [
        (ENDS[:50], ENDS[14::3], (ENDS[14:50:3], ENDS[14:50:3])),
        (ENDS[2::3], ENDS[11::12], (ENDS[11::12], ENDS[11::12])),
        (TRADING[:-12], ENDS, (LAST_TRADING[:-1], ENDS[:-1])),
        (TRADING[:-4], FRIDAYS, (FRIDAYS, FRIDAYS)),
        (TRADING, TRADING[:9] + TRADING[10:], [TRADING[:9] + TRADING[10:]] * 2),
        (ENDS, ENDS[2:63:3] + ENDS[63:69], [ENDS[2:69:3]] * 2),
    ],
)
def test_pairs_are_changes_end_to_end_at_the_coarser_frequency(fine, coarse, closes):
    rows = common_rows([series(fine), series(coarse)])
    np.testing.assert_allclose(rows.values.T, [lagged(days, 1) for days in closes], atol=1e-12)


def test_no_paired_change_spans_a_missing_month():
    rows = common_rows([series(ENDS), series(ENDS[:30] + ENDS[31:])])
    assert rows.values[:, 0] == pytest.approx(np.delete(lagged(ENDS, 1), [29, 30]))


def test_observations_pair_with_changes_by_date():
    rows = common_rows([series(ENDS), series({year: year for year in range(2014, 2019)}, "none")])
    np.testing.assert_allclose(rows.values.T, [lagged(ENDS[11:48:12], 1), [2016, 2017, 2018]])


def test_undated_rows_pair_within_one_file_only():
    content = b"a,b\n1,5\n2,\n,7\n4,8\n"
    a, b = read_series(read_table(content, "t"), "a"), read_series(read_table(content, "t", first_row=3), "b")
    assert common_rows([a, b]).values.tolist() == [[4, 8]]
    assert not common_rows([a, read_series(read_table(content + b"9,9\n", "u"), "b")]).values.size


def test_censoring_flags():
    table = read_table(b"x,c,bad\n1,TRUE,0\n2,0.0,2\n3,no,0\n", "t")
    assert read_series(table, "x", censored="c").censored.tolist() == [True, False, False]
    with pytest.raises(InputError, match=r"t:3.*0 or 1"):
        read_series(table, "x", censored="bad")


def test_the_model_says_what_was_fitted(tmp_path, fit_spec, warned):
    rows = "".join(f"{day},{'n/a' if day == ENDS[-1] else level(day)}\n" for day in ENDS)
    (tmp_path / "h.csv").write_text(f"date,x\n{rows}")
    data = {"file": "h.csv", "column": "x", "date": "date"}

    def fitted(**keys):
        spec = {"marginals": {"a": {"family": "normal", "data": data | keys}}, "loss": "a"}
        return fit_spec(spec).to_json()["marginals"]["a"]

    found = fitted(transform="difference")
    assert (found["observations"], found["effective_observations"]) == (59, pytest.approx(70 / 12))
    assert found["data"].items() >= {"missing": 1, "from": "2015-01-31", "to": "2020-11-30"}.items()
    assert fitted()["observations"] == 71 and "1 month apart" in " ".join(warned)
