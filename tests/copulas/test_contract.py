"""What every copula family must do."""

import json
import math
import pickle
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

from capmodel.copulas.base import COPULAS, CopulaRequest
from capmodel.copulas.estimation.observations import CompleteObservations
from capmodel.engine.columns import LOSS
from capmodel.engine.executors.workers import Workers
from capmodel.engine.plan import BLOCK, Plan
from capmodel.engine.simulator import Simulator
from capmodel.numerics.quadrature import legendre, normal_density
from capmodel.numerics.streams import RandomDraws
from tests.support import assert_frequency, cases_in, normal_risks, small_spec

CASES = cases_in("tests.copulas")
FITTABLE = [case for case in CASES if case.fit_options is not None]


def over(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.copula.family)


def known_pair(case):
    """The first pair whose distribution function the family can give."""
    pairs = combinations(range(len(case.copula.risks)), 2)
    return next((pair for pair in pairs if case.copula.pair_cdf(*pair, 0.5, 0.5) is not None), None)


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
def test_margins_are_uniform_into_the_far_tails(case):
    size, kept = 400_000, 40
    sample = case.copula.sample(RandomDraws(seed=2, block=0, size=size))
    for latent, row in zip(case.copula.latents, sample, strict=True):
        ordered = np.sort(row)
        for end in (ordered[:kept], ordered[: -kept - 1 : -1]):
            tails = np.minimum(*latent.tails(end))
            for rank in (1, 4, kept):  # the k-th smallest of n uniforms has a beta distribution
                assert 1e-5 < stats.beta.cdf(tails[rank - 1], rank, size + 1 - rank) < 1 - 1e-5


@over(CASES)
def test_sample_tau_is_the_theory(case):
    taus = {pair: case.copula.kendall(*pair) for pair in combinations(range(len(case.copula.risks)), 2)}
    assert any(tau is not None for tau in taus.values())
    for (i, j), tau in taus.items():
        if tau is not None:
            bound = math.sqrt(2 * (1 - tau**2) / len(case.scores))  # Daniels and Kendall's, on the standard error
            sampled = stats.kendalltau(case.scores[:, i], case.scores[:, j]).statistic
            assert sampled == pytest.approx(tau, abs=4 * bound + 1e-12)


@over([case for case in CASES if known_pair(case)])
def test_sample_agrees_with_the_distribution_function(case):
    pair = known_pair(case)
    for u, v in [(0.02, 0.05), (0.3, 0.6), (0.97, 0.9)]:
        below = (case.scores[:, pair] <= special.ndtri([u, v])).all(axis=1)
        assert_frequency(below, case.copula.pair_cdf(*pair, u, v))


@over([case for case in FITTABLE if known_pair(case) and len(case.copula.risks) <= 4])
def test_density_integrates_to_the_distribution_function(case):
    copula, pair, (low, high) = case.copula, known_pair(case), (np.array([0.55, 0.6]), np.array([0.8, 0.9]))
    scores = np.arange(-5, 5.01, 0.1 if len(copula.risks) < 4 else 0.25)
    rules = [(scores, normal_density(scores) * (scores[1] - scores[0]))] * len(copula.risks)
    for risk, nodes, weights in zip(pair, *legendre(low, high, 8), strict=True):
        rules[risk] = special.ndtri(nodes), weights
    points, weights = (
        np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(rules)) for axes in zip(*rules, strict=True)
    )
    (a, b), (c, d) = ([copula.pair_cdf(*pair, u, v) for v in (low[1], high[1])] for u in (low[0], high[0]))
    assert np.exp(copula.log_density(points)) @ weights.prod(axis=1) == pytest.approx(a - b - c + d, rel=5e-4)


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
def test_a_longer_run_on_more_workers_starts_with_the_same_bits(case, fit_spec):
    risks = case.copula.risks
    model = fit_spec(small_spec(marginals=normal_risks(*risks), loss=" + ".join(f"exp({risk})" for risk in risks)))

    simulator = Simulator(replace(model, copula=case.copula))

    def losses(scenarios, workers):
        plan = Plan(7, scenarios)
        blocks = Workers(workers).threads(lambda number: simulator.block(plan, number), plan.blocks_in(0))
        return np.concatenate([block[LOSS] for block in blocks])

    assert np.array_equal(losses(BLOCK + 100, 1), losses(2 * BLOCK + 5, 3)[: BLOCK + 100])


@over(CASES)
def test_it_can_be_sent_to_another_process_after_use(case):
    draws = RandomDraws(1, 0, 500)
    sample = case.copula.sample(draws)
    assert np.array_equal(pickle.loads(pickle.dumps(case.copula)).sample(draws), sample)


@over(CASES)
def test_survives_json(case):
    copula, draws = case.copula, RandomDraws(seed=3, block=2, size=500)
    state = json.loads(json.dumps(copula.state(), allow_nan=False))
    restored = type(copula).restore(
        copula.risks, state["parameters"], state.get("state", {}), getattr(copula, "matrix", None)
    )
    assert np.array_equal(restored.sample(draws), copula.sample(draws))


@over(CASES)
def test_fewer_risks_keep_their_dependence(case):
    last = len(case.copula.risks) - 1
    if (fewer := case.copula.over([last, 0])) is None:
        assert case.copula.family == "vine"
        return
    assert fewer.risks == (case.copula.risks[last], case.copula.risks[0])
    assert fewer.pair_cdf(0, 1, 0.3, 0.6) == pytest.approx(case.copula.pair_cdf(last, 0, 0.3, 0.6))
