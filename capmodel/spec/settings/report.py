"""The `report` section."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from capmodel.spec.fields import Level, Real, Section, Text, one_of

Measure = Annotated[str, one_of("var", "tvar")]
Basis = Annotated[str, one_of("zero", "mean")]


class EventSpec(Section):
    event: Text
    given: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_expression(cls, content: Any) -> Any:
        return {"event": content} if isinstance(content, str) else content


class ReportSettings(Section):
    measure: Measure = "var"
    level: Level = 0.995
    basis: Basis = "zero"
    own_funds: Real | None = None
    thresholds: list[Real] | None = None
    events: dict[Text, EventSpec] = Field(default_factory=dict)
