"""Fitting one risk."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from capmodel.calibration.options import Resolver
from capmodel.calibration.sources import History
from capmodel.errors import InputError, under
from capmodel.marginals.base import MARGINALS, Marginal, MarginalFit, MarginalRequest
from capmodel.model import UNCATEGORISED
from capmodel.numerics import Json
from capmodel.spec.families import FamilySpec


@dataclass(frozen=True, eq=False)
class FittedRisk:
    request: MarginalRequest  # with other data, it fits the same model again
    fit: MarginalFit
    history: History | None
    base: float
    category: str
    parts: Sequence["FittedRisk"] = ()  # the marginals nested in it, such as a compound's frequency

    def evidence(self) -> Json:
        fit, data = self.fit, self.request.data
        if data is None or self.history is None:
            parts = [{"family": part.fit.marginal.family, **part.evidence()} for part in self.parts if part.history]
            return {
                "loglik": None,
                "observations": 0,
                "fitted": [],
                **({"parts": parts} if parts else {}),
                **fit.details,
            }
        return {
            "loglik": fit.loglik,
            "aic": fit.aic(data),
            "observations": len(data.values),
            "effective_observations": len(data.values) * data.independent_share,
            **({"observations_in_tail": len(fit.used.values)} if fit.used else {}),
            "censored": int(data.censored.sum()),
            "fitted": list(fit.fitted),
            "data": self.history.description,
            **fit.details,
        }


def category_path(text: str | None) -> str:
    steps = [step.strip() for step in (text or UNCATEGORISED).split("/")]
    if not all(steps):
        raise InputError(f"{text!r} has an empty step. Write a path such as market/equity.", ("category",))
    return "/".join(steps)


def fit_risk(spec: FamilySpec, resolver: Resolver) -> FittedRisk:
    family, history = MARGINALS[spec.family], None
    if "data" in spec.common:
        with under("data"):
            history = resolver.sources.history(spec.common["data"])
    parts: list[FittedRisk] = []

    def fit_part(nested: FamilySpec, _: Resolver) -> Marginal:
        parts.append(fit_risk(nested, resolver))
        return parts[-1].fit.marginal

    options = replace(resolver, fit_marginal=fit_part).options(family.options(), spec.options)
    request = MarginalRequest(options, history.observed if history else None)
    fit = family.fit(request)
    if "base" in spec.common:
        base = spec.common["base"]
    else:
        base = 0.0 if history and history.series.holds_levels else fit.marginal.quantile(0.5)
    if not math.isfinite(base):
        raise InputError("the median is too large for a number. Check the parameters, and what each one means.")
    return FittedRisk(request, fit, history, base, category_path(spec.common.get("category")), parts)


def fit_nested_marginal(spec: FamilySpec, resolver: Resolver) -> Marginal:
    return fit_risk(spec, resolver).fit.marginal
