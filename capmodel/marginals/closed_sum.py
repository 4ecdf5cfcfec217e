"""What a sum of risks offers where it has closed forms."""

from typing import Protocol

from capmodel.numerics import Array


class ClosedSum(Protocol):
    """The distribution of S, the sum of some risks, and each one's part in it."""

    def quantile(self, level: float) -> float: ...

    def cdf(self, x: Array) -> Array: ...

    def sf(self, x: Array) -> Array: ...

    def ppf(self, p: Array) -> Array: ...

    def moments(self) -> tuple[float, float]:
        """The mean and the variance."""

    def raw_moment(self, order: int) -> float: ...

    def stop_loss(self, deductible: Array) -> Array:
        """E max(S - deductible, 0)."""

    def means(self) -> Array:
        """Of each risk."""

    def means_at(self, total: float) -> Array:
        """E(X | S = total), for each risk X: Euler's allocation of a VaR."""

    def means_beyond(self, total: float) -> Array:
        """E(X | S > total), for each risk X: Euler's allocation of a TVaR."""
