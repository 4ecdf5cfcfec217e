"""Pairs of risks, the likelihood of intervals, and rank correlations with atoms."""

from itertools import permutations

import numpy as np
import pytest
from scipy import special, stats

from capmodel.copulas.association.tied_ranks import SAMPLE_MEASURES, Atoms, tied_rank_correlation
from capmodel.copulas.estimation.intervals import Intervals, heavily_tied
from capmodel.copulas.gaussian import Gaussian
from capmodel.copulas.student.bivariate import normal_mixture_pair
from capmodel.numerics.scores import rank_scores
from tests.support import assert_frequency, cases_in

WITH_PAIRS = [
    (case, pair)
    for case in cases_in("tests.copulas")
    if case.fit_options is not None
    for pair in [pair for pair in permutations(range(len(case.copula.risks)), 2) if case.copula.pair(*pair)][-1:]
]
over_pairs = pytest.mark.parametrize(("case", "pair"), WITH_PAIRS, ids=[case.copula.family for case, _ in WITH_PAIRS])
X, Y = np.array([-1.5, 0.0, 0.3, 1.2, 2.0]), np.array([-0.7, 0.0, 0.31, -0.4, 2.5])


def zeros(share):
    return Atoms.at(np.zeros(1), np.array([share]))


@over_pairs
def test_a_pairs_functions_are_each_others_derivatives(case, pair):
    both, step = case.copula.pair(*pair), 1e-4
    for x, y, found in zip(X, Y, both.cdf(X, Y), strict=True):
        assert_frequency((case.scores[:, pair] <= [x, y]).all(axis=1), found)
    lower, upper = both.conditional(X, Y)
    assert lower + upper == pytest.approx(1)
    assert lower == pytest.approx(
        (both.cdf(X + step, Y) - both.cdf(X - step, Y)) / (2 * step * stats.norm.pdf(X)), abs=1e-4
    )
    rise = both.conditional(X, Y + step)[0] - both.conditional(X, Y - step)[0]
    assert np.exp(both.log_density(X, Y)) == pytest.approx(rise / (2 * step * stats.norm.pdf(Y)), rel=1e-4)
    assert both.swapped().cdf(Y, X) == pytest.approx(both.cdf(X, Y))


@over_pairs
def test_mixed_corners_are_the_limits_of_the_distribution_function(case, pair):
    z, both = np.array([-4.5]), case.copula.pair(*pair)
    small = special.ndtr(z)
    corners = np.concatenate([small - both.cdf(z, -z), small - both.cdf(-z, z)]) / small
    assert case.copula.mixed_tail_dependence(*pair) == pytest.approx(corners, abs=0.03)


@over_pairs
@pytest.mark.parametrize("measure", SAMPLE_MEASURES)
def test_tied_rank_correlations_are_those_of_a_sample(case, pair, measure):
    x, y = special.ndtr(case.scores[:, pair]).T
    x, y = np.maximum(x, 0.7), np.floor(6 * y**3)
    found = tied_rank_correlation(case.copula.pair(*pair), measure, zeros(0.7), Atoms.of_sample(y))
    assert found == pytest.approx(SAMPLE_MEASURES[measure](x, y), abs=4 / np.sqrt(len(x)))


@pytest.mark.parametrize(("rho", "within"), [(-0.5, 1e-4), (0.8, 3e-4), (0.99, 1e-3), (1.0, 1e-12)])
def test_without_atoms_rank_correlations_have_their_closed_forms(rho, within):
    pair = normal_mixture_pair(rho)
    tau, spearman = (tied_rank_correlation(pair, measure, Atoms(), Atoms()) for measure in SAMPLE_MEASURES)
    assert (tau, spearman) == pytest.approx((2 / np.pi * np.arcsin(rho), 6 / np.pi * np.arcsin(rho / 2)), abs=within)


def test_comonotone_risks_with_unequal_zeros():
    # Two scenarios are concordant unless the risk with more zeros ties.
    found = tied_rank_correlation(normal_mixture_pair(1.0), "kendall", zeros(0.5), zeros(0.9))
    assert found == pytest.approx(np.sqrt((1 - 0.9**2) / (1 - 0.5**2)), abs=2e-3)


def test_ties_are_heavy_past_a_tenth():
    assert not heavily_tied(np.maximum(np.arange(100), 9))
    assert heavily_tied(np.maximum(np.arange(100), 10))
    assert not heavily_tied(np.arange(5))


def test_the_likelihood_of_intervals_is_the_copulas_mass():
    rows = np.array([[0, 0], [0, 0], [0, 3], [1, 0], [2, 4], [0, 0]], dtype=float)
    copula, scores = Gaussian(("a", "b"), np.array([[1, 0.6], [0.6, 1]])), rank_scores(rows)
    end, normal = special.ndtri(4 / 6), stats.multivariate_normal(cov=copula.matrix)
    both, one = normal.cdf([end, end]) / (4 / 6) ** 2, special.ndtr((end - 0.6 * scores[2, 1]) / 0.8) / (4 / 6)
    neither = normal.pdf(scores[4]) / stats.norm.pdf(scores[4]).prod()
    found = np.exp(copula.log_likelihoods(Intervals.of(scores)))
    assert found == pytest.approx([both, both, one, one, neither, both], rel=1e-4)
