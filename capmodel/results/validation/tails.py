"""Venter's tail functions, of the data and of the model. z is always the tail's probability."""

from collections.abc import Sequence
from dataclasses import dataclass

from capmodel.results.record import optional
from capmodel.results.validation.common import Interval, Matrix


@dataclass(frozen=True, kw_only=True)
class TailCurve:
    """The probability that all the risks are in one tail, over z."""

    empirical: Sequence[float]
    fitted: Sequence[float]  # under the data's ties, where they are common
    band: Sequence[Interval]  # holds 95% of the model's samples of the data's size and ties
    without_ties: Sequence[float] | None = optional()  # the copula's own, where `fitted` differs from it


@dataclass(frozen=True, kw_only=True)
class FarTail:
    """The model's tail function beyond any data."""

    z: Sequence[float]
    fitted: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class MultivariateTau:
    """Venter's (2^m E C - 1) / (2^(m - 1) - 1), for m risks. He misprints the divisor as 2^m - 1."""

    empirical: float
    fitted: float


@dataclass(frozen=True, kw_only=True)
class TailFunctions:
    """How often some risks are extreme together. z is the tail's probability."""

    risks: Sequence[str]
    flipped: Sequence[str]  # those that move against the first, and are read upside down
    observations: int
    z: Sequence[float]
    lower: TailCurve  # L(z)
    upper: TailCurve  # R(1 - z)
    far_tail: FarTail | None
    tau: MultivariateTau


@dataclass(frozen=True, kw_only=True)
class GaussianEquivalent:
    """The Gaussian correlations that give a t copula's joint exceedances at the SCR's level."""

    level: float
    risks: Sequence[str]
    same_side: Matrix  # both risks high, or both low
    opposite_sides: Matrix
