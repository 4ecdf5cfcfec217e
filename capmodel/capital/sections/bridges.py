"""The bridges to the SCR: from the variance-covariance formula, and from the sum of the components."""

from collections.abc import Iterator, Sequence

from capmodel.capital.capital import capital
from capmodel.capital.context import Context
from capmodel.capital.outcomes import Outcomes
from capmodel.capital.variance_covariance import CAUSES, VarianceCovariance
from capmodel.engine import columns
from capmodel.engine.columns import LOSS, Column
from capmodel.engine.simulator import Scenarios
from capmodel.numerics import Json

ORDER = 50


class _BeforeTotal(Outcomes):
    """The same scenarios, with the plain sum of the components for the loss."""

    def __init__(self, outcomes: Outcomes) -> None:
        super().__init__(outcomes.model, outcomes.plan, outcomes.workers)
        self._outcomes, self._components = outcomes, [columns.component(n) for n in outcomes.model.loss.components]

    def chunks(self, columns: Sequence[Column]) -> Iterator[Scenarios]:
        for chunk in self._outcomes.chunks(self._components):
            first, *rest = (chunk[column] for column in self._components)
            yield Scenarios(chunk.numbers, {LOSS: sum(rest, first)}, chunk.weights)

    def tail(self, lowest: float) -> Iterator[Scenarios]:
        raise NotImplementedError("the sum of the components is not a loss that is allocated")


def figures(context: Context) -> Json:
    formula = VarianceCovariance(context)
    steps = zip((*CAUSES, "simulation_noise"), formula.bridge(), strict=True)
    return {
        "variance_covariance": {
            "scr": formula.scr,
            "correlations": formula.source,
            "directions": {risk: "up" if harm.direction > 0 else "down" for risk, harm in formula.harms.items()},
            "bridge": [{"cause": cause, "change": e.value, "standard_error": e.standard_error} for cause, e in steps],
            "bridge_scenarios": context.side.scenarios,
        },
        "total_bridge": _total_bridge(context) if context.model.loss.total else None,
    }


def _total_bridge(context: Context) -> Json:
    undiversified = context.summary["diversification"]["by_component"]["undiversified"]
    before = capital(_BeforeTotal(context.outcomes))
    return {
        "undiversified": undiversified,
        "diversification": before.value - undiversified,
        "sum_of_components": before.value,
        "effect_of_total": context.scr.value - before.value,
        "scr": context.scr.value,
    }
