"""Marginals and copulas that can be sent to another process.

One that has been used holds tables that cannot be pickled, so it travels as its saved state.
"""

from collections.abc import Callable
from dataclasses import dataclass

from capmodel.copulas.base import COPULAS, Copula
from capmodel.marginals.base import Marginal, marginal_from_state

Reduced = tuple[Callable[..., object], tuple[object, ...]]


@dataclass(frozen=True, eq=False)
class _Call:
    """It is unpickled as the function's result."""

    function: Callable[..., object]
    arguments: tuple[object, ...]

    def __reduce__(self) -> Reduced:
        return self.function, self.arguments


@dataclass(frozen=True, eq=False)
class PortableMarginal:
    marginal: Marginal

    def __reduce__(self) -> Reduced:
        return PortableMarginal, (_Call(marginal_from_state, (self.marginal.state(),)),)


@dataclass(frozen=True, eq=False)
class PortableCopula:
    copula: Copula

    def __reduce__(self) -> Reduced:
        copula = self.copula
        saved = (copula.risks, copula.parameters(), copula.extra_state(), copula.correlations)
        return PortableCopula, (_Call(COPULAS[copula.family].restore, saved),)
