"""Maximum likelihood for the df of the individuated and grouped t, with the matrix or with it held."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from capmodel import progress
from capmodel.copulas.estimation.matrix_likelihood import NOT_CONVERGED, Shape, maximise_with_shape, starting_matrix
from capmodel.copulas.estimation.observations import FEWEST_ROWS, Observations
from capmodel.copulas.student.likelihood import MixtureLikelihood
from capmodel.copulas.student.t import DF_RANGE, common_rows_suffice, informative_pairs, rough_df
from capmodel.errors import InputError, listing
from capmodel.notices import warn
from capmodel.numerics import Array, Mask

FreeDfs = Mapping[str, Sequence[int]]  # the risks that share each unknown df, by its name

# Every pair of a hundred risks would take minutes, and add little to what each risk's best partners say of its df.
_MOST_PARTNERS = 8


def _unknown_of(dfs: Array) -> Array:
    """The likelihood is near a parabola in 1 / √df where df is large, and in log df where it is small."""
    return np.asarray(np.arcsinh(dfs**-0.5))


_BOUNDS = _unknown_of(np.array(DF_RANGE[::-1]))


class _Unknowns:
    def __init__(self, dfs: Array, free: FreeDfs, informed: Collection[int]) -> None:
        if lacking := [name for name, risks in free.items() if not any(risk in informed for risk in risks)]:
            raise InputError(
                f"df is not stated for {listing(lacking)}, and fitting it needs {FEWEST_ROWS} rows of data shared with "
                "another risk that is not perfectly correlated. State it."
            )
        self._dfs, self._names = dfs, list(free)
        self._members = np.zeros((len(free), len(dfs)))
        for row, risks in zip(self._members, free.values(), strict=True):
            row[list(risks)] = 1

    def near(self, dfs: Array) -> Array:
        return np.asarray(np.clip(self._members @ _unknown_of(dfs) / self._members.sum(axis=1), *_BOUNDS))

    def dfs(self, unknowns: Array) -> Array:
        return np.where(
            self._members.any(axis=0), np.clip(np.sinh(unknowns) ** -2, *DF_RANGE) @ self._members, self._dfs
        )

    def slope(self, unknowns: Array, log_df_slope: Array) -> Array:
        return np.asarray(-2 / np.tanh(unknowns) * (self._members @ log_df_slope))

    def warn_of_bounds(self, unknowns: Array) -> None:
        remedies = "The data shows no tail dependence there.", "Check the data, or state df."
        for bound, df, remedy in zip(_BOUNDS, DF_RANGE[::-1], remedies, strict=True):
            if names := [name for name, at in zip(self._names, unknowns, strict=True) if abs(at - bound) < 1e-6]:
                warn(f"the fit of df for {listing(names)} ended on its bound, {df:g}. {remedy}")


def fit_dfs_and_matrix(
    observations: Observations, risks: Sequence[int], matrix: Array, held: Mask, dfs: Array, free: FreeDfs
) -> tuple[Array, Array]:
    """On the common rows of `risks`. The start comes from the data alone: the t copula that roughly fits it."""
    scores, chosen, block = observations.common(risks), list(risks), np.ix_(risks, risks)
    unknowns, likelihood = _Unknowns(dfs, free, chosen), MixtureLikelihood(scores)
    with progress.task("Fitting the copula") as advance:

        def objective(factor: Array, at: Array) -> tuple[float, Array, Array]:
            found, slope = likelihood.with_slopes(factor, unknowns.dfs(at)[chosen]), np.zeros(len(dfs))
            slope[chosen] = found.log_df_slope
            advance(1)
            return float(found.rows.mean()), found.matrix_slope / len(scores), unknowns.slope(at, slope) / len(scores)

        start = starting_matrix(scores)
        shape = Shape(unknowns.near(np.full(len(dfs), rough_df(scores, start))), *_BOUNDS)
        peak = maximise_with_shape(objective, start, held[block], matrix[block], shape, slope_within=1e-6)
    if not peak.converged:
        warn(NOT_CONVERGED)
    unknowns.warn_of_bounds(peak.shape)
    matrix = matrix.copy()
    matrix[block] = peak.matrix
    return matrix, unknowns.dfs(peak.shape)


def _best_pairs(pairs: Mapping[tuple[int, int], Array], matrix: Array) -> list[tuple[int, int]]:
    """Each risk's partners with the most rows, and among those the most correlated."""
    partners, kept = np.zeros(len(matrix)), []
    for pair in sorted(pairs, key=lambda pair: (-len(pairs[pair]), -abs(matrix[pair]))):
        if partners[list(pair)].min() < _MOST_PARTNERS:
            partners[list(pair)] += 1
            kept.append(pair)
    return kept


def fit_dfs(observations: Observations, matrix: Array, dfs: Array, free: FreeDfs) -> Array:
    """With the matrix held: on the common rows where they suffice, and else by the sum of pairs' likelihoods."""
    from scipy.optimize import minimize

    pairs, open_risks = informative_pairs(observations, matrix), {risk for risks in free.values() for risk in risks}
    unknowns = _Unknowns(dfs, free, {risk for pair in pairs for risk in pair})
    sets: Sequence[tuple[int, ...]] = [observations.with_data]
    if not common_rows_suffice(observations, matrix, pairs):
        sets = _best_pairs({pair: rows for pair, rows in pairs.items() if open_risks.intersection(pair)}, matrix)
    rows = {risks: observations.common(risks) for risks in sets}
    parts = [
        (list(risks), MixtureLikelihood(scores), np.linalg.cholesky(matrix[np.ix_(risks, risks)]).astype(float))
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

        bounds, options = [_BOUNDS] * len(free), {"ftol": 1e-13, "gtol": 2e-6, "maxcor": 30}
        found = minimize(cost, unknowns.near(dfs), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    if np.abs(np.clip(found.x - found.jac, *_BOUNDS) - found.x).max() > 1e-4:
        warn("the likelihood fit of df did not converge. State df, or put risks in groups.")
    unknowns.warn_of_bounds(found.x)
    return unknowns.dfs(found.x)
