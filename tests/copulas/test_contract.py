"""What every copula family must do."""

import json
import math
from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

from capmodel.copulas.base import COPULAS, CopulaRequest
from capmodel.copulas.observations import CompleteObservations
from capmodel.numerics.streams import RandomDraws
from tests.support import assert_frequency, cases_in

CASES = cases_in("tests.copulas")
FITTABLE = [case for case in CASES if case.fit_options is not None]


def over(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.copula.family)


def test_every_family_has_a_case():
    assert {case.copula.family for case in CASES} == set(COPULAS)


@over(CASES)
def test_margins_are_uniform_into_the_tails(case):
    for column in case.scores.T:
        assert np.isfinite(column).all()
        assert stats.kstest(column, "norm").pvalue > 1e-4
        for tail in (0.0005, 0.01):
            assert_frequency(column < special.ndtri(tail), tail)
            assert_frequency(-column < special.ndtri(tail), tail)


@over(CASES)
def test_sample_tau_is_the_theory(case):
    for i, j in combinations(range(len(case.copula.risks)), 2):
        tau = case.copula.kendall(i, j)
        bound = math.sqrt(2 * (1 - tau**2) / len(case.scores))  # Daniels and Kendall's, on the standard error
        assert stats.kendalltau(case.scores[:, i], case.scores[:, j]).statistic == pytest.approx(
            tau, abs=4 * bound + 1e-12
        )


@over(FITTABLE)
def test_sample_agrees_with_the_distribution_function(case):
    for u, v in [(0.02, 0.05), (0.3, 0.6), (0.97, 0.9)]:
        below = (case.scores[:, :2] <= special.ndtri([u, v])).all(axis=1)
        assert_frequency(below, case.copula.pair_cdf(0, 1, u, v))


@over(FITTABLE)
def test_density_gives_the_probability_of_a_box(case):
    low, high, size = 0.15, 0.7, len(case.copula.risks)
    points = low + (high - low) * stats.qmc.Sobol(size, seed=1).random(2**13)
    mass = np.exp(case.copula.log_density(special.ndtri(points))).mean() * (high - low) ** size
    inside = (np.abs(special.ndtr(case.scores) - (low + high) / 2) < (high - low) / 2).all(axis=1)
    assert_frequency(inside, mass)


@over(FITTABLE)
def test_fit_recovers_the_parameters(case):
    copula, scores = case.copula, case.scores[:1500]
    fit = type(copula).fit(CopulaRequest(case.fit_options, CompleteObservations(copula.risks, scores)))
    gain = fit.copula.log_density(scores).sum() - copula.log_density(scores).sum()
    assert -1e-6 <= 2 * gain <= stats.chi2.isf(1e-4, max(fit.free_parameters, 1))


@over(CASES)
def test_survives_json(case):
    copula, draws = case.copula, RandomDraws(seed=3, block=2, size=500)
    state = json.loads(json.dumps(copula.state(), allow_nan=False))
    restored = type(copula).restore(
        copula.risks, state["parameters"], state.get("state", {}), getattr(copula, "matrix", None)
    )
    assert np.array_equal(restored.sample(draws), copula.sample(draws))
