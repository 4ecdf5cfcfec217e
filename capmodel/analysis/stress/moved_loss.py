"""L(x + d) on some scenarios x, for one move d after another."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np

from capmodel.analysis.stress.increments import Increment, Increments, added
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.engine import columns
from capmodel.engine.plan import BLOCK
from capmodel.engine.scenarios import Scenarios
from capmodel.loss.function import Component, LossFunction
from capmodel.loss.nodes import Name, Node, Number, Product, Values, sum_of
from capmodel.numerics import Array

_MOST_PRODUCTS = 256  # rows of scenarios that are held for the increments of all the components
_ROWS_AT_ONCE = 16  # from one round of matrix products
_SCHEME_GAIN = 8  # a polynomial works out all its terms together about this many times as fast as one at a time


class _Separated:
    """The loss under moves of one set of risks.

    A component is its value in the run, plus the increments of its terms. Only a term that a move touches, and that has
    no separated form, is worked out again for each move.
    """

    def __init__(self, loss: LossFunction, inputs: Values, chunk: Scenarios, moves: Mapping[str, Array]) -> None:
        self._values, self._moves, self._increments = dict(inputs), moves, Increments(loss, moves)
        self._matrices: dict[str, tuple[Array, Array]] = {}  # a, with a row a move; and φ, with a column a scenario
        self._room = _MOST_PRODUCTS
        is_sum = not (loss.total or loss.entities or loss.views)
        if is_sum and not any(isinstance(node, Component) for node in loss.components.values()):
            components = {"all": self._rewritten("all", sum_of(loss.components.values()), chunk[columns.LOSS])}
            loss = replace(loss, total=Name("all"))
        else:
            stored = {name: chunk[columns.component(name)] for name in loss.components}
            components = {name: self._rewritten(name, node, stored[name]) for name, node in loss.components.items()}
        nodes = (*components.values(), *loss.entities.values(), *loss.views.values(), loss.total)
        read, variables = set[str]().union(*(node.names for node in nodes if node)), {}
        for name, node in reversed(list(loss.variables.items())):
            if name in read and self._increments.touches(node):
                variables[name] = node
                read |= node.names
        self._function = replace(loss, variables=dict(reversed(variables.items())), components=components)
        self._read = read & moves.keys()

    def _rewritten(self, name: str, component: Node, unmoved: Array) -> Node:
        """As a name for all that is separated, plus the other terms; or as it is, where that is no quicker."""
        known, terms = f"`{name}", component.addends()  # no expression can spell that name
        separated, others = list[tuple[float, Increment]](), list[Node]()
        for multiple, term in terms:
            if (increment := self._increments.of(term)) is not None:
                separated.append((multiple, increment))
            else:
                others.append(term if multiple == 1 else Product((Number(multiple), term), (False, False)))
        total = added(separated)
        cost = len(others) * (_SCHEME_GAIN if isinstance(component, Component) else 1)
        if cost >= len(terms) or len(total) > self._room:
            return component
        held = unmoved - sum_of(others).evaluate(self._values) if others else unmoved
        if total:
            products = np.empty((len(total) + 1, len(held)))
            products[0], self._room = held, self._room - len(total)
            for row, places in zip(products[1:], total, strict=True):
                row[:] = math.prod(self._increments.factors[place].evaluate(self._values) for place in places)
            coefficients = np.column_stack(np.broadcast_arrays(1.0, *total.values()))
            self._matrices[known] = coefficients, products
        self._values[known] = held
        return sum_of([Name(known), *others]) if others else Name(known)

    def each(self) -> Iterator[Values]:
        """The named losses under each move."""
        count, step = len(next(iter(self._moves.values()))), max(_ROWS_AT_ONCE // max(len(self._matrices), 1), 1)
        for first in range(0, count, step):
            with np.errstate(all="ignore"):
                sums = {name: a[first : first + step] @ products for name, (a, products) in self._matrices.items()}
            for row in range(first, min(first + step, count)):
                moved = {risk: self._values[risk] + self._moves[risk][row] for risk in self._read}
                known = {name: rows[row - first] for name, rows in sums.items()}
                yield self._function.evaluate(self._values | moved | known).named


class MovedLoss:
    """`chunk` has whole blocks of the run, with their risks and components."""

    def __init__(self, outcomes: Outcomes, chunk: Scenarios) -> None:
        assert chunk.risks is not None
        self._outcomes, self._model, self._chunk = outcomes, outcomes.model, chunk
        self._values = self._model.values_in(chunk.risks)

    @cached_property
    def _inputs(self) -> Values:
        return self._model.loss.inputs(self._values)

    def each(self, moves: Sequence[Mapping[str, float]]) -> Iterator[Values]:
        """The named losses under each move, of which none is empty. Moves of the same risks should be together."""
        model, chunk = self._model, self._chunk
        factors = {risk for submodel in model.submodels.values() for risk in submodel.factors}
        for risks, group in ((risks, list(group)) for risks, group in groupby(moves, frozenset)):
            if factors.isdisjoint(risks):
                by_risk = {risk: np.array([move[risk] for move in group]) for risk in sorted(risks)}
                with np.errstate(all="ignore"):
                    separated = _Separated(model.loss, self._inputs, chunk, by_risk)
                yield from separated.each()
                continue
            for move in group:
                blocks = [self._drawn_again(block, move) for block in np.unique(chunk.numbers // BLOCK).tolist()]
                yield model.loss.evaluate(model.values_in(np.hstack(blocks))).named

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
