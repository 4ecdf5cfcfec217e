"""The `correlation` section."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from capmodel.declare import Domain
from capmodel.spec.fields import Correlation, Flag, NonNegative, Section, Text, one_of
from capmodel.spec.files import FileSpec
from capmodel.spec.tails import TailKeys

Measure = Annotated[str, one_of("copula", "kendall", "spearman", "pearson")]


class PairSpec(Section):
    """One stated correlation."""

    risks: Annotated[list[Text], Field(min_length=2, max_length=2)]
    value: Correlation
    fixed: Flag = False  # the repair must keep it
    weight: NonNegative | None = None  # its weight in the repair


class CorrelationSpec(TailKeys):
    """The copula's matrix. Each entry comes from the first of pairs, matrix or file, estimate and default."""

    pairs: list[PairSpec] = Field(default_factory=list)
    risks: list[Text] | None = None  # names the rows of `matrix`
    matrix: list[list[Correlation]] | None = None  # a list of rows
    file: FileSpec | None = None  # a square, a triangle or a list of pairs, matched by name
    # for pairs with data: pair by pair, or `ml` jointly with df on the rows that all share
    estimate: Annotated[str, one_of("kendall", "spearman", "ml")] | None = None
    default: Correlation | None = None  # for every pair that is left
    # what stated entries are. By default `copula`, the matrix's own; under iman_conover, `spearman`
    measure: Measure | None = None
    repair: Annotated[str, one_of("nearest", "none")] = "nearest"  # `none` makes an invalid matrix an error
    fixed: FileSpec | None = None  # a matrix with 1 at each entry that the repair must keep
    weights: FileSpec | None = None  # a matrix of the repair's weights; 1 where unlisted
    min_eigenvalue: Annotated[float, Domain(0, 1, includes_low=True)] = 0.0  # a floor for the repaired matrix

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.matrix is None) != (self.risks is None):
            raise ValueError("`matrix` and `risks`, which names its rows, go together. Give both, or neither.")
        if self.matrix is not None and self.file is not None:
            raise ValueError("`matrix` and `file` are both given. Keep one, and put exceptions under `pairs`.")
        return self
