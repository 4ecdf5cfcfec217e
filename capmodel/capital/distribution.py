"""VaR, TVaR and exceedance of one weighted sample."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from capmodel.numerics import Array

Points = Sequence[float] | Array

# 1000 × (1 - 0.995) is 5.000000000000004 or 4.999999999999893, by the level. Either way it means 5.
_COUNTING_SLACK = 1e-11


class Distribution:
    """Each value has probability weight / count. Weights are never normalised, and are summed from the top."""

    def __init__(self, values: Array, weights: Array | None = None, count: float | None = None) -> None:
        self._count = len(values) if count is None else count
        if weights is None:
            self._values, self._weights = np.sort(values)[::-1], np.broadcast_to(1.0, len(values))
        else:
            order = np.argsort(values)[::-1]
            self._values, self._weights = values[order], weights[order]
        self.defined = bool(np.isfinite(self._values[[0, -1]]).all())

    @cached_property
    def _weight_above(self) -> Array:
        """Before each value, from the largest down; and then the whole weight."""
        return sums_before(self._weights)

    def _quantiles(self, allowed: Array) -> Array:
        """The smallest values that have at most the allowed weights above them."""
        return self._values.take(np.searchsorted(self._weight_above, allowed, side="right") - 1, mode="clip")

    def _beyond(self, thresholds: Array) -> tuple[Array, Array]:
        """The weight above each threshold, and the weighted sum of the excesses over it."""
        above = len(self._values) - np.searchsorted(self._values[::-1], thresholds, side="right")
        values, weight = self._values[: above.max(initial=0)], self._weight_above[above]
        # The area under the exceedance curve, in which no term is negative.
        areas = sums_before((values[:-1] - values[1:]) * self._weight_above[1 : len(values)])
        last = np.maximum(above - 1, 0)
        return weight, np.where(above > 0, areas[last] + weight * (self._values[last] - thresholds), 0)

    def var(self, levels: Points) -> list[float]:
        """At each level, the smallest x for which the probability above x is at most 1 - level."""
        allowed = (1 - np.asarray(levels, dtype=float)) * self._count * (1 + _COUNTING_SLACK)
        return list((self._quantiles(allowed) if self.defined else np.full(len(allowed), math.nan)).tolist())

    def tvar(self, levels: Points) -> list[float]:
        """At each level, the mean of the quantiles above it."""
        var = np.array(self.var(levels))
        if not self.defined:
            return list(var.tolist())
        with np.errstate(over="ignore"):
            excess = self._beyond(var)[1]
        tails = (1 - np.asarray(levels, dtype=float)) * self._count
        return list((var + np.divide(excess, tails, out=np.zeros(len(var)), where=tails > 0)).tolist())

    def exceedance(self, thresholds: Points) -> list[float]:
        """P(X > threshold) at each."""
        with np.errstate(all="ignore"):
            return list((self._beyond(np.asarray(thresholds, dtype=float))[0] / self._count).tolist())

    def _moment(self, centre: float, order: int) -> float:
        return float(((self._values - centre) ** order * self._weights).sum()) / self._count

    @cached_property
    def mean(self) -> float:
        return self._moment(0, 1) if self.defined else math.nan

    @cached_property
    def sd(self) -> float:
        with np.errstate(over="ignore"):
            return math.sqrt(self._moment(self.mean, 2))


def sums_before(terms: Array) -> Array:
    """0, and then the running totals."""
    sums = np.zeros(len(terms) + 1)
    np.cumsum(terms, out=sums[1:])
    return sums
