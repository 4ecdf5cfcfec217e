"""A sum whose parts have known distributions, and the side of them on which one of its bounds depends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from capmodel.analysis.bounds.summands import Part
from capmodel.numerics import Array
from capmodel.results.bounds import Bracket

MOST_POINTS = 2**21
LEAST_SHARE = 1e-9  # of a side's probability: no bound looks further into a tail


@dataclass(frozen=True)
class Problem:
    parts: Sequence[Part]
    constant: float
    level: float
    tolerance: float
    max_cells: int
    least_size: float  # a bound nearer to 0 than this has its gap measured against this

    def relative(self, difference: float, size: float) -> float:
        return abs(difference) / max(abs(size), self.least_size) if difference else 0.0

    def bracket(
        self, lower: float, upper: float, proof: str, points: int = 0, estimate: float | None = None
    ) -> Bracket:
        """The estimate is kept only where the two ends are too far apart to stand for it."""
        lower, upper = float(lower), float(upper)
        gap = self.relative(upper - lower, max(abs(lower), abs(upper)))
        converged = gap <= self.tolerance
        estimate = None if converged or estimate is None else min(max(estimate, lower), upper)
        return Bracket(
            lower=lower, upper=upper, gap=gap, points=points, converged=converged, proof=proof, estimate=estimate
        )


@dataclass(frozen=True)
class Side:
    """The parts' quantiles above a level; or those below it, negated.

    The worst VaR is the largest least sum that the quantiles above the level can be arranged to have. The best VaR is
    minus the same figure of the other side. A depth is a probability, counted from the far end towards the level.
    """

    parts: Sequence[Part]
    level: float
    sign: int  # 1 for above, -1 for below

    @property
    def mass(self) -> float:
        return 1 - self.level if self.sign > 0 else self.level

    def enclosure(self, part: Part, depths: Array) -> tuple[Array, Array]:
        """A value under the signed quantile at each depth, and one over it. Both fall with the depth."""
        if self.sign > 0:
            return part.enclosure(self.level + (self.mass - depths), depths)
        low, high = part.enclosure(depths, (1 - self.level) + (self.mass - depths))
        return (negated := -high), negated if low is high else -low

    def grid(self, points: int) -> Array:
        """Depths up to the level, which crowd towards both ends, where quantiles are steep."""
        logits = -math.log(LEAST_SHARE) * np.sinh(np.linspace(-3, 3, points - 1)) / math.sinh(3)
        return np.append(self.mass * special.expit(logits), self.mass)


def step_lengths(depths: Array, values: Array) -> Array:
    """The running total of √(fall × width). Steps that share it equally enclose the values with the least area.

    With k such steps, the area between the values and either staircase is about total² / 2k.
    """
    return np.append(0, np.cumsum(np.sqrt(np.abs(np.diff(values))) * np.sqrt(np.diff(depths))))
