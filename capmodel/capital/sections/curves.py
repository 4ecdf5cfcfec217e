"""Points on the curves that a report draws: the loss's density and exceedance, and the SCR as scenarios accumulate."""

import numpy as np

from capmodel.capital.context import Context
from capmodel.engine.columns import LOSS
from capmodel.numerics import Array, Json

ORDER = 80
_BINS = 80
_CHECKPOINTS = 40
_RUNGS = 400


def figures(context: Context) -> Json:
    loss, tail = context.outcomes.loss, 1 - context.report.level
    rarest = min(max(10 / context.outcomes.plan.scenarios, tail / 100), tail / 2)
    chances = np.geomspace(max(0.5, tail), rarest, 60)
    ladder = 1 - np.minimum(tail * 4 ** np.linspace(1, -1, _RUNGS) ** 3, 0.999)  # closest together at the VaR
    low, high, *rest = loss.var([min(0.001, (1 - tail) / 2), 1 - tail / 4, *(1 - chances), *ladder])
    edges = np.linspace(low, high, _BINS + 1) if high > low else low + np.linspace(-0.5, 0.5, _BINS + 1)
    above = np.array(loss.exceedance([float(np.nextafter(edges[0], -np.inf)), *edges[1:]]))
    return {
        "curves": {
            "histogram": {"edges": edges, "probabilities": -np.diff(above)},
            "exceedance": {"losses": rest[: len(chances)], "probabilities": chances},
            "convergence": _convergence(context, np.unique([*rest[len(chances) :], context.scr.var])),
        }
    }


def _convergence(context: Context, rungs: Array) -> Json:
    """The SCR of the first n scenarios, to the nearest of some losses around the VaR, in constant memory."""
    count, tail = context.outcomes.plan.scenarios, 1 - context.report.level
    checkpoints = np.unique(np.geomspace(min(max(count / 300, 25 / tail), count), count, _CHECKPOINTS).round())
    weight, total = np.zeros((len(checkpoints), len(rungs) + 1)), np.zeros(len(checkpoints))
    for chunk in context.outcomes.chunks([LOSS]):
        losses, stretch = chunk[LOSS], np.searchsorted(checkpoints, chunk.numbers, side="right")
        weights = np.ones(len(losses)) if chunk.weights is None else chunk.weights
        total += np.bincount(stretch, weights * losses, len(checkpoints))
        large = losses > rungs[0]
        np.add.at(weight, (stretch[large], np.searchsorted(rungs, losses[large])), weights[large])
    beyond = np.cumsum(np.cumsum(weight, axis=0)[:, :0:-1], axis=1)[:, ::-1] / checkpoints[:, None]
    var = rungs.take((beyond > tail * (1 + 1e-11)).sum(axis=1), mode="clip")
    return {"scenarios": checkpoints.astype(int), "scr": var - context.scr.less_mean * np.cumsum(total) / checkpoints}
