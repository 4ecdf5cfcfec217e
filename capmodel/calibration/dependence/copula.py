"""Fitting the copula, and recording what it was fitted on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from capmodel import notices
from capmodel.calibration.dependence.correlation import fit_matrix_copula
from capmodel.calibration.dependence.observations import HistoryObservations
from capmodel.calibration.dependence.stated import StatedCorrelations, stated_correlations
from capmodel.calibration.options import Resolver
from capmodel.copulas.base import COPULAS, Copula, CopulaFit, CopulaRequest
from capmodel.copulas.estimation.observations import FEWEST_ROWS, Observations
from capmodel.copulas.independence import Independence
from capmodel.copulas.matrix import MatrixCopula
from capmodel.errors import InputError, Problems, under
from capmodel.marginals.base import Marginal
from capmodel.numerics import Json
from capmodel.spec.correlation import CorrelationSpec
from capmodel.spec.reader import Spec


@dataclass(frozen=True)
class Dependence:
    copula: Copula
    free_parameters: int = 0
    copula_evidence: Json = field(default_factory=dict)
    correlation_evidence: Json = field(default_factory=dict)


@dataclass(frozen=True)
class DependencePlan:
    """What the spec states about dependence. It can be fitted to any observations of the same risks."""

    family: type[Copula]
    options: Json = field(default_factory=dict)
    correlation: CorrelationSpec = field(default_factory=CorrelationSpec)
    stated: StatedCorrelations | None = None
    through_marginals: bool = False

    def fit(self, observations: Observations, marginals: Mapping[str, Marginal]) -> Dependence:
        request = CopulaRequest(self.options, observations, marginals)
        with under("copula"):
            family = self.family.variant(request)
        if not issubclass(family, MatrixCopula):
            if family.may_use_matrix and self.correlation.model_fields_set:
                notices.warn(f"correlation: not used, because the {family.family} copula's rows cover every risk.")
            with under("copula"), notices.about("copula"):
                return _with_likelihood(family.fit(request), observations)
        assert self.stated is not None
        found = fit_matrix_copula(family, request, self.correlation, self.stated)
        free = len(found.estimated) + len(found.tails.from_data) + family.free_shape_parameters(request)
        evidence = {
            "repair": found.repair.figures(),
            "matrix_before_repair": found.repair.before.tolist() if found.repair.moved else None,
            "estimate": self.correlation.estimate,
            "estimated": [
                {"risks": [request.risks[i] for i in pair], **_described(observations, found.jointly or pair)}
                for pair in found.estimated
            ],
            "defaulted_pairs": len(found.defaulted),
            "margin": self.correlation.margin.model_dump(exclude_unset=True) if self.correlation.margin else None,
            **found.tails.evidence(found.copula),
        }
        return replace(_with_likelihood(CopulaFit(found.copula, free), observations), correlation_evidence=evidence)


def _described(observations: Observations, risks: tuple[int, ...]) -> Json:
    if isinstance(observations, HistoryObservations):
        return observations.describe(risks)
    return {"observations": len(observations.common(risks))}


def _with_likelihood(fit: CopulaFit, observations: Observations) -> Dependence:
    """The likelihood is of the rows that every risk shares, where there are any."""
    everyone, loglik = tuple(range(len(observations.risks))), None
    evidence: Json = {"loglik": None, "aic": None, "free_parameters": fit.free_parameters}
    if len(everyone) > 1 and observations.with_data == everyone:
        try:
            scores = observations.common(everyone)
        except InputError:  # a column that is constant on these rows; nothing was fitted on them, or it would have said
            scores = np.empty((0, 0))
        if len(scores) >= FEWEST_ROWS and (densities := fit.copula.log_density(scores)) is not None:
            loglik = float(densities.sum())
            evidence |= {
                "loglik": loglik,
                "aic": 2 * (fit.free_parameters - loglik),
                **_described(observations, everyone),
            }
    return Dependence(fit.copula, fit.free_parameters, evidence | fit.details)


def plan_dependence(spec: Spec, resolver: Resolver) -> DependencePlan:
    risks = tuple(spec.marginals)
    if len(risks) < 2:
        for section in ("copula", "correlation"):
            if spec.states(section):
                notices.warn(f"{section}: not used, because it covers `marginals` and there are fewer than two.")
        return DependencePlan(Independence)
    if spec.copula is None:
        raise InputError(f"there are {len(risks)} risks but no `copula`. Add one; {{family: independence}} is none.")
    family, correlation = COPULAS[spec.copula.family], spec.correlation or CorrelationSpec()
    problems, stated = Problems(), None
    with problems.gather("copula"):
        options = resolver.options(family.options, spec.copula.options)
    if family.may_use_matrix:
        with problems.gather("correlation"), notices.about("correlation"):
            stated = stated_correlations(correlation, risks, resolver.sources)
    elif spec.states("correlation"):
        notices.warn(f"correlation: not used, because the {family.family} copula has no matrix.")
    problems.raise_if_any()
    return DependencePlan(family, options, correlation, stated, spec.copula.common.get("observations") == "marginals")
