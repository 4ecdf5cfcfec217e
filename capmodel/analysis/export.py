"""The scenarios whose losses rank nearest to a given loss."""

from collections.abc import Iterator

import numpy as np

from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.engine.columns import LOSS
from capmodel.engine.scenarios import Scenarios


def scenarios_around(outcomes: Outcomes, loss: float, count: int) -> Iterator[Scenarios]:
    """Half of them at or below it and half above, or more on one side where the other runs out."""
    numbers, losses = np.empty(0, dtype=np.int64), np.empty(0)
    for chunk in outcomes.chunks([LOSS]):
        numbers, losses = np.append(numbers, chunk.numbers), np.append(losses, chunk[LOSS])
        order = np.argsort(losses, kind="stable")
        middle = int(np.count_nonzero(losses <= loss))
        near = order[max(middle - count, 0) : middle + count]
        numbers, losses = numbers[near], losses[near]
    first = max(min(int(np.count_nonzero(losses <= loss)) - (count + 1) // 2, len(losses) - count), 0)
    chosen = numbers[first : first + count]
    return (chunk.where(np.isin(chunk.numbers, chosen)) for chunk in outcomes.tail(float(losses[first])))
