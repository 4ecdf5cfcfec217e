"""What a move d adds to a term t, in separated form: t(x + d) - t(x) = Σ aₖ(d) φₖ(x).

Sums, products, whole powers and exponentials have such a form. The φₖ are then worked out once, and one matrix product
gives the term under many moves.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from capmodel.loss.function import LossFunction
from capmodel.loss.nodes import Call, Name, Node, Number, Product
from capmodel.loss.parser import Expression
from capmodel.numerics import Array

# Each φ is a product of unmoved nodes, by their places in `Increments.factors`. Its a has an entry a move.
Increment = dict[tuple[int, ...], Array]

_MOST_TERMS = 32  # in one product's increment
_HIGHEST_POWER = 6


def added(increments: Iterable[tuple[float, Increment]]) -> Increment:
    """The sum of some multiples of increments."""
    total: Increment = {}
    for multiple, increment in increments:
        for product, coefficients in increment.items():
            total[product] = total.get(product, 0.0) + multiple * coefficients
    return total


class Increments:
    """`moves` has each moving risk's moves."""

    def __init__(self, loss: LossFunction, moves: Mapping[str, Array]) -> None:
        self._loss, self._ones = loss, np.ones(len(next(iter(moves.values()))))
        self.factors, self._places = list[Node](), dict[str | Node, int]()
        self._moved = frozenset(moves)
        self._of_names: dict[str, Increment | None] = {risk: {(): sizes} for risk, sizes in moves.items()}
        for name, variable in loss.variables.items():
            self._of_names[name] = self.of(variable)

    def touches(self, node: Node) -> bool:
        return not self._moved.isdisjoint(self._loss.risks_in(node))

    def of(self, node: Node) -> Increment | None:
        """None where the node has no short separated form."""
        if not self.touches(node):
            return {}
        if isinstance(node, Name):
            return self._of_names.get(node.name)
        if isinstance(node, Expression):
            return self.of(node.root)
        if (addends := node.addends()) != [(1.0, node)]:
            each = [(multiple, increment) for multiple, term in addends if (increment := self.of(term)) is not None]
            return added(each) if len(each) == len(addends) else None
        if isinstance(node, Product):
            return self._of_product(node.factors, node.divides)
        return self._of_call(node) if isinstance(node, Call) else None

    def _of_call(self, call: Call) -> Increment | None:
        first, last = call.arguments[0], call.arguments[-1]
        if call.symbol == "^" and isinstance(last, Number) and last.value in range(1, _HIGHEST_POWER + 1):
            return self._of_product([first] * int(last.value), [False] * int(last.value))
        if call.symbol == "exp" and (shift := self.of(first)) is not None and shift.keys() == {()}:
            return {(self._place(call),): np.expm1(shift[()])}
        return None

    def _of_product(self, factors: Sequence[Node], divides: Sequence[bool]) -> Increment | None:
        """One factor f at a time: δ(p f) = δp (f + δf) + p δf."""
        scale, unmoved, total = 1.0, tuple[int, ...](), Increment()
        for factor, is_divisor in zip(factors, divides, strict=True):
            if not factor.names:
                scale *= float(np.power(factor.evaluate({}), -1.0 if is_divisor else 1.0))
                continue
            if is_divisor or (own := self.of(factor)) is None or len(own) * (len(total) + 1) > _MOST_TERMS:
                return None
            place = (self._place(factor),)
            pairs = ((total, {place: self._ones}), (total, own), ({unmoved: self._ones}, own))
            total = added(
                (1.0, {tuple(sorted(first + second)): a * b})
                for left, right in pairs
                for first, a in left.items()
                for second, b in right.items()
            )
            unmoved += place
        return added([(scale, total)])

    def _place(self, node: Node) -> int:
        key = node.name if isinstance(node, Name) else node
        if self._places.setdefault(key, len(self.factors)) == len(self.factors):
            self.factors.append(node)
        return self._places[key]
