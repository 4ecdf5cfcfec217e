"""The best TVaR of a sum over all copulas: rearrange the whole distributions, and read the TVaR of the row sums."""

import math
from dataclasses import dataclass

import numpy as np

from capmodel import progress
from capmodel.analysis.bounds.summands import Part
from capmodel.analysis.bounds.var import MOST_POINTS, Problem
from capmodel.capital.sampling.distribution import Distribution
from capmodel.numerics import Array
from capmodel.numerics.rearrangement import Arrangement

_SLICES = 256
_LAST_TAIL = 1e-12


@dataclass(frozen=True)
class Refined:
    value: float
    change: float  # relative, at the last refinement
    converged: bool


def best_tvar(problem: Problem) -> Refined:
    count = len(problem.parts)
    if count == 1:
        return Refined(problem.constant + problem.parts[0].tvar(problem.level), 0, True)
    most = max(min(problem.max_cells // (4 * count), MOST_POINTS), 9)
    points = min(max(4 * count, math.ceil(20 / (1 - problem.level))), most // 3)
    with progress.task("Rearranging for the best TVaR") as advance:
        value, spiked = min((_rearranged(problem, points, spiked), spiked) for spiked in (False, True))
        while True:
            advance(1)
            points *= 3
            earlier, value = value, _rearranged(problem, points, spiked)
            change = problem.relative(value - earlier, value)
            if change <= problem.tolerance / 2 or 3 * points > most:
                return Refined(value, change, change <= problem.tolerance)


def _rearranged(problem: Problem, points: int, spiked: bool) -> float:
    """Each cell is taken at its mean; but the two end cells of each part, where a heavy tail lives, are sliced.

    If `spiked`, a top cell is arranged as if at its largest value, so that its row gets the least of the other parts.
    With many heavy tails that comes much nearer the best.
    """
    tails = np.exp(math.log(_LAST_TAIL * points) * np.linspace(1, 0, _SLICES) ** 2) / points
    widths = np.diff(tails, prepend=0)
    half = np.concatenate([tails, np.arange(2, points - 1) / points])
    below = np.concatenate([half, 1 - tails[::-1]])
    columns, slices, peaks, origin = [], [], [], problem.constant
    for part in problem.parts:
        means = part.cell_means(below, below[::-1])
        bottom, top = _with_far_ends(part, tails, means)
        bottom_mean, top_mean = float(bottom @ widths) * points, float(top @ widths) * points
        peaks.append(float(top[0]) - top_mean if spiked else 0.0)
        middle = means[_SLICES - 1 : 1 - _SLICES]
        origin += (centre := float(middle[len(middle) // 2]))
        columns.append(np.concatenate([[top_mean + peaks[-1]], middle[::-1], [bottom_mean]]) - centre)
        slices.append((top - top_mean, bottom - bottom_mean))
    arrangement = Arrangement(len(columns), points)

    def without_peaks(sums: Array) -> Array:
        return sums - np.bincount(arrangement.rows[:, 0], peaks, points)

    def merit(sums: Array) -> float:
        return -Distribution(without_peaks(sums)).tvar([problem.level])[0]

    def slack(reached: float) -> float:
        return problem.tolerance / 50 * max(abs(origin - reached), problem.least_size)

    sums = without_peaks(arrangement.level(columns.__getitem__, merit, slack))
    rows, place = np.unique(arrangement.rows[:, [0, -1]].ravel(), return_inverse=True)
    sliced = np.repeat(sums[rows, None], _SLICES, axis=1)
    np.add.at(sliced, place, np.reshape(slices, (-1, _SLICES)))  # a top and a bottom in one row offset each other
    values = np.append(np.delete(sums, rows), sliced)
    weights = np.append(np.full(points - len(rows), 1 / points), np.tile(widths, len(rows)))
    return origin + Distribution(values, weights, count=1).tvar([problem.level])[0]


def _with_far_ends(part: Part, tails: Array, means: Array) -> tuple[Array, Array]:
    """The means of the bottom and the top slices, outermost first. Past the last point a tail goes on as a power."""
    below = np.concatenate([tails[:2], 1 - tails[1::-1]])
    quantiles, found = part.quantiles(below, below[::-1]), []
    for side in (1, -1):
        last, before = quantiles[::side][:2].tolist()
        growth = math.log(last / before) / math.log(tails[1] / tails[0]) if last * before > 0 else 0
        found.append(np.append(last / (1 - growth) if 0 < growth < 1 else last, means[::side][: _SLICES - 1]))
    return found[0], found[1]
