"""The figures kept for each scenario, beside the risks."""

from typing import NamedTuple

from capmodel.model import Model


class Column(NamedTuple):
    kind: str
    name: str = ""


LOSS = Column("loss")


def component(name: str) -> Column:
    return Column("component", name)


def event(name: str) -> Column:
    """1 where the event happens and its condition holds."""
    return Column("event", name)


def condition(name: str) -> Column:
    return Column("given", name)


def standalone_columns(model: Model) -> dict[tuple[str, ...], Column]:
    """Where to find the loss with only these risks moving, for each set whose stand-alone needs simulating."""
    groups = {risks: Column("category", path) for path, risks in reversed(model.category_tree.items()) if risks[1:]}
    groups |= {(risk,): Column("risk", risk) for risk in model.risks if model.marginal_of(risk) is None}
    return {risks: LOSS if len(risks) == len(model.risks) else column for risks, column in groups.items()}
