"""The variates that a copula draws before they are mapped to risks.

A copula never forms a uniform. It draws in whatever scale is natural and says how to read that scale, and the engine
tabulates the one smooth map from there to each risk.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from capmodel.numerics import Array, student
from capmodel.numerics.scores import scores_from_tails, symmetric_tails, tails_from_scores


class Latent(ABC):
    """A continuous variate. Subclasses are frozen dataclasses, so that equal ones share their work."""

    @abstractmethod
    def tails(self, x: Array) -> tuple[Array, Array]:
        """The copula's u and 1 - u at x, each to full relative precision. u may rise or fall with x."""

    @property
    @abstractmethod
    def octaves(self) -> tuple[int, int]:
        """(a, b): the map is near a cubic for |x| < 2^a, or x is rarely there; and |x| is rarely above 2^b."""

    def scores(self, x: Array) -> Array:
        return scores_from_tails(*self.tails(x))


@dataclass(frozen=True)
class NormalLatent(Latent):
    def tails(self, x: Array) -> tuple[Array, Array]:
        return tails_from_scores(x)

    @property
    def octaves(self) -> tuple[int, int]:
        return -8, 3

    def scores(self, x: Array) -> Array:
        return x


@dataclass(frozen=True)
class StudentLatent(Latent):
    df: float

    def tails(self, x: Array) -> tuple[Array, Array]:
        return symmetric_tails(x, student.sf(self.df, np.abs(x)))

    @property
    def octaves(self) -> tuple[int, int]:
        return -8 if self.df > 1 else -10, min(math.ceil(math.log2(student.isf(self.df, 1e-9))), 100)


@dataclass(frozen=True)
class LogStudentLatent(Latent):
    """sign(T) log(1 + |T|), for df so small that T itself would overflow."""

    df: float

    def tails(self, x: Array) -> tuple[Array, Array]:
        size = np.abs(x)
        with np.errstate(divide="ignore"):
            return symmetric_tails(x, student.tail_from_log(self.df, size + np.log(-np.expm1(-size))))

    @property
    def octaves(self) -> tuple[int, int]:
        return -16, math.ceil(math.log2(21 / self.df))


@dataclass(frozen=True)
class LogOddsLatent(Latent):
    """log(u / (1 - u))."""

    def tails(self, x: Array) -> tuple[Array, Array]:
        return special.expit(x), special.expit(-x)

    @property
    def octaves(self) -> tuple[int, int]:
        return -8, 5
