"""Whether a stored run is what its model and seed give today."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from capmodel import progress
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.engine import columns
from capmodel.numerics import Array, Json

# Another processor or library may round differently, and so pick other cells of the tables, which hold to 1e-8.
ROUNDING = 1e-6
# An optimiser stops within its own tolerance of the peak, wherever rounding has led it.
REFIT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Agreement:
    scenarios_differing: int  # in any bit
    largest_difference: float  # relative to the value, or to the column's typical size


def _relative_differences(stored: Array, again: Array) -> Array:
    size = np.maximum(np.abs(stored), np.median(np.abs(stored)) or np.abs(stored).max() or 1)
    return np.asarray(np.abs(stored - again) / size)


def simulate_again(stored: Outcomes) -> Agreement:
    """Compare every scenario's loss, components and weight, a part at a time."""
    plan, simulator = stored.plan, stored.simulator
    wanted = columns.loss_columns(stored.model)

    def again(part: int) -> list[Array]:
        blocks = []
        for number in plan.blocks_in(part):
            block = simulator.block(plan, number, losses_only=True)
            blocks.append(
                np.array([*map(block.__getitem__, wanted), *([] if block.weights is None else [block.weights])])
            )
        return list(np.hstack(blocks))

    differing, largest = 0, 0.0
    with progress.task("Simulating again", plan.scenarios) as advance:
        for chunk, rows in zip(stored.chunks(wanted), stored.workers.threads(again, plan.parts), strict=True):
            kept = [*map(chunk.__getitem__, wanted), *([] if chunk.weights is None else [chunk.weights])]
            if np.shape(kept) != np.shape(rows):
                return Agreement(plan.scenarios, math.inf)
            differences = np.max([_relative_differences(*pair) for pair in zip(kept, rows, strict=True)], axis=0)
            differing, largest = differing + int(np.count_nonzero(differences)), max(largest, float(differences.max()))
            advance(len(chunk.numbers))
    return Agreement(differing, largest)


def model_differences(stored: Json, refitted: Json) -> list[str]:
    """The keys of model.json, among those that the scenarios depend on, that a new fit does not give again."""

    def essence(model: Json) -> Json:
        def pick(entry: Json | None, *keys: str) -> Json:
            return {key: (entry or {}).get(key) for key in keys}

        return {
            "marginals": {r: pick(m, "family", "parameters", "state", "base") for r, m in model["marginals"].items()},
            "copula": pick(model["copula"], "family", "parameters", "state"),
            "correlation": pick(model["correlation"], "risks", "matrix"),
            "submodels": {name: pick(s, "model", "state", "driver") for name, s in model["submodels"].items()},
            "loss": model["loss"],
            "treaties": model.get("treaties"),
        }

    return _differing_keys(essence(stored), essence(refitted), "")


def _differing_keys(old: Any, new: Any, key: str) -> list[str]:
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        return [found for name in old for found in _differing_keys(old[name], new[name], f"{key}.{name}".lstrip("."))]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [key] if any(_differing_keys(*pair, key) for pair in zip(old, new, strict=True)) else []
    if isinstance(old, int | float) and isinstance(new, int | float):
        return [] if math.isclose(old, new, rel_tol=REFIT_TOLERANCE, abs_tol=1e-9) else [key]
    return [] if old == new else [key]
