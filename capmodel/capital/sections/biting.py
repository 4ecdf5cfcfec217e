"""What the world looks like at the SCR, and at the loss that exhausts own funds."""

import numpy as np

from capmodel.capital.context import Context
from capmodel.capital.euler import FEWEST_BEYOND, Scenario
from capmodel.notices import warn
from capmodel.numerics import Json
from capmodel.spec.reader import OF_TOTAL

ORDER = 45
# A proxy that is extrapolated in more of the tail than this draws a warning.
_MOST_OUTSIDE = 0.05


def figures(context: Context) -> Json:
    euler = context.euler
    for name, share in euler.outside.items():
        if share > _MOST_OUTSIDE:
            warn(
                f"loss.{name}: {share:.1%} of the scenarios from the VaR up lie outside the proxy's fitting range, so "
                "it is extrapolated there. Add fitting runs further out, or revalue those from `capmodel export`."
            )
    return {
        "biting_scenario": _risks(context, euler.biting),
        "biting_scenario_loss": _loss_at(context, euler.biting),
        "reverse_stress": _reverse_stress(context),
        "proxies": {
            name: {"tail_outside_range": share, "validation": context.model.evidence.proxies[name].validation}
            for name, share in euler.outside.items()
        },
    }


def _reverse_stress(context: Context) -> Json | None:
    ruin, scenario, loss = context.euler.ruin, context.euler.reverse_stress, context.model.loss
    if ruin is None:
        return None
    found = {"loss": context.report.own_funds, "probability": ruin.value, "standard_error": ruin.standard_error}
    if scenario is None:
        side = "exceed" if ruin.value < 0.5 else "stay within"
        note = f"Fewer than {FEWEST_BEYOND} scenarios {side} own funds, too few to describe. Simulate more."
        return {**found, "scenarios": 0, "risks": None, "components": None, "scenario_loss": None, "note": note}
    names = [*loss.components, *[OF_TOTAL] * bool(loss.total)]
    return {
        **found,
        "scenarios": scenario.window.scenarios,
        "risks": _risks(context, scenario),
        "components": {name: scenario.parts["component", name].value for name in names},
        "scenario_loss": _loss_at(context, scenario),
        "note": None,
    }


def _loss_at(context: Context, scenario: Scenario) -> float:
    return float(context.model.loss.evaluate(dict(zip(context.model.risks, scenario.values, strict=True))).total)


def _risks(context: Context, scenario: Scenario) -> Json:
    model, found = context.model, {}
    for row, (risk, value, error) in enumerate(zip(model.risks, scenario.values, scenario.errors, strict=True)):
        if (marginal := model.marginal_of(risk)) is None:
            percentile = float(np.mean(context.side.risks[row] <= value))
        else:
            percentile = float(marginal.cdf(np.array([value]))[0])
        found[risk] = {"value": value, "percentile": percentile, "standard_error": error, "base": model.bases[risk]}
    return found
