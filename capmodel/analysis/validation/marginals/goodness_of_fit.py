"""One marginal's KS and Anderson-Darling tests, and the standard errors of its parameters."""

import math
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from capmodel.analysis.validation.copulas.goodness_of_fit import p_value
from capmodel.analysis.validation.copulas.ranks import tied_like
from capmodel.analysis.validation.copulas.statistics import uniform_distances
from capmodel.analysis.validation.marginals.simulated_histories import RiskHistory
from capmodel.errors import InputError
from capmodel.marginals.base import Marginal, Observed
from capmodel.marginals.parametric import Parametric
from capmodel.numerics import Array, Json
from capmodel.numerics.streams import RandomDraws

TESTS = {"ks": "ks1", "ad": "ad0"}
_FEWEST_FOR_ERRORS = 200
_IRREGULAR_XI = -0.5  # below it the likelihood's curvature says nothing of the error


def marginal_statistics(marginal: Marginal, data: Observed, generator: np.random.Generator) -> Array:
    """An atom or a censored row stands for a range of percentiles, and takes one of them at random."""
    with np.errstate(all="ignore"):
        high = marginal.cdf(data.values)
        low = marginal.cdf(np.nextafter(data.values, -np.inf)) if marginal.discrete else high
    percentiles = low + generator.random(len(low)) * (np.where(data.censored, 1, high) - low)
    distances = uniform_distances(percentiles)
    return np.array([distances[name] for name in TESTS.values()])


def _rounded_like(values: Array, data: Observed) -> Array:
    """Where the data's exact values are tied, the sample's of the same ranks all take their median."""
    order = np.argsort(data.values)
    starts = np.append(True, (np.diff(data.values[order]) > 0) | data.censored[order][1:])
    group = np.cumsum(starts) - 1
    middles = (np.flatnonzero(starts) + (np.bincount(group) - 1) // 2)[group]
    return tied_like(values, np.sort(values)[middles])


def replicate(history: RiskHistory, generator: np.random.Generator) -> tuple[Array, Marginal] | None:
    """The statistics of an invented history, and its refit. None where that fails."""
    marginal = history.marginal
    values = marginal.from_scores(history.scores(generator))
    data = history.observed(values if marginal.discrete else _rounded_like(values, history.data), generator)
    try:
        marginal = history.refit(data).marginal if history.fitted else marginal
    except InputError:
        return None
    return marginal_statistics(marginal, data, generator), marginal


def examine(risk: str, history: RiskHistory, levels: tuple[float, float], seed: int, most: int) -> Json:
    """It stops once a tenth of `most` replicates have passed the data in both tests: each p-value is then over 10%."""
    generator = RandomDraws(seed, 0, 0).generator(f"marginal/{risk}")
    observed, errors = (
        marginal_statistics(history.marginal, history.data, generator),
        _curvature_errors(history, levels),
    )
    by_bootstrap, enough = errors is None and bool(history.fitted), max(most // 10, 10)
    statistics, figures, passed = [], [], np.zeros(len(TESTS))
    for _ in range(most):
        if (found := replicate(history, generator)) is not None:
            statistics.append(found[0])
            figures.append(_figures(found[1], levels) if by_bootstrap else {})
            passed += found[0] >= observed
        if passed.min() >= enough and (not by_bootstrap or len(figures) >= _FEWEST_FOR_ERRORS):
            break
    tests: Json | None = None
    if statistics:
        columns = zip(TESTS, observed.tolist(), np.array(statistics).T, strict=True)
        tests = {name: {"statistic": value, "p_value": p_value(value, others)} for name, value, others in columns}
    method = "curvature" if errors else None
    if by_bootstrap and len(figures) > 1:
        method, errors = "bootstrap", {key: float(np.std([one[key] for one in figures], ddof=1)) for key in figures[0]}
    return {"tests": tests and {**tests, "replicates": len(statistics)}, "errors": errors or {}, "method": method}


def _figures(marginal: Marginal, levels: tuple[float, float]) -> dict[str | float, float]:
    """Parameters by name, and quantiles by level."""
    numbers = {name: value for name, value in marginal.parameters().items() if isinstance(value, float)}
    return {**numbers, **{level: marginal.quantile(level) for level in levels}}  # type: ignore[dict-item]


def _curvature_errors(history: RiskHistory, levels: tuple[float, float]) -> dict[str | float, float] | None:
    """From the observed information, scaled to the effective size. None where the peak is not a regular one."""
    marginal, names, known = history.marginal, history.fitted, history.marginal.parameters()
    stated_directly = {*names, *history.options} <= known.keys()
    if not (names and isinstance(marginal, Parametric) and stated_directly) or known.get("xi", 0) < _IRREGULAR_XI:
        return None
    centre = np.array([known[name] for name in names])

    def moved(step: Array) -> Marginal:
        return replace(marginal, **dict(zip(names, (centre + step).tolist(), strict=True)))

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
    covariance = np.linalg.inv(curvature) / history.data.independent_share
    errors: dict[str | float, float] = dict(zip(names, np.diag(steps) * np.sqrt(np.diag(covariance)), strict=True))
    for level in () if marginal.discrete else levels:
        slopes = np.array([moved(step).quantile(level) - moved(-step).quantile(level) for step in steps]) / 2
        errors[level] = math.sqrt(slopes @ covariance @ slopes)
    return errors
