"""The expectation of some figures given the loss, by a straight line through the scenarios near that loss.

A straight line reproduces the loss itself, so figures that add up to the loss are smoothed to values that do too.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from capmodel.capital.outcomes import Averages, Outcomes
from capmodel.engine.columns import LOSS
from capmodel.engine.simulator import Scenarios
from capmodel.numerics import Array, Mask

# Scenarios times risks in one batch: long enough to amortise the interpreter, and about 16 MB.
_BATCH_CELLS = 2_000_000
_SHORTEST_BATCH = 2_000


@dataclass(frozen=True)
class Window:
    """The scenarios whose loss is from `low` to `high`, and their weights in the fitted line's value at `loss`."""

    loss: float
    low: float
    high: float
    scenarios: int
    probability: float
    centre: float  # of the losses in it, from `loss`
    variance: float  # 0 on an atom, where a plain mean is taken

    @classmethod
    def around(cls, outcomes: Outcomes, loss: float, beyond: float) -> Self:
        """`beyond` is the probability of a greater loss. The width shrinks as n^(-1/5), to balance bias and noise."""
        rarer = max(min(beyond, 1 - beyond), 1 / outcomes.plan.scenarios)
        reach = rarer * min(0.5, 2 * (rarer * outcomes.plan.scenarios) ** -0.2)
        low, high = outcomes.loss.var([max(1 - beyond - reach, 0), min(1 - beyond + reach, 1)])
        low, high = min(low, loss), max(high, loss)
        slack = 1e-11 * max(abs(low), abs(high))  # a capped loss is flat only to rounding error
        # An atom at the loss itself answers the question alone. One at an edge would swamp the line, so is left out.
        edges = [(loss - slack, loss + slack), (low + slack, high - slack), (low - slack, high + slack)]
        edges[1] = min(edges[1][0], loss), max(edges[1][1], loss)

        def moments(chunk: Scenarios) -> Array:
            inside = [(chunk[LOSS] >= start) & (chunk[LOSS] <= end) for start, end in edges]
            offsets = np.where(inside[2], chunk[LOSS] - loss, 0)
            counted = 1.0 if chunk.weights is None else 1 / np.maximum(chunk.weights, 1e-300)
            return np.array([mask * figure for mask in inside for figure in (counted, 1.0, offsets, offsets**2)])

        averages = outcomes.averages()
        for chunk in outcomes.chunks([LOSS]):
            near = chunk.where((chunk[LOSS] >= edges[2][0]) & (chunk[LOSS] <= edges[2][1]))
            averages.add(near, moments(near))
        sums = values_of(averages)[0].reshape(3, 4)
        choice = 0 if sums[0, 1] >= 0.2 * reach else 1 if sums[1, 1] >= 0.5 * reach else 2
        share, probability, first, second = sums[choice].tolist()
        centre = first / probability
        variance = second / probability - centre**2
        flat = choice == 0 or variance <= max(slack**2, 1e-12 * centre**2)
        count = round(share * outcomes.plan.scenarios)
        return cls(loss, *edges[choice], count, probability, centre, 0.0 if flat else variance)

    def holds(self, losses: Array) -> Mask:
        return (losses >= self.low) & (losses <= self.high)

    def kernel(self, losses: Array) -> Array:
        tilt = self.centre * (losses - self.loss - self.centre) / self.variance if self.variance else 0.0
        return np.asarray((1 - tilt) * np.ones_like(losses) / self.probability)


class Smoother:
    """E[figure | loss] of each row of figures, from batches of scenarios, in one pass.

    It averages what is left after the first batch's own line. The result is the whole fit's, and so is the error.
    """

    def __init__(self, outcomes: Outcomes, window: Window) -> None:
        self.window, self._averages = window, outcomes.averages()
        self.line: tuple[Array, Array] | None = None  # each row's value at the window's loss, and its slope
        self._least: Array | float = math.inf
        self._most: Array | float = -math.inf

    def add(self, batch: Scenarios, figures: Array) -> None:
        inside = self.window.holds(batch[LOSS])
        if not inside.any():
            return
        batch, figures = batch.where(inside), figures[:, inside]
        offsets = batch[LOSS] - self.window.loss
        if self.line is None:
            weights = np.ones(len(offsets)) if batch.weights is None else batch.weights
            centre, means = np.average(offsets, weights=weights), np.average(figures, axis=1, weights=weights)
            spread = weights @ (offsets - centre) ** 2
            sloped = self.window.variance and spread > 1e-6 * self.window.variance * weights.sum()
            slopes = (figures - means[:, None]) @ (weights * (offsets - centre)) / spread if sloped else 0 * means
            self.line = means - slopes * centre, slopes
        residuals = figures - self.line[0][:, None] - self.line[1][:, None] * offsets
        self._averages.add(batch, residuals * self.window.kernel(batch[LOSS]))
        self._least = np.minimum(self._least, figures.min(axis=1))
        self._most = np.maximum(self._most, figures.max(axis=1))

    def estimates(self, error_of_loss: float = 0.0, *, within_range: bool = False) -> tuple[Array, Array]:
        """The values and their errors, which take in that of the loss at which they are read."""
        assert self.line is not None
        corrections, errors = values_of(self._averages)
        values = self.line[0] + corrections
        errors = np.hypot(errors, self.line[1] * error_of_loss) * (1 if self.window.scenarios > 2 else math.nan)
        return np.clip(values, self._least, self._most) if within_range else values, errors


def values_of(averages: Averages) -> tuple[Array, Array]:
    estimates = averages.estimates()
    return np.array([e.value for e in estimates]), np.array([e.standard_error for e in estimates])


def batches(chunks: Iterable[Scenarios], risks: int, keep: Callable[[Array], Mask]) -> Iterator[Scenarios]:
    """The scenarios whose loss passes `keep`, in batches of one length, so that no sum depends on the chunks."""
    length, waiting = max(_BATCH_CELLS // risks, _SHORTEST_BATCH), list[Scenarios]()
    for chunk in chunks:
        wanted = keep(chunk[LOSS])
        waiting.append(chunk if wanted.all() else chunk.where(wanted))
        if (count := sum(len(piece.numbers) for piece in waiting)) >= length:
            whole = _joined(waiting)
            for start in range(0, count - length + 1, length):
                yield whole.where(np.arange(start, start + length))
            waiting = [whole.where(np.arange(count - count % length, count))]
    if any(len(piece.numbers) for piece in waiting):
        yield _joined(waiting)


def _joined(pieces: list[Scenarios]) -> Scenarios:
    weights = [piece.weights for piece in pieces if piece.weights is not None]
    return Scenarios(
        np.concatenate([piece.numbers for piece in pieces]),
        {column: np.concatenate([piece[column] for piece in pieces]) for column in pieces[0].columns},
        np.concatenate(weights) if weights else None,
        np.hstack([piece.risks for piece in pieces if piece.risks is not None]),
    )
