"""What every part of a validation shares, and how its work is spread over cores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from capmodel import notices, progress
from capmodel.calibration.calibrate import Calibration
from capmodel.copulas.base import COPULAS, Copula
from capmodel.copulas.matrix import MatrixCopula
from capmodel.engine.executors.workers import Workers
from capmodel.model import Model
from capmodel.numerics import Array, Json
from capmodel.numerics.streams import RandomDraws
from capmodel.spec.settings.validation import ValidationSettings

Result = TypeVar("Result")

SIGNIFICANCE = 0.05
FEWEST_FOR_A_TEST = 10
# Work is counted in rows refitted, never timed, so that the output is the same on every machine.
_WORTH_A_PROCESS = 50_000


@dataclass(frozen=True, eq=False)
class Context:
    model: Model  # the run's own, which is what is validated
    calibration: Calibration  # the data, and how to fit to other data
    workers: Workers
    seed: int
    notes: list[str] = field(default_factory=list)  # what was left out or cut down, and why

    @property
    def settings(self) -> ValidationSettings:
        return self.model.settings.validation

    def names(self, risks: Sequence[int]) -> list[str]:
        return [self.model.copula.risks[index] for index in risks]

    def generator(self, key: str) -> np.random.Generator:
        return RandomDraws(self.seed, 0, 0).generator(key)

    def replicates(self, affordable: float, what: str) -> int:
        """A stated `bootstrap` is held. The default gives way where the data is large."""
        wanted = self.settings.bootstrap
        if "bootstrap" in self.settings.model_fields_set or affordable >= wanted:
            return wanted
        count = max(int(affordable) // 100 * 100, 100)
        self.notes.append(f"{what} used at most {count} replicates, to save time. State validation.bootstrap for more.")
        return count

    def run(
        self, description: str, tasks: Sequence[Callable[[], Result]], rows: float, steps: Sequence[int] | None = None
    ) -> list[Result]:
        """The tasks' results, in order. `rows` is their total size, and `steps` how far each advances the progress."""
        workers = self.workers if rows >= _WORTH_A_PROCESS and len(tasks) > 1 else Workers(1)
        steps, results = steps or [1] * len(tasks), []
        with progress.task(description, sum(steps)) as advance:
            for result, step in zip(workers.processes(quietly, tasks), steps, strict=True):
                results.append(result)
                advance(step)
        return results


def quietly(task: Callable[[], Any]) -> Any:
    """The warnings and progress of a fit to invented data would only mislead."""
    with notices.collected(), progress.watching(progress.unwatched):
        return task()


def batches(count: int, size: int) -> list[range]:
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


@dataclass(frozen=True, eq=False)
class PackedCopula:
    """A copula as plain data. One that has been used holds tables, which cannot be sent to another process."""

    risks: tuple[str, ...]
    state: Json
    matrix: Array | None

    @classmethod
    def of(cls, copula: Copula) -> Self:
        return cls(copula.risks, copula.state(), copula.matrix if isinstance(copula, MatrixCopula) else None)

    @cached_property
    def copula(self) -> Copula:
        state = self.state
        return COPULAS[state["family"]].restore(self.risks, state["parameters"], state.get("state", {}), self.matrix)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.risks, self.state, self.matrix)
