"""The unstated degrees of freedom of a t copula as an optimiser's unknowns, and the pairs that inform them."""

from collections.abc import Callable, Collection, Mapping, Sequence, Sized

import numpy as np

from capmodel.copulas.estimation.observations import FEWEST_ROWS, Observations
from capmodel.errors import InputError, listing
from capmodel.notices import warn
from capmodel.numerics import Array

FreeDfs = Mapping[str, Sequence[int]]  # the risks that share each unknown df, by its name

DF_RANGE = (0.1, 500.0)
# Every pair of a hundred risks would take minutes, and add little to what each risk's best partners say of its df.
_MOST_PARTNERS = 8


def _unknown_of(dfs: Array) -> Array:
    """The likelihood is near a parabola in 1 / √df where df is large, and in log df where it is small."""
    return np.asarray(np.arcsinh(dfs**-0.5))


BOUNDS = _unknown_of(np.array(DF_RANGE[::-1]))


class DfUnknowns:
    """One unknown for each of `free`. The other risks keep their entry of `dfs`."""

    def __init__(self, dfs: Array, free: FreeDfs) -> None:
        self._dfs, self._names = dfs, list(free)
        self._members = np.zeros((len(free), len(dfs)))
        for row, risks in zip(self._members, free.values(), strict=True):
            row[list(risks)] = 1

    def near(self, dfs: Array) -> Array:
        return np.asarray(np.clip(self._members @ _unknown_of(dfs) / self._members.sum(axis=1), *BOUNDS))

    def dfs(self, unknowns: Array) -> Array:
        return np.where(
            self._members.any(axis=0), np.clip(np.sinh(unknowns) ** -2, *DF_RANGE) @ self._members, self._dfs
        )

    def slope(self, unknowns: Array, log_df_slope: Array) -> Array:
        """A gradient in the unknowns, from that in each risk's log df."""
        return np.asarray(-2 / np.tanh(unknowns) * (self._members @ log_df_slope))

    def most_likely(
        self, cost: Callable[[Array], tuple[float, Array]], stopping: Mapping[str, float], slope_within: float
    ) -> Array:
        """Every risk's df where `cost`, which gives its value and gradient in the unknowns, is least.

        `stopping` are the options of L-BFGS-B. It warns if the slope that remains is above `slope_within`.
        """
        from scipy.optimize import minimize

        start, bounds = self.near(self._dfs), [BOUNDS] * len(self._names)
        found = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=stopping)
        if np.abs(np.clip(found.x - found.jac, *BOUNDS) - found.x).max() > slope_within:
            warn("the likelihood fit of df did not converge. State df, or put risks in groups.")
        self.warn_of_bounds(found.x)
        return self.dfs(found.x)

    def warn_of_bounds(self, unknowns: Array) -> None:
        remedies = "The data shows no tail dependence there.", "Check the data, or state df."
        for bound, df, remedy in zip(BOUNDS, DF_RANGE[::-1], remedies, strict=True):
            if names := [name for name, at in zip(self._names, unknowns, strict=True) if abs(at - bound) < 1e-6]:
                warn(f"the fit of df for {listing(names)} ended on its bound, {df:g}. {remedy}")


def informative_pairs(
    observations: Observations, pairs: Collection[tuple[int, int]], matrix: Array, free: FreeDfs
) -> list[tuple[int, int]]:
    """Those of `pairs` that have a likelihood. It is an error if some free df has none."""
    informative = [pair for pair in pairs if abs(matrix[pair]) < 1 - 1e-9]
    paired, informed = ({risk for pair in some for risk in pair} for some in (pairs, informative))
    if lacking := [name for name, risks in free.items() if paired.isdisjoint(risks)]:
        raise InputError(
            f"df is not stated for {listing(lacking)}, and fitting it needs {FEWEST_ROWS} rows of data that two risks "
            "share. State df."
        )
    if perfect := {risk for risks in free.values() if informed.isdisjoint(risks) for risk in risks}:
        raise InputError(
            f"df cannot be fitted, because every correlation of {observations.names(sorted(perfect & paired))} that "
            "has data is 1 or -1, and risks in perfect step say nothing of it. State df, or use the gaussian or "
            "comonotonic copula."
        )
    return informative


def best_pairs(pairs: Mapping[tuple[int, int], Sized], matrix: Array, free: FreeDfs) -> list[tuple[int, int]]:
    """Of the pairs with a free df, each risk's partners with the most rows, and among those the most correlated."""
    partners, kept, open_risks = np.zeros(len(matrix)), [], {risk for risks in free.values() for risk in risks}
    for pair in sorted(pairs, key=lambda pair: (-len(pairs[pair]), -abs(matrix[pair]))):
        if open_risks.intersection(pair) and partners[list(pair)].min() < _MOST_PARTNERS:
            partners[list(pair)] += 1
            kept.append(pair)
    return kept


def common_rows_suffice(observations: Observations, matrix: Array, pairs: Mapping[tuple[int, int], Array]) -> bool:
    """Not where the matrix is near singular, or the common rows are under 80% of a typical pair's."""
    risks = observations.with_data
    enough = len(observations.common(risks)) >= 0.8 * np.mean([len(rows) for rows in pairs.values()])
    return bool(enough and np.linalg.eigvalsh(matrix[np.ix_(risks, risks)])[0] >= 1e-3)
