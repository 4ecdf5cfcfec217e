"""Rows of data or scenarios, known only by their ranks, and smoothed so that every margin is exactly uniform.

A scenario picks a row. Each risk then takes a rank at random among those tied with the row's, and a percentile: from
that rank's 1 / n of the range (`checkerboard`), or from the law of that order statistic of n uniforms (`beta`).
A weighted row is picked with its probability, and holds that much of each risk's range.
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
from capmodel.numerics.quadrature import normal_density
from capmodel.numerics.scores import kendall, scores_from_tails
from capmodel.numerics.streams import Draws

Whole = NDArray[np.intp]

_INSET = 1e-9  # keeps a percentile off the edges of its cell, where rounding could name the next value
_MOST_ROWS_FOR_TAU = 500  # under `beta`, or with weights, it takes a sum over every two rows


@dataclass(frozen=True, eq=False)
class RankedRows:
    """The checkerboard copula of some rows, or their empirical beta copula (Segers, Sibuya and Tsukahara, 2017)."""

    risks: tuple[str, ...]
    below: Whole  # by risk, then row: how many of the risk's values are smaller
    smoothing: str
    weights: Array | None = None  # each row's probability, where they differ. Only for `checkerboard`

    @classmethod
    def of(cls, risks: tuple[str, ...], columns: Array, smoothing: str, weights: Array | None = None) -> Self:
        """From values, a row a risk, and positive weights of any total."""
        below = np.array([np.searchsorted(np.sort(column), column) for column in columns])
        return cls(risks, below, smoothing, None if weights is None else weights / weights.sum())

    def of_risks(self, risks: Sequence[str]) -> Self:
        return replace(self, risks=tuple(risks), below=self.below[[self.risks.index(risk) for risk in risks]])

    @property
    def count(self) -> int:
        return int(self.below.shape[1])

    @cached_property
    def ties(self) -> Whole:
        """How many of the risk's values equal each."""
        return np.array([np.bincount(below)[below] for below in self.below])

    @cached_property
    def _shares(self) -> Array:
        """The probability of a smaller value, an equal one and a larger one; then by risk and row."""
        found = np.empty((3, *self.below.shape))
        for risk, below in enumerate(self.below):
            masses = np.bincount(below, self.weights, self.count)
            smaller, larger = np.append(0, np.cumsum(masses[:-1])), np.append(np.cumsum(masses[:0:-1])[::-1], 0)
            found[:, risk] = smaller[below], masses[below], larger[below]
        return found

    def _at(self, percentiles: Array) -> Whole:
        """The weighted rows, laid end to end."""
        assert self.weights is not None
        return np.searchsorted(np.cumsum(self.weights[:-1]), percentiles, side="right")

    def in_proportion(self, size: int) -> Whole:
        """At least `size` rows, each as often as its probability says."""
        if self.weights is None:
            return np.tile(np.arange(self.count), math.ceil(size / self.count))
        return self._at((np.arange(size) + 0.5) / size)

    def normal_scores(self) -> Array:
        """By risk, then row, with mean 0 and variance 1. Tied rows share a score."""
        if self.weights is None:
            by_rank = special.ndtri((np.arange(self.count) + 0.5) / self.count)
            scores = np.array([self.by_row(risk, by_rank) for risk in range(len(self.risks))])
            return np.asarray(scores / scores.std(axis=1, keepdims=True))
        smaller, equal, larger = self._shares
        low, high = scores_from_tails(smaller, equal + larger), scores_from_tails(smaller + equal, larger)
        # The mean score over the row's range.
        scores = np.clip((normal_density(low) - normal_density(high)) / equal, low, high)
        return np.asarray(scores / np.sqrt(scores**2 @ self.weights)[:, None])

    def pick(self, draws: Draws) -> Whole:
        if self.weights is not None:
            return self._at(draws.generator("copula/row").random(draws.size))
        return draws.generator("copula/row").integers(self.count, size=draws.size, dtype=np.intp)

    def log_odds(self, draws: Draws, rows: Whole) -> Array:
        """The smoothed percentiles of these rows: a row a risk."""
        found = np.empty((len(self.risks), len(rows)))
        for index, (risk, target) in enumerate(zip(self.risks, found, strict=True)):
            stream = draws.generator(f"copula/smoothing/{risk}")
            within = stream.uniform(_INSET, 1 - _INSET, len(rows))
            if self.weights is not None:
                smaller, equal, larger = self._shares[:, index, rows]
                target[:] = np.log((smaller + equal * within) / (larger + equal * (1 - within)))
                continue
            place = self.below[index, rows] + self.ties[index, rows] * within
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
        if self.weights is not None:
            smaller, equal, _ = self._shares[:, [i, j]]
            return float(np.clip(([[u], [v]] - smaller) / equal, 0, 1).prod(axis=0) @ self.weights)
        return float(np.mean(self.by_row(i, self._chances_below(u)) * self.by_row(j, self._chances_below(v))))

    def _chances_below(self, u: float) -> Array:
        smaller = np.arange(self.count)
        if self.smoothing == "beta":
            return np.asarray(special.betainc(smaller + 1, self.count - smaller, u))
        return np.asarray(np.clip(self.count * u - smaller, 0, 1))

    def kendall(self, i: int, j: int) -> float | None:
        if self.smoothing != "beta" and self.weights is None:
            untied = math.prod(1 - self.ties[risk].mean() / self.count for risk in (i, j))
            return kendall(self.below[i].astype(float), self.below[j].astype(float)) * math.sqrt(untied)
        if self.count > _MOST_ROWS_FOR_TAU:
            return None
        if self.weights is not None:
            first, second = (np.sign(np.subtract.outer(below, below)) for below in self.below[[i, j]])
            return float(self.weights @ (first * second) @ self.weights)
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
