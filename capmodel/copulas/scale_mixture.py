"""Correlated normals, each multiplied by √(df / χ²) at one shared percentile: the t copula and its relatives."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import special

from capmodel.copulas.base import normal_key
from capmodel.copulas.latents import Latent, LogStudentLatent, NormalLatent, StudentLatent
from capmodel.copulas.matrix import MatrixCopula, Pairs
from capmodel.numerics import Array
from capmodel.numerics.curves import Curve
from capmodel.numerics.streams import Draws
from capmodel.numerics.student import log_mixing_scale

MIXING_KEY = "copula/mixing"
# Below this df a t variate overflows often enough to matter, so its logarithm is drawn.
_SMALLEST_PLAIN_DF = 0.2


def _mixing_curve(df: float) -> Curve:
    """The mixing scale by the normal score that drives it; for a tiny df, its logarithm."""
    tabulated = partial(Curve, octaves=NormalLatent().octaves, cdf=special.ndtr)
    if df < _SMALLEST_PLAIN_DF:
        return tabulated(partial(log_mixing_scale, df), tolerance=lambda logs: 1e-9 * np.maximum(np.abs(logs), 1))
    return tabulated(lambda scores: np.exp(log_mixing_scale(df, scores)), tolerance=lambda scales: 1e-9 * scales)


@lru_cache(maxsize=256)
def _spearman_inverse(df_a: float, df_b: float) -> Callable[[Array], Array]:
    """Matrix entries by Spearman's rho = (6 / π) E asin(rho s s' / √((s² + t²)(s'² + u'²))).

    s and s' are the two risks' scales in one scenario; t and u' are their scales in two further, independent ones.
    """
    from scipy.interpolate import CubicSpline

    scores = np.arange(-6, 6.01, 0.25 if min(df_a, df_b) >= 1 else 0.15)
    mass = np.exp(-(scores**2) / 2)
    mass /= mass.sum()
    logs = [log_mixing_scale(df, scores) for df in (df_a, df_b)]
    first, second = (np.sqrt(special.expit(2 * (log[:, None] - log))) for log in logs)
    shrinkage = first[:, :, None] * second[:, None, :]
    angles = np.sin(np.linspace(0, np.pi / 2, 33)) * np.pi / 2
    spearmans = [6 / np.pi * np.arcsin(np.sin(angle) * shrinkage) @ mass @ mass @ mass for angle in angles]
    angle_of = CubicSpline(np.sqrt(1 + 1e-12 - np.array(spearmans) / spearmans[-1])[::-1], angles[::-1])
    reach = 1.0 if df_a == df_b else spearmans[-1]
    return lambda values: np.sign(values) * np.sin(angle_of(np.sqrt(1e-12 + np.maximum(1 - np.abs(values) / reach, 0))))


@dataclass(frozen=True, eq=False)
class ScaleMixture(MatrixCopula):
    @property
    @abstractmethod
    def dfs(self) -> Sequence[float]:
        """Each risk's degrees of freedom."""

    @property
    def latents(self) -> tuple[Latent, ...]:
        return tuple((LogStudentLatent if df < _SMALLEST_PLAIN_DF else StudentLatent)(df) for df in self.dfs)

    @property
    def normal_keys(self) -> tuple[str, ...]:
        return (*map(normal_key, self.risks), MIXING_KEY)

    @cached_property
    def _mixing_curves(self) -> dict[float, Curve]:
        return {df: _mixing_curve(df) for df in set(self.dfs)}

    def sample(self, draws: Draws) -> Array:
        normals = draws.normals(self.normal_keys)
        latent = self.root @ normals[:-1]
        scales = {df: curve(normals[-1]) for df, curve in self._mixing_curves.items()}
        for row, df in zip(latent, self.dfs, strict=True):
            if df < _SMALLEST_PLAIN_DF:
                row[:] = np.copysign(np.logaddexp(0, np.log(np.abs(row)) + scales[df]), row)
            else:
                row *= scales[df]
        return latent

    def correlations_from(self, measure: str, pairs: Pairs, values: Array) -> Array:
        if measure == "kendall":
            return np.sin(np.pi / 2 * values)
        dfs, entries = self.dfs, np.empty(len(values))
        kinds = np.array([sorted((dfs[i], dfs[j])) for i, j in pairs])
        for kind in np.unique(kinds, axis=0):
            chosen = (kinds == kind).all(axis=1)
            entries[chosen] = _spearman_inverse(*kind.tolist())(values[chosen])
        return entries
