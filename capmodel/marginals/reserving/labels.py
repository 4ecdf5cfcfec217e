"""The labels of a triangle's origins and developments, as places on a line."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Whole = NDArray[np.int64]

_WORD = r"dev(el(op(ment)?)?)?|lag|age|origin|accident|underwriting|period|years?|yrs?|quarters?|months?|mths?|mos?"
_WORDS = rf"(?:(?:{_WORD}|[aduc][yq]|[dmqvxy])[ _.:-]*)*"
_NUMBER = re.compile(rf"{_WORDS}(?P<number>\d{{1,4}})(?:[.,]0+)?[ _]*{_WORDS}")
_YEAR = r"(?P<year>(?:19|20|21)\d\d)"
_PERIODS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[ _./-]*(?P<unit>[qhm])(?P<part>\d\d?)",
        rf"(?P<unit>[qhm])(?P<part>\d\d?)[ _./-]*{_YEAR}",
        rf"(?P<part>\d)(?P<unit>[qh])[ _./-]*{_YEAR}",
        rf"{_YEAR}(?P<unit>)[/-]?(?P<part>0[1-9]|1[0-2])(?:[/-]?[0-3]\d(?:[ t][0:.]+)?)?",
        rf"(?P<unit>)(?:(?:2[89]|3[01])[./-])?(?P<part>0?[1-9]|1[0-2])[./-]{_YEAR}",
        rf"(?P<unit>)(?P<part>0?[1-9]|1[0-2])/(?:2[89]|3[01])/{_YEAR}",
    )
]
_SPLIT_YEAR = re.compile(rf"{_YEAR}[/-](?:\d\d)?(?P<next>\d\d)")
_MONTHS_IN = {"q": 3, "h": 6, "m": 1, "": 1}


@dataclass(frozen=True, eq=False)
class Axis:
    """A place for each label: the month in which it ends where `dated`, and otherwise the number that it holds."""

    places: Whole
    dated: bool


def place_of(label: str) -> tuple[int, bool] | None:
    """A label's place and whether it is a date, as of 3, dev_12, 2024, 2024Q1 or 2024-03-31. None if it is neither."""
    text = label.strip().lower()
    if match := _NUMBER.fullmatch(text):
        number = int(match["number"])
        return (12 * number + 12, True) if 1900 <= number < 2200 else (number, False)
    for pattern in _PERIODS:
        if (match := pattern.fullmatch(text)) and 0 < (month := int(match["part"]) * _MONTHS_IN[match["unit"]]) <= 12:
            return 12 * int(match["year"]) + month, True
    return None


def axis_of(labels: Sequence[str]) -> Axis | None:
    """None unless every label is a date, or every one a number."""
    split = [_SPLIT_YEAR.fullmatch(label.strip()) for label in labels]
    if all(match and (int(match["year"]) + 1) % 100 == int(match["next"]) for match in split):  # 2011/12
        labels = [label.strip()[:4] for label in labels]
    found = [place for label in labels if (place := place_of(label))]
    if len(found) < len(labels) or len({dated for _, dated in found}) != 1:
        return None
    return Axis(np.array([place for place, _ in found]), found[0][1])


def step_of(places: Whole) -> int:
    """The longest step whose multiples separate all the places; 0 where there is only one."""
    return int(np.gcd.reduce(places - places.min()))
