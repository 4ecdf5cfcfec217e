"""Normal scores: percentiles in a form that keeps every digit of both tails."""

import numpy as np
from scipy import special

from capmodel.numerics import Array

# The score whose tail probability is about 1e-300.
LARGEST_SCORE = 37.0


def scores_from_tails(lower: Array, upper: Array) -> Array:
    return np.asarray(np.copysign(special.ndtri(np.minimum(lower, upper)), lower - upper))


def tails_from_scores(scores: Array) -> tuple[Array, Array]:
    return symmetric_tails(scores, special.ndtr(-np.abs(scores)))


def symmetric_tails(x: Array, small: Array) -> tuple[Array, Array]:
    """P(X ≤ x) and P(X > x) of a variate symmetric about 0, from the smaller of the two."""
    return np.where(x < 0, small, 1 - small), np.where(x < 0, 1 - small, small)


def average_ranks(values: Array) -> Array:
    """Ranks from 1; ties share their mean rank."""
    _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[group])


def rank_scores(rows: Array) -> Array:
    """Each column's normal scores of average ranks / (n + 1)."""
    ranks = np.column_stack([average_ranks(column) for column in rows.T])
    places = len(rows) + 1
    return scores_from_tails(ranks / places, (places - ranks) / places)


def spearman(x: Array, y: Array) -> float:
    return float(np.corrcoef(average_ranks(x), average_ranks(y))[0, 1])


def kendall(x: Array, y: Array) -> float:
    """Kendall's τ-b, which allows for ties."""
    from scipy.stats import kendalltau

    return float(kendalltau(x, y, method="asymptotic").statistic)
