"""The SCR, the loss distribution and the solvency ratio."""

import math

from capmodel.capital.context import Context
from capmodel.capital.moments import heavy_tails
from capmodel.errors import listing
from capmodel.notices import warn
from capmodel.numerics import Json

ORDER = 10
PERCENTILES = (
    *(0.001, 0.005, 0.01, 0.05, 0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.9, 0.95),
    *(0.975, 0.98, 0.985, 0.99, 0.995, 0.997, 0.999),
)
_FEWEST_IN_TAIL = 20


def figures(context: Context) -> Json:
    model, report, scr, plan, loss = (
        context.model,
        context.report,
        context.scr,
        context.outcomes.plan,
        context.outcomes.loss,
    )
    if plan.sampler == "random" and (in_tail := plan.scenarios * (1 - report.level)) < _FEWEST_IN_TAIL:
        warn(f"only {round(in_tail)} of the scenarios lie beyond the level, so the SCR is unreliable. Simulate more.")
    _warn_of_missing_moments(context)
    *tvars, tvar = loss.tvar([*PERCENTILES, report.level])
    rows = zip(PERCENTILES, loss.var(PERCENTILES), tvars, strict=True)
    solvent = report.own_funds is not None and scr.value > 0
    return {
        "name": model.name,
        "units": model.units,
        "horizon": model.horizon,
        "scenarios": plan.scenarios,
        "seed": plan.seed,
        "sampler": plan.sampler,
        "level": report.level,
        "basis": report.basis,
        "scr": {"value": scr.value, "standard_error": scr.standard_error, "interval": list(scr.interval)},
        "own_funds": report.own_funds,
        "solvency_ratio": (report.own_funds or 0) / scr.value if solvent else math.nan,
        "loss": {
            "mean": loss.mean,
            "sd": loss.sd,
            "var": scr.var,
            "tvar": tvar,
            "at_base": float(model.at_base.at_point.total),
        },
        "percentiles": [{"level": level, "var": var, "tvar": tvar} for level, var, tvar in rows],
    }


def _warn_of_missing_moments(context: Context) -> None:
    tails = heavy_tails(context.model)
    if meanless := [tail for tail in tails if tail.order <= 1]:
        affected = ["mean", "sd"] + ["TVaR"] * any(not tail.of_gains for tail in meanless)
        affected += ["SCR and simulated stand-alones on the mean basis"] * (context.report.basis == "mean")
        causes = listing(dict.fromkeys(" with ".join(tail.risks) for tail in meanless))
        warn(
            f"the mean of the loss does not exist (it is infinite), because of the tail of {causes}. These are only "
            f"sample values, which never settle: {', '.join(affected)}. Cap the loss, or use a lighter tail."
        )
    elif tails:
        causes = listing(dict.fromkeys(" with ".join(tail.risks) for tail in tails))
        warn(
            f"the variance of the loss does not exist (it is infinite), because of the tail of {causes}. The sd is "
            "only a sample value, and figures that rest on a mean settle more slowly than their errors suggest."
        )
