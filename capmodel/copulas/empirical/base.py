"""What the two kinds of empirical copula share: their rows, and how model.json keeps them."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from capmodel.copulas.base import Copula, SavedAsRecord
from capmodel.copulas.empirical.ranked_rows import RankedRows
from capmodel.copulas.latents import Latent, LogOddsLatent, NormalLatent
from capmodel.numerics import Array


@dataclass(frozen=True)
class _Saved:
    rows: int
    smoothing: str
    ranks: Mapping[str, ArrayLike]  # by risk, from 1
    weighted: bool = False
    weights: ArrayLike = ()
    added: Sequence[str] = ()  # the risks that the rows lack


class OfRows(SavedAsRecord[_Saved]):
    """A copula that resamples `rows`. They may cover only some of its risks, and it then has a matrix too."""

    family = "empirical"
    resamples_rows = True
    has_likelihood = False
    saved_as = _Saved
    shown = ("rows", "smoothing", "weighted", "added")
    kept = ("ranks", "weights")
    rows: RankedRows

    @cached_property
    def _own(self) -> list[int]:
        """The positions of the risks that the rows cover."""
        return [self.risks.index(risk) for risk in self.rows.risks]

    @property
    def latents(self) -> tuple[Latent, ...]:
        return tuple(LogOddsLatent() if risk in self.rows.risks else NormalLatent() for risk in self.risks)

    def _among_rows(self, i: int, j: int) -> tuple[int, int] | None:
        return (self._own.index(i), self._own.index(j)) if {i, j} <= set(self._own) else None

    def pair_cdf(self, i: int, j: int, u: float, v: float) -> float | None:
        return self.rows.pair_cdf(*pair, u, v) if (pair := self._among_rows(i, j)) else None

    def kendall(self, i: int, j: int) -> float | None:
        return self.rows.kendall(*pair) if (pair := self._among_rows(i, j)) else None

    def saved(self) -> _Saved:
        return _Saved(
            rows=self.rows.count,
            smoothing=self.rows.smoothing,
            ranks=dict(zip(self.rows.risks, self.rows.below + 1, strict=True)),
            weighted=self.rows.weights is not None,
            weights=() if self.rows.weights is None else self.rows.weights,
            added=[risk for risk in self.risks if risk not in self.rows.risks],
        )

    @classmethod
    def from_saved(cls, risks: tuple[str, ...], saved: _Saved, matrix: Array | None) -> Copula:
        below = np.array(list(saved.ranks.values()), dtype=np.intp) - 1
        weights = np.array(saved.weights) if saved.weighted else None
        return cls.of_rows(risks, RankedRows(tuple(saved.ranks), below, saved.smoothing, weights), matrix)

    @classmethod
    @abstractmethod
    def of_rows(cls, risks: tuple[str, ...], rows: RankedRows, matrix: Array | None) -> Copula:
        """The copula of these rows, with a matrix where they lack some of `risks`."""
