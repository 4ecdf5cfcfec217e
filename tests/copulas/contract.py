from dataclasses import dataclass, field
from functools import cached_property

from capmodel.copulas.base import Copula
from capmodel.numerics.streams import RandomDraws


@dataclass
class Case:
    copula: Copula
    # The keys to state when fitting it to its own sample; None where it cannot be fitted.
    fit_options: dict | None = field(default_factory=dict)

    @cached_property
    def scores(self):
        return self.copula.sample_scores(RandomDraws(seed=1, block=0, size=60_000))
