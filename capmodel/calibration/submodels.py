"""Fitting one submodel, and placing its risks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from capmodel.calibration.marginals.risks import category_path
from capmodel.calibration.names import check_names
from capmodel.calibration.options import Resolver
from capmodel.errors import InputError, Key, format_key, under
from capmodel.notices import warn
from capmodel.numerics.streams import RandomDraws
from capmodel.results.submodels import SubmodelInput
from capmodel.spec.families import FamilySpec
from capmodel.spec.files import FileSpec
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
    options = resolver.options(family.options, spec.options)
    fit = with_inputs(family.fit(name, options), spec, options)
    submodel, base = fit.submodel, spec.common.get("base", {})
    if driver and submodel.factors:
        raise InputError("would undo the submodel's tie to its factor. Remove it.", ("driver",))
    if driver:
        fit = _for_driver(fit)
    if not driver and not submodel.factors and (resolver.risks or among > 1):
        warn(independence_warning(family))
    stated = base if isinstance(base, dict) else dict.fromkeys(submodel.risks, base)
    with under("base"):
        check_names(stated, submodel.risks, "risk")
    bases = stated if len(stated) == len(submodel.risks) else _medians(submodel) | stated
    return FittedSubmodel(fit, driver, bases, category_path(spec.common.get("category")))


def independence_warning(family: type[Submodel]) -> str:
    """For a submodel that nothing ties to another risk."""
    ties = " or ".join(f"`{key}`" for key in ("intensity", "scale") if key in family.options)
    remedy = f"{ties} as a formula in them, or a `driver`," if ties else "a `driver`"
    return f"independent of all other risks. Give it {remedy} if it should not be."


def with_inputs(fit: SubmodelFit, spec: FamilySpec, options: Mapping[str, Any]) -> SubmodelFit:
    """With its tables and marginals in its evidence. `options` are the spec's, resolved."""
    return replace(fit, details=replace(fit.details, inputs=list(_inputs(spec.options, options, ()))))


def _inputs(stated: object, resolved: Any, key: Key) -> Iterator[SubmodelInput]:
    if isinstance(stated, FileSpec):
        yield SubmodelInput(key=format_key(key), file=stated.file)
    elif isinstance(stated, FamilySpec):
        file = stated.common["data"].file if "data" in stated.common else None
        yield SubmodelInput(key=format_key(key), file=file, family=resolved.family, parameters=resolved.parameters())
    elif isinstance(stated, dict | list):
        for step, item in stated.items() if isinstance(stated, dict) else enumerate(stated):
            yield from _inputs(item, resolved[step], (*key, step))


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
