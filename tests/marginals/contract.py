from dataclasses import dataclass
from functools import cached_property
from typing import Any

from capmodel.marginals.base import MARGINALS, MarginalRequest, Observed


@dataclass
class Case:
    family: str
    options: dict  # as the family receives them
    reference: Any = None  # an independent SciPy distribution
    data: Any = None
    always: tuple = ()  # parameters that are never fitted
    has_atoms: bool = False  # although the family is not discrete
    precision: float = 1e-7

    @cached_property
    def marginal(self):
        data = None if self.data is None else Observed.exactly(self.data)
        return MARGINALS[self.family].fit(MarginalRequest(self.options, data)).marginal

    @property
    def continuous(self):
        return not (self.has_atoms or self.marginal.discrete)
