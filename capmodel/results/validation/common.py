"""What the parts of validation.json share."""

from collections.abc import Sequence
from dataclasses import dataclass

SIGNIFICANCE = 0.05

Interval = tuple[float, float]
Matrix = Sequence[Sequence[float]]


@dataclass(frozen=True, kw_only=True)
class HypothesisTest:
    """A statistic, and the chance of one as large if the hypothesis is true."""

    statistic: float
    p_value: float

    @property
    def rejects(self) -> bool:
        return self.p_value <= SIGNIFICANCE
