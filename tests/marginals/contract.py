from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from capmodel.marginals.base import MARGINALS, MarginalRequest, Observed
from capmodel.marginals.fitting import fit_marginal


@dataclass
class Case:
    family: str
    options: dict  # as the family receives them
    reference: Any = None  # an independent SciPy distribution
    data: Any = None
    always: tuple = ()  # parameters that are never fitted
    has_atoms: bool = False  # although the family is not discrete
    precision: float = 1e-7
    zeros: float | None = None
    weights: Any = None

    @cached_property
    def marginal(self):
        data = None if self.data is None else replace(Observed.exactly(self.data), weights=self.weights)
        return fit_marginal(MARGINALS[self.family], MarginalRequest(self.options, data, self.zeros)).marginal

    @property
    def continuous(self):
        return not (self.has_atoms or self.zeros or self.marginal.discrete)
