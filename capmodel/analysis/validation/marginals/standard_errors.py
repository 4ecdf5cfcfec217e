"""Standard errors of a marginal's parameters and quantiles: from the observed information, or by bootstrap."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from capmodel.analysis.validation.marginals.simulated_histories import RiskHistory
from capmodel.errors import InputError
from capmodel.marginals.base import Marginal
from capmodel.numerics import Array

_IRREGULAR_XI = -0.5  # below it the likelihood's curvature says nothing of the error


@dataclass(frozen=True)
class StandardErrors:
    method: str  # curvature or bootstrap
    parameters: Mapping[str, float]
    quantiles: Mapping[float, float]  # by level


def bootstrap_errors(refits: Sequence[Marginal], levels: Sequence[float]) -> StandardErrors:
    """The standard deviations, over `refits`, of each numeric parameter and of the quantiles at `levels`."""
    parameters = [refit.parameters() for refit in refits]
    names = [name for name in parameters[0] if all(isinstance(one.get(name), float) for one in parameters)]
    return StandardErrors(
        "bootstrap",
        {name: float(np.std([one[name] for one in parameters], ddof=1)) for name in names},
        {level: float(np.std([refit.quantile(level) for refit in refits], ddof=1)) for level in levels},
    )


def curvature_errors(history: RiskHistory, levels: Sequence[float]) -> StandardErrors | None:
    """From the observed information, at the effective size, and the delta method. None where the peak is irregular."""
    marginal, names, known = history.marginal, history.fitted, history.marginal.parameters()
    stated_directly = {*names, *history.request.options} - {"candidates", "name"} <= known.keys()
    if not (names and marginal.parametric and stated_directly) or known.get("xi", 0) < _IRREGULAR_XI:
        return None
    centre = np.array([known[name] for name in names])

    def moved(step: Array) -> Marginal:
        return marginal.with_parameters(dict(zip(names, (centre + step).tolist(), strict=True)))

    def drop(step: Array) -> float:
        """Twice the fall of the log-likelihood, which to second order is step' H step."""
        try:
            return 2 * peak - moved(step).log_likelihood(history.data) - moved(-step).log_likelihood(history.data)
        except InputError:
            return math.inf

    peak, steps = marginal.log_likelihood(history.data), np.diag(np.maximum(np.abs(centre), 1e-12) * 1e-3)
    for step in steps:  # each becomes about a hundredth of a standard error, whatever the units
        for _ in range(12):
            fall = drop(step)
            step *= 0.1 if not math.isfinite(fall) else 100 if fall < 1e-8 else 0.01 / math.sqrt(fall)
            if 1e-5 < fall < 1e-3:
                break
        else:
            return None
    curvature = np.empty(steps.shape)
    for i, j in combinations_with_replacement(range(len(names)), 2):
        curvature[i, j] = curvature[j, i] = (drop(steps[i] + steps[j]) - drop(steps[i] - steps[j])) / 4
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] < 1e-10:
        return None
    covariance, quantiles = np.linalg.inv(curvature) / history.data.independent_share, {}
    for level in () if marginal.discrete else levels:
        slopes = np.array([moved(step).quantile(level) - moved(-step).quantile(level) for step in steps]) / 2
        quantiles[level] = math.sqrt(slopes @ covariance @ slopes)
    errors = np.diag(steps) * np.sqrt(np.diag(covariance))
    return StandardErrors("curvature", dict(zip(names, errors.tolist(), strict=True)), quantiles)
