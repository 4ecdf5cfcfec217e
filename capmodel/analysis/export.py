"""The scenarios whose losses rank nearest to a given loss."""

from collections.abc import Iterator

import numpy as np

from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.engine import columns
from capmodel.engine.columns import LOSS, Column
from capmodel.engine.scenarios import Scenarios, joined


def scenarios_around(outcomes: Outcomes, column: Column, loss: float, count: int) -> Scenarios:
    """With their risks, from the smallest value of a named loss's `column` up.

    Half are at or below `loss` and half above, or more on one side where the other runs out.
    """
    numbers, losses = np.empty(0, dtype=np.int64), np.empty(0)
    for chunk in outcomes.chunks([column]):
        numbers, losses = np.append(numbers, chunk.numbers), np.append(losses, chunk[column])
        order = np.argsort(losses, kind="stable")
        middle = int(np.count_nonzero(losses <= loss))
        near = order[max(middle - count, 0) : middle + count]
        numbers, losses = numbers[near], losses[near]
    first = max(min(int(np.count_nonzero(losses <= loss)) - (count + 1) // 2, len(losses) - count), 0)
    chosen, values = numbers[first : first + count], losses[first : first + count]
    chunks = outcomes.tail(float(values[0]), column, float(values[-1]))
    found = joined([chunk.where(np.isin(chunk.numbers, chosen)) for chunk in chunks])
    return found.where(np.argsort(found[column], kind="stable"))


def table_of(outcomes: Outcomes, scenarios: Scenarios) -> tuple[list[str], Iterator[list[float]]]:
    """The header, and a row a scenario: number, total loss, weight, each component, entity and view, and the risks."""
    model = outcomes.model
    assert scenarios.risks is not None
    parts = [column for column in columns.loss_columns(model) if column != LOSS]
    weights = np.ones(len(scenarios)) if scenarios.weights is None else scenarios.weights
    risks = scenarios.risks[: len(model.risks)]
    figures = np.array([scenarios[LOSS], weights, *(scenarios[column] for column in parts), *risks])
    header = ["scenario", "loss", "weight", *(f"loss:{column.name}" for column in parts), *model.risks]
    return header, ([number, *row.tolist()] for number, row in zip(scenarios.numbers.tolist(), figures.T, strict=True))
