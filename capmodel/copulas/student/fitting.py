"""Maximum likelihood for the df of the individuated and grouped t, with the matrix or with it held."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from capmodel import progress
from capmodel.copulas.base import CopulaRequest
from capmodel.copulas.estimation.degrees_of_freedom import (
    BOUNDS,
    DfUnknowns,
    FreeDfs,
    best_pairs,
    common_rows_suffice,
    informative_pairs,
)
from capmodel.copulas.estimation.matrix_likelihood import Shape, maximise_with_shape, starting_matrix
from capmodel.copulas.student.likelihood import MixtureLikelihood
from capmodel.copulas.student.quick_likelihood import QuickLikelihood
from capmodel.copulas.student.t import rough_df
from capmodel.numerics import Array, Mask


def fit_dfs_and_matrix(
    request: CopulaRequest, risks: Sequence[int], matrix: Array, held: Mask, dfs: Array, free: FreeDfs
) -> tuple[Array, Array]:
    """On the common rows of `risks`. The start comes from the data alone: the t copula that roughly fits it."""
    observations = request.observations
    scores, chosen, block = observations.common(risks), list(risks), np.ix_(risks, risks)
    informative_pairs(observations, list(combinations(risks, 2)), np.eye(len(dfs)), free)  # for its errors
    unknowns, likelihood = DfUnknowns(dfs, free), (QuickLikelihood if request.quick else MixtureLikelihood)(scores)
    with progress.task("Fitting the copula") as advance:

        def objective(factor: Array, at: Array) -> tuple[float, Array, Array]:
            found, slope = likelihood.with_slopes(factor, unknowns.dfs(at)[chosen]), np.zeros(len(dfs))
            slope[chosen] = found.log_df_slope
            advance(1)
            return float(found.rows.mean()), found.matrix_slope / len(scores), unknowns.slope(at, slope) / len(scores)

        start = starting_matrix(scores)
        shape = Shape(unknowns.near(np.full(len(dfs), rough_df(scores, start))), *BOUNDS)
        peak = maximise_with_shape(
            objective, start, held[block], matrix[block], shape, slope_within=1e-5 if request.quick else 1e-6
        )
    matrix = peak.placed_in(matrix, risks)
    unknowns.warn_of_bounds(peak.shape)
    return matrix, unknowns.dfs(peak.shape)


def fit_dfs(
    request: CopulaRequest, pairs: Mapping[tuple[int, int], Array], matrix: Array, dfs: Array, free: FreeDfs
) -> Array:
    """With the matrix held: on the common rows where they suffice, and else by the sum of pairs' likelihoods."""
    observations = request.observations
    unknowns, open_risks = DfUnknowns(dfs, free), {risk for risks in free.values() for risk in risks}
    sets: Sequence[tuple[int, ...]] = [observations.with_data]
    if not common_rows_suffice(observations, matrix, pairs):
        sets = best_pairs(pairs, matrix, free)
    rows = {risks: observations.common(risks) for risks in sets}
    parts = [
        (
            list(risks),
            (QuickLikelihood if request.quick else MixtureLikelihood)(scores),
            np.linalg.cholesky(matrix[np.ix_(risks, risks)]).astype(float),
        )
        for risks, scores in rows.items()
    ]
    count = sum(scores.size for scores in rows.values()) / len(open_risks)
    with progress.task("Fitting the copula") as advance:

        def cost(at: Array) -> tuple[float, Array]:
            trial, total, slope = unknowns.dfs(at), 0.0, np.zeros(len(dfs))
            for risks, likelihood, factor in parts:
                found = likelihood.with_slopes(factor, trial[risks])
                total += found.rows.sum()
                slope[risks] += found.log_df_slope
            advance(1)
            return -total / count, -unknowns.slope(at, slope) / count

        return unknowns.most_likely(cost, {"ftol": 1e-13, "gtol": 2e-6, "maxcor": 30}, slope_within=1e-4)
