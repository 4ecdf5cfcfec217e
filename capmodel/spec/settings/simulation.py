"""The `simulation` section."""

from typing import Annotated

from capmodel import limits
from capmodel.declare import Domain, whole_number
from capmodel.spec.fields import Level, Section, one_of

Scenarios = Annotated[int, whole_number(1, limits.SCENARIOS)]
Seed = Annotated[int, Domain(0, 1e30, includes_low=True, whole=True)]


class SimulationSettings(Section):
    scenarios: Scenarios = 1_000_000  # beside `target_error`, only where the run starts
    seed: Seed | None = None  # by default drawn, and recorded
    sampler: Annotated[str, one_of("random", "sobol", "importance")] = "random"
    # which scenarios' risks are kept. The summary is the same for each
    store: Annotated[str, one_of("all", "tail", "none")] = "all"
    target_error: Level | None = None  # go on until each SCR's standard error is at most this share of it
    max_scenarios: Scenarios = 100_000_000  # the cap on a run with a target_error
