"""Dates, from text."""

import re
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

Dates = NDArray[np.datetime64]


def read_date(text: str) -> np.datetime64 | None:
    try:
        return np.datetime64(datetime.fromisoformat(text).date(), "D")
    except ValueError:
        return None


def read_period(text: str) -> tuple[np.datetime64, np.datetime64] | None:
    """The first and last day of a year, a month or a day, for `from` and `to`."""
    if not re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
        return None
    try:
        period = np.datetime64(text)
    except ValueError:
        return None
    return period.astype("datetime64[D]"), (period + 1).astype("datetime64[D]") - 1
