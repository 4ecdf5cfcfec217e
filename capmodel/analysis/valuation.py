"""The capital of several models on one run's random numbers, and the errors of their differences."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Self, TypeVar

from capmodel.capital.own_funds import Solvency
from capmodel.capital.sampling.averages import Averages, Estimate
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.capital.sampling.simulated import SimulatedOutcomes
from capmodel.capital.scr import Capital, capital
from capmodel.engine import columns
from capmodel.engine.common_draws import SharedRisks, SharingSimulator
from capmodel.engine.scenarios import Scenarios
from capmodel.engine.simulator import Simulator
from capmodel.errors import InputError
from capmodel.loss.function import LossFunction
from capmodel.loss.parser import parse
from capmodel.model import UNCATEGORISED, Model, NamedLoss
from capmodel.submodels.base import Submodel

Figures = TypeVar("Figures")

# Models that are simulated together share their normals. More of them than this would gain little, and hold more.
_MOST_TOGETHER, _MOST_BYTES_TOGETHER = 12, 10**8
_MOST_BYTES_HELD = 2**25


@dataclass(frozen=True)
class Valuation:
    """The capital of each named loss of one model."""

    outcomes: Outcomes
    capitals: Mapping[str, Capital]

    @classmethod
    def of(cls, outcomes: Outcomes, measured_as: Mapping[str, NamedLoss]) -> Self:
        """Of the losses in `measured_as`, each on the measure, level and basis that it has there."""
        return cls(outcomes, {name: capital(outcomes, named) for name, named in measured_as.items()})

    @classmethod
    def with_solvency(cls, outcomes: Outcomes) -> tuple[Self, dict[str, float | None]]:
        """On the model's own settings, with each loss's solvency ratio."""
        solvency = Solvency.of(outcomes)
        ratios = {name: solvency.ratio(name) for name in solvency.capitals}
        return cls(outcomes, solvency.capitals), {name: None if math.isnan(r) else r for name, r in ratios.items()}

    def _part(self, part: int) -> Scenarios:
        return self.outcomes.read(part, [columns.loss(name) for name in self.capitals])

    @cached_property
    def _held(self) -> list[Scenarios] | None:
        """Its losses, if they are few: many changes may be measured from them."""
        plan = self.outcomes.plan
        size = 8 * plan.scenarios * len(self.capitals)
        return list(map(self._part, plan.parts)) if size <= _MOST_BYTES_HELD else None

    def changes_from(self, other: "Valuation") -> dict[str, Estimate]:
        """For each loss that both have. The two errors cancel as far as the same scenarios cause them."""
        names = [name for name in self.capitals if name in other.capitals]
        wanted = list(map(columns.loss, names))
        plan = self.outcomes.plan if self.outcomes.plan.whole_blocks else other.outcomes.plan

        def of_part(part: int) -> Averages:
            mine, theirs = self._part(part), other._held[part] if other._held else other._part(part)
            rows = [
                self.capitals[name].influence(mine[column]) - other.capitals[name].influence(theirs[column])
                for name, column in zip(names, wanted, strict=True)
            ]
            return Averages.of(plan, mine, rows)

        errors = reduce(add, map(of_part, plan.parts)).errors().tolist()
        return {
            name: Estimate(self.capitals[name].value - other.capitals[name].value, error)
            for name, error in zip(names, errors, strict=True)
        }


@dataclass(frozen=True)
class ChangedModel:
    """A model to simulate on a run's random numbers."""

    make: Callable[[], Model]
    same_risks: bool = False  # whether its risks take the run's own values in every scenario


def revalued(run: Outcomes, models: Sequence[ChangedModel]) -> Iterator[Outcomes | InputError]:
    """The named losses of each model on the run's random numbers, or the reason why it has none."""
    plan, workers = run.plan, run.workers
    held = 8 * plan.scenarios * (len(run.model.losses) + (plan.proposal is not None))
    # A cluster's worker keeps the tables of very few models.
    together = 1 if workers.scheduler else min(max(_MOST_BYTES_TOGETHER // held, 1), _MOST_TOGETHER)
    shared = SharedRisks(run.simulator)

    def simulator_for(changed: ChangedModel) -> Simulator | InputError:
        try:
            model = changed.make()
            model = replace(model, categories=dict.fromkeys(model.risks, UNCATEGORISED))  # no stand-alone is wanted
            return SharingSimulator(model, shared) if changed.same_risks else Simulator(model)
        except InputError as fault:
            return fault

    for first in range(0, len(models), together):
        made = list(map(simulator_for, models[first : first + together]))
        results = SimulatedOutcomes.together([one for one in made if isinstance(one, Simulator)], plan, workers)
        for one in made:
            yield results.pop(0) if isinstance(one, Simulator) else one


def of_kind(kind: str, losses: Mapping[str, NamedLoss], figures: Mapping[str, Figures]) -> dict[str, Figures] | None:
    """The figures of the `entities`, or of the `views`. None where there are none."""
    return {name: own for name, own in figures.items() if losses[name].kind == kind} or None


def linked_risks(submodels: Mapping[str, Submodel], drivers: Mapping[str, str]) -> set[str]:
    """The copula's risks on which these submodels depend."""
    return {*drivers.values(), *(factor for part in submodels.values() for factor in part.factors)}


def substituted(loss: LossFunction, expressions: Mapping[str, str]) -> LossFunction:
    """The loss with each of these risks replaced by an expression, which may read the risk itself."""
    first = {risk: parse(text) for risk, text in expressions.items() if risk in loss.risks}
    return replace(loss, variables={**first, **loss.variables})
