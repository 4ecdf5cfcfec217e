"""Copulas that no frailty gives: Clayton's below independence, and the two that serve only pairs."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from capmodel.copulas.archimedean.generators import frailties, loglog
from capmodel.copulas.archimedean.generators.base import FRAILTY_KEYS, log_exponential, tabulated_by_score
from capmodel.copulas.archimedean.rotation import Unrotated
from capmodel.numerics import Array
from capmodel.numerics.scores import scores_from_tails, tails_from_scores
from capmodel.numerics.streams import Draws

Tails = tuple[Array, Array]


@dataclass(frozen=True)
class NegativeClayton(Unrotated):
    """C = max(1 - Σ si, 0)^(-1/θ) with si = 1 - ui^-θ, for -1/(d - 1) ≤ θ < 0.

    The si and what they leave of 1 are Dirichlet(1, ..., 1, 1 - d - 1/θ).
    """

    theta: float
    shared_keys = FRAILTY_KEYS[:1]

    def sample(self, own: Array, shared: Array, draws: Draws) -> Array:
        parts, shape = np.exp([log_exponential()(row) for row in own]), 1 - len(own) - 1 / self.theta
        others = np.zeros_like(parts)  # summed from each side, as the total less one's own would cancel
        others[1:] += np.cumsum(parts[:-1], axis=0)
        others[:-1] += np.cumsum(parts[:0:-1], axis=0)[::-1]
        if shape > 1e-12:
            others += shape * np.exp(tabulated_by_score(lambda z: frailties.log_unit_gamma(1 / shape, z))(shared[0]))
        return np.asarray(special.ndtri_exp(np.log1p(parts / others) / self.theta))

    def _log_left(self, points: Array) -> Array:
        """log(1 - s1 - ... - sk) for each k; -inf outside the support."""
        logs = -self.theta * loglog.log_lower(points)
        used = np.cumsum(-np.expm1(logs), axis=0)
        with np.errstate(divide="ignore"):
            return np.vstack([logs[:1], np.log1p(-np.minimum(used[1:], 1))])

    def log_density(self, points: Array) -> Array:
        size, left = len(points), self._log_left(points)[-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            constant = np.log1p(np.maximum(self.theta * np.arange(size), -1)).sum()
            inside = constant - (1 / self.theta + size) * left - (1 + self.theta) * loglog.log_lower(points).sum(axis=0)
        return np.where(np.isfinite(left), inside, -math.inf)

    def cdf(self, points: Array) -> Array:
        return np.asarray(np.exp(-self._log_left(points)[-1] / self.theta))

    def conditionals(self, points: Array) -> Array:
        # (1 - sk / what was left)^(-1/θ - k + 1)
        share = np.minimum(loglog.log_upper(points[1:] + math.log(-self.theta)) - self._log_left(points)[:-1], 0)
        powers = np.maximum(-1 / self.theta - np.arange(1, len(points)), 1e-300)
        with np.errstate(divide="ignore"):
            return np.asarray(loglog.from_logs(np.log(-np.expm1(share)), share) + np.log(powers)[:, None])

    def kendall(self, i: int, j: int) -> float:
        return self.theta / (self.theta + 2)

    def corners(self, i: int, j: int) -> tuple[float, float, float]:
        return 0.0, 0.0, float(self.theta == -1)


@dataclass(frozen=True)
class PairCopula(Unrotated):
    """Sampled by conditional inversion. Each percentile is a pair, (u, 1 - u), and no formula subtracts from 1."""

    theta: float

    @abstractmethod
    def distribution(self, first: Tails, second: Tails) -> Array: ...

    @abstractmethod
    def density(self, first: Tails, second: Tails) -> Array: ...

    @abstractmethod
    def conditional(self, first: Tails, second: Tails) -> Tails:
        """The percentile of the second, given the first."""

    @abstractmethod
    def second_at(self, first: Tails, conditional: Tails) -> Tails:
        """The inverse of `conditional`."""

    def tilt(self, first: Tails) -> Tails:
        """1 + θ(1 - 2u) and 1 - θ(1 - 2u)."""
        (u, u_), more, less = first, 1 + self.theta, 1 - self.theta
        return more * u_ + less * u, less * u_ + more * u

    def sample(self, own: Array, shared: Array, draws: Draws) -> Array:
        own[1] = scores_from_tails(*self.second_at(*map(tails_from_scores, own)))
        return own

    def log_density(self, points: Array) -> Array:
        return np.log(self.density(*map(loglog.to_tails, points)))

    def cdf(self, points: Array) -> Array:
        return self.distribution(*map(loglog.to_tails, points))

    def conditionals(self, points: Array) -> Array:
        with np.errstate(divide="ignore"):
            return loglog.from_logs(*np.log(self.conditional(*map(loglog.to_tails, points))))[None]


@dataclass(frozen=True)
class FgmPair(PairCopula):
    """C = uv (1 + θ (1 - u)(1 - v))."""

    def distribution(self, first: Tails, second: Tails) -> Array:
        (u, u_), (v, v_) = first, second
        return u * v * (u + u_ * v + (1 + self.theta) * u_ * v_)

    def density(self, first: Tails, second: Tails) -> Array:
        (more, less), (v, v_) = self.tilt(first), second
        return more * v_ + less * v

    def conditional(self, first: Tails, second: Tails) -> Tails:
        (more, less), (v, v_) = self.tilt(first), second
        return v * (v + more * v_), v_ * (v_ + less * v)

    def second_at(self, first: Tails, conditional: Tails) -> Tails:
        (more, less), (w, w_) = self.tilt(first), conditional
        root = np.sqrt(more**2 * w_ + less**2 * w)
        return 2 * w / (more + root), 2 * w_ / (less + root)

    def kendall(self, i: int, j: int) -> float:
        return 2 * self.theta / 9


@dataclass(frozen=True)
class AmhPair(PairCopula):
    """C = uv / (1 - θ (1 - u)(1 - v))."""

    def _terms(self, first: Tails) -> tuple[float, Array, Array]:
        """1 - θ, 1 - θ(1 - u) and 1 - θ(1 - 2u)."""
        gap = 1 - self.theta
        return gap, first[0] + gap * first[1], self.tilt(first)[1]

    def distribution(self, first: Tails, second: Tails) -> Array:
        (_, base, _), (v, v_) = self._terms(first), second
        return first[0] * v / (v + base * v_)

    def density(self, first: Tails, second: Tails) -> Array:
        (gap, base, less), (v, v_) = self._terms(first), second
        return (less * v + gap * base * v_) / (v + base * v_) ** 3

    def conditional(self, first: Tails, second: Tails) -> Tails:
        (gap, base, less), (v, v_) = self._terms(first), second
        square = (v + base * v_) ** 2
        return v * (v + gap * v_) / square, v_ * (less * v + base**2 * v_) / square

    def second_at(self, first: Tails, conditional: Tails) -> Tails:
        # The odds r of v solve (1 - w) r² + slope r = w base².
        (gap, base, less), (w, w_) = self._terms(first), conditional
        slope = gap * w_ - less * w
        large = (np.abs(slope) + np.sqrt(slope**2 + 4 * w * w_ * base**2)) / 2
        odds = np.where(slope > 0, w * base**2 / large, large / w_)
        return odds / (1 + odds), 1 / (1 + odds)

    def kendall(self, i: int, j: int) -> float:
        theta = self.theta
        if abs(theta) < 0.5:  # the closed form cancels
            n = np.arange(1.0, 50.0)
            return float(4 / 3 * (theta**n / (n * (n + 1) * (n + 2))).sum())
        return 1 - 2 * (theta + float(special.xlog1py((1 - theta) ** 2, -theta))) / (3 * theta**2)

    def corners(self, i: int, j: int) -> tuple[float, float, float]:
        return 0.5 * (self.theta == 1), 0.0, 0.0
