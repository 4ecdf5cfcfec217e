import math

import numpy as np
import pytest
from scipy import special, stats

from capmodel.copulas.association.pearson import attainable_range, linear_correlation, standardised
from capmodel.copulas.association.pearson_matrix import pearson_entries
from capmodel.marginals.base import MARGINALS, MarginalRequest
from capmodel.marginals.empirical import Empirical
from capmodel.numerics.streams import RandomDraws
from tests.copulas.student.test_scale_mixtures import pair
from tests.support import small_spec

RHOS = np.array([-1, -0.999, -0.5, 0, 0.3, 0.97, 0.999, 1])


def marginal(family, **keys):
    return MARGINALS[family].fit(MarginalRequest(keys)).marginal


def entries(a, b, targets, dfs=None):
    return pearson_entries({"a": a, "b": b}, dfs, [(0, 1)] * len(targets), np.array(targets))


def test_lognormals_have_a_closed_form():
    a, b = marginal("lognormal", mu=0, sigma=0.3), marginal("lognormal", mu=5, sigma=2)
    targets = np.expm1(RHOS * 0.6) / math.sqrt(math.expm1(0.09) * math.expm1(4))
    assert entries(a, b, targets) == pytest.approx(RHOS, abs=1e-5)
    assert attainable_range(standardised("a", a), standardised("b", b)) == pytest.approx(targets[[0, -1]], abs=1e-6)


@pytest.mark.parametrize("dfs", [None, (4, 4), (0.577, 9)])
def test_fair_coins_follow_sheppard(dfs):
    coin = marginal("bernoulli", p=0.5)
    assert entries(coin, coin, 2 / np.pi * np.arcsin(RHOS), dfs) == pytest.approx(RHOS, abs=1e-6)


def test_rare_defaults_follow_the_distribution_function():
    a, b, copula = marginal("bernoulli", p=0.01), marginal("bernoulli", p=0.04), pair(0.6, 3, 7)
    target = (copula.pair_cdf(0, 1, 0.01, 0.04) - 0.0004) / math.sqrt(0.01 * 0.99 * 0.04 * 0.96)
    assert entries(a, b, [target], copula.dfs) == pytest.approx(0.6, abs=1e-6)


@pytest.mark.parametrize("df", [3, 8])
def test_a_multivariate_t_has_its_own_matrix(df):
    risk = marginal("student_t", df=df, location=1, scale=2)
    assert entries(risk, risk, RHOS, (df, df)) == pytest.approx(RHOS, abs=1e-5)


def test_many_atoms_against_a_normal():
    """Stein: cov(g(Z), Z') = rho E Z g(Z), and that is a sum over the steps of g."""
    values = np.sort(np.random.default_rng(1).lognormal(size=3000))
    slope = np.diff(values) @ stats.norm.pdf(special.ndtri(np.arange(1, 3000) / 3000)) / values.std()
    assert entries(Empirical(values), marginal("normal", mean=0, sd=3), [0.7 * slope]) == pytest.approx(0.7, abs=1e-6)


def test_any_pair_copula():
    """Under FGM, exponentials have the correlation theta / 4."""

    def fgm(x, y):
        u, v = special.ndtr(x), special.ndtr(y)
        return u * v * (1 + 0.8 * (1 - u) * (1 - v))

    risk = standardised("a", marginal("exponential", mean=2))
    assert linear_correlation(risk, risk, fgm) == pytest.approx(0.2, abs=1e-6)


def pearson_spec(a, target, **sections):
    marginals = {"a": a, "b": {"family": "normal", "mean": 0, "sd": 1}}
    return small_spec(marginals=marginals, correlation={"default": target, "measure": "pearson"}, **sections)


def test_simulated_risks_have_the_stated_correlation(fit_spec):
    copula = {"family": "individuated_t", "df": {"a": 2, "b": 8}}
    model = fit_spec(pearson_spec({"family": "poisson", "mean": 0.7}, -0.6, copula=copula))
    a, b = model.copula.sample_scores(RandomDraws(1, 0, 100_000)).T
    assert np.corrcoef(model.marginals["a"].from_scores(a), b)[0, 1] == pytest.approx(-0.6, abs=0.01)


def test_an_unattainable_target_gives_the_range(refusal):
    reach = 1 / math.sqrt(math.e - 1)
    message = refusal(pearson_spec({"family": "lognormal", "mu": 0, "sigma": 1}, 0.8))
    assert f"attainable range is {-reach:.4f} to {reach:.4f}" in message


@pytest.mark.parametrize(
    "risk", [{"family": "pareto", "shape": 2, "scale": 1}, {"family": "gpd", "xi": 0.7, "beta": 1}]
)
def test_infinite_variance_is_refused(refusal, risk):
    assert "a has infinite variance" in refusal(pearson_spec(risk, 0.1))


def test_a_variance_that_no_run_would_see_draws_a_warning(warned):
    standardised("a", marginal("pareto", shape=2.1, scale=1))
    assert "approximate" in warned[0]
