"""Sums of a given number of random severities."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from capmodel.copulas.latents import NormalLatent
from capmodel.marginals.base import Marginal, marginal_from_state
from capmodel.numerics import Array, Json
from capmodel.numerics.curves import Curve

Counts = NDArray[np.int64]

_DRAWS_AT_ONCE = 32_768


@dataclass(frozen=True, eq=False)
class RandomSeverity:
    marginal: Marginal

    @classmethod
    def for_rate(cls, marginal: Marginal, rate: float) -> Self:
        return cls(marginal)

    @cached_property
    def _curve(self) -> Curve:
        return _curve_of(self.marginal)

    def sums(self, counts: Counts, generator: np.random.Generator) -> Array:
        return _summed_draws(self._curve, counts, generator)

    def state(self) -> Json:
        return self.marginal.state()

    @classmethod
    def restore(cls, state: Json) -> Self:
        return cls(marginal_from_state(state))


def _curve_of(marginal: Marginal) -> Curve:
    spread = marginal.quantile(0.75) - marginal.quantile(0.25)
    return Curve(
        marginal.from_scores,
        octaves=NormalLatent().octaves,
        tolerance=lambda values: 5e-9 * np.maximum(spread, np.abs(values)),
        cdf=special.ndtr,
        steps=marginal.discrete,
    )


def _summed_draws(curve: Curve, counts: Counts, generator: np.random.Generator) -> Array:
    """One long row of draws, made a piece at a time, of which each scenario takes its count."""
    owners = np.flatnonzero(counts)
    ends = np.cumsum(counts[owners])
    starts, sums, total = ends - counts[owners], np.zeros(len(counts)), int(counts.sum())
    for first in range(0, total, _DRAWS_AT_ONCE):
        last = min(first + _DRAWS_AT_ONCE, total)
        within = slice(np.searchsorted(ends, first, side="right"), np.searchsorted(starts, last))
        with np.errstate(over="ignore", invalid="ignore"):
            values = curve(generator.standard_normal(last - first))
            sums[owners[within]] += np.add.reduceat(values, np.maximum(starts[within] - first, 0))
    return sums
