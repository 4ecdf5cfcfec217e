"""What every marginal family offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from capmodel.declare import Option
from capmodel.errors import InputError
from capmodel.numerics import Array, Json, Mask
from capmodel.numerics.quadrature import PROBE_SCORES, normal_expectation, tail_index
from capmodel.numerics.scores import scores_from_tails, tails_from_scores
from capmodel.registry import Registry


@dataclass(frozen=True, eq=False)
class Observed:
    """A risk's data. A censored value is a lower bound on the true one."""

    values: Array
    censored: Mask
    independent_share: float = 1.0  # effective size / raw count; below 1 where windows overlap

    @classmethod
    def exactly(cls, values: Array) -> Self:
        return cls(values, np.zeros(len(values), dtype=bool))

    def where(self, keep: Mask) -> "Observed":
        return Observed(self.values[keep], self.censored[keep], self.independent_share)


@dataclass(frozen=True)
class MarginalRequest:
    """The keys that the spec states, resolved, and the data if it names any."""

    options: Mapping[str, Any]
    data: Observed | None = None

    def needed_data(self, family: str) -> Observed:
        if self.data is None:
            raise InputError(f"the {family} family needs `data`. Add data: {{file: ..., column: ...}}.")
        return self.data


@dataclass(frozen=True)
class MarginalFit:
    marginal: "Marginal"
    loglik: float | None = None
    fitted: tuple[str, ...] = ()  # the parameters that came from data
    used: Observed | None = None  # the rows that `loglik` is of, where they are not all of the data
    details: Json = field(default_factory=dict)  # further keys for model.json

    def aic(self, data: Observed) -> float | None:
        """Overlapping windows count each shock several times, so the likelihood is scaled to the effective size."""
        return None if self.loglik is None else 2 * len(self.fitted) - 2 * self.loglik * data.independent_share


class Marginal(ABC):
    """Methods take and return arrays. Each tail has its own pair, so that neither is ever 1 minus the other."""

    family: ClassVar[str]
    discrete: ClassVar[bool] = False

    @abstractmethod
    def log_density(self, x: Array) -> Array:
        """For a discrete family, the logarithm of the probability of x."""

    @abstractmethod
    def cdf(self, x: Array) -> Array:
        """P(X ≤ x)."""

    @abstractmethod
    def sf(self, x: Array) -> Array:
        """P(X > x)."""

    @abstractmethod
    def ppf(self, p: Array) -> Array:
        """The smallest x with P(X ≤ x) ≥ p."""

    @abstractmethod
    def isf(self, q: Array) -> Array:
        """The smallest x with P(X > x) ≤ q."""

    @abstractmethod
    def parameters(self) -> Json:
        """What a reader of model.json wants to see."""

    @classmethod
    @abstractmethod
    def options(cls) -> Mapping[str, Option]:
        """The spec keys that it takes, beside `family`, `data`, `base` and `category`."""

    @classmethod
    @abstractmethod
    def fit(cls, request: MarginalRequest) -> MarginalFit: ...

    def extra_state(self) -> Json:
        """Whatever else it takes to rebuild this marginal."""
        return {}

    @classmethod
    def restore(cls, parameters: Json, extra: Json) -> Self:
        return cls(**parameters)

    def state(self) -> Json:
        extra = self.extra_state()
        return {"family": self.family, "parameters": self.parameters(), **({"state": extra} if extra else {})}

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def atoms(self) -> tuple[Array, Array] | None:
        """A discrete family's values and their probabilities, where they are few enough to list."""
        return None

    def from_tails(self, lower: Array, upper: Array) -> Array:
        """The quantile, given the probabilities below and above it."""
        values = np.empty(lower.shape)
        low = lower <= upper
        with np.errstate(over="ignore", divide="ignore"):
            values[low] = self.ppf(lower[low])
            values[~low] = self.isf(upper[~low])
        return values

    def from_scores(self, scores: Array) -> Array:
        return self.from_tails(*tails_from_scores(scores))

    def to_scores(self, x: Array) -> Array:
        """Normal scores. An atom gets that of the middle of its probability."""
        lower, upper = self.cdf(x), self.sf(x)
        half = np.exp(self.log_density(x)) / 2 if self.discrete else 0
        return scores_from_tails(lower - half, upper + half)

    def quantile(self, level: float) -> float:
        return float(self.from_tails(np.array([level]), np.array([1 - level]))[0])

    def moment_order(self) -> float:
        """Moments exist below this order."""
        return min(tail_index(self.from_scores(side * PROBE_SCORES)) for side in (-1, 1))

    def moments(self) -> tuple[float, float]:
        """The mean and the variance. One that does not exist is NaN."""
        if (atoms := self.atoms()) is not None:
            mean = float(atoms[0] @ atoms[1])
            return mean, float((atoms[0] - mean) ** 2 @ atoms[1])
        order = self.moment_order()
        mean = normal_expectation(self.from_scores) if order > 1 else math.nan
        return mean, normal_expectation(lambda z: (self.from_scores(z) - mean) ** 2) if order > 2 else math.nan

    def log_likelihood(self, data: Observed) -> float:
        with np.errstate(all="ignore"):
            total = self.log_density(data.values[~data.censored]).sum()
            if data.censored.any():
                bounds = data.values[data.censored]
                total += np.log(self.sf(np.nextafter(bounds, -np.inf) if self.discrete else bounds)).sum()
        return float(total)


MARGINALS: Registry[Marginal] = Registry("capmodel.marginals", "family")


def marginal_from_state(state: Json) -> Marginal:
    return MARGINALS.named(state["family"]).restore(state["parameters"], state.get("state", {}))
