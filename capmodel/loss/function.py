"""Variables, components and their total."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from capmodel.loss.nodes import Baseline, Node, Value, Values
from capmodel.loss.parser import Expression, parse
from capmodel.numerics import Json, Mask
from capmodel.registry import Registry


class Component(Node):
    """A component that is not an expression. Register it in `COMPONENTS`."""

    family: ClassVar[str]

    @abstractmethod
    def state(self) -> Json:
        """All that `from_state` needs."""

    @classmethod
    @abstractmethod
    def from_state(cls, state: Json) -> Self: ...


class FittedComponent(Component):
    """A component that is known to hold only where it was fitted."""

    @abstractmethod
    def outside(self, values: Values) -> Mask:
        """Where it is extrapolated."""


COMPONENTS: Registry[Component] = Registry("capmodel.loss", "kind of component")


@dataclass(frozen=True)
class Losses:
    total: Value
    components: dict[str, Value]
    inputs: dict[str, Value]  # the risks and the variables


@dataclass(frozen=True, eq=False)
class LossFunction:
    variables: Mapping[str, Node]  # each after those that it reads
    components: Mapping[str, Node]
    total: Node | None = None  # of the components; their sum if there is none

    def inputs(self, risks: Values) -> dict[str, Value]:
        """The risks and the variables."""
        values = dict(risks)
        with np.errstate(all="ignore"):
            for name, variable in self.variables.items():
                values[name] = variable.evaluate(values)
        return values

    def evaluate(self, risks: Values) -> Losses:
        """Undefined results are NaN or infinite; the caller decides what that means."""
        values = self.inputs(risks)
        with np.errstate(all="ignore"):
            components = {name: node.evaluate(values) for name, node in self.components.items()}
            total = self.total.evaluate(components) if self.total else sum(components.values(), np.float64(0))
        return Losses(total, components, values)

    @cached_property
    def _risks_of_variables(self) -> dict[str, frozenset[str]]:
        found: dict[str, frozenset[str]] = {}
        for name, variable in self.variables.items():
            found[name] = frozenset().union(*(found.get(read, {read}) for read in variable.names))
        return found

    def risks_in(self, node: Node) -> frozenset[str]:
        """The risks that a node reads, directly or through variables."""
        return frozenset().union(*(self._risks_of_variables.get(name, {name}) for name in node.names))

    @cached_property
    def risks(self) -> frozenset[str]:
        return frozenset().union(*map(self.risks_in, self.components.values()))

    @property
    def fitted_components(self) -> dict[str, FittedComponent]:
        return {name: node for name, node in self.components.items() if isinstance(node, FittedComponent)}

    def state(self) -> Json:
        return {
            "variables": {name: _state_of(node) for name, node in self.variables.items()},
            "components": {name: _state_of(node) for name, node in self.components.items()},
            "total": _state_of(self.total) if self.total else None,
        }

    @classmethod
    def from_state(cls, state: Json) -> Self:
        return cls(
            {name: _node_from(saved) for name, saved in state["variables"].items()},
            {name: _node_from(saved) for name, saved in state["components"].items()},
            _node_from(state["total"]) if state["total"] else None,
        )


def _state_of(node: Node) -> Any:
    if isinstance(node, Component):
        return {"kind": node.family, **node.state()}
    assert isinstance(node, Expression)
    return node.text


def _node_from(state: Any) -> Node:
    return parse(state) if isinstance(state, str) else COMPONENTS.named(state["kind"]).from_state(state)


class AnchoredLoss:
    """The loss around one point, usually every risk's base."""

    def __init__(self, loss: LossFunction, point: Mapping[str, float]) -> None:
        self._loss = loss
        self.at_point = loss.evaluate({name: np.float64(value) for name, value in point.items()})
        self._baseline = Baseline(self.at_point.inputs)

    def moving(self, risks: Iterable[str]) -> "PartialLoss":
        """The loss as a function of these risks, with only the terms that hold them."""
        loss, risks = self._loss, tuple(risks)
        variables = [name for name, node in loss.variables.items() if not loss.risks_in(node).isdisjoint(risks)]
        names = frozenset([*risks, *variables])
        with np.errstate(all="ignore"):
            restricted = LossFunction(
                {name: loss.variables[name].restricted(names, self._baseline) for name in variables},
                {name: node.restricted(names, self._baseline) for name, node in loss.components.items()},
                loss.total,
            )
        return PartialLoss(restricted, risks, self._baseline.values)


@dataclass(frozen=True)
class PartialLoss:
    function: LossFunction
    risks: tuple[str, ...]
    held: Values

    def evaluate(self, values: Values) -> Losses:
        """Reads only its own risks from `values`. Each result has their shape."""
        losses = self.function.evaluate({**self.held, **{risk: values[risk] for risk in self.risks}})
        shape = np.shape(values[self.risks[0]])
        components: dict[str, Value] = {name: np.broadcast_to(v, shape) for name, v in losses.components.items()}
        return Losses(np.broadcast_to(losses.total, shape), components, losses.inputs)
