"""L(x + d) on some scenarios x, for one move d after another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.engine import columns
from capmodel.engine.plan import BLOCK
from capmodel.engine.scenarios import Scenarios
from capmodel.loss.function import Component, Losses, LossFunction
from capmodel.loss.nodes import Name, Node, Number, Product, Value, Values, sum_of
from capmodel.numerics import Array

# A polynomial works out all its terms together about this many times as fast as one at a time.
_SCHEME_GAIN = 8


@dataclass(frozen=True)
class _Split:
    """A component's terms that a move touches."""

    slopes: Mapping[str, float]  # of those that are multiples of a risk, and so move by a constant
    curved: Sequence[Node]  # the others


def _split(loss: LossFunction, component: Node, moved: frozenset[str]) -> _Split | None:
    """None where it is no quicker than the whole component."""
    slopes, curved, terms = dict[str, float](), list[Node](), component.addends()
    for coefficient, term in terms:
        if isinstance(term, Name) and term.name in moved:
            slopes[term.name] = slopes.get(term.name, 0.0) + coefficient
        elif not moved.isdisjoint(loss.risks_in(term)):
            curved.append(term if coefficient == 1 else Product((Number(coefficient), term), (False, False)))
    cost = len(curved) * (_SCHEME_GAIN if isinstance(component, Component) else 1)
    return _Split(slopes, curved) if cost < len(terms) else None


class _Touched:
    """The loss when one set of risks moves. Every term that reads none of them is worked out once."""

    def __init__(self, loss: LossFunction, moved: frozenset[str], inputs: Values, chunk: Scenarios) -> None:
        self.moved, self._values, self._slopes = moved, dict(inputs), dict[str, Mapping[str, float]]()
        components: dict[str, Node] = {}
        for name, node in loss.components.items():
            held, shift = f"`{name} held", f"`{name} shift"  # no expression can spell these
            self._values[held] = chunk[columns.component(name)]
            if moved.isdisjoint(loss.risks_in(node)):
                components[name] = Name(held)
            elif (split := _split(loss, node, moved)) is None:
                components[name] = node
            else:
                self._values[held] = self._values[held] - sum_of(split.curved).evaluate(inputs)
                self._slopes[shift] = split.slopes
                components[name] = sum_of([Name(shift), Name(held), *split.curved])
        variables = {name: node for name, node in loss.variables.items() if not moved.isdisjoint(loss.risks_in(node))}
        self._function = replace(loss, variables=variables, components=components)
        nodes = (*variables.values(), *components.values(), *loss.entities.values(), *loss.views.values(), loss.total)
        self._read = moved & frozenset().union(*(node.names for node in nodes if node))

    def evaluate(self, move: Mapping[str, float]) -> Losses:
        values: dict[str, Value] = {risk: self._values[risk] + move[risk] for risk in self._read}
        for name, slopes in self._slopes.items():
            values[name] = sum(slope * move[risk] for risk, slope in slopes.items())
        return self._function.evaluate(self._values | values)


class MovedLoss:
    """`chunk` has whole blocks of the run, with their risks and components."""

    def __init__(self, outcomes: Outcomes, chunk: Scenarios) -> None:
        assert chunk.risks is not None
        self._outcomes, self._model, self._chunk = outcomes, outcomes.model, chunk
        self._values = self._model.values_in(chunk.risks)
        self._factors = {risk for submodel in self._model.submodels.values() for risk in submodel.factors}
        self._touched: _Touched | None = None

    @cached_property
    def _inputs(self) -> Values:
        return self._model.loss.inputs(self._values)

    def evaluate(self, move: Mapping[str, float]) -> Losses:
        """It is quickest where moves of the same risks follow each other."""
        if not self._factors.isdisjoint(move):
            blocks = np.unique(self._chunk.numbers // BLOCK).tolist()
            rows = np.hstack([self._drawn_again(block, move) for block in blocks])
            return self._model.loss.evaluate(self._model.values_in(rows))
        if self._touched is None or self._touched.moved != move.keys():
            with np.errstate(all="ignore"):
                self._touched = _Touched(self._model.loss, frozenset(move), self._inputs, self._chunk)
        return self._touched.evaluate(move)

    def _drawn_again(self, block: int, move: Mapping[str, float]) -> Array:
        """A block's moved risks, with the submodels that read them drawn again on the same random numbers."""
        model, plan = self._model, self._outcomes.plan
        draws, of_marginals = plan.draws(block), {risk: size for risk, size in move.items() if risk in model.marginals}
        rows = self._outcomes.simulator.risks(draws, of_marginals)
        values = model.values_in(rows)
        for name, submodel in model.submodels.items():
            if name not in model.sources and not move.keys().isdisjoint(submodel.factors):
                scores = {risk: model.marginals[risk].to_scores(values[risk]) for risk in submodel.factors}
                for risk, row in zip(submodel.risks, submodel.sample(draws, scores), strict=True):
                    values[risk][:] = row
        for risk in move.keys() - of_marginals:
            values[risk] += move[risk]
        return rows[:, : plan.size_of(block)]
