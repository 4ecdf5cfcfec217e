"""What the sections of the summary are worked out from."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from capmodel.capital.capital import Capital, capital
from capmodel.capital.euler import Euler, euler
from capmodel.capital.outcomes import Outcomes
from capmodel.capital.side_sample import SideSample
from capmodel.model import Model
from capmodel.numerics import Json
from capmodel.spec.settings.report import ReportSettings


@dataclass(frozen=True, eq=False)
class Context:
    outcomes: Outcomes
    summary: Json = field(default_factory=dict)  # the sections so far

    @property
    def model(self) -> Model:
        return self.outcomes.model

    @property
    def report(self) -> ReportSettings:
        return self.model.settings.report

    @cached_property
    def scr(self) -> Capital:
        return capital(self.outcomes)

    @cached_property
    def side(self) -> SideSample:
        return SideSample(self.outcomes)

    @cached_property
    def euler(self) -> Euler:
        return euler(self.outcomes, self.scr, self.side)


def ratio(numerator: float, denominator: float) -> float:
    """NaN, which is written as null, where the denominator is 0."""
    return numerator / denominator if denominator else math.nan
