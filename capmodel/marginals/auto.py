"""Choosing a family by AIC."""

import math
from collections.abc import Mapping
from dataclasses import replace

from capmodel import notices
from capmodel.declare import Choice, ListOf, Option
from capmodel.errors import InputError, listing
from capmodel.marginals.base import MARGINALS, Marginal, MarginalFit, MarginalRequest, Observed
from capmodel.marginals.parametric import Parametric
from capmodel.numerics import Json

# Continuous families with no upper end: a bounded one would cap the risk at about the worst seen.
DEFAULT_CANDIDATES = (
    *("normal", "logistic", "student_t", "johnson_su", "nig"),
    *("exponential", "lognormal", "gamma", "weibull", "pareto"),
)


@MARGINALS.register
class Auto(Marginal):
    """Never built: its fit is that of the winning family."""

    family = "auto"

    @classmethod
    def options(cls) -> Mapping[str, Option]:
        parametric = tuple(name for name, family in MARGINALS.items() if issubclass(family, Parametric))
        return {"candidates": ListOf(Choice(parametric))}

    @classmethod
    def fit(cls, request: MarginalRequest) -> MarginalFit:
        data, stated = request.needed_data(cls.family), request.options.get("candidates")
        names = list(dict.fromkeys(stated or DEFAULT_CANDIDATES))
        if len({MARGINALS[name].discrete for name in names}) > 1:
            raise InputError(
                "mixes discrete and continuous families, whose likelihoods cannot be compared. Keep one kind.",
                ("candidates",),
            )
        fits: dict[str, MarginalFit] = {}
        table: Json = {}
        for name in names:
            try:
                with notices.collected() as warnings:
                    fits[name] = fit = _on_all_rows(name, data)
            except InputError as error:
                table[name] = {"loglik": None, "aic": None, "reason": error.problems[0].message}
            else:
                table[name] = {"loglik": fit.loglik, "aic": fit.aic(data), "warnings": warnings}
        if not fits:
            reasons = " ".join(f"{name}: {entry['reason']}" for name, entry in table.items())
            raise InputError(f"no candidate can be fitted. {reasons}")
        if stated and (failed := [name for name in names if name not in fits]):
            notices.warn(f"{listing(failed)} could not be fitted, and took no part: {table[failed[0]]['reason']}")
        ranking = sorted(table, key=lambda name: table[name]["aic"] if name in fits else math.inf)
        for message in table[ranking[0]]["warnings"]:
            notices.warn(f"{ranking[0]} has the best AIC, but {message}")
        best = fits[ranking[0]]
        return replace(best, details={**best.details, "candidates": {name: table[name] for name in ranking}})


def _on_all_rows(family: str, data: Observed) -> MarginalFit:
    fit = MARGINALS[family].fit(MarginalRequest({}, data))
    if fit.used is not None and len(fit.used.values) < len(data.values):
        raise InputError("it leaves out some of the rows, so its likelihood cannot be compared.")
    return fit
