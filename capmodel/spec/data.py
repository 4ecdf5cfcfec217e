"""The `data` of a risk."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from capmodel.spec.fields import Text, one_of
from capmodel.spec.files import FileSpec


class DataSpec(FileSpec):
    column: Text
    date: Text | None = None
    transform: Annotated[str, one_of("none", "difference", "return", "log_return")] = "none"
    censored: Text | None = None
    start: Text | None = Field(None, alias="from")
    end: Text | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.date is None and (self.transform != "none" or self.start or self.end):
            raise ValueError("`transform`, `from` and `to` need dates. Add `date`, the name of their column.")
        if self.censored and self.transform != "none":
            raise ValueError("`censored` marks observations, not levels. Remove it, or the transform.")
        return self
