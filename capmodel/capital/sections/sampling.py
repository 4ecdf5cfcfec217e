"""What the sampler achieved."""

import math

from capmodel.capital.context import Context, ratio
from capmodel.engine.columns import LOSS
from capmodel.notices import warn
from capmodel.numerics import Json

ORDER = 15
_FEWEST_REPLICATES = 8
_FEWEST_IN_TAIL = 20


def figures(context: Context) -> Json:
    outcomes, plan, scr = context.outcomes, context.outcomes.plan, context.scr
    found: Json = {"effective_sample_size": plan.scenarios, "equivalent_plain_scenarios": plan.scenarios}
    if plan.sampler != "random":
        averages, total, squares, in_tail = outcomes.averages(), 0.0, 0.0, 0
        for chunk in outcomes.chunks([LOSS]):
            averages.add(chunk, [chunk[LOSS] > scr.var])
            in_tail += int((chunk[LOSS] >= scr.var).sum())
            total += len(chunk.numbers) if chunk.weights is None else float(chunk.weights.sum())
            squares += len(chunk.numbers) if chunk.weights is None else float((chunk.weights**2).sum())
        (tail,), replicates = averages.estimates(), len(plan.replicate_sizes)
        equivalent = ratio(tail.value * (1 - tail.value), tail.standard_error**2)
        found = {
            "effective_sample_size": total * total / squares,
            "equivalent_plain_scenarios": equivalent,
            "replicates": replicates,
        }
        if in_tail < _FEWEST_IN_TAIL:
            warn(f"only {in_tail} of the scenarios reach the VaR, so the SCR is unreliable. Simulate more.")
        elif replicates < _FEWEST_REPLICATES:
            warn(f"the standard errors come from only {replicates} replicate(s), so they are rough. Simulate more.")
        elif plan.tilt and equivalent < plan.scenarios / 2:
            warn("importance sampling is less precise here than plain draws would be. Use `sampler: random`.")
    if plan.tilt:
        found |= {"ways_to_ruin": len(plan.tilt.shares), "plain_share": round(plan.tilt.plain_share, 12)}
    if plan.target_error is not None:
        met = scr.relative_error <= plan.target_error
        found |= {"target_error": plan.target_error, "max_scenarios": plan.max_scenarios, "target_met": met}
        if not met:
            error = "undefined" if math.isnan(scr.relative_error) else f"{scr.relative_error:.3g}"
            cause = "The run stopped at simulation.max_scenarios: raise it, or use a better sampler."
            if plan.scenarios != plan.max_scenarios:
                cause = "The run was sized for the spec's own level and basis."
            warn(f"the target_error of {plan.target_error:g} is not met: the SCR's relative error is {error}. {cause}")
    return {"sampling": {**found, "relative_error": scr.relative_error}}
