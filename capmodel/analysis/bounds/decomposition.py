"""A model's loss as a constant plus parts, whose dependence on each other is then left open."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from capmodel.analysis.bounds.summands import Part, Tabulated, part_of_risk, part_of_sample
from capmodel.capital.moments import HeavyTail, heavy_tails
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.engine import columns
from capmodel.errors import InputError, listing
from capmodel.loss.function import LossFunction
from capmodel.loss.nodes import Number
from capmodel.loss.separation import Term, terms_of
from capmodel.model import Model
from capmodel.numerics import Array


@dataclass(frozen=True)
class SplitLoss:
    constant: float
    parts: Mapping[str, Part]
    meanless: list[HeavyTail]  # the tails of parts that have no mean


def split_loss(model: Model, by: str, outcomes: Callable[[], Outcomes]) -> SplitLoss:
    """`outcomes` is called only for a part that has no marginal of its own."""
    at_base = float(model.at_base.at_point.total)
    if not math.isfinite(at_base):
        raise InputError("the loss is undefined with every risk at its `base`. State bases at which it is a number.")
    # Restricting turns constant variables into numbers, through which a product can then be split.
    terms = terms_of(model.at_base.moving(model.risks).function)
    if not terms:
        raise InputError("the loss depends on no risk, so there is nothing to bound.")
    if obstacle := _obstacle(model, terms, by):
        raise InputError(f"there are no bounds by {by}, because {obstacle}. {_offer(model, terms, by)}")
    if by == "component":
        makers, tails = _by_component(model, outcomes)
    else:
        makers, tails = _by_group(model, _groups(model, by), outcomes), heavy_tails(model)
    parts = {}
    for name, make in makers.items():
        try:
            parts[name] = make()
        except InputError as error:
            raise InputError(f"the {by} {name}: {error}") from error
    return SplitLoss(at_base, parts, [tail for tail in tails if tail.order <= 1])


def _groups(model: Model, by: str) -> Mapping[str, tuple[str, ...]]:
    return model.top_categories if by == "category" else {risk: (risk,) for risk in model.risks}


def _obstacle(model: Model, terms: list[Term], by: str) -> str | None:
    if by == "component":
        joined = (term.node.names for term in terms if term.component is None and len(term.node.names) > 1)
        names = next(joined, None)
        return f"a term of `total` joins the components {listing(sorted(names))}" if names else None
    group_of = {risk: name for name, risks in _groups(model, by).items() for risk in risks}
    for term in terms:
        if len(groups := sorted({group_of[risk] for risk in term.risks})) > 1:
            place = "`total`" if term.component is None else f"the component {term.component}"
            return f"the loss is not a sum of terms of one {by} each: a term of {place} joins {listing(groups)}"
    return None


def _offer(model: Model, terms: list[Term], refused: str) -> str:
    counts = {"component": len(model.loss.components), "category": len(model.top_categories)}
    usable = [by for by, count in counts.items() if by != refused and count > 1 and not _obstacle(model, terms, by)]
    if usable:
        flags = " or ".join(f"`--by {by}`" for by in usable)
        return f"On a simulated run, use {flags}: the dependence inside each is kept, and that between them is bounded."
    if _obstacle(model, terms, "component"):
        return "Remove `total`, or make it a sum, and use `--by component` on a simulated run."
    return "Write `loss` as named components, and use `--by component` on a simulated run."


Makers = dict[str, Callable[[], Part]]


def _by_group(model: Model, groups: Mapping[str, tuple[str, ...]], outcomes: Callable[[], Outcomes]) -> Makers:
    at_base, simulated = float(model.at_base.at_point.total), columns.standalone_columns(model)

    def make(risks: tuple[str, ...]) -> Part:
        risk, *others = (risk for risk in risks if risk in model.loss.risks)
        if others or (marginal := model.marginal_of(risk)) is None:
            return Tabulated(outcomes().distribution(simulated[risks]), at_base)
        alone = model.at_base.moving([risk])
        return part_of_risk(lambda x: np.asarray(alone.evaluate({risk: x}).total) - at_base, marginal)

    return {name: partial(make, risks) for name, risks in groups.items() if not model.loss.risks.isdisjoint(risks)}


def _by_component(model: Model, outcomes: Callable[[], Outcomes]) -> tuple[Makers, list[HeavyTail]]:
    """A component's part is what it adds to the total, with the other components at base."""
    loss, point = model.loss, model.at_base.at_point

    def make(name: str) -> Part:
        def added(values: Array) -> Array:
            if loss.total is None:
                return values - point.components[name]
            with np.errstate(all="ignore"):
                return np.asarray(loss.total.evaluate({**point.components, name: values})) - point.total

        risk, *others = loss.risks_in(loss.components[name])
        if not others and (marginal := model.marginal_of(risk)) is not None:
            alone = model.at_base.moving([risk])
            return part_of_risk(lambda x: added(np.asarray(alone.evaluate({risk: x}).components[name])), marginal)
        distribution = outcomes().distribution(columns.component(name))
        origin = float(point.components[name])
        return part_of_sample(added, distribution) if loss.total else Tabulated(distribution, origin)

    def tails_of(name: str) -> list[HeavyTail]:
        """One component may have no mean although another cancels its tail."""
        others = {other: Number(float(value)) for other, value in point.components.items()}
        alone = LossFunction(loss.variables, {**others, name: loss.components[name]}, loss.total)
        return heavy_tails(replace(model, loss=alone))

    read = loss.total.names if loss.total else loss.components
    names = [name for name, node in loss.components.items() if name in read and loss.risks_in(node)]
    return {name: partial(make, name) for name in names}, [tail for name in names for tail in tails_of(name)]
