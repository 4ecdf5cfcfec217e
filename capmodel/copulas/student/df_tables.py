"""The t and χ² quantiles as Chebyshev series in log df, for a likelihood search that asks for them at many df.

They are good to about eight digits. A fitted copula's own density and draws never use them.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from capmodel.copulas.student.mixing_quadrature import log_sizes
from capmodel.numerics import Array
from capmodel.numerics.student import log_mixing_scale

LARGEST_SCORE = 12.0
_LOW, _HIGH = math.log(0.099), math.log(505)  # just wider than a fit's range
_ORDERS = np.arange(56)
_ANGLES = np.pi * (_ORDERS + 0.5) / len(_ORDERS)


def tabulated(dfs: Array) -> bool:
    """Whether the series cover these df."""
    return math.log(dfs.min()) > _LOW and math.log(dfs.max()) < _HIGH


def _coefficients(function: Callable[[float], Array]) -> Array:
    """A row an order. Both functions grow as 1 / df at a small df, which is taken out."""
    dfs = np.exp(_LOW + (_HIGH - _LOW) * (1 + np.cos(_ANGLES)) / 2)
    values = np.array([function(df) * df / (1 + df) for df in dfs.tolist()])
    return np.asarray(np.linalg.solve(np.cos(np.outer(_ANGLES, _ORDERS)), values))


def _basis(dfs: Array) -> Array:
    angles = np.arccos(2 * (np.log(dfs) - _LOW) / (_HIGH - _LOW) - 1)
    return np.asarray(np.cos(angles[:, None] * _ORDERS) * (1 + 1 / dfs)[:, None])


@lru_cache(maxsize=4)
def _size_coefficients(scores: bytes) -> Array:
    """Every bootstrap sample has the same ranks, and so shares them."""
    return _coefficients(lambda df: log_sizes(df, np.frombuffer(scores)))


def series_log_sizes(dfs: Array, scores: Array) -> Array:
    """`log_sizes` of positive scores, a row a df."""
    return _basis(dfs) @ _size_coefficients(scores.tobytes())


@cache
def _scale_coefficients() -> Callable[[Array], Array]:
    from scipy.interpolate import CubicSpline

    scores = np.linspace(-LARGEST_SCORE, LARGEST_SCORE, 601)
    return CubicSpline(scores, _coefficients(lambda df: log_mixing_scale(df, scores)).T)  # type: ignore[no-any-return]


@lru_cache(maxsize=2)
def _scale_coefficients_at(scores: bytes) -> Array:
    """A slope asks twice for the same nodes."""
    return _scale_coefficients()(np.frombuffer(scores)).T


def series_log_scales(dfs: Array, scores: Array) -> Array:
    """`log_mixing_scale` of scores within `LARGEST_SCORE`, a row a df."""
    return _basis(dfs) @ _scale_coefficients_at(scores.tobytes())
