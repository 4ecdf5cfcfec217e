"""How the SCR moves under each of some changes to the model, on the run's own random numbers."""

import json
import math
from collections.abc import Mapping

from capmodel import notices, progress
from capmodel.analysis.sensitivity.default_set import Variant, default_variants
from capmodel.analysis.valuation import Valuation
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.errors import InputError, Problem
from capmodel.model import Model
from capmodel.numerics import Json, ratio
from capmodel.version import FORMAT


def sensitivities(outcomes: Outcomes, named: Mapping[str, Model]) -> Json:
    """`named` has the refitted model of each sensitivity in the spec. With none, the default set is run."""
    model, base = outcomes.model, Valuation.of(outcomes)
    variants = [_stated(name, model, changed) for name, changed in named.items()] or list(default_variants(outcomes))
    found = {}
    with progress.task("Sensitivities", len(variants)) as advance:
        for variant in variants:
            with notices.about(f"sensitivities.{variant.name}"):
                found[variant.name] = _figures(variant, base)
            advance(1)
    return {
        "format": FORMAT,
        "name": model.name,
        "units": model.units,
        "level": base.report.level,
        "basis": base.report.basis,
        "scenarios": outcomes.plan.scenarios,
        "seed": outcomes.plan.seed,
        "default_set": not named,
        "base": {
            "scr": base.scr.value,
            "standard_error": base.scr.standard_error,
            "solvency_ratio": base.solvency_ratio,
        },
        "sensitivities": found,
    }


def _stated(name: str, model: Model, changed: Model) -> Variant:
    overrides = model.settings.sensitivities[name]
    texts = (f"{key} = {json.dumps(value, ensure_ascii=False)}".replace('"', "") for key, value in overrides.items())
    return Variant(name, "; ".join(texts), lambda: changed, overrides)


def _figures(variant: Variant, base: Valuation) -> Json:
    scr = change = error = math.nan
    solvency = None
    try:
        changed = base.of_model(variant.model())
    except InputError as fault:
        if variant.overrides is not None:
            raise InputError(Problem(str(p), ("sensitivities", variant.name)) for p in fault.problems) from fault
        notices.warn(f"has no figure: {fault}")  # the user did not ask for this one, so it must not stop the rest
    else:
        estimate = changed.change_from(base)
        scr, change, error, solvency = (
            changed.scr.value,
            estimate.value,
            estimate.standard_error,
            changed.solvency_ratio,
        )
    return {
        "description": variant.description,
        "overrides": variant.overrides,
        "scr": scr,
        "change": change,
        "relative_change": ratio(change, abs(base.scr.value)),
        "standard_error": error,
        "solvency_ratio": solvency,
    }
