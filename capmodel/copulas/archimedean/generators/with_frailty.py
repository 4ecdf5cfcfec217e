"""The generators of Clayton, Gumbel, Frank and Joe, for positive dependence."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from capmodel.copulas.archimedean.generators import frailties, loglog
from capmodel.copulas.archimedean.generators.base import (
    FRAILTY_KEYS,
    Generator,
    log_coefficients,
    log_polynomial,
    tabulated_by_score,
)
from capmodel.numerics import Array
from capmodel.numerics.curves import Curve


@dataclass(frozen=True)
class ClaytonGenerator(Generator):
    """ψ(t) = (1 + θt)^(-1/θ), for θ > 0. The factor θ makes it tend to e^-t at independence."""

    shared_keys = FRAILTY_KEYS[:1]

    def depth(self, x: Array) -> Array:
        return loglog.log_log1p(x + math.log(self.theta)) - math.log(self.theta)

    def inverse(self, depth: Array) -> Array:
        return loglog.log_expm1(depth + math.log(self.theta)) - math.log(self.theta)

    def log_derivative(self, order: int, x: Array) -> Array:
        constant = np.log1p(self.theta * np.arange(order)).sum()
        return np.asarray(constant - (1 / self.theta + order) * np.logaddexp(0, x + math.log(self.theta)))

    @cached_property
    def _frailty_curve(self) -> Curve:
        return tabulated_by_score(partial(frailties.log_unit_gamma, self.theta))

    def log_frailty(self, normals: Array) -> Array:
        return self._frailty_curve(normals[0])

    def kendall(self, i: int, j: int) -> float:
        return self.theta / (self.theta + 2)

    def corners(self, i: int, j: int) -> tuple[float, float, float]:
        return 2 ** (-1 / self.theta), 0.0, 0.0


@dataclass(frozen=True)
class PowerGenerator(Generator):
    """1 - ψ(t) is near t^(1/θ) for small t, with θ ≥ 1."""

    @property
    def excess(self) -> float:
        """1 - 1/θ, exact near independence."""
        return (self.theta - 1) / self.theta

    def corners(self, i: int, j: int) -> tuple[float, float, float]:
        return 0.0, -2 * math.expm1(-self.excess * math.log(2)), 0.0


@dataclass(frozen=True)
class GumbelGenerator(PowerGenerator):
    """ψ(t) = exp(-t^(1/θ))."""

    def depth(self, x: Array) -> Array:
        return x / self.theta

    def inverse(self, depth: Array) -> Array:
        return depth * self.theta

    def log_derivative(self, order: int, x: Array) -> Array:
        # ψ(t) / t^order, times a polynomial in t^(1/θ) / θ.
        coefficients = log_coefficients(order, lambda k, j: k - j + j * self.excess, np.ones_like)
        depth = self.depth(x)
        return loglog.log_lower(depth) - order * x + log_polynomial(coefficients, depth - math.log(self.theta))

    def log_density(self, points: Array) -> Array:
        return np.zeros(points.shape[1]) if self.theta == 1 else super().log_density(points)

    def log_frailty(self, normals: Array) -> Array:
        return frailties.log_stable(self.theta, normals)

    def kendall(self, i: int, j: int) -> float:
        return self.excess


INDEPENDENT = GumbelGenerator(1.0)


@dataclass(frozen=True)
class JoeGenerator(PowerGenerator):
    """ψ(t) = 1 - (1 - e^-t)^(1/θ)."""

    shared_keys = FRAILTY_KEYS[:1]

    def depth(self, x: Array) -> Array:
        return loglog.mirror(loglog.mirror(x) - math.log(self.theta))

    def inverse(self, depth: Array) -> Array:
        return loglog.mirror(loglog.mirror(depth) + math.log(self.theta))

    def log_derivative(self, order: int, x: Array) -> Array:
        # (1 - e^-t)^(1/θ) / θ, times a polynomial in 1 / (e^t - 1).
        coefficients = log_coefficients(order, lambda k, j: j, lambda j: j - 1 + self.excess)
        gap = loglog.log_upper(x)
        return gap / self.theta - math.log(self.theta) + log_polynomial(coefficients, loglog.log_lower(x) - gap)

    def log_frailty(self, normals: Array) -> Array:
        return frailties.log_sibuya(self.theta, normals[0])

    def kendall(self, i: int, j: int) -> float:
        """δ Σ (n - 2) / ((n - 1) n (n - δ)) over n ≥ 3, with δ = 2 - 2/θ. The digamma form cancels at θ = 1 and 2."""
        delta, n = 2 * self.excess, np.arange(3.0, 3000.0)
        rest = special.zeta([2, 3, 4], 3000) @ [1, delta - 1, delta**2 - delta - 1]
        return float(delta * (((n - 2) / ((n - 1) * n * (n - delta))).sum() + rest))


@dataclass(frozen=True)
class FrankGenerator(Generator):
    """ψ(t) = -log(1 - p e^-t) / θ, with p = 1 - e^-θ and θ > 0."""

    @cached_property
    def _log_p(self) -> float:
        return float(loglog.log_upper(np.log(self.theta)))

    @cached_property
    def _depth_of_p(self) -> float:
        return float(loglog.mirror(np.log(self.theta)))

    def shifted(self, x: Array) -> Array:
        """The depth of p e^-t."""
        return np.asarray(np.logaddexp(x, self._depth_of_p))

    def depth(self, x: Array) -> Array:
        lower = loglog.mirror(self.shifted(x))
        upper = loglog.log_log1p(self.theta + self._log_p + loglog.log_upper(x))
        return loglog.from_logs(lower - math.log(self.theta), upper - math.log(self.theta))

    def inverse(self, depth: Array) -> Array:
        # e^-t = (1 - e^(-θu)) / p, and 1 - e^-t = e^(-θu) (1 - e^(-θ(1 - u))) / p.
        scaled = math.log(self.theta) + loglog.log_lower(depth)
        upper = loglog.log_upper(math.log(self.theta) + loglog.log_upper(depth)) - np.exp(scaled)
        return loglog.from_logs(loglog.log_upper(scaled) - self._log_p, upper - self._log_p)

    def log_derivative(self, order: int, x: Array) -> Array:
        # A polylogarithm of negative order, which is a polynomial in the odds of p e^-t.
        coefficients = log_coefficients(order, lambda k, j: j, lambda j: j)
        return log_polynomial(coefficients, -loglog.log_expm1(self.shifted(x))) - math.log(self.theta)

    def log_frailty(self, normals: Array) -> Array:
        return frailties.log_logarithmic(self.theta, normals)

    def kendall(self, i: int, j: int) -> float:
        theta = self.theta
        if theta < 0.4:  # Debye's function cancels against the 1
            return theta * float(np.polyval([1 / 131725440, -1 / 2721600, 1 / 52920, -1 / 900, 1 / 9], theta**2))
        debye = math.pi**2 / 6 + theta * self._log_p - float(special.spence(-math.expm1(-theta)))
        return 1 - 4 / theta + 4 * debye / theta**2
