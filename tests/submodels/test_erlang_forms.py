"""Each closed form, against simulation or quadrature."""

import math
from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

from capmodel.errors import InputError
from capmodel.marginals.erlang import ErlangMixture
from capmodel.numerics.streams import RandomDraws
from capmodel.submodels.erlang import ErlangSubmodel
from capmodel.submodels.erlang_forms import JointErlangMixture
from tests.support import assert_frequency

WEIGHTS, SHAPES = np.array([0.2, 0.5, 0.3]), np.array([[9.0, 7, 1], [1, 2, 6], [4, 2, 3]])
MIXTURE = JointErlangMixture(1.5, WEIGHTS, SHAPES)
SAMPLE = ErlangSubmodel("lines", ("a", "b", "c"), MIXTURE).sample(RandomDraws(1, 0, 200_000), {}).T
POINT = np.array([[4.0, 3.0, 5.0]])


def assert_mean(values, expected):
    assert abs(values.mean() - expected) <= 4.5 * values.std() / math.sqrt(len(values))


def test_density_is_the_weighted_product_of_gamma_densities():
    expected = WEIGHTS @ stats.gamma.pdf(POINT, SHAPES, scale=1.5).prod(axis=1)
    assert np.exp(MIXTURE.log_density(np.vstack([POINT, -POINT]))) == pytest.approx([expected, 0], rel=1e-12)


def test_distribution_function_is_the_integral_of_the_density():
    pair = MIXTURE.subvector([2, 0])
    mass = integrate.dblquad(lambda y, x: math.exp(pair.log_density(np.array([[x, y]]))[0]), 0, 5, 0, 4)[0]
    assert pair.cdf(np.array([[5.0, 4.0]]))[0] == pytest.approx(mass, rel=1e-8)
    assert_frequency((SAMPLE[:, [2, 0]] <= [5, 4]).all(axis=1), mass)


def test_joint_and_marginal_probabilities():
    assert_frequency((SAMPLE <= POINT).all(axis=1), MIXTURE.cdf(POINT)[0])
    assert_frequency((SAMPLE > POINT).all(axis=1), MIXTURE.sf(POINT)[0])
    for position in range(3):
        assert_frequency(SAMPLE[:, position] > MIXTURE.marginal(position).quantile(0.9), 0.1)


def test_moments_and_covariance():
    assert_mean((SAMPLE ** [2, 1, 3]).prod(axis=1), MIXTURE.moment([2, 1, 3]))
    centred = SAMPLE - MIXTURE.mean()
    for i, j in product(range(3), repeat=2):
        assert_mean(centred[:, i] * centred[:, j], MIXTURE.covariance()[i, j])


@pytest.mark.parametrize(("i", "j"), [(0, 1), (0, 2), (1, 1)])
def test_rank_correlations_are_the_chances_of_concordance(i, j):
    first, second, third = np.split(SAMPLE[:-2], 3)
    assert_mean(np.sign((first - second)[:, i] * (first - second)[:, j]), MIXTURE.kendall()[i, j])
    assert_mean(3 * np.sign((first - second)[:, i] * (first - third)[:, j]), MIXTURE.spearman()[i, j])


def test_the_sums_var_tvar_and_stop_loss_premium():
    total, sums = MIXTURE.total(), SAMPLE.sum(axis=1)
    var = total.quantile(0.99)
    assert_frequency(sums > var, 0.01)
    assert_mean(sums[sums > var], var + total.stop_loss(np.array([var]))[0] / 0.01)
    for deductible in (-2.0, 10.0, 90.0):
        premium = integrate.quad(lambda x: total.sf(np.array([x]))[0], deductible, 400, epsabs=0, points=[0, 100])[0]
        assert total.stop_loss(np.array([deductible]))[0] == pytest.approx(premium, rel=1e-7)


def test_excess_loss():
    deductibles = np.array([3.0, 0.0, 2.0])
    excess, passed = MIXTURE.excess(deductibles), (deductibles < SAMPLE).all(axis=1)
    beyond = SAMPLE[passed] - deductibles
    assert_frequency(passed, excess.probability)
    assert_frequency(beyond.sum(axis=1) > excess.total().quantile(0.9), 0.1)
    assert_frequency(beyond[:, 2] > excess.marginal(2).quantile(0.3), 0.7)
    shapes = np.array(list(product(range(1, 10), range(1, 8), range(1, 7))))
    weights = np.array([excess.weight(row) for row in shapes])
    density = weights @ stats.gamma.pdf(POINT, shapes, scale=1.5).prod(axis=1)
    assert density * excess.probability == pytest.approx(np.exp(MIXTURE.log_density(POINT + deductibles))[0])
    with pytest.raises(InputError, match="too small"):
        MIXTURE.excess(deductibles * 1e4)


@pytest.mark.parametrize("shapes", [[1, 3, 5000], [20_000, 20_100, 90_000]])
def test_quantiles_keep_their_digits_in_both_tails_and_across_gaps(shapes):
    marginal = ErlangMixture(1e-3, np.array([0.3, 0.699, 0.001]), np.array(shapes, dtype=float))
    tails = np.array([1e-200, 1e-17, 1e-4, 0.001, 0.0011, 0.3, 0.5])
    assert marginal.cdf(marginal.ppf(tails)) == pytest.approx(tails, rel=1e-9, abs=0)
    assert marginal.sf(marginal.isf(tails)) == pytest.approx(tails, rel=1e-9, abs=0)
    assert marginal.ppf(np.array([0.0, 1.0])).tolist() == [0, math.inf]
