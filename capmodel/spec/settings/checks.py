"""The `checks` section."""

from capmodel.spec.fields import NonNegative, Positive, Real, Section


class Checks(Section):
    max_repair: NonNegative | None = None
    max_scr_error: Positive | None = None
    min_solvency_ratio: Real | None = None
