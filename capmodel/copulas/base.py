"""What every copula family offers. Data and densities are in normal scores, which keep both tails exact."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from capmodel.copulas.estimation.observations import Observations
from capmodel.copulas.latents import Latent, NormalLatent
from capmodel.declare import Option
from capmodel.marginals.base import Marginal
from capmodel.numerics import Array, Json
from capmodel.numerics.streams import Draws
from capmodel.registry import Registry


@dataclass(frozen=True)
class CopulaRequest:
    """The keys that the spec states, resolved, and what the rest may be fitted from."""

    options: Mapping[str, Any]
    observations: Observations
    marginals: Mapping[str, Marginal] = field(default_factory=dict)

    @property
    def risks(self) -> tuple[str, ...]:
        return self.observations.risks


@dataclass(frozen=True)
class CopulaFit:
    copula: "Copula"
    free_parameters: int = 0  # how many came from data
    details: Json = field(default_factory=dict)  # further keys for model.json


@dataclass(frozen=True, eq=False)
class Copula(ABC):
    """Subclasses are frozen dataclasses. A method that returns None has no answer for this family."""

    family: ClassVar[str]
    options: ClassVar[Mapping[str, Option]] = {}  # the spec keys that it takes, beside `family` and `observations`
    may_use_matrix: ClassVar[bool] = False  # whether it, or a `variant`, reads the `correlation` section
    risks: tuple[str, ...]

    @property
    @abstractmethod
    def latents(self) -> tuple[Latent, ...]:
        """How to read each row of `sample`."""

    @abstractmethod
    def sample(self, draws: Draws) -> Array:
        """A new array of latent variates: a row a risk, a column a scenario."""

    @property
    def normal_keys(self) -> tuple[str, ...] | None:
        """The keys of its one call to `draws.normals`, where that is all of its randomness."""
        return None

    def sample_scores(self, draws: Draws) -> Array:
        """A sample laid out as data is: a row a scenario, a column a risk."""
        return np.column_stack(
            [latent.scores(row) for latent, row in zip(self.latents, self.sample(draws), strict=True)]
        )

    def log_density(self, scores: Array) -> Array | None:
        """log c at each row of normal scores."""
        return None

    def pair_cdf(self, i: int, j: int, u: float, v: float) -> float | None:
        """P(U_i ≤ u, U_j ≤ v)."""
        return None

    def kendall(self, i: int, j: int) -> float | None:
        return None

    def tail_dependence(self, i: int, j: int) -> tuple[float, float] | None:
        """The lower and the upper coefficient."""
        return None

    def parameters(self) -> Json:
        """What a reader of model.json wants to see."""
        return {}

    def extra_state(self) -> Json:
        """Whatever else it takes to rebuild this copula, but for a correlation matrix."""
        return {}

    @classmethod
    def restore(cls, risks: tuple[str, ...], parameters: Json, extra: Json, matrix: Array | None) -> Self:
        return cls(risks, **parameters)

    @classmethod
    def variant(cls, request: CopulaRequest) -> "type[Copula]":
        """The class that serves this request, where a family has more than one."""
        return cls

    @classmethod
    @abstractmethod
    def fit(cls, request: CopulaRequest) -> CopulaFit: ...

    def state(self) -> Json:
        extra = self.extra_state()
        return {"family": self.family, "parameters": self.parameters(), **({"state": extra} if extra else {})}


COPULAS: Registry[Copula] = Registry("capmodel.copulas", "copula family")


def normal_key(risk: str) -> str:
    """The stream of a risk's own normal draws. All families use it, so that they share random numbers."""
    return f"risk/{risk}"


class NormalScoreCopula(Copula):
    """Turns normal draws, by default one a risk, into the risks' normal scores."""

    @property
    def latents(self) -> tuple[Latent, ...]:
        return (NormalLatent(),) * len(self.risks)

    @property
    def normal_keys(self) -> tuple[str, ...]:
        return tuple(map(normal_key, self.risks))
