"""Work that several models on the same random numbers need do only once."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any, cast

from capmodel.engine.samplers.importance.proposal import ShiftedDraws
from capmodel.engine.simulator import Simulator
from capmodel.model import Model
from capmodel.numerics import Array
from capmodel.numerics.streams import Draws


class _KeptNormals:
    def __init__(self, draws: Draws) -> None:
        self._draws = draws
        self._kept: dict[tuple[str, ...], Array] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._draws, name)

    def normals(self, keys: Sequence[str]) -> Array:
        if (asked := tuple(keys)) not in self._kept:
            self._kept[asked] = self._draws.normals(keys)
        return self._kept[asked].copy()


def keeping_normals(draws: Draws) -> Draws:
    """The same draws, whose normals are made once however many models ask. Shifted ones already keep theirs."""
    return draws if isinstance(draws, ShiftedDraws) else cast(Draws, _KeptNormals(draws))


class SharedRisks:
    """One model's risks, for models that differ from it only in what they cost. Each thread keeps its last block."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._last = simulator, threading.local()

    def __call__(self, draws: Draws) -> Array:
        if getattr(self._last, "draws", None) is not draws:
            self._last.risks, self._last.draws = self._simulator.risks(draws), draws
        return cast(Array, self._last.risks)


class SharingSimulator(Simulator):
    """Takes its risks from a `SharedRisks`."""

    def __init__(self, model: Model, shared: SharedRisks) -> None:
        super().__init__(model)
        self._shared_risks = shared

    def risks(self, draws: Draws, moves: Mapping[str, float] | None = None) -> Array:
        return super().risks(draws, moves) if moves else self._shared_risks(draws)
