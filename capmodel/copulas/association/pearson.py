"""The linear correlation of two risks, given their marginals and a copula.

Hoeffding: cov(X, Y) = ∫∫ (C(u, v) - u v) dQ(u) dR(v), where Q and R are the quantile functions. Each marginal becomes
a short list of steps, so the integral is one matrix product, and a discrete marginal is treated exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from capmodel.errors import InputError
from capmodel.marginals.base import Marginal
from capmodel.notices import warn
from capmodel.numerics import Array
from capmodel.numerics.scores import scores_from_tails

# C at a column and a row of normal scores.
PairCdf = Callable[[Array, Array], Array]

_EDGE = 7.5  # beyond this score, C - u v is mostly rounding error
_SPACING = 1 / 32
_LATTICE = np.arange(-_EDGE, _EDGE + _SPACING / 2, _SPACING, dtype=float)
_FINE = np.linspace(-_EDGE, _EDGE, 32 * (len(_LATTICE) - 1) + 1)
# How far past the end of the attainable range a target may be, and still mean that end.
SLACK = 2e-6


@dataclass(frozen=True, eq=False)
class Steps:
    """A risk in units of its standard deviation, which rises by `sizes` as its normal score passes `scores`."""

    scores: Array  # ascending
    sizes: Array

    def turned_over(self) -> "Steps":
        return Steps(-self.scores[::-1], self.sizes[::-1])

    def covariance_in_step_with(self, other: "Steps") -> float:
        """Under the comonotonic copula, where C - u v = min(u, v) (1 - max(u, v))."""
        below = np.append(0, np.cumsum(other.sizes * special.ndtr(other.scores)))
        above = np.append(np.cumsum((other.sizes * special.ndtr(-other.scores))[::-1])[::-1], 0)
        split = np.searchsorted(other.scores, self.scores)
        return float(
            self.sizes @ (special.ndtr(-self.scores) * below[split] + special.ndtr(self.scores) * above[split])
        )

    def on_lattice(self) -> "Steps":
        """Each step shared among its four nearest nodes, which is to interpolate the copula by cubics."""
        if len(self.scores) <= len(_LATTICE):
            return self
        place = (self.scores + _EDGE) / _SPACING
        first = np.clip(np.floor(place).astype(np.intp) - 1, 0, len(_LATTICE) - 4)
        sizes = np.zeros(len(_LATTICE))
        for node in range(4):
            share = math.prod((place - first - other) / (node - other) for other in range(4) if other != node)
            sizes += np.bincount(first + node, self.sizes * share, len(sizes))
        return Steps(_LATTICE, sizes)


@dataclass(frozen=True, eq=False)
class Standardised:
    """A risk with variance 1, as steps at two resolutions."""

    fine: Steps  # for sums along one dimension
    coarse: Steps  # for sums over two


def standardised(risk: str, marginal: Marginal) -> Standardised:
    """It refuses a risk that has no linear correlation."""
    mean, variance = marginal.moments()
    if not math.isfinite(variance):
        raise InputError(
            f"{risk} has infinite variance, so it has no Pearson correlation. State Kendall's tau or Spearman's rho."
        )
    if variance <= 0 or marginal.support[0] == marginal.support[1]:
        raise InputError(
            f"{risk} never varies, so it has no Pearson correlation. State Kendall's tau or Spearman's rho."
        )
    if (atoms := marginal.atoms()) is not None:
        values, masses = atoms
        scores = scores_from_tails(np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1])
        kept = np.isfinite(scores)
        steps = Steps(scores[kept], np.diff(values)[kept] / math.sqrt(variance))
        if len(steps.scores) > len(_LATTICE):
            steps = Steps(steps.scores.clip(-_EDGE, _EDGE), steps.sizes)
    else:
        steps = _with_far_tails(risk, (marginal.from_scores(_FINE) - mean) / math.sqrt(variance))
    return Standardised(steps, steps.on_lattice())


def _with_far_tails(risk: str, values: Array) -> Steps:
    """The variance that lies beyond the edges goes into one more step at each."""
    scores, sizes = (_FINE[1:] + _FINE[:-1]) / 2, np.diff(values)
    steps, ends = Steps(scores, sizes), np.abs(values[[0, -1]])
    missing, tail = 1 - steps.covariance_in_step_with(steps), special.ndtr(-_EDGE)
    if missing < 0 or tail * (ends**2).sum() < 1e-9:  # only the error of the steps themselves
        return Steps(scores, sizes / math.sqrt(1 - missing))
    if missing > 0.01:
        warn(
            f"{missing:.1%} of the variance of {risk} comes from outcomes rarer than 1 in 10^13, so its Pearson "
            "correlations are approximate, and no run will show them. Kendall's tau or Spearman's rho is safer."
        )
    further = ends * (math.sqrt(1 + missing / (tail * (ends**2).sum())) - 1)
    return Steps(np.concatenate([[-_EDGE], scores, [_EDGE]]), np.concatenate([further[:1], sizes, further[1:]]))


def attainable_range(first: Standardised, second: Standardised) -> tuple[float, float]:
    """The correlations under the countermonotonic and the comonotonic copula. No copula goes outside them."""
    least = -first.fine.covariance_in_step_with(second.fine.turned_over())
    return max(least, -1.0), min(first.fine.covariance_in_step_with(second.fine), 1.0)


def linear_correlation(first: Standardised, second: Standardised, cdf: PairCdf) -> float:
    """Pearson's correlation of two risks whose copula is `cdf`, by Hoeffding's formula."""
    x, y = first.coarse.scores[:, None], second.coarse.scores[None, :]
    u, v, u_above, v_above = special.ndtr(x), special.ndtr(y), special.ndtr(-x), special.ndtr(-y)
    # Fréchet's bounds keep rounding error out of the tails, where the steps are large.
    least, most = -np.minimum(u * v, u_above * v_above), np.minimum(u * v_above, v * u_above)
    return float(first.coarse.sizes @ np.clip(cdf(x, y) - u * v, least, most) @ second.coarse.sizes)


def unattainable(names: str, target: float, low: float, high: float) -> str:
    """The message for a target outside the range from `low` to `high`."""
    return (
        f"{names} cannot have a Pearson correlation of {target:.6g}: with these marginals and this copula the "
        f"attainable range is {low:.4f} to {high:.4f}. State a value within it, or a rank correlation."
    )
