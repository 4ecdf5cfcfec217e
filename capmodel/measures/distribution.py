"""VaR, TVaR and exceedance of one weighted sample."""

import math
from collections.abc import Sequence

import numpy as np

from capmodel.numerics import Array

# 1000 × (1 - 0.995) is 5.000000000000004 or 4.999999999999893, by the level. Either way it means 5.
_COUNTING_SLACK = 1e-11


class Distribution:
    """Each value has probability weight / count. Weights are never normalised, and are summed from the top."""

    def __init__(self, values: Array, weights: Array | None = None, count: float | None = None) -> None:
        self._count = len(values) if count is None else count
        if weights is None:
            self._values, self._weights = np.sort(values)[::-1], np.ones(len(values))
        else:
            order = np.argsort(values)[::-1]
            self._values, self._weights = values[order], weights[order]
        self._weight_above = np.append(0, np.cumsum(self._weights))  # before each value, from the largest down
        self.defined = bool(np.isfinite(self._values[[0, -1]]).all())

    def _place(self, level: float) -> int:
        allowed = (1 - level) * self._count * (1 + _COUNTING_SLACK)
        return int(np.clip(np.searchsorted(self._weight_above, allowed, side="right") - 1, 0, len(self._values) - 1))

    def var(self, levels: Sequence[float]) -> list[float]:
        """At each level, the smallest x for which the probability above x is at most 1 - level."""
        return [float(self._values[self._place(level)]) if self.defined else math.nan for level in levels]

    def tvar(self, levels: Sequence[float]) -> list[float]:
        """At each level, the mean of the quantiles above it."""
        found = []
        for level, var in zip(levels, self.var(levels), strict=True):
            place = self._place(level)
            excess = float(((self._values[:place] - var) * self._weights[:place]).sum())
            found.append(var + excess / ((1 - level) * self._count))
        return found

    def exceedance(self, thresholds: Sequence[float]) -> list[float]:
        """P(X > threshold) at each."""
        above = len(self._values) - np.searchsorted(self._values[::-1], thresholds, side="right")
        return [float(weight) / self._count for weight in self._weight_above[above]]

    @property
    def mean(self) -> float:
        return float((self._values * self._weights).sum()) / self._count if self.defined else math.nan

    @property
    def sd(self) -> float:
        with np.errstate(over="ignore"):
            return math.sqrt(((self._values - self.mean) ** 2 * self._weights).sum() / self._count)
