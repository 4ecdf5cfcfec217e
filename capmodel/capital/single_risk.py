"""The distribution of a function of one risk, from its marginal, with no simulation noise."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from capmodel.capital.distribution import Distribution
from capmodel.marginals.base import Marginal
from capmodel.numerics import Array
from capmodel.numerics.quadrature import PROBE_SCORES, normal_expectation, normal_mass, tail_index

Function = Callable[[Array], Array]

# The first cells hold at most 0.11% of the probability each. A narrower spike of the function can be missed.
_SCORES = 1.5 * np.sinh(np.linspace(-2.3, 2.3, 2501))
_SPLIT = np.linspace(0, 1, 17)
# A loss may be undefined, as a root or a logarithm is, in a tail that holds this share of the one past the level.
_NEGLIGIBLE_SHARE = 0.002


def held_where_undefined(function: Function, marginal: Marginal, level: float) -> Function:
    """The function, kept at its last defined value in a far tail where it has none."""
    far = _NEGLIGIBLE_SHARE * min(level, 1 - level)
    values = marginal.from_scores(_SCORES)
    undefined = np.isnan(function(values))
    if not undefined.any() or undefined[special.ndtr(-np.abs(_SCORES)) > far].any():
        return function
    low = values[np.flatnonzero(undefined & (_SCORES < 0)).max(initial=-1) + 1] if undefined[0] else -math.inf
    high = values[np.flatnonzero(undefined & (_SCORES > 0)).min(initial=len(values)) - 1] if undefined[-1] else math.inf
    return lambda x: function(np.clip(x, low, high))


def lacks_mean(function: Function, marginal: Marginal) -> bool:
    if marginal.atoms() is not None:
        return False
    with np.errstate(all="ignore"):
        tails = [function(marginal.from_scores(side * PROBE_SCORES)) for side in (-1, 1)]
    return any(len(known := tail[~np.isnan(tail)]) > 1 and tail_index(known) <= 1 for tail in tails)


def var_of(function: Function, marginal: Marginal, level: float) -> float:
    """The VaR of function(X), monotone or not. It is NaN where the function is undefined."""
    if (atoms := marginal.atoms()) is not None:
        return Distribution(function(atoms[0]), atoms[1], count=1).var([level])[0]
    values = function(marginal.from_scores(_SCORES))
    if np.isnan(values).any():
        return math.nan
    rising = (values[1:] >= values[:-1]).all()
    if rising or (values[1:] <= values[:-1]).all():
        score = special.ndtri(level) * (1 if rising else -1)
        tails = np.array([[level], [1 - level]]) if rising else np.array([[1 - level], [level]])
        exact = float(function(marginal.from_tails(*tails))[0])
        # Where the function or the marginal jumps just there, VaR takes the lower side.
        nearby = float(function(marginal.from_scores(np.array([score - (1e-11 if rising else -1e-11)])))[0])
        return exact if math.isclose(exact, nearby, rel_tol=1e-6, abs_tol=1e-9 * np.ptp(values[1000:1501])) else nearby
    return _by_refinement(lambda scores: function(marginal.from_scores(scores)), values, level)


def _by_refinement(function: Function, values: Array, level: float) -> float:
    """Each cell's least and greatest end bracket the VaR. Only cells that reach into the bracket are split."""
    scores, values, settled_above = _SCORES[None, :], values[None, :], 0.0
    for _ in range(9):
        starts, ends = scores[:, :-1].ravel(), scores[:, 1:].ravel()
        finite = np.clip(values, -1e300, 1e300)
        least, most = (pick(finite[:, :-1], finite[:, 1:]).ravel() for pick in (np.minimum, np.maximum))
        mass = normal_mass(starts, ends)
        low, high = (Distribution(edge, mass, count=1).var([level + settled_above])[0] for edge in (least, most))
        open_cells = (most >= low) & (least <= high)
        if not high - low > 1e-13 * abs(high) or open_cells.sum() > 50_000:
            break
        settled_above += float(mass[least > high].sum())
        flat = open_cells & (least == most)  # splitting these would change nothing, but they keep their place
        scores = starts[open_cells, None] + (ends - starts)[open_cells, None] * _SPLIT
        values = np.where(
            flat[open_cells, None], least[open_cells, None], function(scores.ravel()).reshape(scores.shape)
        )
    return low


def mean_of(function: Function, marginal: Marginal) -> float:
    if (atoms := marginal.atoms()) is not None:
        return float(function(atoms[0]) @ atoms[1])
    return normal_expectation(lambda scores: function(marginal.from_scores(scores)))
