"""Clayton's copula below independence, which no frailty gives."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from capmodel.copulas.archimedean.generators import frailties, loglog
from capmodel.copulas.archimedean.generators.base import FRAILTY_KEYS, log_exponential, tabulated_by_score
from capmodel.copulas.archimedean.rotation import Unrotated
from capmodel.numerics import Array
from capmodel.numerics.streams import Draws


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
