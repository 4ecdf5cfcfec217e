"""The `entities` and `views` sections."""

from typing import Self

from pydantic import Field, model_validator

from capmodel.spec.fields import Level, NonNegative, Real, Section, Text
from capmodel.spec.settings.checks import LossChecks
from capmodel.spec.settings.report import Basis, Measure, RiskMarginSettings


class ViewSpec(Section):
    """A named loss. Its measure, level and basis are the report's unless stated."""

    loss: Text  # an expression in risks, variables, components and entities; a view's may name views and `loss` too
    own_funds: Real | None = None  # gives its solvency ratio and its reverse stress
    measure: Measure | None = None
    level: Level | None = None
    basis: Basis | None = None
    thresholds: list[Real] | None = None  # each asks for P(loss > threshold)
    checks: LossChecks = Field(default_factory=LossChecks)

    main_key = "loss"

    @model_validator(mode="after")
    def _has_funds_to_check(self) -> Self:
        if self.checks.min_solvency_ratio is not None and self.own_funds is None:
            raise ValueError("`checks.min_solvency_ratio` needs `own_funds`. Add it.")
        return self


class EntitySpec(ViewSpec):
    """A legal entity or a fund."""

    ring_fenced: NonNegative | None = None  # own funds that count only up to its own SCR
    non_transferable: NonNegative | None = None  # own funds that count only up to its share of the group's SCR
    risk_margin: RiskMarginSettings | None = None  # the report's, unless stated

    @model_validator(mode="after")
    def _restricts_what_it_has(self) -> Self:
        if self.ring_fenced is not None and self.non_transferable is not None:
            raise ValueError("takes `ring_fenced` or `non_transferable`, not both. Remove one.")
        for key, restricted in (("ring_fenced", self.ring_fenced), ("non_transferable", self.non_transferable)):
            if restricted is not None and self.own_funds is None:
                raise ValueError(f"`{key}` is a part of `own_funds`, which is not stated. Add it.")
            if restricted and self.own_funds is not None and restricted > self.own_funds:
                raise ValueError(
                    f"`{key}` is {restricted:g}, but it is a part of `own_funds`, which is only {self.own_funds:g}. "
                    "Lower it, or raise own_funds."
                )
        return self
