"""Random streams, keyed by seed, block and name, so that no draw depends on the order of work."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from capmodel.numerics import Array


class Draws(Protocol):
    """The randomness of one block of scenarios. The same key always gives the same numbers."""

    @property
    def size(self) -> int: ...

    def normals(self, keys: Sequence[str]) -> Array:
        """A new array of standard normals, a row a key. A sampler may shift or stratify these."""

    def generator(self, key: str) -> np.random.Generator:
        """A stream for anything else. Samplers leave it alone."""


@dataclass(frozen=True)
class RandomDraws:
    """Plain pseudo-random draws."""

    seed: int
    block: int
    size: int

    def generator(self, key: str) -> np.random.Generator:
        digest = hashlib.blake2b(f"{self.seed}/{self.block}/{key}".encode(), digest_size=16).digest()
        return np.random.Generator(np.random.SFC64(int.from_bytes(digest, "little")))

    def normals(self, keys: Sequence[str]) -> Array:
        rows = np.empty((len(keys), self.size))
        generators = [self.generator(key) for key in keys]  # together, while their code is in the cache
        for generator, row in zip(generators, rows, strict=True):
            generator.standard_normal(out=row)
        return rows
