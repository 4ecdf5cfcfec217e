"""Which scenarios a run has."""

import secrets
from dataclasses import asdict, dataclass
from typing import Self

from capmodel.numerics import Json
from capmodel.numerics.streams import Draws, RandomDraws
from capmodel.spec.settings.simulation import SimulationSettings

# A row of a block fits a core's cache, yet is long enough that threads seldom wait for the interpreter.
# Both numbers decide a seed's scenarios and where they are stored, so they are part of the format.
BLOCK = 16_384
BLOCKS_IN_PART = 4


@dataclass(frozen=True)
class Plan:
    """With a model, it fixes every scenario. Two models under one plan share their random numbers."""

    seed: int
    scenarios: int
    sampler: str = "random"
    store: str = "all"

    @classmethod
    def of(cls, settings: SimulationSettings) -> Self:
        seed = secrets.randbits(48) if settings.seed is None else settings.seed  # exact in any reader of JSON
        return cls(seed, settings.scenarios, settings.sampler, settings.store)

    @property
    def parts(self) -> range:
        """A part is the unit of work and of storage."""
        return range(-(-self.scenarios // (BLOCK * BLOCKS_IN_PART)))

    def blocks_in(self, part: int) -> range:
        return range(part * BLOCKS_IN_PART, min((part + 1) * BLOCKS_IN_PART, -(-self.scenarios // BLOCK)))

    def size_of(self, block: int) -> int:
        return min(BLOCK, self.scenarios - block * BLOCK)

    def scenarios_in(self, part: int) -> int:
        return sum(map(self.size_of, self.blocks_in(part)))

    def draws(self, block: int) -> Draws:
        """Always a whole block, so that a longer run starts with a shorter one's scenarios."""
        return RandomDraws(self.seed, block, BLOCK)

    def to_json(self) -> Json:
        return asdict(self)

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        return cls(**saved)
