"""The theta that gives a stated linear correlation between the risks."""

from collections.abc import Mapping, Sequence
from functools import cache, partial

import numpy as np

from capmodel.copulas.archimedean.generators import loglog
from capmodel.copulas.archimedean.one_parameter import OneParameter
from capmodel.copulas.association.pearson import (
    SLACK,
    Standardised,
    Steps,
    attainable_range,
    linear_correlation,
    standardised,
    unattainable,
)
from capmodel.errors import InputError, listing
from capmodel.marginals.base import Marginal
from capmodel.notices import warn
from capmodel.numerics import Array


def theta_from_pearson(start: OneParameter, marginals: Mapping[str, Marginal], target: float) -> float:
    """Of more than two risks, the target is the mean over the pairs that `flip` does not part."""
    family, size = type(start), len(start.risks)
    risks = [standardised(name, marginals[name]) for name in start.risks]
    sign = float(start.signs.prod()) if size == 2 else 1.0
    correlation = cache(partial(_mean_correlation, start, risks))
    low, high = family.theta_range(size)

    def reached(end: float) -> float:
        if size == 2 and abs(tau := family.tau_of(end)) > 0.999:  # a bound of Fréchet's, which is known exactly
            return attainable_range(*risks)[int(sign * tau > 0)]
        return sign * correlation(end)

    least, most = sorted(map(reached, (low, high)))
    if not least - SLACK <= target <= most + SLACK:
        raise InputError(unattainable(listing(start.risks), target, round(least, 9) + 0.0, round(most, 9) + 0.0))
    first = marginals[start.risks[0]].state()
    if size > 2 and (np.ptp(start.signs) or any(marginals[name].state() != first for name in start.risks)):
        warn(f"one theta cannot give every pair a Pearson correlation of {target:g}, so that is their mean.")
    return family.solve(correlation, sign * target, low, high, precision=1e-8)


def _mean_correlation(start: OneParameter, risks: Sequence[Standardised], theta: float) -> float:
    """With the stated flips undone, so that it rises with theta."""
    if theta == start.independence:
        return 0.0
    copula, two = start.with_theta(theta), len(risks) == 2

    @cache
    def on_grid(first: bytes, second: bytes) -> Array:
        return copula.unrotated.pair_table(*(loglog.from_scores(np.frombuffer(side)) for side in (first, second)))

    # Covariance is linear in a risk's steps, so the earlier risks that step at the same scores are taken as one.
    earlier: dict[tuple[bool, bytes], tuple[Steps, int]] = {}
    total, pairs = 0.0, 0
    for risk, sign in zip(risks, copula.signs, strict=True):
        steps, side = risk.coarse if sign > 0 else risk.coarse.turned_over(), bool(two or sign > 0)
        for (other_side, _), (others, count) in earlier.items():
            if other_side == side:
                both = Standardised(others, others), Standardised(steps, steps)
                total += linear_correlation(*both, lambda x, y: on_grid(x.tobytes(), y.tobytes()))
                pairs += count
        key = side, steps.scores.tobytes()
        others, count = earlier.get(key, (Steps(steps.scores, 0 * steps.sizes), 0))
        earlier[key] = Steps(steps.scores, others.sizes + steps.sizes), count + 1
    return float(total / pairs * (copula.signs * start.signs).prod())
