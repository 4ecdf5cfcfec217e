"""The SCR and its simulation error."""

import math
from dataclasses import dataclass

from capmodel.capital.outcomes import Z95, Outcomes, errors_in_interval
from capmodel.engine.columns import LOSS
from capmodel.engine.simulator import Scenarios
from capmodel.numerics import Array
from capmodel.spec.settings.report import ReportSettings

_UNEVEN = 10


@dataclass(frozen=True)
class Capital:
    value: float
    standard_error: float
    interval: tuple[float, float]  # 95%
    var: float
    sparsity: float  # 1 / the density of the loss at its VaR
    less_mean: bool

    @property
    def relative_error(self) -> float:
        if self.standard_error == 0:
            return 0.0
        return self.standard_error / abs(self.value) if self.value else math.nan

    def influence(self, chunk: Scenarios) -> Array:
        """The figure whose mean has, to first order, the same simulation error as the SCR."""
        return self.sparsity * (chunk[LOSS] > self.var) - self.less_mean * chunk[LOSS]


def capital(outcomes: Outcomes, report: ReportSettings | None = None) -> Capital:
    """The interval is of the quantiles at the level, give or take the error of the tail probability."""
    report = report or outcomes.model.settings.report
    level, less_mean, loss = report.level, report.basis == "mean", outcomes.loss
    (var,) = loss.var([level])
    plan, errors = outcomes.plan, errors_in_interval(outcomes.plan)
    averages, in_tail = outcomes.averages(), 0
    for chunk in outcomes.chunks([LOSS]):
        averages.add(chunk, [chunk[LOSS] > var, chunk[LOSS] >= var])
        in_tail += int((chunk[LOSS] > var).sum())
    above, reached = averages.estimates()
    # On an atom neither probability is 1 - level, so take the error of the nearer.
    nearer = min(above, reached, key=lambda estimate: abs(estimate.value - (1 - level)))
    error, plain_error = nearer.standard_error, math.sqrt(level * (1 - level) / plan.scenarios)
    if plan.sampler != "random" and in_tail:
        # Replicates can agree exactly, yet no probability is known to better than one scenario.
        error = max(error, above.value / in_tail)
    error = error or plain_error
    reach, room = errors * error, min(level, 1 - level)
    if not 0 < reach < room:  # too few scenarios to see both sides of the VaR
        return Capital(var - loss.mean if less_mean else var, math.nan, (math.nan, math.nan), var, math.nan, less_mean)
    # A good sampler's interval holds too few scenarios to show the density, so that is read from a wider one.
    span = max(reach, min(Z95 * plain_error, room / 4))
    low, high, wide_low, wide_high = loss.var([level - reach, level + reach, level - span, level + span])
    sparsity, local = (wide_high - wide_low) / (2 * span), (high - low) / (2 * reach)
    if not sparsity / _UNEVEN < local < sparsity * _UNEVEN:  # an atom or a gap, where there is no density
        sparsity = local
    plain = Capital(var, sparsity * error, (low, high), var, sparsity, less_mean)
    if not less_mean:
        return plain
    (noise,) = outcomes.means([LOSS], lambda chunk: [plain.influence(chunk)])
    value, margin = var - loss.mean, errors * noise.standard_error
    return Capital(value, noise.standard_error, (value - margin, value + margin), var, sparsity, less_mean)
