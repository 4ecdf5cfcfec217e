"""The losses of a model that has no run folder, such as a sensitivity."""

import threading
import weakref
from collections.abc import Sequence
from functools import partial
from tempfile import SpooledTemporaryFile

import numpy as np

from capmodel import progress
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.engine.columns import Column, Figure, loss_columns
from capmodel.engine.executors.workers import Workers
from capmodel.engine.plan import PART, Plan
from capmodel.engine.planning import reorders_blocks
from capmodel.engine.scenarios import Scenarios, joined
from capmodel.engine.simulator import Simulator
from capmodel.model import Model
from capmodel.notices import warn
from capmodel.numerics import Array

_MOST_BYTES_HELD = 1 << 26


class SimulatedOutcomes(Outcomes):
    """It has the named losses and the components, which go to a temporary file when they are many."""

    def __init__(self, model: Model | Simulator, plan: Plan, workers: Workers, description: str = "Simulating") -> None:
        if isinstance(model, Simulator):  # its tables serve again
            self.simulator, model = model, model.model
        super().__init__(model, plan, workers)
        if plan.sampler != "random" and reorders_blocks(model) and not plan.whole_blocks:
            warn(f"the run's {plan.sampler} sampler was not set up for reordering, so this error may be understated.")
        self._columns = loss_columns(model)
        self._file = SpooledTemporaryFile(_MOST_BYTES_HELD)  # noqa: SIM115 (it lives as long as this does)
        weakref.finalize(self, self._file.close)
        self._reading = threading.Lock()
        with progress.task(description, plan.scenarios) as advance:
            for rows in workers.anywhere(partial(_losses_of_part, self.simulator, plan, self._columns), plan.parts):
                self._file.write(rows.data)
                advance(rows.shape[1])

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


def _losses_of_part(simulator: Simulator, plan: Plan, wanted: Sequence[Column], part: int) -> Array:
    """A row a column, and then the weights if there are any."""
    pieces = []
    for number in plan.blocks_in(part):
        block = simulator.block(plan, number, losses_only=True)
        weights = [] if block.weights is None else [block.weights]
        pieces.append(np.array([*(block[column] for column in wanted), *weights]))
    return np.hstack(pieces)
