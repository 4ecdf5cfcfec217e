"""What every risk measure offers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from capmodel.capital.sampling.distribution import Distribution
from capmodel.capital.sampling.outcomes import SampledLoss
from capmodel.capital.sampling.quantile import Quantile
from capmodel.capital.single_risk import Function
from capmodel.marginals.base import Marginal
from capmodel.model import NamedLoss
from capmodel.numerics import Array
from capmodel.registry import Registry


@dataclass(frozen=True)
class RiskMeasure(ABC):
    """A function of the quantiles of a loss from `level` up, which moves with a constant and scales with a multiple.

    To add one, register a subclass in a file of this package, and list its name in `spec.settings.report.Measure`.
    """

    family: ClassVar[str]  # the value of `measure` in the spec
    label: ClassVar[str]
    needs_tail_mean: ClassVar[bool]  # whether it is infinite where the largest losses have no mean

    level: float

    @abstractmethod
    def of(self, distribution: Distribution) -> float:
        """Its value on a sample."""

    @abstractmethod
    def of_marginal(self, function: Function, marginal: Marginal) -> float:
        """Its value on function(X), with no simulation noise."""

    @abstractmethod
    def influence(self, losses: Array, var: Quantile) -> Array:
        """The figure whose mean has, to first order, the measure's simulation error. It is 0 up to the VaR."""

    @abstractmethod
    def euler_weights(self, losses: Array, var: float) -> Array:
        """Each scenario's weight in an allocation; 0 up to the VaR. What they leave of 1 goes to the VaR itself."""

    def error(self, loss: SampledLoss, var: Quantile) -> tuple[float, tuple[float, float] | None]:
        """The standard error, and a 95% interval if there is a better one than so many errors on each side."""
        if math.isnan(var.standard_error):
            return math.nan, None
        (noise,) = loss.means(lambda losses: [self.influence(losses, var)], above=var.value)
        return noise.standard_error, None

    def smoothed(self, losses: Array) -> tuple[float, Array]:
        """Its value on a small plain sample and each scenario's influence, with as little noise as can be had."""
        sample = Distribution(losses)
        var = Quantile(sample.var([self.level])[0], math.nan, (math.nan, math.nan), math.nan)
        return self.of(sample), self.influence(losses, var)


MEASURES: Registry[RiskMeasure] = Registry("capmodel.capital.measures", "measure")


def measure_of(named: NamedLoss) -> RiskMeasure:
    return MEASURES[named.measure](named.level)
