"""Defaults given a factor, drawn exactly at a cost that follows the defaults and not the names.

Scenarios are sorted by the factor and cut into narrow bands. Within a band a name's hazard, -log(1 - p), is at most
its value H at the worst scenario. An exponential draw E skips floor(E / H) scenarios to the next candidate. What is
left of E is exponential below H, so it falls below the candidate's own hazard with probability p / (1 - exp(-H)).
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from capmodel.numerics import Array
from capmodel.numerics.scores import LARGEST_SCORE

# These decide a seed's scenarios. Narrower bands waste fewer candidates, but each costs a hazard a name.
_BAND_WIDTH = 0.2
_BAND_SCENARIOS = 512
_NAMES_AT_ONCE = 512
_CERTAIN = 50.0  # a hazard whose probability rounds to 1


def _hazard(distance: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.minimum(-np.log1p(-special.ndtr(distance)), _CERTAIN))


def default_losses(amounts: Array, pd: Array, rho: Array, factor: Array, generator: np.random.Generator) -> Array:
    """For each of the factor's normal scores, the summed amounts of the names that default."""
    order = np.argsort(factor, kind="stable")
    scores = np.clip(factor[order], -LARGEST_SCORE, LARGEST_SCORE)
    crossings = np.flatnonzero(np.diff(np.floor(scores / _BAND_WIDTH))) + 1
    starts = np.union1d(crossings, np.arange(0, len(scores), _BAND_SCENARIOS))
    own_sd = np.sqrt(np.maximum(1 - rho, 1e-200))
    threshold, loading = special.ndtri(pd) / own_sd, np.sqrt(rho) / own_sd
    by_pd = np.argsort(pd, kind="stable")  # like names finish their bands together
    losses = np.zeros(len(scores))
    for first in range(0, len(by_pd), _NAMES_AT_ONCE):
        names = by_pd[first : first + _NAMES_AT_ONCE]
        losses[order] += _thinned(amounts[names], threshold[names], loading[names], scores, starts, generator)
    return losses


def _thinned(
    amounts: Array,
    threshold: Array,
    loading: Array,
    scores: Array,
    starts: NDArray[np.intp],
    generator: np.random.Generator,
) -> Array:
    """Every pair of a name and a band steps to its next candidate at once, until each has left its band."""
    at_edges = _hazard(threshold[:, None] - loading[:, None] * np.append(scores[starts], scores[-1]))
    most, least = np.maximum(at_edges[:, :-1], 1e-300).ravel(), at_edges[:, 1:].ravel()
    name_of = np.repeat(np.arange(len(amounts)), len(starts))
    ends = np.tile(np.append(starts[1:], len(scores)).astype(float), len(amounts))
    pairs, position = np.arange(len(most)), np.tile(starts.astype(float), len(amounts))
    losses = np.zeros(len(scores))
    while pairs.size:
        bound = most.take(pairs)
        position += generator.standard_exponential(len(pairs)) / bound
        inside = np.flatnonzero(position < ends.take(pairs))
        pairs, position = pairs.take(inside), position.take(inside)
        scenario, names = position.astype(np.intp), name_of.take(pairs)
        left = (position - scenario) * bound.take(inside)
        lost = amounts.take(names)
        # Below the band's least hazard it is a default, whatever the scenario.
        unsure = np.flatnonzero(left >= least.take(pairs))
        own = _hazard(threshold[names[unsure]] - loading[names[unsure]] * scores[scenario[unsure]])
        lost[unsure] *= left[unsure] < own
        np.add.at(losses, scenario, lost)
        position = scenario + 1.0
    return losses
