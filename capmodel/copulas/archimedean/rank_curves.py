"""Rank correlations as functions of theta, for pairs of risks that may have atoms, and their inverses."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from capmodel.copulas.archimedean.one_parameter import OneParameter
from capmodel.copulas.archimedean.rotation import Rotated
from capmodel.copulas.association.tied_entries import light_ties_matter
from capmodel.copulas.association.tied_ranks import SAMPLE_MEASURES, Atoms, tied_rank_correlation
from capmodel.copulas.estimation.intervals import heavily_tied
from capmodel.copulas.estimation.observations import Observations
from capmodel.numerics import Array


@dataclass(frozen=True)
class PairKind:
    """All that a pair's rank correlation depends on, beside theta."""

    atoms: tuple[Atoms, Atoms] = (Atoms(), Atoms())
    reversed: tuple[bool, bool] = (False, False)

    @classmethod
    def of(cls, copula: Rotated, pair: tuple[int, int], atoms: tuple[Atoms, Atoms]) -> "PairKind":
        first, second = (copula.stated_signs()[list(pair)] < 0).tolist()
        return cls(atoms, (first, second)) if any(atoms) else cls()


class RankCurve:
    """The mean of `kendall` or `spearman` over some pairs, with their flips undone, so that it rises with theta."""

    def __init__(self, family: type[OneParameter], measure: str, kinds: Iterable[PairKind]) -> None:
        self._family, self._measure, self._counts = family, measure, Counter(kinds)
        self.tied = any(any(kind.atoms) for kind in self._counts)

    def by_kind(self, theta: float) -> Array:
        return np.array([self._of_pair(kind, theta) for kind in self._counts])

    def __call__(self, theta: float) -> float:
        if not self.tied:
            return self._of_pair(PairKind(), theta)
        return float(np.average(self.by_kind(theta), weights=list(self._counts.values())))

    def _of_pair(self, kind: PairKind, theta: float) -> float:
        family = self._family
        if not any(kind.atoms):
            return family.tau_of(theta) if self._measure == "kendall" else family.spearman_of(theta)
        if theta == family.independence:
            return 0.0
        flip = [name for name, turned in zip("uv", kind.reversed, strict=True) if turned]
        pair = family(("u", "v"), theta, flip=flip).pair(0, 1)
        return (-1 if len(flip) == 1 else 1) * tied_rank_correlation(pair, self._measure, *kind.atoms)

    def theta_for(self, value: float, low: float, high: float) -> float:
        """The theta in [low, high] that gives `value`, or the end that comes nearest."""
        return self._family.solve(self, value, low, high, precision=1e-8 if self.tied else 1e-14)


def sample_measures(
    copula: Rotated, observations: Observations, measure: str
) -> Mapping[tuple[int, int], tuple[float, PairKind]]:
    """Kendall's or Spearman's correlation of each pair that has enough rows, with the flips undone, and its kind."""
    found, signs = {}, copula.stated_signs()
    for (i, j), rows in observations.pairs().items():
        x, y, kind = rows[:, 0], rows[:, 1], PairKind()
        value, names = SAMPLE_MEASURES[measure](x, y), f"{copula.risks[i]}/{copula.risks[j]}"
        if heavily_tied(x) or heavily_tied(y) or light_ties_matter(measure, x, y, value, names):
            kind = PairKind.of(copula, (i, j), (Atoms.of_sample(x), Atoms.of_sample(y)))
        found[i, j] = signs[i] * signs[j] * value, kind
    return found
