"""No dependence at all."""

from dataclasses import dataclass

import numpy as np

from capmodel.copulas.base import COPULAS, CopulaFit, CopulaRequest, NormalScoreCopula
from capmodel.numerics import Array
from capmodel.numerics.streams import Draws


@COPULAS.register
@dataclass(frozen=True, eq=False)
class Independence(NormalScoreCopula):
    """C(u) = u1 u2 ... ud."""

    family = "independence"

    def sample(self, draws: Draws) -> Array:
        return draws.normals(self.normal_keys)

    def log_density(self, scores: Array) -> Array:
        return np.zeros(len(scores))

    def pair_cdf(self, i: int, j: int, u: float, v: float) -> float:
        return u * v

    def kendall(self, i: int, j: int) -> float:
        return 0.0

    def tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return 0.0, 0.0

    @classmethod
    def fit(cls, request: CopulaRequest) -> CopulaFit:
        return CopulaFit(cls(request.risks))
