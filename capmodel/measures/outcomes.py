"""A run's scenarios, wherever they are kept. Every figure is estimated through this, so each uses the weights."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from capmodel import progress
from capmodel.engine.columns import LOSS, Column
from capmodel.engine.plan import Plan
from capmodel.engine.simulator import Scenarios, Simulator
from capmodel.engine.workers import Workers, one_blas_thread
from capmodel.measures.distribution import Distribution
from capmodel.model import Model
from capmodel.numerics import Array, Mask

Z95 = 1.959963984540054


@dataclass(frozen=True)
class Estimate:
    value: float
    standard_error: float


class Outcomes(ABC):
    def __init__(self, model: Model, plan: Plan, workers: Workers) -> None:
        self.model, self.plan, self.workers = model, plan, workers

    @abstractmethod
    def chunks(self, columns: Sequence[Column]) -> Iterator[Scenarios]:
        """Every scenario, in order, with at least these columns and perhaps without the risks."""

    @abstractmethod
    def tail(self, lowest: float) -> Iterator[Scenarios]:
        """The scenarios whose loss is at least `lowest`, with the loss, the components and the risks."""

    @cached_property
    def simulator(self) -> Simulator:
        with one_blas_thread():
            return Simulator(self.model)

    def distribution(self, column: Column) -> Distribution:
        chunks = list(self.chunks([column]))
        weights = [chunk.weights for chunk in chunks if chunk.weights is not None]
        return Distribution(
            np.concatenate([chunk[column] for chunk in chunks]), np.concatenate(weights) if weights else None
        )

    @cached_property
    def loss(self) -> Distribution:
        return self.distribution(LOSS)

    def averages(self) -> "Averages":
        return Averages(self.plan)

    def means(
        self, columns: Sequence[Column], figures: Callable[[Scenarios], Sequence[Array | Mask]]
    ) -> list[Estimate]:
        """The expectation of each of some figures, which are worked out a chunk at a time from `columns`."""
        averages = self.averages()
        for chunk in self.chunks(columns):
            averages.add(chunk, figures(chunk))
        return averages.estimates()


class Averages:
    """Weighted means of several figures, with the standard errors that suit the plan's sampler.

    A scenario that is never added counts as 0, so a figure that lives in the tail needs only the tail.
    """

    def __init__(self, plan: Plan) -> None:
        self._count = plan.scenarios
        self._sums: Array | float = 0.0
        self._squares: Array | float = 0.0

    def add(self, chunk: Scenarios, figures: Sequence[Array | Mask] | Array) -> None:
        weighted = np.asarray(figures, dtype=float) * (1 if chunk.weights is None else chunk.weights)
        with np.errstate(over="ignore"):
            self._sums = self._sums + weighted.sum(axis=1)
            self._squares = self._squares + (weighted**2).sum(axis=1)

    def estimates(self) -> list[Estimate]:
        found, count = [], self._count
        for total, squares in zip(
            np.atleast_1d(self._sums).tolist(), np.atleast_1d(self._squares).tolist(), strict=True
        ):
            variance = max(squares - total * total / count, 0) / (count - 1) if count > 1 else math.nan
            found.append(Estimate(total / count, math.sqrt(variance / count)))
        return found


class SimulatedOutcomes(Outcomes):
    """The loss and its components of a model that has no run folder, such as a sensitivity."""

    def __init__(self, model: Model, plan: Plan, workers: Workers, description: str = "Simulating") -> None:
        super().__init__(model, plan, workers)
        simulator = self.simulator

        def without_risks(number: int) -> Scenarios:
            block = simulator.block(plan, number, losses_only=True)
            return Scenarios(block.numbers, {column: v.copy() for column, v in block.columns.items()}, block.weights)

        self._blocks = []
        with progress.task(description, plan.scenarios) as advance:
            for block in workers.threads(without_risks, self._numbers()):
                self._blocks.append(block)
                advance(len(block.numbers))

    def _numbers(self) -> Iterator[int]:
        return (number for part in self.plan.parts for number in self.plan.blocks_in(part))

    def chunks(self, columns: Sequence[Column]) -> Iterator[Scenarios]:
        return iter(self._blocks)

    def tail(self, lowest: float) -> Iterator[Scenarios]:
        def tail_of(number: int) -> Scenarios:
            block = self.simulator.block(self.plan, number, losses_only=True)
            return block.where(block[LOSS] >= lowest)

        return self.workers.threads(tail_of, self._numbers())
