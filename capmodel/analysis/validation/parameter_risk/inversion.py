"""Inverting a marginal's bootstrap error, to draw parameters from their confidence distribution.

A refit F* shows how an estimate strays from the truth. What is wanted is the reverse: a truth from which the estimate F
could have strayed. With T = F⁻¹ ∘ F*, the same family is fitted to T(T(x)) of the simulated history x. For a
location-scale family, or one in logarithms, that is exactly Fisher's fiducial draw, so a quantile's interval has
its stated coverage at any sample size. For other families it is the mirror image of the error, to first order.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from capmodel.analysis.validation.marginals.simulated_histories import RiskHistory
from capmodel.marginals.base import Marginal, Observed
from capmodel.numerics import Array
from capmodel.numerics.scores import LARGEST_SCORE, scores_from_tails
from capmodel.numerics.streams import Draws

_MOST_BEND = 1.0  # in normal scores, from a straight line


@dataclass(frozen=True, eq=False)
class MarginalDraw:
    refit: Marginal  # the plain bootstrap's
    drawn: Marginal  # inverted, where the family allows it


def invertible(history: RiskHistory) -> bool:
    """Whether it has a continuous parametric part that was fitted to the data."""
    part = _continuous_part(history.marginal)
    return part.parametric and not part.discrete and bool({*history.fitted} - {"zeros"})


def draw_marginal(history: RiskHistory, scores: Array, draws: Draws, key: str) -> MarginalDraw:
    """Refit to the history that has these normal scores. `key` names the stream of its censoring limits."""
    data = history.data
    if data.weights is not None:  # the rows were drawn with equal chances, and each brings its weight
        rows = np.argsort(data.values)[np.minimum(special.ndtr(scores) * len(scores), len(scores) - 1).astype(int)]
        refit = history.refit(replace(data, values=data.values[rows], weights=data.weights[rows]))
        return MarginalDraw(refit, refit)
    values, limits = history.values(scores), partial(draws.generator, key)
    refit = history.refit(history.censored_like_data(values, limits()))
    if not invertible(history):
        return MarginalDraw(refit, refit)
    fitted, strayed = _continuous_part(history.marginal), _continuous_part(refit)
    moving = fitted.covers(values) & (history.marginal.mass_at(values) == 0)
    values[moving] = _moved_twice(replace(data, values=values).where(moving), fitted, strayed)
    return MarginalDraw(refit, history.refit(history.censored_like_data(values, limits())))


def _continuous_part(marginal: Marginal) -> Marginal:
    return marginal.tail_part().without_zeros()


def _moved_twice(rows: Observed, fitted: Marginal, strayed: Marginal) -> Array:
    """T(T(x)). The second step can leave a bounded refit's range, so it is kept near the line that the first gives."""
    before, once = _scores(fitted, rows), _scores(strayed, rows)
    inside = np.maximum(np.abs(before), np.abs(once)) < LARGEST_SCORE
    line = np.polyfit(before[inside], once[inside], 1) if inside.sum() > 1 else np.array([1.0, 0.0])

    def near_line(scores: Array, origin: Array) -> Array:
        expected = np.polyval(line, origin)
        return np.clip(np.clip(scores, expected - _MOST_BEND, expected + _MOST_BEND), -LARGEST_SCORE, LARGEST_SCORE)

    once = near_line(once, before)
    twice = _scores(strayed, replace(rows, values=fitted.from_scores_like(once, rows)))
    return fitted.from_scores_like(near_line(twice, once), rows)


def _scores(marginal: Marginal, rows: Observed) -> Array:
    """Each row's normal score, given that it reaches its reporting threshold."""
    with np.errstate(all="ignore"):
        if rows.truncated is None:
            scores = marginal.to_scores(rows.values)
        else:
            upper = np.minimum(marginal.sf(rows.values) / marginal.at_least(rows.truncated), 1)
            scores = scores_from_tails(1 - upper, upper)
    return np.clip(np.nan_to_num(scores, nan=LARGEST_SCORE), -LARGEST_SCORE, LARGEST_SCORE)
