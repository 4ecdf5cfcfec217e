"""The `data` of a risk."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from capmodel.declare import COUNT
from capmodel.spec.fields import Real, Text, one_of, within
from capmodel.spec.files import FileSpec


class DataSpec(FileSpec):
    column: Text | None = None
    columns: Annotated[list[Text], Field(min_length=2)] | None = None
    component: Annotated[int, within(COUNT)] | None = None
    loadings: list[Real] | None = None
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
        if self.columns is not None:
            self._check_component(self.columns)
        elif self.component or self.loadings is not None:
            raise ValueError("`component` and `loadings` combine several columns. List those as `columns`.")
        elif self.column is None:
            raise ValueError("the key 'column' is missing. Add it.")
        return self

    def _check_component(self, columns: list[str]) -> None:
        if self.column or self.censored:
            raise ValueError(f"`{'column' if self.column else 'censored'}` cannot go with `columns`. Remove one.")
        if len({name.casefold() for name in columns}) < len(columns):
            raise ValueError("`columns` names a column twice. Remove one.")
        if (self.component is None) == (self.loadings is None):
            raise ValueError("`columns` needs either `component` (1 is the largest) or `loadings`. State one of them.")
        if self.component and self.component > len(columns):
            raise ValueError(f"{len(columns)} columns have no component {self.component}. Choose an earlier one.")
        if self.loadings is not None and (len(self.loadings) != len(columns) or not any(self.loadings)):
            raise ValueError(f"`loadings` must be {len(columns)} numbers, one a column, and not all 0.")
