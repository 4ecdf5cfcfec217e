"""The `simulation` section."""

from typing import Annotated

from capmodel import limits
from capmodel.declare import Domain
from capmodel.spec.fields import Section, one_of, within

Scenarios = Annotated[int, within(Domain(1, limits.SCENARIOS, includes_low=True, includes_high=True, whole=True))]
Seed = Annotated[int, within(Domain(0, 1e30, includes_low=True, whole=True))]


class SimulationSettings(Section):
    scenarios: Scenarios = 1_000_000
    seed: Seed | None = None
    sampler: Annotated[str, one_of("random")] = "random"
    store: Annotated[str, one_of("all", "tail", "none")] = "all"
