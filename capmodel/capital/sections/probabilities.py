"""The probabilities of large losses and of named events."""

import math

from capmodel.capital.context import Context
from capmodel.capital.outcomes import Outcomes
from capmodel.engine import columns
from capmodel.engine.columns import LOSS
from capmodel.notices import warn
from capmodel.numerics import Json
from capmodel.spec.settings.report import EventSpec

ORDER = 30
_MULTIPLES_OF_SCR = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)


def figures(context: Context) -> Json:
    report, scr = context.report, context.scr
    thresholds = report.thresholds
    if thresholds is None:
        origin = scr.var - scr.value  # the mean, on that basis
        thresholds = sorted({scr.var if m == 1 else origin + m * scr.value for m in _MULTIPLES_OF_SCR})
    estimates = (
        context.outcomes.means([LOSS], lambda chunk: [chunk[LOSS] > x for x in thresholds]) if thresholds else []
    )
    if report.thresholds and (unseen := [f"{x:g}" for x, p in zip(thresholds, estimates, strict=True) if not p.value]):
        warn(f"no scenario's loss exceeds {', '.join(unseen)}, so that probability reads 0 but may not be.")
    return {
        "tail_probabilities": [
            {"threshold": threshold, "probability": estimate.value, "standard_error": estimate.standard_error}
            for threshold, estimate in zip(thresholds, estimates, strict=True)
        ],
        "events": {name: _event(context.outcomes, name, spec) for name, spec in report.events.items()},
    }


def _event(outcomes: Outcomes, name: str, spec: EventSpec) -> Json:
    happens, holds, stated = columns.event(name), columns.condition(name), spec.model_dump()
    if spec.given is None:
        (estimate,) = outcomes.means([happens], lambda chunk: [chunk[happens]])
        return {**stated, "probability": estimate.value, "standard_error": estimate.standard_error}
    both, given = outcomes.means([happens, holds], lambda chunk: [chunk[happens], chunk[holds]])
    probability = error = math.nan
    if given.value:
        probability = both.value / given.value
        (residual,) = outcomes.means([happens, holds], lambda chunk: [chunk[happens] - probability * chunk[holds]])
        error = residual.standard_error / given.value
    else:
        warn(f"report.events.{name}: no scenario meets `given`, so it has no probability. Simulate more.")
    return {**stated, "probability": probability, "standard_error": error, "probability_of_given": given.value}
