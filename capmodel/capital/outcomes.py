"""A run's scenarios, wherever they are kept. Every figure is estimated through this, so each uses the weights."""

import math
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from tempfile import SpooledTemporaryFile

import numpy as np
from scipy import special

from capmodel import progress
from capmodel.capital.distribution import Distribution
from capmodel.capital.streaming import MOST_HELD, StreamedDistribution
from capmodel.engine.columns import LOSS, Column, component
from capmodel.engine.executors.workers import Workers, one_blas_thread
from capmodel.engine.plan import PART, Plan
from capmodel.engine.samplers.sobol import REPLICATES
from capmodel.engine.simulator import Scenarios, Simulator
from capmodel.model import Model
from capmodel.notices import warn
from capmodel.numerics import Array, Mask

Z95 = 1.959963984540054
_MOST_BYTES_HELD = 1 << 26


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
        """Ask it for many levels at once: for a long run, each call reads the column again."""
        if self.plan.scenarios > MOST_HELD:
            return StreamedDistribution(
                lambda: ((chunk[column], chunk.weights) for chunk in self.chunks([column])), self.plan.scenarios
            )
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
        self._plan = plan
        self._sums: Array = np.zeros((1, 1 if plan.sampler == "random" else REPLICATES))  # by figure and replicate
        self._squares: Array = np.zeros(1)

    def add(self, chunk: Scenarios, figures: Sequence[Array | Mask] | Array) -> None:
        replicates = None if self._plan.sampler == "random" else self._plan.replicates_of(chunk.numbers)
        sums, squares = [], []
        with np.errstate(over="ignore", invalid="ignore"):
            for figure in figures:
                weighted = np.asarray(figure, dtype=float) if chunk.weights is None else figure * chunk.weights
                sums.append([weighted.sum()] if replicates is None else np.bincount(replicates, weighted, REPLICATES))
                squares.append((weighted**2).sum())
            self._sums = self._sums + np.reshape(sums, (-1, self._sums.shape[1]))
            self._squares = self._squares + np.array(squares)

    def estimates(self) -> list[Estimate]:
        count, sizes = self._plan.scenarios, self._plan.replicate_sizes
        with np.errstate(all="ignore"):
            totals = self._sums.sum(axis=1)
            if self._plan.sampler == "random":
                variances = np.maximum(self._squares - totals * totals / count, 0) / (count - 1) / count
            else:
                # The divisor makes it unbiased for replicates of unequal sizes.
                residuals = self._sums[:, : len(sizes)] - totals[:, None] * sizes / count
                variances = (residuals**2).sum(axis=1) / (count * count - sizes @ sizes)
            errors = np.sqrt(variances) if len(sizes) > 1 or self._plan.sampler == "random" else totals * math.nan
        return list(map(Estimate, (totals / count).tolist(), errors.tolist()))


def errors_in_interval(plan: Plan) -> float:
    """How many standard errors a 95% interval reaches on each side."""
    return Z95 if plan.sampler == "random" else float(special.stdtrit(len(plan.replicate_sizes) - 1, 0.975))


@dataclass(frozen=True)
class _LossesOfPart:
    simulator: Simulator
    plan: Plan
    columns: Sequence[Column]

    def __call__(self, part: int) -> Array:
        """A row a column, and then the weights if there are any."""
        pieces = []
        for number in self.plan.blocks_in(part):
            block = self.simulator.block(self.plan, number, losses_only=True)
            weights = [] if block.weights is None else [block.weights]
            pieces.append(np.array([*(block[column] for column in self.columns), *weights]))
        return np.hstack(pieces)


class SimulatedOutcomes(Outcomes):
    """The loss and its components of a model that has no run folder, such as a sensitivity."""

    def __init__(self, model: Model | Simulator, plan: Plan, workers: Workers, description: str = "Simulating") -> None:
        if isinstance(model, Simulator):  # its tables serve again
            self.simulator, model = model, model.model
        super().__init__(model, plan, workers)
        if plan.sampler != "random" and model.drivers and not plan.whole_blocks:
            warn(f"the run's {plan.sampler} sampler was not set up for a `driver`, so this error may be understated.")
        self._columns = [LOSS, *map(component, model.loss.components)]
        self._file = SpooledTemporaryFile(_MOST_BYTES_HELD)  # noqa: SIM115 (it lives as long as this does)
        weakref.finalize(self, self._file.close)
        self._reading = threading.Lock()
        with progress.task(description, plan.scenarios) as advance:
            for rows in workers.anywhere(_LossesOfPart(self.simulator, plan, self._columns), plan.parts):
                self._file.write(rows.data)
                advance(rows.shape[1])

    def _row(self, part: int, row: int) -> Array:
        size, rows = self.plan.scenarios_in(part), len(self._columns) + (self.plan.tilt is not None)
        with self._reading:
            self._file.seek(8 * (part * PART * rows + row * size))
            return np.frombuffer(self._file.read(8 * size))

    def chunks(self, columns: Sequence[Column]) -> Iterator[Scenarios]:
        for part in self.plan.parts:
            found = {column: self._row(part, self._columns.index(column)) for column in columns}
            weights = None if self.plan.tilt is None else self._row(part, len(self._columns))
            yield Scenarios(self.plan.numbers_in(part), found, weights)

    def tail(self, lowest: float) -> Iterator[Scenarios]:
        def tail_of(number: int) -> Scenarios:
            block = self.simulator.block(self.plan, number, losses_only=True)
            return block.where(block[LOSS] >= lowest)

        return self.workers.threads(tail_of, (n for part in self.plan.parts for n in self.plan.blocks_in(part)))
