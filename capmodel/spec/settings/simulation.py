"""The `simulation` section."""

from typing import Annotated

from capmodel import limits
from capmodel.declare import Domain
from capmodel.spec.fields import Level, Section, one_of, within

Scenarios = Annotated[int, within(Domain(1, limits.SCENARIOS, includes_low=True, includes_high=True, whole=True))]
Seed = Annotated[int, within(Domain(0, 1e30, includes_low=True, whole=True))]


class SimulationSettings(Section):
    scenarios: Scenarios = 1_000_000
    seed: Seed | None = None
    sampler: Annotated[str, one_of("random", "sobol", "importance")] = "random"
    store: Annotated[str, one_of("all", "tail", "none")] = "all"
    target_error: Level | None = None  # of the SCR: its standard error over its value
    max_scenarios: Scenarios = 100_000_000  # the cap on a run with a target_error
