"""Other families fitted to a marginal's data, to be drawn beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from capmodel.analysis.validation.context import quietly
from capmodel.analysis.validation.marginals.plots import PlotPoints
from capmodel.errors import InputError
from capmodel.marginals.base import MARGINALS, Marginal, MarginalRequest, Observed
from capmodel.marginals.fitting import fit_marginal
from capmodel.results.marginals import CandidateFit
from capmodel.results.validation.marginals import CandidateMarginal

_CONTINUOUS = ("normal", "logistic", "student_t", "lognormal", "gamma", "weibull", "pareto")
_LEAST_SEEN = 1e-100  # a truncated fit that has less than this reach the data has run away
_COUNTS = ("poisson", "negative_binomial")


def candidate_names(marginal: Marginal, tried: Mapping[str, CandidateFit] | None) -> Sequence[str]:
    """The families that `auto` could fit, where it `tried` some, and otherwise the usual ones."""
    if names := [name for name, fit in (tried or {}).items() if fit.aic is not None]:
        return names
    return _COUNTS if marginal.discrete and marginal.parametric else _CONTINUOUS


def fit_candidates(
    families: Sequence[str],
    request: MarginalRequest,
    points: PlotPoints,
    levels: tuple[float, float],
    threshold: float | None,
) -> dict[str, CandidateMarginal]:
    """Each family that can take the request's data, best AIC first, at the plots' points and the two `levels`.

    The quantiles at those levels are of the part above any `threshold`, as a GPD's own are.
    """
    found = {}
    for family in families:
        try:
            fit = quietly(partial(fit_marginal, MARGINALS[family], request))
        except InputError:
            continue
        if (seen := points.data.truncated) is not None and fit.marginal.at_least(seen).min() < _LEAST_SEEN:
            continue
        if fit.loglik is not None and (aic := fit.aic(request.needed_data(family))) is not None:
            found[family] = CandidateMarginal(
                loglik=fit.loglik,
                aic=aic,
                parameters=fit.marginal.parameters(),
                qq=points.qq(fit.marginal).fitted,
                tails={side: plot.fitted for side, plot in points.tails(fit.marginal).items()},
                extremes=dict(zip(("lower", "upper"), _quantiles(fit.marginal, levels, threshold), strict=True)),
            )
    return dict(sorted(found.items(), key=lambda item: item[1].aic))


def _quantiles(marginal: Marginal, levels: tuple[float, float], threshold: float | None) -> list[float]:
    if threshold is None:
        return list(map(marginal.quantile, levels))
    scores = special.ndtri(levels)
    return list(
        marginal.from_scores_like(scores, replace(Observed.exactly(scores), truncated=np.full(2, threshold))).tolist()
    )
