"""Each marginal beside its data."""

import math
from functools import partial

import numpy as np

from capmodel.analysis.validation.context import FEWEST_FOR_A_TEST, Context
from capmodel.analysis.validation.marginals.goodness_of_fit import examine
from capmodel.analysis.validation.marginals.simulated_histories import RiskHistory, kaplan_meier
from capmodel.errors import listing
from capmodel.marginals.base import Marginal, Observed
from capmodel.marginals.empirical import Empirical, Spliced
from capmodel.marginals.parametric import Parametric
from capmodel.numerics import Json
from capmodel.numerics.scores import spearman

_QQ_POINTS, _QQ_ENDS = 80, 20
_AFFORDABLE = 10_000  # refits of two parameters to 2,000 rows, over all the risks
_COST_OF_A_PARAMETER = 5


def marginal_evidence(context: Context) -> dict[str, Json]:
    """Of the risks with data."""
    calibration, level = context.calibration, context.model.settings.report.level
    levels = (round(min(level, 1 - level), 15), max(level, 1 - level))
    histories, untested, few = {}, [], []
    for name, risk in calibration.risks.items():
        if risk.history is not None:
            marginal = context.model.marginals[name]
            history = RiskHistory.of(risk, marginal, calibration.observations.horizon, tail_only=True)
            effective = (~history.data.censored).sum() * history.data.independent_share
            if isinstance(marginal, Empirical):
                untested.append(name)
            elif history.fitted and not isinstance(history.marginal, Parametric):
                context.notes.append(f"A {marginal.family} is too slow to refit, so {name} has no bootstrap tests.")
            elif effective < FEWEST_FOR_A_TEST:
                few.append(f"{name} ({effective:.3g})")
            else:
                histories[name] = history
    if untested:
        context.notes.append(f"The marginals of {listing(untested)} are the data itself, so they are not tested.")
    if few:
        context.notes.append(
            f"{listing(few)}: too few observations to test the marginal or give standard errors, which needs "
            f"{FEWEST_FOR_A_TEST} independent ones."
        )
    examined = {}
    if histories:
        sizes = [len(history.rows) for history in histories.values()]
        costs = (
            max(len(one.rows) / 2000, 1) * _COST_OF_A_PARAMETER ** max(len(one.fitted) - 2, 0)
            for one in histories.values()
        )
        most = context.replicates(_AFFORDABLE / sum(costs), "The tests of marginals")
        tasks = [partial(examine, name, history, levels, context.seed, most) for name, history in histories.items()]
        examined = dict(zip(histories, context.run("Testing marginals", tasks, most * sum(sizes)), strict=True))
    return {
        name: _entry(context, name, levels, examined.get(name, {}))
        for name, risk in calibration.risks.items()
        if risk.history is not None
    }


def _entry(context: Context, name: str, levels: tuple[float, float], examined: Json) -> Json:
    risk, marginal = context.calibration.risks[name], context.model.marginals[name]
    data, errors = risk.request.data, examined.get("errors", {})
    assert data is not None
    if risk.fit.used is not None and not isinstance(marginal, Spliced):
        data = risk.fit.used
    worst = {"lower": data.values.min(keepdims=True), "upper": data.values.max(keepdims=True)}
    with np.errstate(all="ignore"):
        rarity = {"lower": marginal.cdf(worst["lower"]), "upper": marginal.sf(np.nextafter(worst["upper"], -np.inf))}
    extremes = {
        side: {
            "level": level,
            "fitted": marginal.quantile(level),
            # A spliced marginal was examined by its tail alone, whose quantiles are not the whole's.
            "standard_error": None if isinstance(marginal, Spliced) else errors.get(level),
            "observed": float(worst[side][0]),
            "return_period": 1 / float(rarity[side][0]) if rarity[side][0] else math.inf,
        }
        for side, level in zip(worst, levels, strict=True)
    }
    return {
        "family": marginal.family,
        "observations": len(data.values),
        "effective_observations": len(data.values) * data.independent_share,
        "censored": int(data.censored.sum()),
        "serial_correlation": _serial_correlation(context, name),
        "parameters": marginal.parameters(),
        "standard_errors": {key: value for key, value in errors.items() if isinstance(key, str)} or None,
        "standard_errors_from": examined.get("method"),
        "tests": examined.get("tests"),
        "extremes": extremes,
        "qq": qq_points(marginal, data),
    }


def _serial_correlation(context: Context, name: str) -> float | None:
    """Of neighbouring dated rows, or one-period changes, which every test takes to be independent."""
    observations = context.calibration.observations
    rows = observations.rows([observations.risks.index(name)])
    values = rows.values[:, 0]
    if rows.dates is None or len(values) <= FEWEST_FOR_A_TEST or not (np.ptp(values[1:]) and np.ptp(values[:-1])):
        return None
    return spearman(values[1:], values[:-1])


def qq_points(marginal: Marginal, data: Observed) -> Json:
    """Every one of the most extreme values, and an even spread between. Kaplan-Meier's curve allows for censoring."""
    values, passing = kaplan_meier(data.values, ~data.censored)
    probabilities = 1 - (passing + np.append(1, passing[:-1])) / 2
    count = len(values)
    spread = np.linspace(0, count - 1, _QQ_POINTS).round()
    shown = np.flatnonzero(
        np.isin(np.arange(count), spread) | (np.abs(np.arange(count) - (count - 1) / 2) > count / 2 - _QQ_ENDS)
    )
    return {
        "probability": probabilities[shown],
        "observed": values[shown],
        "fitted": marginal.ppf(probabilities[shown]),
    }
