"""The SCRs of several models on one run's random numbers, and the errors of their differences."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from capmodel.capital.sampling.averages import Averages, Estimate
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.capital.sampling.simulated import SimulatedOutcomes
from capmodel.capital.scr import Capital, capital
from capmodel.engine.columns import LOSS
from capmodel.engine.scenarios import Scenarios
from capmodel.loss.function import LossFunction
from capmodel.loss.parser import parse
from capmodel.model import UNCATEGORISED, Model
from capmodel.numerics import Array
from capmodel.spec.settings.report import ReportSettings


@dataclass(frozen=True)
class Valuation:
    outcomes: Outcomes
    report: ReportSettings
    scr: Capital

    @classmethod
    def of(cls, outcomes: Outcomes, report: ReportSettings | None = None) -> Self:
        report = report or outcomes.model.settings.report
        return cls(
            outcomes,
            report,
            capital(
                outcomes, replace(outcomes.model.total, **report.model_dump(include={"measure", "level", "basis"}))
            ),
        )

    def of_model(self, model: Model) -> Self:
        """Another model, on the same random numbers."""
        bare = replace(model, categories=dict.fromkeys(model.risks, UNCATEGORISED))  # no stand-alone is wanted
        return self.of(SimulatedOutcomes(bare, self.outcomes.plan, self.outcomes.workers))

    @property
    def solvency_ratio(self) -> float | None:
        funds = self.report.own_funds
        return funds / self.scr.value if funds is not None and self.scr.value > 0 else None

    def change_from(self, other: "Valuation") -> Estimate:
        """The two errors cancel as far as the same scenarios cause them."""
        first, *rest = (
            Averages.of(
                self.outcomes.plan, Scenarios(mine.numbers, {}), [self._influence(mine) - other._influence(theirs)]
            )
            for mine, theirs in zip(self.outcomes.chunks([LOSS]), other.outcomes.chunks([LOSS]), strict=True)
        )
        return Estimate(self.scr.value - other.scr.value, sum(rest, first).estimates()[0].standard_error)

    def _influence(self, chunk: Scenarios) -> Array:
        return self.scr.influence(chunk[LOSS]) * (1 if chunk.weights is None else chunk.weights)


def substituted(loss: LossFunction, expressions: Mapping[str, str]) -> LossFunction:
    """The loss with each of these risks replaced by an expression, which may read the risk itself."""
    first = {risk: parse(text) for risk, text in expressions.items() if risk in loss.risks}
    return replace(loss, variables={**first, **loss.variables})
