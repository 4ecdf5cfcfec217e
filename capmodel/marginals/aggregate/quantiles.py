"""From a graph of the sum's tail probabilities to its quantile function, and the measure of their error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from capmodel.marginals.aggregate.claims import weighted_median
from capmodel.marginals.aggregate.lattice import Graph
from capmodel.marginals.aggregate.spline import QuantileSpline
from capmodel.numerics import Array
from capmodel.numerics.quadrature import normal_density

# Tail probabilities, as shares of the probability that the sum is not 0.
TABULATED = 1e-9
_CHECKED = 1e-6

AIMS = ((1e-5, 2**15), (1e-4, 2**19))  # an error, and the most points that are spent on reaching it
_SPLINE_ERROR = 3e-6
_SCORE_SLACK = 1e-6  # beside a gap the quantile jumps, and only its level can be near


@dataclass(frozen=True)
class Tabulation:
    """One attempt at a sum's quantiles, with its accuracy."""

    spline: QuantileSpline
    error: float  # the largest, as a share of a quantile's distance from the median plus the typical such distance
    checked_to: float  # the smallest tail probability at which that holds
    windows: int
    points: int  # of the largest lattice's window
    unit: float  # that typical distance


ALWAYS_ZERO = Tabulation(QuantileSpline(np.array([-1.0, 1.0]), np.zeros(2)), 0.0, 0.0, 0, 0, 0.0)


@dataclass(frozen=True)
class Yardstick:
    """The scale on which a quantile's error is measured."""

    median: float
    unit: float
    chance: float  # that the sum is not 0

    def misses(self, x: Array, scores: Array, quantile: Callable[[Array], Array]) -> Array:
        """How far each point lies from `quantile`, allowing for the rounding of its probability."""
        rounding = 3e-12 * np.where(scores > 0, self.chance, 1)
        slack = _SCORE_SLACK + np.minimum(rounding / normal_density(scores), 1)
        distance = np.maximum(quantile(scores - slack) - x, x - quantile(scores + slack))
        return np.asarray(np.maximum(distance, 0) / self.scale(x))

    def scale(self, x: Array) -> Array:
        return np.abs(x - self.median) + self.unit

    def worst(self, errors: Array, above: Array) -> float:
        """Past the checked levels an error counts for less, but still enough to keep the far tail in shape."""
        rarity = np.minimum(above / self.chance, 1 - above)
        return float((errors * np.select([rarity > _CHECKED, rarity > TABULATED], [1, 0.05])).max(initial=0))


def fine_enough(error: float, points: int) -> bool:
    """Whether a lattice has reached each aim, or has had the points that the aim is worth."""
    return all(error <= aim or points >= most for aim, most in AIMS)


def tabulation(graph: Graph, yardstick: Yardstick, error: float, windows: int, points: int) -> Tabulation:
    """The spline through a graph. `error` is the graph's, and the spline's own is added to it."""
    graph = _trimmed(graph, 1 - TABULATED, TABULATED * yardstick.chance)
    scores, aim = np.maximum.accumulate(graph.scores), max(_SPLINE_ERROR, error / 4)
    spline = QuantileSpline.through(scores, graph.x, lambda trial: yardstick.misses(graph.x, scores, trial) / aim)
    missed = yardstick.worst(yardstick.misses(graph.x, scores, spline), graph.above)
    return Tabulation(spline, error + missed, _CHECKED * yardstick.chance, windows, points, yardstick.unit)


def yardstick_of(graph: Graph, chance: float, fallback: float) -> Yardstick:
    """From the graph's median, and its median distance from that; `fallback` is the unit where it has no spread."""
    median = float(graph.x[np.argmax(graph.above <= 0.5)])
    distance, mass = np.abs((graph.x[:-1] + graph.x[1:]) / 2 - median), -np.diff(graph.above)
    away = (distance > 0) & (mass > 1e-10 * chance)
    return Yardstick(median, weighted_median(distance[away], mass[away]) if away.any() else fallback, chance)


def _trimmed(graph: Graph, most: float, least: float) -> Graph:
    """Between two tail probabilities. An atom that reaches past either is cut there."""
    first = max(int(np.argmax(graph.above < most)) - 1, 0)
    last = len(graph.x) - int(np.argmax(graph.above[::-1] > least))
    x, above = graph.x[first : last + 1], graph.above[first : last + 1]
    inside = slice(int(x[0] != x[1]), len(x) - int(x[-1] != x[-2]))
    return Graph(x[inside], np.clip(above[inside], least, most))
