"""Reading a year table's rows, and the weights of its years."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from capmodel.declare import KeyedTable
from capmodel.errors import InputError, listing
from capmodel.notices import warn
from capmodel.numerics import Array
from capmodel.submodels.sources import layouts

_PRINTED = 5e-7  # Oasis prints weights to six decimals
_SAMPLED_ROWS = 100_000
_SPREADS = ("SDLoss", "sd", "StdDev", "StDev", "StandardDeviation", "STDDEVI", "STDDEVC")
_DATE_FIELDS = ("Month", "Day", "DayID", "DayOfYear", "Hour", "Minute")


@dataclass(frozen=True, eq=False)
class YearRows:
    """A table as it is written, with an entry a row."""

    data: KeyedTable
    columns: Mapping[str, str]  # by risk
    years: Array  # labels
    losses: Array  # a row a risk
    weights: Array | None  # of the row's year
    dates: Array | None  # numbers that rise through the year
    parts: Sequence[str]  # the columns that split an event's loss among rows

    @cached_property
    def events(self) -> Array | None:
        column = layouts.column_for(self.data, "event")
        return None if column is None else layouts.identifiers(self.data.table, column)


def read_rows(name: str, data: KeyedTable, risks: Mapping[str, str] | None) -> YearRows:
    """The rows of the source `name`. `risks` gives each risk's column, where the table has several."""
    table, hint = data.table, " If the rows are events with rates, use `model: event_table`."
    layouts.refuse_mixtures(data, risks)
    year, weight = layouts.needed_column(data, "year", hint), layouts.column_for(data, "weight")
    columns = layouts.loss_columns(name, data, risks)
    read = [year, *columns.values()]
    if weight is None:
        layouts.warn_of_unread(data, "weight", read)
    rows = YearRows(
        data,
        columns,
        layouts.identifiers(table, year),
        np.array([layouts.amounts(table, column) for column in columns.values()]),
        None if weight is None else layouts.amounts(table, weight),
        _dates(data, year, read),
        layouts.split_by(table),
    )
    if any(table.has(spread) and table.numbers(spread, allow_missing=True).any() for spread in _SPREADS):
        warn("the table's standard deviations are not used, which thins the tail. Prefer a table of sampled losses.")
    if rows.parts:
        layouts.needed_column(data, "event", f" It is needed to add up each event's rows, by {listing(rows.parts)}.")
        warn(f"each event's rows are added up over {listing(rows.parts)}. To take only some, use `where`.")
    elif rows.events is not None:
        repeats = layouts.grouped([rows.years[:_SAMPLED_ROWS], rows.events[:_SAMPLED_ROWS]])[1] > 0
        if repeats.sum() >= 10 and repeats.mean() > 1 / 3:
            warn(
                f"{repeats.mean():.0%} of the rows repeat an event within its year, and each is taken as another "
                "occurrence. If they are parts of one loss, such as lines, give each part a column under `risks`."
            )
    return rows


def _dates(data: KeyedTable, year: str, read: Sequence[str]) -> Array | None:
    table = data.table
    if (column := layouts.column_for(data, "date")) is not None:
        if clock := next((name for name in ("Time", "Hour", "EventTime") if table.has(name)), None):
            warn(f"column {clock!r} is not read, so a day's occurrences follow their rows. Put the time in {column!r}.")
        try:
            return table.numbers(column)
        except InputError:
            return table.dates(column).astype(float) + table.seconds(column) / 86_400
    fields = [field for field in _DATE_FIELDS if table.has(field)]
    layouts.warn_of_unread(data, "date", [*read, *fields])
    if not fields:
        return None
    dates = table.numbers("Year") if year == "Period" and table.has("Year") else np.zeros(len(table.lines))
    for field in fields:
        dates = dates * 400 + table.numbers(field)  # any base above 366 keeps the order
    return dates


def year_weights(
    tables: Sequence[YearRows], labels: Array, places: Sequence[np.ndarray], stated: int | None
) -> tuple[float, Array]:
    """The number of years, and the probability of each of `labels`. `places` gives each row's year among those."""
    weights = np.full(len(labels), np.nan)
    for rows, place in zip(tables, places, strict=True):
        if rows.weights is not None:
            weights[place[::-1]] = np.where(np.isnan(weights[place]), rows.weights, weights[place])[::-1]
            for row in np.flatnonzero(np.abs(weights[place] - rows.weights) > 1e-6 * rows.weights)[:1]:
                message = (
                    f"this year has a weight of {rows.weights[row]:.6g} here, and {weights[place[row]]:.6g} before."
                )
                raise rows.data.table.error(f"{message} Give each year one weight.", int(row))
    known = weights[~np.isnan(weights)]
    equal = not len(known) or known.min() == known.max()
    if stated is not None:
        _check_count(labels, stated)
        if equal:
            if len(known) and abs(known[0] - 1 / stated) > max(2 * _PRINTED, 0.05 / stated):
                warn(f"`years` is {stated:,}, and replaces weights of {known[0]:.6g}, which are far from 1 over that.")
            return stated, np.full(len(labels), 1 / stated)
    if not known.any():
        raise InputError(
            "the key 'years' is missing. A year with no loss has no row, so the table cannot tell how many years "
            f"were simulated: {len(labels):,} have a row. Add it, as in years: 10000."
        )
    if not equal and len(known) < len(weights):
        raise InputError("the tables share weighted years, so each needs its column of weights. Add it.")
    return _from_weights(np.full(len(labels), known[0]) if equal else weights, stated, equal)


def _from_weights(weights: Array, stated: int | None, equal: bool) -> tuple[float, Array]:
    total = float(weights.sum())
    if total > 1 + min(len(weights) * _PRINTED, 0.01) + 1e-9:
        remedy = "State `years`, which replaces equal weights." if equal else "Divide them by their sum over all years."
        raise InputError(f"the years' weights add up to {total:.6g}, but are probabilities. {remedy}")
    weights = weights / max(total, 1)
    years = len(weights) / min(total, 1)
    if equal and abs(years - round(years)) < 1e-7 * years:
        return round(years), np.full(len(weights), 1 / round(years))
    if equal and weights[0] < 0.01:
        warn(f"each year's weight is 1 in {years:,.2f}, so it was probably rounded. State `years`, which replaces it.")
    return stated or years, weights


def _check_count(labels: Array, years: int) -> None:
    """Against the years' labels, in rising order, where those are numbers."""
    first, last = (labels[0], labels[-1]) if labels[0] >= 0 else (1, len(labels))
    if len(labels) > years or last - first >= years:
        held = f"{len(labels):,} years" if len(labels) > years else f"years from {first:.0f} to {last:.0f}"
        raise InputError(f"is {years:,}, but the rows hold {held}. State the number that were simulated.", ("years",))
    if first <= years < last:
        warn(f"`years` is {years:,}, but the rows reach year {last:.0f}. Check it.")
    elif labels[0] >= 0 and last < years and len(labels) * np.log(years / max(last, 1)) > 20:
        warn(
            f"`years` is {years:,}, but no row is later than year {last:.0f}, so all the rest are loss-free. Check it."
        )
