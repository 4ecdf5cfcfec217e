"""Iman and Conover's reordering."""

from dataclasses import dataclass

import numpy as np

from capmodel.copulas.base import COPULAS, normal_key
from capmodel.copulas.elliptical import uncorrelated
from capmodel.copulas.gaussian import Gaussian
from capmodel.numerics import Array
from capmodel.numerics.streams import Draws


@COPULAS.register
@dataclass(frozen=True, eq=False)
class ImanConover(Gaussian):
    """Each risk keeps the values that it draws when independent. They are put in the order of scores whose
    correlations, within the block, are exactly the matrix. As blocks grow this tends to the Gaussian copula.
    """

    family = "iman_conover"
    reorders_blocks = True
    stated_measure = "spearman"

    @property
    def normal_keys(self) -> None:  # type: ignore[override]
        return None  # a scenario depends on the rest of its block

    def sample(self, draws: Draws) -> Array:
        values = draws.normals([normal_key(risk) for risk in self.risks])
        for row, scores in zip(values, self.root @ uncorrelated(values), strict=True):
            row[np.argsort(scores)] = np.sort(row)
        return values
