"""The losses of a model that has no run folder, such as a sensitivity."""

import threading
import weakref
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from operator import add
from tempfile import SpooledTemporaryFile
from typing import Self

import numpy as np

from capmodel import progress
from capmodel.capital.sampling.distribution import Moments
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.capital.sampling.tally import Floor, Tallies, largest
from capmodel.engine.columns import Column, Figure, loss, loss_columns
from capmodel.engine.common_draws import keeping_normals
from capmodel.engine.executors.workers import Workers, one_blas_thread
from capmodel.engine.plan import BLOCK, PART, Plan
from capmodel.engine.planning import reorders_blocks
from capmodel.engine.scenarios import Scenarios, joined
from capmodel.engine.simulator import Simulator
from capmodel.errors import InputError
from capmodel.model import Model
from capmodel.notices import warn
from capmodel.numerics import Array

_MOST_BYTES_HELD = 1 << 26
# A tally keeps this multiple of a tail and some more. Where that proves too little, the whole loss is read instead.
_DEPTH, _MARGIN, _LEAST_LEVEL = 2, 50, 0.95


class SimulatedOutcomes(Outcomes):
    """It has the named losses and the components, which go to a temporary file when they are many."""

    def __init__(self, model: Model | Simulator, plan: Plan, workers: Workers, description: str = "Simulating") -> None:
        simulator = model if isinstance(model, Simulator) else _simulator(model)
        self._open(simulator, plan, workers, loss_columns(simulator.model))
        if fault := _fill([self], plan, workers, description)[0]:
            raise fault

    @classmethod
    def together(cls, simulators: Sequence[Simulator], plan: Plan, workers: Workers) -> list[Self | InputError]:
        """Several models on one drawing of the normals, with only their named losses. A failure gives its error."""
        each = [cls.__new__(cls) for _ in simulators]
        for outcomes, simulator in zip(each, simulators, strict=True):
            outcomes._open(simulator, plan, workers, [loss(name) for name in simulator.model.losses])
            outcomes._tallies = _LossTallies(outcomes)
        faults = _fill(each, plan, workers, "Simulating")
        return [fault or outcomes for outcomes, fault in zip(each, faults, strict=True)]

    def _open(self, simulator: Simulator, plan: Plan, workers: Workers, columns: Sequence[Column]) -> None:
        super().__init__(simulator.model, plan, workers)
        if plan.sampler != "random" and reorders_blocks(self.model) and not plan.whole_blocks:
            warn(f"the run's {plan.sampler} sampler was not set up for reordering, so this error may be understated.")
        self.simulator, self._columns = simulator, columns
        self._file = SpooledTemporaryFile(_MOST_BYTES_HELD)  # noqa: SIM115 (it lives as long as this does)
        weakref.finalize(self, self._file.close)
        self._reading = threading.Lock()
        self._tallies: Tallies | None = None

    @property
    def tallies(self) -> Tallies | None:
        return self._tallies

    def _row(self, part: int, row: int) -> Array:
        size, rows = self.plan.scenarios_in(part), len(self._columns) + (self.plan.proposal is not None)
        with self._reading:
            self._file.seek(8 * (part * PART * rows + row * size))
            return np.frombuffer(self._file.read(8 * size))

    def read(self, part: int, wanted: Sequence[Column]) -> Scenarios:
        found: dict[Figure, Array] = {column: self._row(part, self._columns.index(column)) for column in wanted}
        weights = None if self.plan.proposal is None else self._row(part, len(self._columns))
        return Scenarios(self.plan.numbers_in(part), found, weights)

    def read_tail(self, part: int, loss: Column, lowest: float, highest: float = np.inf) -> Scenarios:
        blocks = (self.simulator.block(self.plan, number, losses_only=True) for number in self.plan.blocks_in(part))
        return joined([block.where((block[loss] >= lowest) & (block[loss] <= highest)) for block in blocks])


class _LossTallies:
    """The largest values of each named loss, which spare sorting all of them. They are found when first asked for."""

    def __init__(self, outcomes: Outcomes) -> None:
        self._outcomes = weakref.proxy(outcomes)  # so that its losses are freed as soon as it is dropped
        self._levels = {loss(name): named.level for name, named in outcomes.model.losses.items()}
        self._kept: dict[Figure, list[Scenarios]] = {}

    def totals(self, figure: Figure) -> tuple[Moments, Floor, int] | None:
        if not isinstance(figure, Column) or self._outcomes.plan.proposal or self._levels.get(figure, 0) < _LEAST_LEVEL:
            return None
        moments, floors, kept = [], [], []
        for chunk in self._outcomes.chunks([figure]):
            rows, floor = largest(chunk[figure], None, _DEPTH * (1 - self._levels[figure]) * len(chunk) + _MARGIN)
            moments.append(Moments.of(chunk[figure], None))
            floors.append(floor)
            kept.append(chunk.where(rows))
        self._kept[figure] = kept
        return reduce(add, moments), reduce(add, floors), sum(map(len, kept))

    def largest(self, figure: Figure) -> Iterator[Scenarios]:
        return iter(self._kept[figure])


def _simulator(model: Model) -> Simulator:
    with one_blas_thread():
        return Simulator(model)


def _fill(each: Sequence[SimulatedOutcomes], plan: Plan, workers: Workers, description: str) -> list[InputError | None]:
    """Simulate every part. Returns each model's first error, and stops once all have one."""
    faults: list[InputError | None] = [None] * len(each)
    job = partial(_losses_of_part, [(outcomes.simulator, outcomes._columns) for outcomes in each], plan)
    with progress.task(description, plan.scenarios) as advance:
        for part, results in enumerate(workers.anywhere(job, plan.parts)):
            for index, rows in enumerate(results):
                if isinstance(rows, InputError):
                    faults[index] = faults[index] or rows
                else:
                    each[index]._file.write(rows.data)
            if all(faults):
                break
            advance(plan.scenarios_in(part))
    return faults


def _losses_of_part(
    models: Sequence[tuple[Simulator, Sequence[Column]]], plan: Plan, part: int
) -> list[Array | InputError]:
    """For each model a row a column, and then the weights if there are any."""
    numbers, weighted = plan.numbers_in(part), plan.proposal is not None
    found: list[Array | InputError] = [np.empty((len(wanted) + weighted, len(numbers))) for _, wanted in models]
    for place, number in enumerate(plan.blocks_in(part)):
        draws, span = plan.draws(number), slice(place * BLOCK, (place + 1) * BLOCK)
        draws = keeping_normals(draws) if len(models) > 1 else draws
        for index, (simulator, wanted) in enumerate(models):
            if isinstance(rows := found[index], InputError):
                continue
            try:
                block = simulator.scenarios(draws, numbers[span], losses_only=True)
            except InputError as fault:
                found[index] = fault
                continue
            for row, column in zip(rows, wanted, strict=False):
                row[span] = block[column]
            if block.weights is not None:
                rows[-1, span] = block.weights
    return found
