"""Fitting a polynomial by least squares, with its terms chosen stepwise by AIC or BIC."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from capmodel.loss.monomials import Monomial
from capmodel.numerics import Array

# With more monomials than this, the candidates are the squares, the pairs, the powers and the chosen terms' multiples.
_MOST_CANDIDATES = 20_000
_POOL_CELLS = 10_000_000  # runs times the candidates that are held at once
# A candidate with less than this share of its square outside the chosen terms' span is collinear with them.
_COLLINEAR = 1e-10


@dataclass(frozen=True)
class Selection:
    terms: dict[Monomial, float]  # in name - centre
    centres: dict[str, float]
    residuals: Array
    left_out_residuals: Array  # of each run, had the same terms been fitted without it
    aic: float
    capped: bool  # a further term would have been taken


def select_terms(
    runs: Mapping[str, Array], target: Array, max_degree: int, max_terms: int, criterion: str
) -> Selection:
    """The polynomial in `runs`, each risk's values, that fits `target` best by `criterion`: aic or bic."""
    # A range that holds 0 is left uncentred, so that the terms chosen are those that a reader would write.
    centres = {name: float(x.min() + x.max()) / 2 for name, x in runs.items() if not x.min() <= 0 <= x.max()}
    scales = {name: float(np.abs(x - centres.get(name, 0)).max()) for name, x in runs.items()}
    unit = {name: (runs[name] - centres.get(name, 0)) / scales[name] for name in sorted(runs)}
    search = _Search(unit, target, 2.0 if criterion == "aic" else math.log(len(target)), max_terms)
    for _ in range(max_terms):
        before = set(search.chosen)
        capped = search.add_from(search.shortlist(_candidates(list(unit), max_degree, search.chosen)))
        search.prune()
        if set(search.chosen) == before or (capped and len(search.chosen) > 0.95 * max_terms):
            break
    q, r = np.linalg.qr(search.columns(search.chosen).T)
    coefficients, count = np.linalg.solve(r, q.T @ target), len(target)
    residuals = target - q @ (q.T @ target)
    with np.errstate(divide="ignore", invalid="ignore"):
        left_out = residuals / (1 - (q**2).sum(axis=1))
        aic = count * (np.log(2 * np.pi * (residuals @ residuals) / count) + 1) + 2 * (len(coefficients) + 1)
    terms = {
        term: float(value) / math.prod(scales[name] for name in term)
        for term, value in zip(search.chosen, coefficients, strict=True)
    }
    return Selection(terms, centres, residuals, left_out, float(aic), capped)


def _candidates(names: list[str], max_degree: int, chosen: list[Monomial]) -> list[Monomial]:
    full = max_degree if math.comb(len(names) + max_degree, max_degree) <= _MOST_CANDIDATES else min(max_degree, 2)
    found = {term for degree in range(1, full + 1) for term in combinations_with_replacement(names, degree)}
    found.update((name,) * power for name in names for power in range(1, max_degree + 1))
    found.update(tuple(sorted((*term, name))) for term in chosen if len(term) < max_degree for name in names)
    return sorted(found.difference(chosen), key=lambda term: (len(term), term))


class _Search:
    def __init__(self, unit: Mapping[str, Array], target: Array, penalty: float, max_terms: int) -> None:
        self._unit, self._target, self._max_terms = unit, target, max_terms
        self.chosen: list[Monomial] = [()]
        # n log(RSS) + penalty × terms falls when a term divides the RSS by more than this.
        self._worthwhile = math.exp(penalty / len(target))
        self._rounding = 1e-24 * float(target @ target) + 1e-300  # an RSS of this size is an exact fit
        self._pool = max(_POOL_CELLS // len(target), 50)

    def columns(self, terms: Iterable[Monomial]) -> Array:
        """A row a term."""
        ones = np.ones(len(self._target))
        return np.array([math.prod((self._unit[name] for name in term), start=ones) for term in terms])

    def _basis(self) -> tuple[Array, Array]:
        """Orthonormal rows that span the chosen terms, and the target's residuals from them."""
        basis = np.linalg.qr(self.columns(self.chosen).T)[0].T
        return basis, self._target - (basis @ self._target) @ basis

    def shortlist(self, candidates: list[Monomial]) -> list[Monomial]:
        """As many as fit in memory, by what each would gain if it were taken next."""
        if len(candidates) <= self._pool:
            return candidates
        (basis, residuals), gains = self._basis(), []
        for start in range(0, len(candidates), self._pool):
            pool = self.columns(candidates[start : start + self._pool])
            whole = np.einsum("ij,ij->i", pool, pool)
            gains.append(_gains(pool @ residuals, whole - ((pool @ basis.T) ** 2).sum(axis=1), whole))
        return [candidates[index] for index in np.sort(np.argsort(-np.concatenate(gains), kind="stable")[: self._pool])]

    def add_from(self, candidates: list[Monomial]) -> bool:
        """Take the best, one at a time, while that pays. True if the limit on terms stopped it."""
        if not candidates:
            return False
        (basis, residuals), pool = self._basis(), self.columns(candidates)
        whole = np.einsum("ij,ij->i", pool, pool)
        free, products = whole - ((pool @ basis.T) ** 2).sum(axis=1), pool @ residuals
        while True:
            gains, squares = _gains(products, free, whole), float(residuals @ residuals)
            best = int(np.argmax(gains >= gains.max() * (1 - 1e-9)))  # of equals, the lowest degree
            direction = pool[best]
            for _ in range(2):  # once leaves rounding error in the span
                direction = direction - (basis @ direction) @ basis
            if not gains[best] > 0:
                return False
            direction = direction / np.linalg.norm(direction)
            step = float(direction @ residuals)
            if not self._pays(squares - step**2, squares):
                return False
            if len(self.chosen) >= self._max_terms:
                return True
            self.chosen.append(candidates[best])
            basis, residuals, overlaps = np.vstack([basis, direction]), residuals - step * direction, pool @ direction
            free, products = free - overlaps**2, products - step * overlaps

    def _pays(self, with_term: float, without: float) -> bool:
        return without + self._rounding > self._worthwhile * (max(with_term, 0) + self._rounding)

    def prune(self) -> None:
        """Drop terms that later ones have made needless, the least useful first."""
        q, r = np.linalg.qr(self.columns(self.chosen).T)
        projected = q.T @ self._target
        squares = float(((self._target - q @ projected) ** 2).sum())
        while len(self.chosen) > 1:
            inverse = np.linalg.inv(r)
            losses = (inverse @ projected) ** 2 / (inverse**2).sum(axis=1)
            weakest = 1 + int(np.argmin(losses[1:]))
            if self._pays(squares, squares + losses[weakest]):
                return
            del self.chosen[weakest]
            q, r = np.linalg.qr(np.delete(r, weakest, axis=1))
            projected, squares = q.T @ projected, squares + losses[weakest]


def _gains(products: Array, free: Array, whole: Array) -> Array:
    """The fall in the RSS from each candidate; `free` is the part of its square that the chosen terms do not span."""
    return np.asarray(np.divide(products**2, free, out=np.zeros(len(free)), where=free > _COLLINEAR * whole))
