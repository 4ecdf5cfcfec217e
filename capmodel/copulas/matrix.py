"""Copulas that have a correlation matrix, which calibration assembles and repairs for them."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from capmodel.copulas.base import Copula, CopulaFit, CopulaRequest
from capmodel.copulas.bivariate import Bivariate
from capmodel.copulas.student.bivariate import normal_mixture_pair
from capmodel.correlation.matrices import symmetric_root
from capmodel.errors import InputError
from capmodel.marginals.base import Marginal
from capmodel.numerics import Array, Mask

Pairs = Sequence[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class MatrixCopula(Copula):
    """Its other parameters, such as df, are its shape."""

    may_use_matrix = True
    stated_measure: ClassVar[str] = "copula"  # what stated entries are, unless the spec says
    # Set where converting an entry depends on the matrix itself, so that it must be repeated until it settles.
    conversion_settles_within: ClassVar[float | None] = None
    matrix: Array

    @property
    def correlations(self) -> Array:
        return self.matrix

    @cached_property
    def root(self) -> Array:
        return symmetric_root(self.matrix)

    def with_matrix(self, matrix: Array) -> Self:
        return replace(self, matrix=matrix)

    def over(self, positions: Sequence[int]) -> Copula | None:
        return self._with_risks(positions).with_matrix(self.matrix[np.ix_(positions, positions)])

    def pair(self, i: int, j: int) -> Bivariate | None:
        dfs = self.mixing_dfs
        return None if dfs is None else normal_mixture_pair(float(self.matrix[i, j]), (dfs[i], dfs[j]))

    @classmethod
    @abstractmethod
    def start(cls, request: CopulaRequest) -> Self:
        """The identity matrix, with the stated shape and a guess at the rest."""

    @classmethod
    def free_shape_parameters(cls, request: CopulaRequest) -> int:
        return 0

    @abstractmethod
    def correlations_from(self, measure: str, pairs: Pairs, values: Array) -> Array:
        """The matrix entries that give these pairs these values of `kendall` or `spearman`."""

    def correlations_from_pearson(self, marginals: Mapping[str, Marginal], pairs: Pairs, values: Array) -> Array:
        """The matrix entries that give these pairs of risks these linear correlations."""
        raise InputError(f"the {self.family} copula takes no Pearson targets. State `spearman` or `kendall` ones.")

    def fit_shape(self, request: CopulaRequest) -> Self:
        """Fit the unstated shape, with the matrix held."""
        return self

    def fit_jointly(self, request: CopulaRequest, risks: Sequence[int], held: Mask) -> Self:
        """Maximise the likelihood of the common rows of `risks`, over entries not `held` and unstated shape."""
        raise InputError(f"the {self.family} copula has no likelihood. Use `estimate: kendall` or `spearman`.")

    @classmethod
    def fit(cls, request: CopulaRequest) -> CopulaFit:
        """Everything unstated by maximum likelihood, on complete rows."""
        size = len(request.risks)
        request.observations.complete(f"fitting the {cls.family} copula")
        fitted = cls.start(request).fit_jointly(request, range(size), np.eye(size, dtype=bool))
        return CopulaFit(fitted, size * (size - 1) // 2 + cls.free_shape_parameters(request))
