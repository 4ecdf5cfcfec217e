"""Fitting one submodel, and placing its risks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from capmodel.calibration.marginals.risks import category_path
from capmodel.calibration.names import check_names
from capmodel.calibration.options import Resolver
from capmodel.errors import InputError, under
from capmodel.notices import warn
from capmodel.numerics.streams import RandomDraws
from capmodel.spec.families import FamilySpec
from capmodel.submodels.base import SUBMODELS, Submodel, SubmodelFit
from capmodel.submodels.driver import prepared

_PILOT = RandomDraws(seed=0, block=0, size=16_384)


@dataclass(frozen=True)
class FittedSubmodel:
    fit: SubmodelFit
    driver: str | None
    bases: Mapping[str, float]
    category: str


def fit_submodel(name: str, spec: FamilySpec, resolver: Resolver, *, among: int = 1) -> FittedSubmodel:
    """`among` is the number of submodels in the spec."""
    family, driver = SUBMODELS[spec.family], spec.common.get("driver")
    with under("driver"):
        check_names([driver] if driver else [], resolver.risks, "risk")
    fit = family.fit(name, resolver.options(family.options, spec.options))
    submodel, base = fit.submodel, spec.common.get("base", {})
    if driver and submodel.factors:
        raise InputError("would undo the submodel's tie to its factor. Remove it.", ("driver",))
    if driver:
        fit = _for_driver(fit)
    if not driver and not submodel.factors and (resolver.risks or among > 1):
        warn("independent of all other risks. Give it a `driver` if it should not be.")
    stated = base if isinstance(base, dict) else dict.fromkeys(submodel.risks, base)
    with under("base"):
        check_names(stated, submodel.risks, "risk")
    bases = stated if len(stated) == len(submodel.risks) else _medians(submodel) | stated
    return FittedSubmodel(fit, driver, bases, category_path(spec.common.get("category")))


def _for_driver(fit: SubmodelFit) -> SubmodelFit:
    submodel, accuracy = prepared(fit.submodel)
    if submodel.total is None:
        warn(
            "its total's distribution cannot be tabulated finely enough, so it follows the driver with some noise. "
            "That overstates the capital of a loss in which the two nearly cancel, such as a hedge, and the standard "
            "error does not show it. Other losses are hardly affected."
        )
    return SubmodelFit(submodel, replace(fit.details, total_discretisation=accuracy))


def _medians(submodel: Submodel) -> dict[str, float]:
    """From each output's marginal, or else from a pilot sample that no seed changes."""
    marginals = {risk: submodel.marginal(risk) for risk in submodel.risks}
    medians = {risk: marginal.quantile(0.5) for risk, marginal in marginals.items() if marginal}
    if len(medians) == len(marginals):
        return medians
    pilot = submodel.sample(_PILOT, dict(zip(submodel.factors, _PILOT.normals(submodel.factors), strict=True)))
    return dict(zip(submodel.risks, np.quantile(pilot, 0.5, axis=1, method="lower").tolist(), strict=True)) | medians
