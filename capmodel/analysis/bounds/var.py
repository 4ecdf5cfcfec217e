"""Best and worst VaR of a sum over all copulas (Embrechts, Puccetti and Rüschendorf)."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from capmodel import progress
from capmodel.analysis.bounds.summands import Part
from capmodel.errors import InputError
from capmodel.numerics import Array
from capmodel.numerics.rearrangement import CHEAP_CELLS, Arrangement

MOST_POINTS = 2**21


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


@dataclass(frozen=True)
class Bracket:
    lower: float
    upper: float
    gap: float
    points: int  # the rows of the last matrix
    converged: bool


def var_bracket(problem: Problem, *, worst: bool, ceiling: float = math.inf) -> Bracket:
    """Refine until the gap meets the tolerance, stops shrinking, or would need too large a matrix.

    `ceiling` is a value that the worst VaR is known not to pass.
    """
    count, tolerance = len(problem.parts), problem.tolerance
    if count == 1:
        var = problem.constant + problem.parts[0].var(problem.level)
        return Bracket(var, var, 0, 0, True)
    most = max(min(problem.max_cells // count, MOST_POINTS), count + 1)
    points, attained, earlier_gap = min(max(1024, 4 * count), most), -math.inf, math.inf
    with progress.task(f"Rearranging for the {'worst' if worst else 'best'} VaR") as advance:
        while True:
            results = _rearranged(problem, points, worst)
            attained = max(attained, next(results))
            near_ceiling = points * count > CHEAP_CELLS and problem.relative(ceiling - attained, attained) <= tolerance
            unclipped = ceiling if near_ceiling else next(results)
            results.close()
            advance(1)
            outer = max(min(unclipped, ceiling), attained)
            size = max(abs(attained), abs(outer))
            gap = problem.relative(outer - attained, size)
            # While it costs little, go on until the gap is small beside the bound itself, however near 0 that is.
            cheap = 4 * points * count <= CHEAP_CELLS
            excess = ((outer - attained) / size if cheap and size else gap) / tolerance
            if excess <= 1 or points == most or (points * count > CHEAP_CELLS and gap > 0.9 * earlier_gap):
                lower, upper = (attained, outer) if worst else (0 - outer, 0 - attained)
                return Bracket(lower, upper, gap, points, gap <= tolerance)
            # The gap falls about as 1 / points. A long way off, aim short, to learn how much is really needed.
            excess *= (unclipped - attained) / (outer - attained)
            growth = max(1.08 * excess, 1.5) if excess < 12 else excess / 6
            points, earlier_gap = min(math.ceil(points * min(growth, 16 if gap > tolerance else 2)), most), gap


def _rearranged(problem: Problem, points: int, worst: bool) -> Generator[float, None, None]:
    """The largest least row sum, with each cell of the tail at its smallest value, and then at its largest.

    The worst VaR depends only on the tails above the level. The best is minus the worst of the negated parts,
    which depends only on what is below the level.
    """
    share, sign = np.arange(points + 1) / points, 1 if worst else -1  # from the far end towards the level
    if worst:
        above = (1 - problem.level) * share
        below = problem.level + above[::-1]
    else:
        below = problem.level * share
        above = (1 - problem.level) + below[::-1]
    enclosures = [part.enclosure(below, above)[::sign] for part in problem.parts]
    arrangement = Arrangement(len(enclosures), points)
    # The second matrix is nowhere smaller and starts from the first one's order, so its result is no smaller.
    for ends in ([inner[1:] for inner, _ in enclosures], [outer[:-1] for _, outer in enclosures]):
        yield _least_row_sum(problem, arrangement, ends, sign)


def _least_row_sum(problem: Problem, arrangement: Arrangement, ends: list[Array], sign: int) -> float:
    floors = [sign * float(values[-1]) for values in ends]
    origin = sign * problem.constant + math.fsum(floors)
    # Some row misses the top `rank` values of every column, so no least row sum passes `cap`, and larger values may
    # be cut to it. That removes infinities, and keeps a heavy tail from swamping the other values of its row.
    rank = (len(ends[0]) - 1) // len(ends)
    cap = sum(sign * float(values[rank]) - floor for values, floor in zip(ends, floors, strict=True))
    if not abs(origin) + cap < 1e290:
        raise InputError("the bounds are too large for a number. Check the marginals' parameters.")

    def column(index: int) -> Array:
        values = ends[index] - floors[index] if sign > 0 else -floors[index] - ends[index]
        return np.minimum(values, cap, out=values)

    def slack(reached: float) -> float:
        return problem.tolerance / 50 * max(abs(origin + reached), problem.least_size)

    return origin + float(arrangement.level(column, np.min, slack).min())
