"""The convolution bound, a dual bound that no copula can pass.

Blanchet, Lam, Liu and Wang, "Convolution bounds on quantile aggregation". Drop the top β_i of each part, which removes
at most Σ β_i of the probability. On a width w of what remains the sum averages at most Σ_i (mean of q_i over the window
from β_i to β_i + w). Every choice of windows gives a true bound, so a poor search costs only tightness. The best choice
is sharp for two parts, and where the densities all fall, or all rise.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from capmodel.analysis.bounds.problem import Problem, Side, step_lengths
from capmodel.numerics import Array

_TABLE_POINTS, _STRIDE = 2048, 4
_SLACK_LOGITS = (-20, -14, -10, -8, -6, -5, -4, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 10, 14)
_POLISHED = 4
_LEAST_STEPS, _MOST_STEPS = 1024, 2**17


def least_sum_ceiling(problem: Problem, side: Side) -> float:
    """A value that the least sum of the side's parts cannot pass in any arrangement, less the constant."""
    table = _Table.of(side)
    starts = table.best_starts(side.mass)
    width = side.mass - math.fsum(starts)
    size = abs(side.sign * problem.constant + table.floors.sum() + table.window_means(starts, width).sum())
    allowed, total = problem.tolerance / 20 * size / len(starts), 0.0
    for part, start, values in zip(side.parts, starts, table.values, strict=True):
        inside = table.depths[(table.depths > start) & (table.depths < start + width)]
        coarse = np.concatenate([[start], inside, [min(start + width, side.mass)]])
        lengths = step_lengths(coarse, np.interp(coarse, table.depths, values))
        steps = np.clip(lengths[-1] ** 2 / (2 * width) / max(allowed, 1e-300), _LEAST_STEPS, _MOST_STEPS)
        depths = np.union1d(coarse, np.interp(np.linspace(0, lengths[-1], int(steps)), lengths, coarse))
        # Each step is taken at its largest value, so the mean is never understated, whatever jumps there are.
        tops = side.enclosure(part, depths[:-1])[1]
        total += float(tops[-1] + np.average(tops - tops[-1], weights=np.diff(depths)))
    return total if math.isfinite(total) else math.inf


def tvar_floor(problem: Problem) -> float:
    """A value that the TVaR is not below under any copula.

    The TVaR and the mean below the level average to the mean. So a ceiling on the latter, from windows at least as wide
    as the level, is a floor for the TVaR.
    """
    tail = 1 - problem.level
    starts = _Table.of(Side(problem.parts, 0.0, 1)).best_starts(tail)
    dropped = math.fsum(starts)
    means = math.fsum(part.mean() for part in problem.parts)
    outside = math.fsum(
        part.area_above(1 - start, start) + part.area_below(dropped - start, 1 - (dropped - start))
        for part, start in zip(problem.parts, starts.tolist(), strict=True)
    )
    return problem.constant + means + max(outside - dropped * means, 0) * problem.level / (tail * (1 - dropped))


@dataclass(frozen=True)
class _Table:
    """A side's quantiles as broken lines, on which to search for the windows. A row is a part."""

    depths: Array
    floors: Array  # each part's least value
    values: Array  # less the floors
    areas: Array  # from each depth to the last. Summed from that end, so that a heavy tail swamps nothing

    @classmethod
    def of(cls, side: Side) -> "_Table":
        depths = side.grid(_TABLE_POINTS)
        values = np.clip([side.enclosure(part, depths)[1] for part in side.parts], -1e250, 1e250)
        floors, areas = values[:, -1].copy(), np.zeros(values.shape)
        values -= floors[:, None]
        areas[:, -2::-1] = np.cumsum((np.diff(depths) * (values[:, 1:] + values[:, :-1]) / 2)[:, ::-1], axis=1)
        return cls(depths, floors, values, areas)

    def _at(self, depths: Array) -> tuple[Array, Array]:
        """The value and the area at one depth a part; or, for a single row of depths, at each for every part."""
        rows = np.arange(len(self.values)).reshape(-1, *[1] * (depths.ndim - 1))
        after = np.searchsorted(self.depths, depths).clip(1, len(self.depths) - 1)
        left = self.depths[after] - depths
        share, end = left / (self.depths[after] - self.depths[after - 1]), self.values[rows, after]
        values = end + share * (self.values[rows, after - 1] - end)
        return values, self.areas[rows, after] + left * (values + end) / 2

    def window_means(self, starts: Array, width: float) -> Array:
        return np.asarray((self._at(starts)[1] - self._at(starts + width)[1]) / width)

    def best_starts(self, most: float) -> Array:
        """The β_i with the least sum of window means. They add up to at most `most`, and the windows take the rest."""
        found = [self._shared(most * float(special.expit(-logit))) for logit in _SLACK_LOGITS]
        totals = np.array([math.inf, *map(self._total, found), math.inf])
        # The best of each valley comes first, since neighbours would all be polished to one point.
        on_slope = (totals[1:-1] >= totals[:-2]) | (totals[1:-1] > totals[2:])
        chosen = [found[index] for index in np.lexsort((totals[1:-1], on_slope))[:_POLISHED]]
        return min([chosen[0], *(self._polished(starts, most) for starts in chosen)], key=self._total)

    def _total(self, starts: Array) -> float:
        return float(self.window_means(starts, self.depths[-1] - starts.sum()).sum())

    def _shared(self, budget: float) -> Array:
        """Share out a given Σ β_i by bisection on its Lagrange multiplier."""
        width, count = self.depths[-1] - budget, len(self.values)
        choices = self.depths[::_STRIDE]
        choices = np.append(choices[choices < budget], budget)
        means = self.window_means(choices[None, :], width)

        def chosen(log_price: float) -> NDArray[np.intp]:
            return np.asarray(np.argmin(means + math.exp(log_price) * choices, axis=1))

        low, high = -600.0, 680.0
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (middle, high) if choices[chosen(middle)].sum() > budget else (low, middle)
        starts = choices[chosen(high)]
        # Where the means are not convex some of the budget is left. It goes to all alike, or one part takes the rest.
        options = [starts + max(budget - starts.sum(), 0) / count]
        for given in (starts, np.full(count, choices[0])):
            spare, topped = max(budget - given.sum(), 0), given.copy()
            topped[np.argmax(self.window_means(given, width) - self.window_means(given + spare, width))] += spare
            options.append(topped)
        return min(options, key=self._total)

    def _polished(self, starts: Array, most: float) -> Array:
        """A local minimum nearby. The variables are the logarithms of the β_i and of what they leave of `most`."""
        mass, least = self.depths[-1], self.depths[0]
        free = most - least * (len(starts) + 1)
        origin = self._total(starts)
        scale = origin * most / mass
        if not (scale > 1e-200 and free > 0):
            return starts

        def objective(logits: Array) -> tuple[float, Array]:
            shares = special.softmax(logits)
            starts = least + free * shares[1:]
            width = mass - starts.sum()
            (tops, before), (bottoms, after) = self._at(starts), self._at(starts + width)
            total = (before - after).sum() / width
            slopes = np.append(0, (bottoms - tops) + (total - bottoms.sum())) * (free / width / scale)
            return (total - origin) / scale, shares * (slopes - slopes @ shares)

        first = np.log(np.maximum(np.append(most - starts.sum(), starts), least))
        options = {"maxiter": 200, "ftol": 1e-12, "gtol": 1e-9}
        found = optimize.minimize(objective, first, jac=True, method="L-BFGS-B", options=options).x
        return np.asarray(least + free * special.softmax(found)[1:]) if np.isfinite(found).all() else starts
