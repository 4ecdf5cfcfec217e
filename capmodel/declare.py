"""How a family declares the spec keys that it takes.

The declarations are data. `spec` turns them into validation and JSON Schema, and `calibration` replaces files,
formulas and nested marginals by what they name, so a family never sees YAML or a path.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from capmodel.errors import InputError

OTHER_KEYS = "*"  # among a family's options: the kind of every key that it does not name


class Option:
    """The kind of value that a key takes."""


@dataclass(frozen=True)
class Domain(Option):
    """A number in an interval, whose ends are open unless said otherwise."""

    low: float = -math.inf
    high: float = math.inf
    includes_low: bool = False
    includes_high: bool = False
    whole: bool = False
    in_data_units: bool = False  # tells an optimiser how large a step is

    def __contains__(self, value: float) -> bool:
        above = value >= self.low if self.includes_low else value > self.low
        below = value <= self.high if self.includes_high else value < self.high
        return above and below and (not self.whole or value == int(value))

    def __str__(self) -> str:
        ends = []
        if math.isfinite(self.low):
            ends.append(f"{'at least' if self.includes_low else 'above'} {self.low:,.12g}")
        if math.isfinite(self.high):
            ends.append(f"{'at most' if self.includes_high else 'below'} {self.high:,.12g}")
        noun = "a whole number" if self.whole else "a number" if ends else "a finite number"
        return f"{noun} {' and '.join(ends)}".strip()

    def check(self, name: str, value: float) -> None:
        if value not in self:
            raise InputError(f"must be {self}, but is {value:.12g}.", (name,))


REAL = Domain()
LOCATION = Domain(in_data_units=True)
POSITIVE = Domain(0)
NON_NEGATIVE = Domain(0, includes_low=True)
COUNT = Domain(1, includes_low=True, whole=True)
LEVEL = Domain(0, 1)
PROBABILITY = Domain(0, 1, includes_low=True, includes_high=True)
CORRELATION = Domain(-1, 1, includes_low=True, includes_high=True)


@dataclass(frozen=True)
class Choice(Option):
    values: tuple[str, ...]


class Flag(Option):
    """True or false."""


class Text(Option):
    """Any text, such as a new name."""


class RiskName(Option):
    """The name of a risk under `marginals`."""


class NestedMarginal(Option):
    """A marginal, written as under `marginals`. The family receives a `Marginal`."""


@dataclass(frozen=True, eq=False)
class TableFile(Option):
    """A file of rows and named columns. The family receives `Columns`, or with `keys` a `KeyedTable`.

    `keys` are the table's own, as in triangle: {file: paid.csv, cumulative: true}. They may also be written beside it.
    """

    keys: Mapping[str, Option] = field(default_factory=dict)


class RawFile(Option):
    """A file that is not a table. The family receives its bytes."""


@dataclass(frozen=True)
class Formula(Option):
    """An expression in the given names. The family receives an `Expression`."""

    names: tuple[str, ...]


@dataclass(frozen=True)
class ListOf(Option):
    item: Option
    shortest: int = 1


@dataclass(frozen=True)
class MapOf(Option):
    key: Option
    value: Option


@dataclass(frozen=True)
class Record(Option):
    fields: Mapping[str, Option]


@dataclass(frozen=True)
class NumberOr(Option):
    """A number in `domain`, or else the other kind."""

    domain: Domain
    other: Option


@dataclass(frozen=True)
class Required(Option):
    """Marks a key that may not be left out."""

    kind: Option


class Columns(Protocol):
    """A table, as the mathematics sees it."""

    @property
    def names(self) -> Sequence[str]: ...

    @property
    def lines(self) -> Sequence[int] | NDArray[np.int64]:
        """The line of each row in the file."""

    def has(self, column: str) -> bool: ...

    def numbers(self, column: str, *, allow_missing: bool = False) -> NDArray[np.float64]:
        """One value a row. A missing one is an error, or NaN where that is allowed."""

    def texts(self, column: str) -> list[str]: ...

    def categories(self, column: str) -> tuple[list[str], NDArray[np.int32]]:
        """The distinct texts in the order of their first rows, and each row's place among them. For long tables."""

    def dates(self, column: str, *, allow_missing: bool = False) -> NDArray[np.datetime64]:
        """Days. A month, quarter or year is its last day."""

    def texts_at(self, position: int) -> list[str]:
        """By position in `names`. A row that stops early is empty there, where `texts` would refuse it."""

    def block(self, positions: Sequence[int]) -> NDArray[np.float64]:
        """Rows by columns that share one decimal mark, NaN where missing or where a row stops early."""

    def error(self, message: str, row: int | None = None) -> InputError:
        """An error that names the file, and the line of a row counted from 0."""


@dataclass(frozen=True)
class KeyedTable:
    """What a family receives for a `TableFile` that has keys."""

    table: Columns
    keys: Mapping[str, Any]  # those that are stated
