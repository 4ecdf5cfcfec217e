"""The `correlation` section."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from capmodel.declare import Domain
from capmodel.spec.fields import Correlation, Flag, NonNegative, Section, Text, one_of, within
from capmodel.spec.files import FileSpec
from capmodel.spec.tails import TailKeys

Measure = Annotated[str, one_of("copula", "kendall", "spearman", "pearson")]


class PairSpec(Section):
    risks: Annotated[list[Text], Field(min_length=2, max_length=2)]
    value: Correlation
    fixed: Flag = False
    weight: NonNegative | None = None


class CorrelationSpec(TailKeys):
    pairs: list[PairSpec] = Field(default_factory=list)
    risks: list[Text] | None = None
    matrix: list[list[Correlation]] | None = None
    file: FileSpec | None = None
    estimate: Annotated[str, one_of("kendall", "spearman", "ml")] | None = None
    default: Correlation | None = None
    measure: Measure | None = None
    repair: Annotated[str, one_of("nearest", "none")] = "nearest"
    fixed: FileSpec | None = None
    weights: FileSpec | None = None
    min_eigenvalue: Annotated[float, within(Domain(0, 1, includes_low=True))] = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.matrix is None) != (self.risks is None):
            raise ValueError("`matrix` and `risks`, which names its rows, go together. Give both, or neither.")
        if self.matrix is not None and self.file is not None:
            raise ValueError("`matrix` and `file` are both given. Keep one, and put exceptions under `pairs`.")
        return self
