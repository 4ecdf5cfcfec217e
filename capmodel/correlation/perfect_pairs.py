"""Risks whose correlation is fixed at 1 or -1 are one risk, and are repaired as one.

Such entries leave only singular matrices, which the general method nears slowly and to few digits.
"""

from contextlib import suppress

import numpy as np

from capmodel.correlation.nearest import InfeasibleError, nearest_constrained
from capmodel.numerics import Array, Mask

_ROUNDING = 1e-12


def nearest_with_perfect_pairs(matrix: Array, weights: Array, fixed: Mask, floor: float) -> Array:
    """As `nearest_constrained`."""
    members = _members(np.where(fixed & (np.abs(matrix) == 1), matrix, 0))
    if floor == 0 and members.shape[1] < len(matrix):
        with suppress(InfeasibleError):
            nearest = members @ nearest_constrained(*_merged(members, matrix, weights, fixed)) @ members.T
            if np.abs(nearest - matrix)[fixed].max() <= _ROUNDING:
                return np.where(fixed, matrix, nearest)
    return nearest_constrained(matrix, weights, fixed, floor)  # which also names fixed entries that conflict


def _members(links: Array) -> Array:
    """A row a risk and a column a set of perfectly correlated risks: 1 or -1 in the risk's own set, and else 0."""
    sets, signs = np.arange(len(links)), np.ones(len(links))
    for i, j in np.argwhere(np.triu(links)):
        if sets[i] != sets[j]:
            joining = sets == sets[j]
            signs[joining] *= links[i, j] * signs[i] * signs[j]
            sets[joining] = sets[i]
    return np.asarray(signs[:, None] * (sets[:, None] == np.unique(sets)))


def _merged(members: Array, matrix: Array, weights: Array, fixed: Mask) -> tuple[Array, Array, Mask]:
    """Between two sets, the entries' mean by squared weight; or that of the fixed ones, if there are any."""
    belongs = np.abs(members)
    held = belongs.T @ fixed @ belongs > 0
    costs = np.where(belongs @ held @ belongs.T > 0, fixed, np.maximum(weights**2, _ROUNDING))
    totals = belongs.T @ costs @ belongs
    apart = ~np.eye(len(held), dtype=bool)
    means = np.divide(members.T @ (costs * matrix) @ members, totals, out=np.eye(len(held)), where=apart)
    return (means + means.T) / 2, np.sqrt(belongs.T @ weights**2 @ belongs), held & apart
