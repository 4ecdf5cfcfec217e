"""The copula of the data's own ranks, or of a scenario file's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from capmodel.copulas.base import COPULAS, Copula, CopulaFit, CopulaRequest
from capmodel.copulas.empirical.augmented import Augmented
from capmodel.copulas.empirical.ranked_rows import RankedRows
from capmodel.copulas.empirical.row_sources import (
    OPTIONS,
    covered_risks,
    ranked_rows,
    restored_rows,
    saved_rows,
    shown_rows,
)
from capmodel.copulas.latents import Latent, LogOddsLatent
from capmodel.numerics import Array, Json
from capmodel.numerics.streams import Draws


@COPULAS.register
@dataclass(frozen=True, eq=False)
class EmpiricalCopula(Copula):
    """Where the rows cover only some of the risks, `Augmented` takes its place."""

    family = "empirical"
    options = OPTIONS
    may_use_matrix = resamples_rows = True
    rows: RankedRows

    @property
    def latents(self) -> tuple[Latent, ...]:
        return (LogOddsLatent(),) * len(self.risks)

    def sample(self, draws: Draws) -> Array:
        return self.rows.log_odds(draws, self.rows.pick(draws))

    def over(self, positions: Sequence[int]) -> Copula:
        fewer = self._with_risks(positions)
        return replace(fewer, rows=self.rows.of_risks(fewer.risks))

    def pair_cdf(self, i: int, j: int, u: float, v: float) -> float:
        return self.rows.pair_cdf(i, j, u, v)

    def kendall(self, i: int, j: int) -> float | None:
        return self.rows.kendall(i, j)

    def tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return 0.0, 0.0  # the density is bounded: beyond the last row the risks move independently

    def mixed_tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return 0.0, 0.0

    def parameters(self) -> Json:
        return shown_rows(self.rows)

    def extra_state(self) -> Json:
        return saved_rows(self.rows)

    @classmethod
    def restore(cls, risks: tuple[str, ...], parameters: Json, extra: Json, matrix: Array | None) -> Any:
        if matrix is not None:
            return Augmented.restore(risks, parameters, extra, matrix)
        return cls(risks, restored_rows(parameters, extra))

    @classmethod
    def variant(cls, request: CopulaRequest) -> type[Copula]:
        return cls if covered_risks(request) == request.risks else Augmented

    @classmethod
    def fit(cls, request: CopulaRequest) -> CopulaFit:
        if "file" not in request.options:
            request.observations.complete("the empirical copula")
        return CopulaFit(cls(request.risks, ranked_rows(request, "beta")))
