"""Rows of data or scenarios, known only by their ranks, and smoothed so that every margin is exactly uniform.

A scenario picks a row. Each risk then takes a rank at random among those tied with the row's, and a percentile: from
that rank's 1 / n of the range (`checkerboard`), or from the law of that order statistic of n uniforms (`beta`).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from capmodel.numerics import Array
from capmodel.numerics.scores import kendall
from capmodel.numerics.streams import Draws

Whole = NDArray[np.intp]

_INSET = 1e-9  # keeps a percentile off the edges of its cell, where rounding could name the next value
_MOST_ROWS_FOR_TAU = 500  # under `beta` it takes a sum over every two rows


@dataclass(frozen=True, eq=False)
class RankedRows:
    risks: tuple[str, ...]
    below: Whole  # by risk, then row: how many of the risk's values are smaller
    smoothing: str

    @classmethod
    def of(cls, risks: tuple[str, ...], columns: Array, smoothing: str) -> Self:
        return cls(risks, np.array([np.searchsorted(np.sort(column), column) for column in columns]), smoothing)

    def of_risks(self, risks: Sequence[str]) -> Self:
        return replace(self, risks=tuple(risks), below=self.below[[self.risks.index(risk) for risk in risks]])

    @property
    def count(self) -> int:
        return int(self.below.shape[1])

    @cached_property
    def ties(self) -> Whole:
        """How many of the risk's values equal each."""
        return np.array([np.bincount(below)[below] for below in self.below])

    def pick(self, draws: Draws) -> Whole:
        return draws.generator("copula/row").integers(self.count, size=draws.size, dtype=np.intp)

    def log_odds(self, draws: Draws, rows: Whole) -> Array:
        """The smoothed percentiles of these rows: a row a risk."""
        found = np.empty((len(self.risks), len(rows)))
        for risk, below, ties, target in zip(self.risks, self.below, self.ties, found, strict=True):
            stream = draws.generator(f"copula/smoothing/{risk}")
            place = below[rows] + ties[rows] * stream.uniform(_INSET, 1 - _INSET, len(rows))
            if self.smoothing == "beta":
                rank = np.minimum(np.floor(place) + 1, self.count)
                target[:] = np.log(stream.standard_gamma(rank) / stream.standard_gamma(self.count + 1 - rank))
            else:
                target[:] = np.log(place / (self.count - place))
        return found

    def by_row(self, risk: int, by_rank: Array) -> Array:
        """Each row's mean of a figure over its tied ranks, along the first axis."""
        sums = np.concatenate([np.zeros_like(by_rank[:1]), np.cumsum(by_rank, axis=0)])
        below, ties = self.below[risk], self.ties[risk]
        return np.asarray(((sums[below + ties] - sums[below]).T / ties).T)

    def pair_cdf(self, i: int, j: int, u: float, v: float) -> float:
        return float(np.mean(self.by_row(i, self._chances_below(u)) * self.by_row(j, self._chances_below(v))))

    def _chances_below(self, u: float) -> Array:
        smaller = np.arange(self.count)
        if self.smoothing == "beta":
            return np.asarray(special.betainc(smaller + 1, self.count - smaller, u))
        return np.asarray(np.clip(self.count * u - smaller, 0, 1))

    def kendall(self, i: int, j: int) -> float | None:
        if self.smoothing != "beta":
            untied = math.prod(1 - self.ties[risk].mean() / self.count for risk in (i, j))
            return kendall(self.below[i].astype(float), self.below[j].astype(float)) * math.sqrt(untied)
        if self.count > _MOST_ROWS_FOR_TAU:
            return None
        first, second = (self.by_row(risk, self.by_row(risk, self._expected_signs).T) for risk in (i, j))
        return float(np.mean(first * second))

    @cached_property
    def _expected_signs(self) -> Array:
        """E sign(A - B), by the ranks of A and B in two samples. The number of the second below A is beta-binomial."""
        count, rank, passed = self.count, np.arange(1, self.count + 1)[:, None], np.arange(self.count)
        ways = -math.log(count + 1) - special.betaln(passed + 1, count - passed + 1)
        logs = (
            ways + special.betaln(rank + passed, 2 * count + 1 - rank - passed) - special.betaln(rank, count + 1 - rank)
        )
        return np.asarray(1 - 2 * np.cumsum(np.exp(logs), axis=1))
