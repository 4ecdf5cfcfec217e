"""A year's number of occurrences, with its mean multiplied by an intensity."""

from collections.abc import Callable

import numpy as np
from scipy import special

from capmodel.errors import InputError
from capmodel.marginals.base import Marginal
from capmodel.numerics import Array
from capmodel.submodels.sources.base import COUNT_WORD, MOST_IN_YEAR
from capmodel.submodels.sources.variates import Indices, Words, counts_by_inversion, uniforms, word_at

# The distribution function at counts k, given the mean m and the dispersion d, where the variance is m (1 + d m).
_CDFS: dict[str, Callable[[Array, Array, float], Array]] = {
    "poisson": lambda k, m, d: special.gammaincc(k + 1, m),
    "negative_binomial": lambda k, m, d: special.betaincc(k + 1, 1 / d, d * m / (1 + d * m)),
    "binomial": lambda k, m, d: np.where(k > -1 / d - 0.5, 1, special.betaincc(k + 1, np.abs(1 / d + k), -d * m)),
}
_CDFS["bernoulli"] = _CDFS["binomial"]


def _mean_and_dispersion(frequency: Marginal) -> tuple[float, float]:
    if frequency.family not in _CDFS:
        message = f"cannot multiply the mean of this frequency. Remove it, or choose from: {', '.join(_CDFS)}."
        raise InputError(message, ("intensity",))
    stated, trials = frequency.parameters(), frequency.support[1]
    if "p" in stated:
        return stated["p"] * trials, -1 / trials
    return stated["mean"], (stated["sd"] ** 2 / stated["mean"] - 1) / stated["mean"] if "sd" in stated else 0.0


def largest_intensity(frequency: Marginal) -> float:
    """That at which every trial succeeds, or a year's occurrences no longer fit in memory."""
    mean, _ = _mean_and_dispersion(frequency)
    return min(frequency.support[1], MOST_IN_YEAR) / mean if mean else np.inf


def counts_of(frequency: Marginal, seeds: Words, intensity: Array | None) -> Indices:
    """A count a year, by inversion, so that it rises with the intensity.

    A negative binomial keeps the shape of its gamma mixing variable, and a binomial its number of trials.
    """
    levels = uniforms(word_at(seeds, COUNT_WORD))
    if intensity is None:
        return frequency.ppf(levels).astype(np.intp)
    mean, dispersion = _mean_and_dispersion(frequency)
    means, scores, cdf = mean * intensity, special.ndtri(levels), _CDFS[frequency.family]
    # The Cornish-Fisher expansion, to its term in the skewness.
    guesses = means + np.sqrt(np.abs(means * (1 + dispersion * means))) * scores
    guesses += (1 + 2 * dispersion * means) * (scores**2 - 1) / 6
    return counts_by_inversion(lambda counts, rows: cdf(counts, means[rows], dispersion), levels, guesses)
