"""Which way a risk must move to hurt, where it acts through a submodel and the loss function cannot tell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from capmodel.analysis.valuation import linked_risks
from capmodel.copulas.base import normal_key
from capmodel.copulas.independence import Independence
from capmodel.engine.columns import LOSS
from capmodel.engine.plan import BLOCK
from capmodel.engine.simulator import Simulator
from capmodel.model import UNCATEGORISED, Model
from capmodel.numerics import Array
from capmodel.numerics.streams import RandomDraws


@dataclass(frozen=True)
class _Stressed(RandomDraws):
    """One risk takes the given scores."""

    risk: str
    scores: Array

    def normals(self, keys: Sequence[str]) -> Array:
        rows = super().normals(keys)
        if normal_key(self.risk) in keys:
            rows[list(keys).index(normal_key(self.risk))] = self.scores
        return rows


def directions_through_submodels(model: Model) -> dict[str, int]:
    """For each factor and driver: 1 if its stress up costs more on average than its stress down, else -1.

    Each scenario is valued under both stresses, with all else the same and the other risks independent of this one.
    The stresses alternate within a block, so that a driver that acts by its rank in the block is seen too.
    """
    if not (links := linked_risks(model.submodels, model.drivers)):
        return {}
    categories = dict.fromkeys(model.risks, UNCATEGORISED)
    simulator = Simulator(replace(model, copula=Independence(tuple(model.marginals)), categories=categories))
    numbers = np.arange(BLOCK)
    stress = abs(float(special.ndtri(model.total.level)))
    scores: Array = np.tile([stress, -stress], BLOCK // 2)
    found = {}
    for risk in sorted(links):
        first, second = (
            simulator.scenarios(_Stressed(0, -1, BLOCK, risk, side * scores), numbers, losses_only=True)[LOSS]
            for side in (1, -1)
        )
        found[risk] = 1 if scores @ (first - second) >= 0 else -1
    return found
