"""How far rows of data are from a copula, by seven measures."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from capmodel.analysis.validation.copulas.ranks import counts_at_most, share_below
from capmodel.copulas.association.tail_functions import mixing_dfs
from capmodel.copulas.base import Copula
from capmodel.copulas.elliptical import whitened
from capmodel.copulas.student.scale_mixture import ScaleMixture
from capmodel.numerics import Array, student
from capmodel.numerics.scores import rank_scores, scores_from_tails

FIVE = ("ad0", "ad1", "ad2", "ks1", "ks2")
ON_THE_COPULA = ("copula_cvm", "copula_ks")
_EDGE = 1e-15
_ROWS_AT_ONCE = 256


def uniform_distances(values: Array) -> dict[str, float]:
    """The IFoA study's five distances between the uniform distribution and these values', the integrals exactly."""
    u, count = np.clip(np.sort(values), _EDGE, 1 - _EDGE), len(values)
    steps = np.arange(count + 1) / count
    gaps = np.maximum(steps[1:] - u, u - steps[:-1])
    edges = np.concatenate([[0], u, [1]])
    # Between two values the empirical function is a constant, which u crosses at most once.
    points = np.array([edges[:-1], np.clip(steps, edges[:-1], edges[1:]), edges[1:]])
    plain = steps * points - points**2 / 2
    weighted = (2 * steps - 1) * np.arcsin(np.sqrt(points)) + np.sqrt(points * (1 - points))
    return {
        "ad0": float(-count - (steps[1:] + steps[:-1]) @ (np.log(u) + np.log1p(-u[::-1]))),
        "ad1": float((gaps / np.sqrt(u * (1 - u))).max()),
        "ad2": float(np.abs(np.diff(weighted, axis=0)).sum()),
        "ks1": float(gaps.max()),
        "ks2": float(np.abs(np.diff(plain, axis=0)).sum()),
    }


def basis_of(copula: Copula | None) -> str:
    """The statistic of a row whose distribution the five distances test."""
    if copula is None:
        return "simulated"
    if (dfs := mixing_dfs(copula)) is None:
        return "rosenblatt" if hasattr(copula, "rosenblatt") else "simulated"
    if np.linalg.eigvalsh(copula.matrix)[0] < 1e-9:  # type: ignore[attr-defined]
        return "simulated"
    return "chi_square" if math.isinf(dfs[0]) else "f" if copula.family == "t" else "rosenblatt"


def row_percentiles(copula: Copula, scores: Array, basis: str) -> Array:
    """Uniform, if the rows come from the copula."""
    size = scores.shape[1]
    if basis == "rosenblatt":
        mixture = isinstance(copula, ScaleMixture)
        normals = mixture_rosenblatt(copula.dfs, copula.matrix, scores) if mixture else copula.rosenblatt(scores)  # type: ignore[attr-defined]
        return np.asarray(special.chdtr(size, (normals**2).sum(axis=1)))
    df = (mixing_dfs(copula) or ())[0]
    found = whitened(copula.matrix, scores if basis == "chi_square" else student.from_scores(df, scores))  # type: ignore[attr-defined]
    assert found is not None
    return np.asarray(
        special.chdtr(size, found[0]) if basis == "chi_square" else special.fdtr(size, df, found[0] / size)
    )


def simulated_percentiles(reference: Array, scores: Array) -> Array:
    """For a copula that can only be sampled: each row's Mahalanobis distance, placed among a sample's."""
    drawn = rank_scores(reference)
    precision = np.linalg.pinv(np.corrcoef(drawn.T), rcond=1e-8, hermitian=True)
    known, seen = (((rows @ precision) * rows).sum(axis=1) for rows in (drawn, scores))
    return np.asarray((np.searchsorted(np.sort(known), seen) + 0.5) / (len(known) + 1))


def mixture_rosenblatt(dfs: Sequence[float], matrix: Array, scores: Array) -> Array:
    """Each risk's score given those before it, which weigh the nodes of the percentile that the scales share."""
    nodes = np.arange(-7, np.abs(scores).max() + 5, np.clip(min(dfs) / 12, 0.02, 0.2))
    log_scales = np.array([student.log_mixing_scale(df, nodes) for df in dfs])
    variates = np.array([student.from_scores(df, column) for df, column in zip(dfs, scores.T, strict=True)])
    inverse, found = np.linalg.inv(np.linalg.cholesky(matrix)), scores.copy()
    for first in range(0, len(scores), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        normals = np.clip(variates[:, rows, None] * np.exp(-log_scales[:, None, :]), -1e6, 1e6)
        shocks, log_weights = np.tensordot(inverse, normals, 1), -(nodes**2) / 2
        for k in range(1, len(dfs)):
            log_weights = log_weights - shocks[k - 1] ** 2 / 2 - log_scales[k - 1]
            below = (special.softmax(log_weights, axis=1) * special.ndtr(shocks[k])).sum(axis=1)
            found[rows, k] = scores_from_tails(np.clip(below, _EDGE, 1), np.clip(1 - below, _EDGE, 1))
    return found


def copula_distances(reference: Array, scores: Array) -> dict[str, float]:
    """Cramér-von Mises and KS between the rows' empirical copula and a large sample's.

    Both are taken at each row's highest tied rank, where ties leave the empirical copula unbiased.
    """
    corners = np.column_stack([counts_at_most(column) for column in scores.T])
    # The sample's own quantiles stand for the percentiles, which takes out the noise in its margins.
    limits = np.take_along_axis(np.sort(reference, axis=0), corners * len(reference) // len(scores) - 1, axis=0)
    gaps = share_below(scores, scores) - share_below(reference, limits)
    return {"copula_cvm": float(gaps @ gaps), "copula_ks": math.sqrt(len(gaps)) * float(np.abs(gaps).max())}
