"""Continuous families on an interval."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from capmodel.declare import LEVEL, LOCATION, POSITIVE
from capmodel.errors import InputError
from capmodel.marginals.base import MARGINALS
from capmodel.marginals.parametric.base import Parametric
from capmodel.marginals.parametric.estimation import Parameters, spread_of
from capmodel.numerics import Array


@MARGINALS.register
@dataclass(frozen=True, kw_only=True)
class Uniform(Parametric):
    """f(x) = 1 / (high - low) between them."""

    family = "uniform"
    domains = {"low": LOCATION, "high": LOCATION}
    low: float
    high: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.high <= self.low:
            raise InputError(f"must be above low ({self.low:g}), but is {self.high:g}.", ("high",))

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def log_density(self, x: Array) -> Array:
        return np.where((x >= self.low) & (x <= self.high), -math.log(self.high - self.low), -np.inf)

    def cdf(self, x: Array) -> Array:
        return np.clip((x - self.low) / (self.high - self.low), 0, 1)

    def sf(self, x: Array) -> Array:
        return np.clip((self.high - x) / (self.high - self.low), 0, 1)

    def ppf(self, p: Array) -> Array:
        return self.low + p * (self.high - self.low)

    def isf(self, q: Array) -> Array:
        return self.high - q * (self.high - self.low)

    @classmethod
    def guess(cls, values: Array, held: Parameters) -> Parameters:
        ends, margin = [float(values.min()), float(values.max()), *held.values()], spread_of(values) / 10
        return {"low": min(ends) - margin, "high": max(ends) + margin}

    @classmethod
    def solve(cls, values: Array, held: Parameters) -> Parameters:
        return {"low": float(values.min()), "high": float(values.max())}


def _beta_quantile(a: float, b: float, p: Array) -> Array:
    # SciPy's inverse fails far out, where F = x^a / (a B(a, b)) to rounding error.
    with np.errstate(divide="ignore", over="ignore"):
        x = np.asarray(np.exp((np.log(p) + math.log(a) + special.betaln(a, b)) / a))
    regular = x > 1e-17 / max(b, 1)
    x[regular] = special.betaincinv(a, b, p[regular])
    return x


@MARGINALS.register
@dataclass(frozen=True, kw_only=True)
class Beta(Parametric):
    """f(x) ∝ x^(alpha - 1) (1 - x)^(beta - 1), between 0 and 1."""

    family = "beta"
    domains = {"alpha": POSITIVE, "beta": POSITIVE}
    data_domain = LEVEL
    alpha: float
    beta: float

    def log_density(self, x: Array) -> Array:
        inside = np.clip(x, 0, 1)
        kernel = special.xlogy(self.alpha - 1, inside) + special.xlog1py(self.beta - 1, -inside)
        return np.where(x == inside, kernel - special.betaln(self.alpha, self.beta), -np.inf)

    def cdf(self, x: Array) -> Array:
        return np.asarray(special.betainc(self.alpha, self.beta, np.clip(x, 0, 1)))

    def sf(self, x: Array) -> Array:
        return np.asarray(special.betaincc(self.alpha, self.beta, np.clip(x, 0, 1)))

    def ppf(self, p: Array) -> Array:
        return _beta_quantile(self.alpha, self.beta, p)

    def isf(self, q: Array) -> Array:
        x = 1 - _beta_quantile(self.beta, self.alpha, q)
        small = x < 0.5
        x[small] = special.betainccinv(self.alpha, self.beta, q[small])
        return x

    @classmethod
    def guess(cls, values: Array, held: Parameters) -> Parameters:
        inside = np.clip(values, 1e-9, 1 - 1e-9)
        mean = float(inside.mean())
        size = max(mean * (1 - mean) / float(inside.var() or 1) - 1, 0.1)
        return {"alpha": mean * size, "beta": (1 - mean) * size}
