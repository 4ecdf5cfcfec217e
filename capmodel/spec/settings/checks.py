"""The `checks` section."""

from capmodel.spec.fields import Flag, NonNegative, Positive, Real, Section


class LossChecks(Section):
    """The gates on one loss: the total, an entity or a view."""

    max_scr_error: Positive | None = None  # the SCR's standard error over its value
    min_solvency_ratio: Real | None = None  # own funds over the SCR; a group's eligible ones
    max_scr_change: NonNegative | None = None  # relative, up or down; `compare` applies it
    max_unexplained: NonNegative | None = None  # Σ|unexplained| / Σ|actual|; `backtest` applies it
    max_proxy_extrapolation: NonNegative | None = None  # the share of the tail outside the fitting range
    require_moments: Flag = False  # fail where the capital rests on a mean that does not exist


class Checks(LossChecks):
    max_repair: NonNegative | None = None  # the largest change of a correlation
    max_proxy_error: NonNegative | None = None  # out of sample, in the loss's units
