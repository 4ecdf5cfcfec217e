"""The capital of one loss under one measure, and its simulation error."""

import math
from dataclasses import dataclass
from functools import partial

from capmodel.capital.measures.base import RiskMeasure, measure_of
from capmodel.capital.sampling.averages import errors_in_interval
from capmodel.capital.sampling.outcomes import Outcomes, SampledLoss
from capmodel.capital.sampling.quantile import Quantile, quantile
from capmodel.engine import columns
from capmodel.model import NamedLoss
from capmodel.numerics import Array, ratio


@dataclass(frozen=True)
class Capital:
    value: float
    standard_error: float
    interval: tuple[float, float]  # 95%
    measure: RiskMeasure
    var: Quantile  # at the measure's level
    mean: float | None  # what was taken off, on the mean basis

    @property
    def origin(self) -> float:
        """The loss from which the capital is measured."""
        return self.mean or 0.0

    @property
    def relative_error(self) -> float:
        return 0.0 if self.standard_error == 0 else ratio(self.standard_error, abs(self.value))

    def influence(self, losses: Array) -> Array:
        """The figure whose mean has, to first order, the same simulation error as the capital."""
        return _influence(self.measure, self.var, self.mean, losses)


def _influence(measure: RiskMeasure, var: Quantile, mean: float | None, losses: Array) -> Array:
    return measure.influence(losses, var) - (0 if mean is None else losses - mean)


def capital(outcomes: Outcomes, named: NamedLoss | None = None) -> Capital:
    """The capital of a named loss, by default the total.

    `named` gives the loss's name, measure, level and basis, so it may be another model's.
    """
    named = named or outcomes.model.total
    return capital_of(outcomes.sampled(columns.loss(named.name)), named)


def capital_of(loss: SampledLoss, named: NamedLoss) -> Capital:
    """The capital of any figure, on the measure, level and basis of `named`."""
    measure, var = measure_of(named).on(loss.distribution), quantile(loss, named.level)
    value, mean = measure.of(loss.distribution), loss.distribution.mean if named.less_mean else None
    if mean is None:
        error, interval = measure.error(loss, var)
    else:
        value, interval, influence = value - mean, None, partial(_influence, measure, var, mean)
        error = math.nan if math.isnan(var.sparsity) else loss.means(lambda x: [influence(x)])[0].standard_error
    margin = errors_in_interval(loss.plan) * error
    return Capital(value, error, interval or (value - margin, value + margin), measure, var, mean)


def largest_relative_error(outcomes: Outcomes) -> float:
    """Over the total, the entities and the views. NaN if any is undefined."""
    errors = [capital(outcomes, named).relative_error for named in outcomes.model.losses.values()]
    return math.nan if any(map(math.isnan, errors)) else max(errors)
