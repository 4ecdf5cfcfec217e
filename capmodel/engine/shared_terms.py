"""The polynomial terms of the loss and its stand-alones, each worked out once."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from capmodel.loss.function import Component, LossFunction
from capmodel.loss.nodes import Call, Name, Node, Number, Product, Sum
from capmodel.numerics import Array, kernels

Monomial = tuple[str, ...]

# A short expression gains nothing, and keeps exactly the rounding that it was written with.
_FEWEST_TERMS = 12
_HIGHEST_POWER = 4


def _monomial(node: Node) -> tuple[float, Monomial] | None:
    """A coefficient and the names that it multiplies, if that is all that the node is."""
    if isinstance(node, Name):
        return 1.0, (node.name,)
    if isinstance(node, Number):
        return node.value, ()
    if isinstance(node, Call) and node.symbol == "^":
        base, power = node.arguments
        if isinstance(base, Name) and isinstance(power, Number) and power.value in range(1, _HIGHEST_POWER + 1):
            return 1.0, (base.name,) * int(power.value)
    if not isinstance(node, Product):
        return None
    coefficient, names = 1.0, list[str]()
    for factor, divides in zip(node.factors, node.divides, strict=True):
        found = _monomial(factor)
        if found is None or (divides and (found[1] or not found[0])):
            return None
        coefficient = coefficient / found[0] if divides else coefficient * found[0]
        names += found[1]
    return coefficient, tuple(sorted(names))


class SharedTerms:
    """`functions` are the given ones with each long polynomial replaced by a name, which `evaluate` supplies."""

    def __init__(self, risks: Sequence[str], functions: Sequence[tuple[LossFunction, Collection[str]]]) -> None:
        """Each function comes with the risks that move in it."""
        self._polynomials: list[dict[Monomial, float]] = []
        with np.errstate(all="ignore"):
            self.functions = [self._rewritten(function, frozenset(moving)) for function, moving in functions]
        row_of = {risk: row for row, risk in enumerate(risks)}
        uses: dict[Monomial, dict[int, float]] = {}
        for output, terms in enumerate(self._polynomials):
            for term, coefficient in terms.items():
                uses.setdefault(term, {})[output] = coefficient
        # Each term's rows, and its coefficient in each polynomial; in an order that reads each risk while it is cached.
        self._terms = sorted((sorted(row_of[name] for name in term), list(own.items())) for term, own in uses.items())
        steps = ([len(rows), len(own), *rows, *(output for output, _ in own)] for rows, own in self._terms)
        self._steps = np.array([number for step in steps for number in step], dtype=np.int64)
        self._coefficients = np.array([coefficient for _, own in self._terms for _, coefficient in own])

    def _rewritten(self, function: LossFunction, moving: frozenset[str]) -> LossFunction:
        nodes = function.components
        return replace(function, components={name: self._extracted(node, moving) for name, node in nodes.items()})

    def _extracted(self, node: Node, moving: frozenset[str]) -> Node:
        if isinstance(node, Component) or len(addends := node.addends()) < _FEWEST_TERMS:
            return node
        terms: dict[Monomial, float] = {}
        rest: list[Node] = []
        for scale, addend in addends:
            found = _monomial(addend)
            if found and found[1] and moving.issuperset(found[1]) and math.isfinite(scale * found[0]):
                terms[found[1]] = terms.get(found[1], 0.0) + scale * found[0]
            else:
                rest.append(addend if scale == 1 else Product((Number(scale), addend), (False, False)))
        if len(addends) - len(rest) < _FEWEST_TERMS:
            return node
        self._polynomials.append(terms)
        name = Name(_name(len(self._polynomials) - 1))
        rest.sort(key=lambda addend: bool(addend.names))  # constants first, so that they are added as numbers
        return Sum((*rest, name), (False,) * (len(rest) + 1)) if rest else name

    def evaluate(self, risks: Array) -> dict[str, Array]:
        """From a row a risk. The bits are the same with and without the compiled kernel."""
        if not self._polynomials:
            return {}
        sums = np.zeros((len(self._polynomials), risks.shape[1]))
        if kernels.compiled:
            kernels.compiled.monomials(
                np.ascontiguousarray(risks), sums, self._steps, self._coefficients, sums.shape[1]
            )
        else:
            self._add_terms(risks, sums)
        return {_name(output): row for output, row in enumerate(sums)}

    def _add_terms(self, risks: Array, sums: Array) -> None:
        product, multiple = np.empty((2, risks.shape[1]))
        with np.errstate(all="ignore"):
            for (first, *others), own in self._terms:
                term = risks[first]
                for other in others:
                    term = np.multiply(term, risks[other], out=product)
                for output, coefficient in own:
                    sums[output] += np.multiply(term, coefficient, out=multiple)


def _name(output: int) -> str:
    return f"`{output}"  # no expression can spell a name with a backquote in it
