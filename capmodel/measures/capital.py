"""The SCR and its simulation error."""

import math
from dataclasses import dataclass

from capmodel.engine.columns import LOSS
from capmodel.engine.simulator import Scenarios
from capmodel.measures.outcomes import Z95, Outcomes
from capmodel.numerics import Array
from capmodel.spec.settings.report import ReportSettings


@dataclass(frozen=True)
class Capital:
    value: float
    standard_error: float
    interval: tuple[float, float]  # 95%
    var: float
    sparsity: float  # 1 / the density of the loss at its VaR
    less_mean: bool

    def influence(self, chunk: Scenarios) -> Array:
        """The figure whose mean has, to first order, the same simulation error as the SCR."""
        return self.sparsity * (chunk[LOSS] > self.var) - self.less_mean * chunk[LOSS]


def capital(outcomes: Outcomes, report: ReportSettings | None = None) -> Capital:
    """The interval is of the quantiles at the level, give or take the error of the tail probability."""
    report = report or outcomes.model.settings.report
    level, less_mean, loss = report.level, report.basis == "mean", outcomes.loss
    (var,) = loss.var([level])
    above, reached = outcomes.means([LOSS], lambda chunk: [chunk[LOSS] > var, chunk[LOSS] >= var])
    # On an atom neither probability is 1 - level, so take the error of the nearer.
    nearer = min(above, reached, key=lambda estimate: abs(estimate.value - (1 - level)))
    error = nearer.standard_error
    if above.value == 0 or reached.value - above.value > 10 * error:
        error = math.sqrt(level * (1 - level) / outcomes.plan.scenarios) if error == 0 else error
    reach = Z95 * error
    if not 0 < reach < min(level, 1 - level):  # too few scenarios to see both sides of the VaR
        return Capital(var - less_mean * loss.mean, math.nan, (math.nan, math.nan), var, math.nan, less_mean)
    low, high = loss.var([level - reach, level + reach])
    sparsity = (high - low) / (2 * reach)
    plain = Capital(var, sparsity * error, (low, high), var, sparsity, less_mean)
    if not less_mean:
        return plain
    (noise,) = outcomes.means([LOSS], lambda chunk: [plain.influence(chunk)])
    value, margin = var - loss.mean, Z95 * noise.standard_error
    return Capital(value, noise.standard_error, (value - margin, value + margin), var, sparsity, less_mean)
