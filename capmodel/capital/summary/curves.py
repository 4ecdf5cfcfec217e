"""Points on the curves that a report draws: the loss's density and exceedance, and the SCR as scenarios accumulate."""

from collections.abc import Sequence

import numpy as np

from capmodel.capital.sampling.distribution import Distribution
from capmodel.capital.sampling.outcomes import SampledLoss, just_below
from capmodel.capital.scr import Capital
from capmodel.engine.scenarios import Scenarios
from capmodel.model import NamedLoss
from capmodel.numerics import Array
from capmodel.results.capital import Convergence, Curves, ExceedanceCurve, Histogram

_BINS = 80
_POINTS = 60
_CHECKPOINTS = 40
_RUNGS = 400


def _levels(named: NamedLoss, scenarios: int) -> Array:
    """The histogram's two ends, the exceedance curve's points and, for the total, a ladder around the level."""
    tail = 1 - named.level
    chances = np.geomspace(max(0.5, tail), min(max(10 / scenarios, tail / 100), tail / 2), _POINTS)
    rungs = np.linspace(1, -1, _RUNGS if named.kind == "total" else 0) ** 3  # closest together at the VaR
    return 1 - np.concatenate([[max(0.999, (1 + tail) / 2), tail / 4], chances, np.minimum(tail * 4**rungs, 0.999)])


def _edges(low: float, high: float) -> list[float]:
    edges = np.linspace(low, high, _BINS + 1) if high > low else low + np.linspace(-0.5, 0.5, _BINS + 1)
    return list(edges.tolist())


def read_ahead(loss: SampledLoss, named: NamedLoss, levels: Sequence[float]) -> None:
    """Ask at once for all that the curves and the TVaRs at `levels` need: a long run is read again for each one."""
    low, high, *rest = loss.distribution.var([*_levels(named, loss.size), *levels])
    first, *others = _edges(low, high)
    loss.distribution.exceedance([just_below(first), *others, *rest[-len(levels) :]])


def curves(loss: SampledLoss, named: NamedLoss, scr: Capital) -> Curves:
    levels = _levels(named, loss.size)
    low, high, *rest = loss.distribution.var(levels)
    edges = _edges(low, high)
    above = np.array(loss.distribution.exceedance([just_below(edges[0]), *edges[1:]]))
    return Curves(
        histogram=Histogram(edges=edges, probabilities=(-np.diff(above)).tolist()),
        exceedance=ExceedanceCurve(losses=rest[:_POINTS], probabilities=(1 - levels[2 : 2 + _POINTS]).tolist()),
        convergence=_convergence(loss, scr, rest[_POINTS:]) if named.kind == "total" else None,
    )


def _convergence(loss: SampledLoss, scr: Capital, ladder: list[float]) -> Convergence:
    """The SCR of the first n scenarios, with each loss put at the mean of those between the same two rungs."""
    count, figure, var = loss.size, loss.figure, scr.var.value
    rungs, first = (
        np.unique([*ladder, just_below(var), var]),
        min(max(count / 300, 25 / (1 - scr.measure.level)), count),
    )
    checkpoints = np.unique(np.geomspace(first, count, _CHECKPOINTS).round())
    shape = len(checkpoints), len(rungs) + 1

    def binned(chunk: Scenarios) -> Array:
        cells = np.searchsorted(checkpoints, chunk.numbers, side="right") * shape[1]
        large = np.flatnonzero(chunk[figure] > rungs[0])
        cells[large] += np.searchsorted(rungs, chunk[figure][large])
        excess = (chunk[figure] - var) * (1 if chunk.weights is None else chunk.weights)
        return np.array([np.bincount(cells, row, shape[0] * shape[1]) for row in (chunk.weights, excess)], dtype=float)

    sums, values = loss.outcomes.reduce([figure], binned).reshape(2, *shape).cumsum(axis=1), []
    for scenarios, weights, excesses in zip(checkpoints, *sums, strict=True):
        so_far = Distribution(var + excesses[weights > 0] / weights[weights > 0], weights[weights > 0], scenarios)
        values.append(scr.measure.of(so_far) - (0 if scr.mean is None else so_far.mean))
    return Convergence(scenarios=checkpoints.astype(int).tolist(), scr=values)
