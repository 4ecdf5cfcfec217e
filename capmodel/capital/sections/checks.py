"""The verdict of each gate."""

import math

from capmodel.capital.context import Context, ratio
from capmodel.capital.gates import at_least, at_most, model_gates
from capmodel.numerics import Json

ORDER = 90


def figures(context: Context) -> Json:
    checks, scr, own_funds = context.model.settings.checks, context.scr, context.report.own_funds
    error = 0.0 if scr.standard_error == 0 else ratio(scr.standard_error, abs(scr.value))
    solvency = context.summary["solvency_ratio"]
    if scr.value <= 0 and own_funds is not None and own_funds >= 0:
        solvency = math.inf  # no capital is needed, so any funds cover it
    gates = model_gates(context.model)
    for name, share in context.euler.outside.items():
        what = f"the share of the tail outside the fitting range of the proxy {name}"
        gates += at_most("max_proxy_extrapolation", checks.max_proxy_extrapolation, what, share)
    return {
        "checks": [
            *gates,
            *at_most("max_scr_error", checks.max_scr_error, "the SCR's relative standard error", error),
            *at_least("min_solvency_ratio", checks.min_solvency_ratio, "the solvency ratio", solvency),
        ]
    }
