"""Single cells, and the grid of them that a file holds."""

import re
import unicodedata
from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from capmodel import limits
from capmodel.errors import InputError
from capmodel.spelling import folded

Cell = str | float  # a float where the file itself says that it is a number
Row = list[Cell]

DASHES = frozenset(["-", "--", "---", "–", "—", "−"])
_WORDS = "na n/a n.a. n.a #n/a #na <na> nan -nan nat null none missing nd n/d n.d. k.a. #nv #n/d #n/b \\n . .. ... … :"
MISSING = frozenset(["", "#n/a n/a", *_WORDS.split(), *DASHES])
DASH_REMEDY = "If it stands for zero, write 0; if not, list it under `missing`."
NEVER_CALCULATED = "=(never calculated)"
CALCULATE = "Open the workbook in a spreadsheet, recalculate it and save it, or have the script write values."
EUROSTAT_FLAGS = re.compile(r"(?<=[\d:]) +(?=[a-z])b?c?d?e?f?i?m?n?p?r?s?u?z?$")


class Day(str):
    """A workbook's date as the text of its day."""

    seconds = 0.0  # into the day


class CellError(Exception):
    """A fault in one of some cells. The message goes on from "column 'x' holds 'y'"."""

    def __init__(self, index: int, message: str) -> None:
        self.index, self.message = int(index), message


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows that are not blank, titles and notes included."""

    rows: Sequence[Row]
    lines: Sequence[int]
    delimiter: str | None = None  # None for a sheet, and "" for text of one column
    sheet: str | None = None


class LongColumn(Sequence[Cell]):
    """A column that may be too long to go through cell by cell, and so does its own work."""

    stores_numbers: bool
    seconds: NDArray[np.float64] | None  # into each day, where the file stores timestamps and the cells are their days

    @abstractmethod
    def only(self, rows: NDArray[np.intp]) -> "LongColumn": ...

    @abstractmethod
    def rows_matching(self, pattern: str) -> NDArray[np.intp]: ...

    @abstractmethod
    def coded(self) -> tuple[list[str], NDArray[np.int32]]: ...

    @abstractmethod
    def numbers(
        self, decimal: str | None, missing: Collection[str], fallback: Callable[[str], str | None]
    ) -> NDArray[np.float64]:
        """As `read_numbers`."""


def rows_matching(cells: Sequence[Cell], pattern: str) -> NDArray[np.intp]:
    """The rows whose whole text matches, in any case."""
    if isinstance(cells, LongColumn):
        return cells.rows_matching(pattern)
    matches = re.compile(rf"\s*({pattern})\s*", re.IGNORECASE).fullmatch
    return np.flatnonzero([isinstance(cell, str) and matches(cell) is not None for cell in cells])


def coded(cells: Sequence[Cell]) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct texts in the order of their first rows, and each row's place among them."""
    if isinstance(cells, LongColumn):
        return cells.coded()
    places: dict[str, int] = {}
    codes = np.array([places.setdefault(text_of(cell), len(places)) for cell in cells], dtype=np.int32)
    return list(places), codes


def text_of(cell: Cell) -> str:
    """Trimmed text, or a number with all its digits."""
    return cell.strip() if isinstance(cell, str) else repr(float(cell)).removesuffix(".0")


def tidied(text: str) -> str:
    """With no-break spaces, full-width digits and the like as their plain forms."""
    if text.isascii():
        return text.strip()
    # Raised digits are footnote marks, which must not become part of a number.
    kinds = zip(text, map(unicodedata.category, text), strict=True)
    return "".join(c if kind == "No" else unicodedata.normalize("NFKC", c) for c, kind in kinds if kind != "Cf").strip()


def missing_texts(stated: Collection[str]) -> frozenset[str]:
    """All that stand for a missing value, in lower case: the usual ones and the `stated` ones."""
    return MISSING.union(text.lower() for text in stated)


def positions_of(wanted: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """Where each is among `names`: as written, or else folded where that leaves one on each side."""
    exact, asked = {name: index for index, name in enumerate(names)}, set(wanted)
    offers: dict[str, list[int]] = {}
    claims: dict[str, list[str]] = {}
    for index, name in enumerate(names):
        if name not in asked:
            offers.setdefault(folded(name), []).append(index)
    for name in asked - exact.keys():
        claims.setdefault(folded(name), []).append(name)
    near = {who[0]: offers[key][0] for key, who in claims.items() if len(who) == len(offers.get(key, ())) == 1}
    return [exact.get(name, near.get(name)) for name in wanted]


def check_size(file: str, cells: int, columns: int, most: int | None = None) -> None:
    """Refuse a table beyond the limits. `most` replaces the usual limit on cells."""
    for size, limit, what in ((cells, most or limits.TABLE_CELLS, "cells"), (columns, limits.TABLE_COLUMNS, "columns")):
        if size > limit:
            message = f"the table spans {size:,} {what}, and the limit is {limit:,}. Keep only what the model reads."
            raise InputError(message, file=file)
