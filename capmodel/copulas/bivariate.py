"""The copula of two risks, as functions of arrays of normal scores. Likelihoods and rank measures under ties use it."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from scipy import special

from capmodel.numerics import Array


class Bivariate(ABC):
    """x is the first risk's normal score and y the second's. They are finite, and of one length."""

    @property
    def has_density(self) -> bool:
        return True

    @abstractmethod
    def cdf(self, x: Array, y: Array) -> Array:
        """P(X ≤ x, Y ≤ y)."""

    @abstractmethod
    def conditional(self, x: Array, y: Array) -> tuple[Array, Array]:
        """P(Y ≤ y | X = x) and P(Y > y | X = x)."""

    @abstractmethod
    def log_density(self, x: Array, y: Array) -> Array:
        """log c."""

    @abstractmethod
    def swapped(self) -> Self:
        """With the second risk first."""

    def extended_cdf(self, x: Array, y: Array) -> Array:
        """`cdf` of scores that broadcast, and may be infinite."""
        found = np.minimum(special.ndtr(x), special.ndtr(y))
        x, y = np.broadcast_arrays(x, y)
        if (finite := np.isfinite(x) & np.isfinite(y)).any():
            found[finite] = self.cdf(x[finite], y[finite])
        return np.asarray(found)
