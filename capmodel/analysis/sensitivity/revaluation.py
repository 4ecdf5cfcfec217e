"""How the capital of each loss moves under some changes to the model, on the run's own random numbers."""

import json
import math
from collections.abc import Mapping, Sequence

from capmodel import notices, progress
from capmodel.analysis.caveats import warn_of_missing_means
from capmodel.analysis.sensitivity.default_set import Variant, default_variants
from capmodel.analysis.valuation import ChangedModel, Valuation, of_kind, revalued
from capmodel.capital.sampling.averages import Estimate
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.errors import InputError, Problem
from capmodel.model import TOTAL, Model
from capmodel.numerics import ratio
from capmodel.results.sensitivity import BaseCapital, LossSensitivities, Sensitivities, Sensitivity

_UNKNOWN = Estimate(math.nan, math.nan)


def sensitivities(outcomes: Outcomes, stated: Mapping[str, Model], warnings: Sequence[str]) -> Sensitivities:
    """Revalue a run under each sensitivity.

    Args:
        outcomes: the run.
        stated: the refitted model of each sensitivity in the spec. With none, the default set is run.
        warnings: the list in which the caller collects them.
    """
    model = outcomes.model
    base, ratios = Valuation.with_solvency(outcomes)
    warn_of_missing_means(outcomes, base.capitals)
    variants = [_stated(name, model, changed) for name, changed in stated.items()] or list(default_variants(outcomes))

    def figures(pair: tuple[Variant, Outcomes | InputError]) -> tuple[dict[str, Sensitivity], list[str]]:
        with notices.collected() as messages:  # a thread has no listener of its own
            return _figures(*pair, base), messages

    rows, results = {}, zip(variants, revalued(outcomes, [variant.model for variant in variants]), strict=True)
    with progress.task("Sensitivities", len(variants)) as advance:
        for variant, (row, messages) in zip(variants, outcomes.workers.threads(figures, results), strict=True):
            rows[variant.name] = row
            for message in messages:
                notices.warn(f"sensitivities.{variant.name}: {message}")
            advance(1)
    found = {
        name: LossSensitivities(
            measure=named.measure,
            level=named.level,
            basis=named.basis,
            base=BaseCapital(
                scr=base.capitals[name].value,
                standard_error=base.capitals[name].standard_error,
                solvency_ratio=ratios[name],
            ),
            sensitivities={variant: row[name] for variant, row in rows.items()},
        )
        for name, named in model.losses.items()
    }
    return Sensitivities(
        name=model.name,
        units=model.units,
        scenarios=outcomes.plan.scenarios,
        seed=outcomes.plan.seed,
        default_set=not stated,
        total=found[TOTAL],
        entities=of_kind("entities", model.losses, found),
        views=of_kind("views", model.losses, found),
        warnings=tuple(warnings),
    )


def _stated(name: str, model: Model, changed: Model) -> Variant:
    overrides = model.settings.sensitivities[name]
    texts = (f"{key} = {json.dumps(value, ensure_ascii=False)}".replace('"', "") for key, value in overrides.items())
    return Variant(name, "; ".join(texts), ChangedModel(lambda: changed), overrides)


def _figures(variant: Variant, result: Outcomes | InputError, base: Valuation) -> dict[str, Sensitivity]:
    """For each loss of the base. One that the changed model lacks has no figures."""
    changes: dict[str, Estimate] = {}
    ratios: dict[str, float | None] = {}
    try:
        if isinstance(result, InputError):
            raise result
        changed, ratios = Valuation.with_solvency(result)
        changes = changed.changes_from(base)
        if variant.overrides is not None:  # it may bring a heavier tail, or another measure
            warn_of_missing_means(result, changed.capitals)
    except InputError as fault:
        if variant.overrides is not None:
            raise InputError(Problem(str(p), ("sensitivities", variant.name)) for p in fault.problems) from fault
        notices.warn(f"has no figure: {fault}")  # the user did not ask for this one, so it must not stop the rest
    found = {}
    for name, scr in base.capitals.items():
        change = changes.get(name, _UNKNOWN)
        found[name] = Sensitivity(
            description=variant.description,
            overrides=variant.overrides,
            scr=changed.capitals[name].value if name in changes else math.nan,
            change=change.value,
            relative_change=ratio(change.value, abs(scr.value)),
            standard_error=change.standard_error,
            solvency_ratio=ratios.get(name),
        )
    return found
