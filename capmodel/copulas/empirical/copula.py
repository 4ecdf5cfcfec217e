"""The copula of the data's own ranks, or of a scenario file's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from capmodel.copulas.base import COPULAS, Copula, CopulaFit, CopulaRequest
from capmodel.copulas.empirical.augmented import AugmentedEmpirical
from capmodel.copulas.empirical.base import OfRows
from capmodel.copulas.empirical.ranked_rows import RankedRows
from capmodel.copulas.empirical.row_sources import OPTIONS, covered_risks, ranked_rows
from capmodel.numerics import Array
from capmodel.numerics.streams import Draws


@COPULAS.register
@dataclass(frozen=True, eq=False)
class EmpiricalCopula(OfRows):
    """Resamples the ranks of the risks' data, or of a scenario file.

    Where the rows cover only some of the risks, `AugmentedEmpirical` takes its place.
    """

    options = OPTIONS
    may_use_matrix = True
    rows: RankedRows

    def sample(self, draws: Draws) -> Array:
        return self.rows.log_odds(draws, self.rows.pick(draws))

    def over(self, positions: Sequence[int]) -> Copula:
        fewer = self._with_risks(positions)
        return replace(fewer, rows=self.rows.of_risks(fewer.risks))

    def tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return 0.0, 0.0  # the density is bounded: beyond the last row the risks move independently

    def mixed_tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return 0.0, 0.0

    @classmethod
    def of_rows(cls, risks: tuple[str, ...], rows: RankedRows, matrix: Array | None) -> Copula:
        return cls(risks, rows) if matrix is None else AugmentedEmpirical.of_rows(risks, rows, matrix)

    @classmethod
    def variant(cls, request: CopulaRequest) -> type[Copula]:
        return cls if covered_risks(request) == request.risks else AugmentedEmpirical

    @classmethod
    def fit(cls, request: CopulaRequest) -> CopulaFit:
        return CopulaFit(cls(request.risks, ranked_rows(request, "beta")))
