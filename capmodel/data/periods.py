"""Lengths of time, and how dates fall into them."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from capmodel.data.values.dates import DAY, MONTH, Dates
from capmodel.errors import InputError

Keys = NDArray[np.int64]

_DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12}
_UNITS = {"y": (12, "month"), "q": (3, "month"), "m": (1, "month"), "w": (1, "week"), "d": (1, "day")}
_WRITTEN = re.compile(r"([1-9][0-9]{0,3}) ?(y|years?|q|quarters?|m|months?|w|weeks?|d|days?)")


@dataclass(frozen=True)
class Period:
    """A horizon, or the step between a history's rows."""

    count: int
    unit: str  # day, week or month

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (match := _WRITTEN.fullmatch(text.strip().lower())):
            raise InputError(f"{text!r} is not a length of time. Write 1y, 1q, 6m, 2w or 10d.")
        factor, unit = _UNITS[match[2][0]]
        return cls(int(match[1]) * factor, unit)

    @property
    def days(self) -> float:
        return self.count * _DAYS[self.unit]

    def __str__(self) -> str:
        count, unit = self.count, self.unit
        if unit == "month" and count % 12 == 0:
            count, unit = count // 12, "year"
        return f"{count} {unit}s" if count > 1 else f"{count} {unit}"


YEAR = Period(12, "month")


def keys_in(dates: Dates, unit: str) -> Keys:
    """The number of each date's day, week (Monday to Sunday) or month."""
    if unit == "month":
        return dates.astype("datetime64[M]").astype(np.int64)
    days = dates.astype(np.int64)
    return (days + 3) // 7 if unit == "week" else days


def month_ends(months: Keys) -> Dates:
    """The last day of each month, counted from January 1970."""
    return np.asarray((months + 1).astype("datetime64[M]").astype("datetime64[D]") - DAY)


def spacing_of(dates: Dates) -> Period:
    """The usual step between sorted dates."""
    gaps = np.diff(keys_in(dates, "day"))
    if not gaps.size:
        return YEAR
    typical = np.median(gaps)
    unit = "month" if typical >= 25 else "week" if typical >= 6 else "day"
    if gaps.size > 12 and np.mean(gaps == 28) > 0.9:  # every four weeks, where a month's last Friday would give 35 too
        unit = "week"
    if unit == "day":
        return Period(1, "day")
    steps, counts = np.unique(np.maximum(np.diff(keys_in(dates, unit)), 1), return_counts=True)
    return Period(int(steps[counts.argmax()]), unit)


def period_ends(dates: Dates, spacing: Period, sample: Dates) -> Dates:
    """Monthly and slower dates, moved to the end of the month, quarter or year that they stand for.

    `sample` shows whether periods are dated by their first days.
    """
    if spacing.unit != "month":
        return dates
    months = keys_in(dates, "month")
    early = (sample - sample.astype("datetime64[M]")).astype(np.int64) < 7
    if 12 % spacing.count == 0 and (early & (keys_in(sample, "month") % spacing.count == 0)).all():
        months = months - months % spacing.count + spacing.count - 1
    return month_ends(months)


def earlier_by(dates: Dates, span: Period) -> Dates:
    """The same day of the month, or NaT where the earlier month has no such day."""
    if span.unit != "month":
        return np.asarray(dates - int(span.days) * DAY)
    month = dates.astype("datetime64[M]")
    earlier = month - span.count * MONTH
    moved = earlier.astype("datetime64[D]") + (dates - month)
    return np.where(moved.astype("datetime64[M]") == earlier, moved, np.datetime64("NaT", "D"))
