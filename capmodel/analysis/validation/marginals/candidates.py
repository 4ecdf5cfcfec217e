"""Other families fitted to a marginal's data, to be drawn beside it."""

from collections.abc import Mapping, Sequence
from functools import partial

from capmodel.analysis.validation.context import quietly
from capmodel.analysis.validation.marginals.plots import PlotPoints
from capmodel.errors import InputError
from capmodel.marginals.base import MARGINALS, Marginal, MarginalRequest
from capmodel.marginals.fitting import fit_marginal
from capmodel.results.marginals import CandidateFit
from capmodel.results.validation.marginals import CandidateMarginal

_CONTINUOUS = ("normal", "logistic", "student_t", "lognormal", "gamma", "weibull", "pareto")
_COUNTS = ("poisson", "negative_binomial")


def candidate_names(marginal: Marginal, tried: Mapping[str, CandidateFit] | None) -> Sequence[str]:
    """The families that `auto` could fit, where it `tried` some, and otherwise the usual ones."""
    if names := [name for name, fit in (tried or {}).items() if fit.aic is not None]:
        return names
    return _COUNTS if marginal.discrete and marginal.parametric else _CONTINUOUS


def fit_candidates(
    families: Sequence[str], request: MarginalRequest, points: PlotPoints, levels: tuple[float, float]
) -> dict[str, CandidateMarginal]:
    """Each family that can take the request's data, best AIC first, at the plots' points and the two `levels`."""
    found = {}
    for family in families:
        try:
            fit = quietly(partial(fit_marginal, MARGINALS[family], request))
        except InputError:
            continue
        if fit.loglik is not None and (aic := fit.aic(request.needed_data(family))) is not None:
            found[family] = CandidateMarginal(
                loglik=fit.loglik,
                aic=aic,
                parameters=fit.marginal.parameters(),
                qq=points.qq(fit.marginal).fitted,
                tails={side: plot.fitted for side, plot in points.tails(fit.marginal).items()},
                extremes=dict(zip(("lower", "upper"), map(fit.marginal.quantile, levels), strict=True)),
            )
    return dict(sorted(found.items(), key=lambda item: item[1].aic))
