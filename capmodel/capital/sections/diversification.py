"""Stand-alone capital, and the benefit of holding the parts together."""

import math
from collections.abc import Mapping

import numpy as np

from capmodel.capital.context import Context, ratio
from capmodel.capital.distribution import Distribution
from capmodel.capital.single_risk import held_where_undefined, lacks_mean, mean_of, var_of
from capmodel.engine import columns
from capmodel.errors import listing
from capmodel.notices import warn
from capmodel.numerics import Array, Json

ORDER = 20


def figures(context: Context) -> Json:
    model, outcomes, level = context.model, context.outcomes, context.report.level
    less_mean = context.report.basis == "mean"
    at_base = 0.0 if less_mean else float(model.at_base.at_point.total)
    simulated = columns.standalone_columns(model)
    meanless: set[tuple[str, ...]] = set()

    def sampled(distribution: Distribution, origin: float) -> float:
        return distribution.var([level])[0] - (distribution.mean if less_mean else origin)

    def standalone(risks: tuple[str, ...]) -> float:
        if risks in simulated:
            return sampled(outcomes.distribution(simulated[risks]), at_base)
        partial, marginal = model.at_base.moving(risks), model.marginal_of(risks[0])
        assert marginal is not None

        def loss(values: Array) -> Array:
            return np.asarray(partial.evaluate({risks[0]: values}).total)

        with np.errstate(invalid="ignore"):  # an undefined loss is warned of below
            defined = held_where_undefined(loss, marginal, level)
            if less_mean and lacks_mean(defined, marginal):
                meanless.add(risks)
                return math.nan
            return var_of(defined, marginal, level) - (mean_of(defined, marginal) if less_mean else at_base)

    def of_component(name: str) -> float:
        return sampled(outcomes.distribution(columns.component(name)), 0)

    groups = list(dict.fromkeys([*((risk,) for risk in model.risks), *model.category_tree.values()]))
    capitals = dict(zip(groups, outcomes.workers.threads(standalone, groups), strict=True))
    by_risk = {risk: capitals[(risk,)] for risk in model.risks}
    by_path = {path: capitals[risks] for path, risks in model.category_tree.items()}
    by_category = {path: by_path[path] for path in model.top_categories}
    by_component = dict(
        zip(model.loss.components, outcomes.workers.threads(of_component, model.loss.components), strict=True)
    )
    named = {**model.category_tree, **{risk: (risk,) for risk in model.risks}}
    if heavy := [name for name, risks in named.items() if risks in meanless]:
        warn(f"no stand-alone for {listing(heavy)}: its loss has no mean to take off. Cap it, or use `basis: zero`.")
    if undefined := [name for name, risks in named.items() if name not in heavy and not math.isfinite(capitals[risks])]:
        warn(f"no stand-alone for {listing(undefined)}: with the other risks at `base` the loss is undefined.")

    def benefit(parts: Mapping[str, float], origin: float) -> Json:
        undiversified = origin + sum(parts.values())
        gain = undiversified - context.scr.value
        return {"undiversified": undiversified, "benefit": gain, "ratio": ratio(gain, undiversified)}

    return {
        "standalone": {"by_risk": by_risk, "by_category": by_category, "by_component": by_component},
        "standalone_by_path": by_path,
        "diversification": {
            "by_risk": benefit(by_risk, at_base),
            "by_category": benefit(by_category, at_base),
            "by_component": benefit(by_component, 0),
        },
    }
