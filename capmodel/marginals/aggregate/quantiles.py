"""The sum's quantile function, from windows of growing width, each refined until halving its step changes little."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from capmodel import progress
from capmodel.errors import InputError
from capmodel.marginals.aggregate.claims import Pieces, weighted_median
from capmodel.marginals.aggregate.frequency import Frequency
from capmodel.marginals.aggregate.lattice import Graph, graph_on_lattice
from capmodel.marginals.aggregate.spline import QuantileSpline
from capmodel.numerics import Array
from capmodel.numerics.quadrature import normal_density

# Tail probabilities, as shares of the probability that the sum is not 0.
_TABULATED = 1e-9
_CHECKED = 1e-6

_GROWTH = 8
_FEWEST_POINTS = 2**12
_AIMS = ((1e-5, 2**15), (1e-4, 2**19))  # an error, and the most points that are spent on reaching it
_SPLINE_ERROR = 3e-6
_SCORE_SLACK = 1e-6  # beside a gap the quantile jumps, and only its level can be near


@dataclass(frozen=True)
class Tabulation:
    spline: QuantileSpline
    error: float  # the largest, as a share of a quantile's distance from the median plus the typical such distance
    checked_to: float  # the smallest tail probability at which that holds
    windows: int
    points: int  # of the largest lattice's window


@dataclass(frozen=True)
class _Yardstick:
    median: float
    unit: float
    chance: float  # that the sum is not 0

    def misses(self, x: Array, scores: Array, quantile: "QuantileSpline | _Lines") -> Array:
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
        return float((errors * np.select([rarity > _CHECKED, rarity > _TABULATED], [1, 0.05])).max(initial=0))


@dataclass(frozen=True, eq=False)
class _Lines:
    graph: Graph

    @cached_property
    def _scores(self) -> Array:
        return np.maximum.accumulate(self.graph.scores)

    def __call__(self, scores: Array) -> Array:
        return np.asarray(np.interp(scores, self._scores, self.graph.x))


class _Windows:
    def __init__(self, frequency: Frequency, pieces: Pieces) -> None:
        self.frequency, self.pieces = frequency, pieces
        hit = min(float(pieces.nonzero.mass.sum()), 1)
        self.chance = -float(frequency.generating_less_one(np.array([-hit]))[0])
        far, near = self._lower_bounds(np.log([1e-15, 0.5]))
        self.width = max(2.25 * (near - far), 4 * pieces.typical)
        self.start = 0.0 if 0 < far < self.width else far
        if self.start:  # the transform's rounding error is then a share of 1
            self.chance = max(self.chance, 0.01)
        span = pieces.span
        self._all_on_span = span is not None and pieces.mass[~pieces.on_lattice(float(span))].sum() < 1e-9 * hit

    def _lower_bounds(self, log_levels: Array) -> list[float]:
        """Chernoff's: P(S ≤ x) ≤ exp(t x) E exp(-t S) for every t above 0."""
        pieces = self.pieces
        rates = 2.0 ** np.arange(-50, 10) / pieces.typical
        with np.errstate(all="ignore"):
            less_one = np.array([pieces.mass @ np.expm1(-rate * pieces.middle) for rate in rates])
            # Near -1 these have lost their digits, and the bound must err on the low side.
            bounds = (log_levels[:, None] - self.frequency.log_generating(np.maximum(less_one, 1e-9 - 1))) / rates
        best = np.nanmax(np.nan_to_num(bounds, nan=-np.inf, posinf=-np.inf, neginf=-np.inf), axis=1)
        if not np.isfinite(best).all():
            raise InputError("the claims' negative tail is too heavy. Limit it with `per_claim`.", ("severity",))
        return list(np.maximum(best, 0 if pieces.low.min() >= 0 else -np.inf).tolist())

    def end(self, window: int) -> float:
        return self.start + self.width * _GROWTH**window if window >= 0 else -math.inf

    def step(self, window: int, points: int) -> Fraction:
        """A power of two times the span, so that atoms stay on the lattice."""
        span = self.pieces.span or Fraction(1)
        octave = math.ceil(math.log2((self.end(window) - self.start) / points / span))
        return span * Fraction(2) ** (max(octave, 0) if self._all_on_span else octave)

    def graph(self, window: int, points: int) -> Graph:
        return graph_on_lattice(self.frequency, self.pieces, self.start, self.end(window), self.step(window, points))

    def own_part(self, window: int, graph: Graph) -> Graph:
        return graph.between(self.end(window - 1), self.end(window))

    def rough(self) -> list[Graph]:
        graphs = [self.graph(0, _FEWEST_POINTS)]
        while graphs[-1].above[-1] > _TABULATED * self.chance / 2:
            if self.end(len(graphs)) > 1e250:
                raise InputError("the sum is too large for a number. Cap the claims with `per_claim`.", ("severity",))
            graphs.append(self.graph(len(graphs), _FEWEST_POINTS))
        return graphs

    def refined(self, window: int, graph: Graph, yardstick: _Yardstick) -> tuple[Graph, float, int]:
        """The graph, its error and its number of points."""
        points, error = _FEWEST_POINTS, math.inf
        while not (self._all_on_span and self.step(window, points) == self.pieces.span):
            # Claims that are all on one lattice are worth a little more work, which gives their sum exactly.
            nearly_exact = self._all_on_span and self.step(window, _AIMS[0][1]) == self.pieces.span
            if not nearly_exact and all(error <= aim or points >= most for aim, most in _AIMS):
                return graph, error, points
            points *= 2
            coarse, graph = graph, self.graph(window, points)
            part = self.own_part(window, graph)
            error = yardstick.worst(yardstick.misses(part.x, part.scores, _Lines(coarse)), part.above)
        part = self.own_part(window, graph)
        return graph, yardstick.worst(part.blur / yardstick.scale(part.x), part.above), points

    def joined(self, graphs: list[Graph]) -> Graph:
        parts = [self.own_part(window, graph) for window, graph in enumerate(graphs)]
        above = np.clip(np.concatenate([part.above for part in parts]), 0, 1)
        return Graph(np.concatenate([part.x for part in parts]), np.minimum.accumulate(above))


def tabulate(frequency: Frequency, pieces: Pieces) -> Tabulation:
    if not pieces.nonzero.mass.size or frequency.mean == 0:
        return Tabulation(QuantileSpline(np.array([-1.0, 1.0]), np.zeros(2)), 0.0, 0.0, 0, 0)
    windows = _Windows(frequency, pieces)
    graphs = windows.rough()
    yardstick = _yardstick(windows.joined(graphs), windows.chance, pieces.typical)
    errors, sizes = [], []
    with progress.task("Summing claims", len(graphs)) as advance:
        for window, rough in enumerate(graphs):
            graphs[window], error, points = windows.refined(window, rough, yardstick)
            errors.append(error)
            sizes.append(points)
            advance(1)
    graph = _trimmed(windows.joined(graphs), 1 - _TABULATED, _TABULATED * windows.chance)
    scores, aim = np.maximum.accumulate(graph.scores), max(_SPLINE_ERROR, max(errors) / 4)
    spline = QuantileSpline.through(scores, graph.x, lambda trial: yardstick.misses(graph.x, scores, trial) / aim)
    missed = yardstick.worst(yardstick.misses(graph.x, scores, spline), graph.above)
    return Tabulation(spline, max(errors) + missed, _CHECKED * windows.chance, len(graphs), max(sizes))


def _yardstick(graph: Graph, chance: float, fallback: float) -> _Yardstick:
    median = float(graph.x[np.argmax(graph.above <= 0.5)])
    distance, mass = np.abs((graph.x[:-1] + graph.x[1:]) / 2 - median), -np.diff(graph.above)
    away = (distance > 0) & (mass > 1e-10 * chance)
    return _Yardstick(median, weighted_median(distance[away], mass[away]) if away.any() else fallback, chance)


def _trimmed(graph: Graph, most: float, least: float) -> Graph:
    """Between two tail probabilities. An atom that reaches past either is cut there."""
    first = max(int(np.argmax(graph.above < most)) - 1, 0)
    last = len(graph.x) - int(np.argmax(graph.above[::-1] > least))
    x, above = graph.x[first : last + 1], graph.above[first : last + 1]
    inside = slice(int(x[0] != x[1]), len(x) - int(x[-1] != x[-2]))
    return Graph(x[inside], np.clip(above[inside], least, most))
