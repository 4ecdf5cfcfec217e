"""The `checks` section."""

from capmodel.spec.fields import NonNegative, Positive, Real, Section


class Checks(Section):
    max_repair: NonNegative | None = None
    max_scr_error: Positive | None = None
    min_solvency_ratio: Real | None = None
    max_proxy_error: NonNegative | None = None  # out of sample, in the loss's units
    max_proxy_extrapolation: NonNegative | None = None  # the share of the tail outside the fitting range
    max_scr_change: NonNegative | None = None  # relative, up or down; `compare` applies it
