"""The figures that are worked out for each scenario, beside the risks."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from capmodel.loss.function import Losses
from capmodel.loss.nodes import Value
from capmodel.model import TOTAL, Model, NamedLoss


class Column(NamedTuple):
    kind: str
    name: str = ""
    of: str = TOTAL  # the named loss whose stand-alone it is


@dataclass(frozen=True)
class Combination:
    """A sum of multiples of columns."""

    terms: tuple[tuple[float, Column], ...]


Figure = Column | Combination

LOSS = Column("loss")
UNREINSURED = Column("unreinsured", TOTAL)  # the total without any treaty or premium
TREATY_FIGURES = ("recoveries", "premium", "attached", "exhausted")


def loss(name: str) -> Column:
    """Of the total, an entity or a view."""
    return LOSS if name == TOTAL else Column("loss", name)


def component(name: str) -> Column:
    return Column("component", name)


def event(name: str) -> Column:
    """1 where the event happens and its condition holds."""
    return Column("event", name)


def condition(name: str) -> Column:
    return Column("given", name)


def gross(source: str) -> Column:
    """The year's total, over all its risks."""
    return Column("gross", source)


def largest_occurrence(source: str) -> Column:
    return Column("largest", source)


def table_year(catalogue: str) -> Column:
    """The year's place in its catalogue, which is ranked from the largest loss down."""
    return Column("year", catalogue)


def of_treaty(figure: str, treaty: str) -> Column:
    """One of `TREATY_FIGURES`."""
    return Column("treaty", f"{figure}:{treaty}")


def without(treaty: str) -> Column:
    """The total loss, had this treaty not been bought."""
    return Column("treaty", f"without:{treaty}")


def columns_in(figures: Iterable[Figure]) -> list[Column]:
    nested = ([figure] if isinstance(figure, Column) else [c for _, c in figure.terms] for figure in figures)
    return list(dict.fromkeys(column for columns in nested for column in columns))


def loss_columns(model: Model) -> list[Column]:
    """The named losses and the components: what losses/ holds."""
    return [LOSS, *map(component, model.loss.components), *map(loss, (*model.loss.entities, *model.loss.views))]


def holdings(named: NamedLoss) -> dict[str, Figure]:
    """Each component, as far as the loss holds it."""
    return {
        name: component(name) if multiple == 1 else Combination(((multiple, component(name)),))
        for name, multiple in named.holdings.items()
    }


def sum_of(columns: Iterable[Column]) -> Combination:
    return Combination(tuple((1.0, column) for column in columns))


def remainder(named: NamedLoss) -> Combination:
    """What the loss has beyond its `holdings`."""
    held = ((-multiple, component(name)) for name, multiple in named.holdings.items())
    return Combination(((1.0, loss(named.name)), *held))


def standalone_columns(model: Model, name: str = TOTAL) -> dict[tuple[str, ...], Column]:
    """Where to find a named loss with only these risks moving, for each set whose stand-alone needs simulating."""
    read = frozenset(model.risks) if name == TOTAL else model.losses[name].function.risks
    groups = {risks: Column("category", path, name) for path, risks in reversed(model.category_tree.items())}
    groups |= {(risk,): Column("risk", risk, name) for risk in model.risks}
    found = {}
    for risks, column in groups.items():
        moving = [risk for risk in risks if risk in read]
        if moving[1:] or (moving and model.marginal_of(moving[0]) is None):
            found[risks] = loss(name) if len(moving) == len(read) else column
    return found


def unhedged_risks(model: Model, named: NamedLoss) -> tuple[str, ...]:
    """Those that move in a loss's risk margin."""
    paths = named.risk_margin.exclude if named.risk_margin else ()
    excluded = {risk for path in paths for risk in model.category_tree.get(path, ())}
    return tuple(risk for risk in model.risks if risk not in excluded)


def margin_figure(model: Model, named: NamedLoss) -> Figure:
    """The loss on which a risk margin rests: before `total`, with the excluded categories at base."""
    if named.risk_margin and unhedged_risks(model, named) != model.risks:
        return Column("margin", ", ".join(sorted(named.risk_margin.exclude)), named.name)
    return sum_of(map(component, model.loss.components)) if named.kind == "total" else loss(named.name)


def partial_columns(model: Model) -> dict[tuple[str, ...], list[Column]]:
    """For each set of risks that moves while the others stay at base, the columns that it gives."""
    found: dict[tuple[str, ...], list[Column]] = {}
    for name, named in model.losses.items():
        margin = [(unhedged_risks(model, named), margin_figure(model, named))] if named.risk_margin else []
        for risks, column in (*standalone_columns(model, name).items(), *margin):
            if isinstance(column, Column) and column.kind != "loss":
                found.setdefault(risks, []).append(column)
    return found


def partial_value(column: Column, losses: Losses) -> Value:
    """One of `partial_columns`, from the losses with only its risks moving."""
    before_total = column.kind == "margin" and column.of == TOTAL
    return sum(losses.components.values()) if before_total else losses.named[column.of]
