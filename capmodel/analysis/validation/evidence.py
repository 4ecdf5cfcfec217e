"""The whole of validation.json."""

import math
from dataclasses import replace

from capmodel.analysis.validation.context import Context
from capmodel.analysis.validation.copulas.evidence import copula_evidence
from capmodel.analysis.validation.copulas.sample import common_sample
from capmodel.analysis.validation.erlang.checks import erlang_checks
from capmodel.analysis.validation.marginals.evidence import marginal_evidence
from capmodel.analysis.validation.pairs.evidence import pair_evidence
from capmodel.analysis.validation.pairs.tail_functions import gaussian_equivalent, tail_evidence
from capmodel.analysis.validation.parameter_risk import parameter_risk
from capmodel.analysis.validation.verdict import verdict
from capmodel.calibration.calibrate import Calibration
from capmodel.calibration.names import check_names
from capmodel.engine.executors.workers import Workers
from capmodel.errors import InputError, Key, Problems, listing
from capmodel.model import Model
from capmodel.numerics import Json
from capmodel.version import FORMAT


def validation(model: Model, calibration: Calibration, workers: Workers) -> Json:
    """`calibration` is of the spec that gave `model`."""
    settings = model.settings.validation
    seed = next(seed for seed in (settings.seed, model.settings.simulation.seed, 0) if seed is not None)
    context = Context(model, calibration, workers, seed)
    _check_risks(context)
    marginals, pairs, sample = marginal_evidence(context), pair_evidence(context), common_sample(context)
    refitted = replace(calibration.model, settings=model.settings)  # a saved submodel does not keep its data
    found = {
        "judgement": {
            "risks": _without_data(model, marginals),
            "pairs": math.comb(len(model.marginals), 2) - len(pairs),
        },
        **copula_evidence(context, sample),
        "parameter_risk": parameter_risk(context, settings.parameter_risk) if settings.parameter_risk else None,
        "marginals": marginals,
        "pairs": list(pairs.values()),
        "tail_functions": tail_evidence(context, pairs, sample.columns if sample else ()),
        "gaussian_equivalent": gaussian_equivalent(context),
        "erlang": erlang_checks(replace(calibration, model=refitted), workers),
    }
    return {
        "format": FORMAT,
        "name": model.name,
        "seed": seed,
        "verdict": verdict(found),
        "notes": context.notes,
    } | found


def _without_data(model: Model, with_data: Json) -> list[str]:
    fitted = [name for name, evidence in model.evidence.submodels.items() if evidence.loglik is not None]
    covered = {*with_data, *(risk for name in fitted for risk in model.submodels[name].risks)}
    return [risk for risk in model.risks if risk not in covered]


def _check_risks(context: Context) -> None:
    settings, problems = context.settings, Problems()
    lists: dict[Key, list[str]] = {("tail_groups", index): group for index, group in enumerate(settings.tail_groups)}
    for key, names in (lists | {("risks",): settings.risks or []}).items():
        with problems.gather("validation", *key):
            check_names(names, context.model.marginals, "risk")
            if lacking := [name for name in names if name not in context.calibration.observations.series]:
                raise InputError(f"there is no data for {listing(lacking)}. Name only risks with data.")
            if len(set(names)) < len(names):
                raise InputError("names a risk twice. Name each once.")
    problems.raise_if_any()
