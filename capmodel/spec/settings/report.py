"""The `report` section."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from capmodel.spec.fields import Level, Real, Section, Text, one_of


class EventSpec(Section):
    event: Text
    given: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_expression(cls, content: Any) -> Any:
        return {"event": content} if isinstance(content, str) else content


class ReportSettings(Section):
    level: Level = 0.995
    basis: Annotated[str, one_of("zero", "mean")] = "zero"
    own_funds: Real | None = None
    thresholds: list[Real] | None = None
    events: dict[Text, EventSpec] = Field(default_factory=dict)
