"""Nested Archimedean copulas against the composition of the textbook formulas."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from capmodel.copulas.archimedean.nested.copula import Nested
from capmodel.copulas.archimedean.nested.group_frailties import log_sibuya_sums, log_tilted_stable
from capmodel.copulas.base import CopulaRequest
from capmodel.copulas.estimation.observations import CompleteObservations
from capmodel.numerics.streams import RandomDraws
from tests.copulas.textbook import names, partial_derivative, textbook_cdf
from tests.support import assert_frequency, normal_risks

RISKS = names(6)
GROUPS = {"one": ["r0", "r2", "r5"], "two": ["r1", "r4"]}
MODERATE = [("clayton", 0.5, 2, 1), ("gumbel", 1.5, 3, 2), ("frank", 2, 7, 4), ("joe", 1.5, 3, 2)]
EDGES = [("clayton", 0, 2, 0), ("gumbel", 1, 3, 1), ("frank", 1e-9, 30, 1e-9), ("joe", 2, 2, 2 + 1e-9)]
EXTREME = [
    ("clayton", 1e-12, 1e-6, 500),
    ("clayton", 200, 201, 1e9),
    ("gumbel", 100, 101, 1e9),
    ("frank", 100, 101, 1e6),
    ("frank", 30, 35, 60),
    ("joe", 20, 21, 1e6),
    ("joe", 1 + 1e-9, 1.001, 50),
]


def nested(generator, root, *inner, **orientation):
    groups = {
        name: {"risks": risks, "theta": theta} for (name, risks), theta in zip(GROUPS.items(), inner, strict=True)
    }
    return Nested(RISKS, generator, root, groups, **orientation)


def fitted(scores, generator, groups=None, **options):
    stated = {name: {"risks": risks, **(groups or {}).get(name, {})} for name, risks in GROUPS.items()}
    options |= {"generator": generator, "groups": stated}
    return Nested.fit(CopulaRequest(options, CompleteObservations(RISKS, scores)))


@pytest.mark.parametrize("case", MODERATE + EDGES, ids=str)
def test_distribution_density_and_conditionals_are_the_textbook_ones(case):
    copula, row = nested(*case), np.array([[-0.5, 2.0, 0.1, -1.2, 3.0, 0.4]])
    with mp.workdps(130):
        root, one, two = (textbook_cdf(case[0], theta or 1e-25) for theta in case[1:])

        def cdf(u):
            return root([one([u[0], u[2], u[5]]), two([u[1], u[4]]), u[3]])

        u, whole = [mp.ncdf(z) for z in row[0]], mp.mpf(1)
        assert copula.cdf(row) == pytest.approx(float(cdf(u)), rel=1e-12)
        assert copula.log_density(row) == pytest.approx(float(mp.log(partial_derivative(cdf, u, 6))), abs=1e-10)
        fourth = partial_derivative(cdf, [*u[:4], whole, whole], 3) / partial_derivative(cdf, u[:3] + [whole] * 3, 3)
        assert special.ndtr(copula.rosenblatt(row)[0, 3]) == pytest.approx(float(fourth), rel=1e-10)


@pytest.mark.parametrize("case", MODERATE + EDGES + EXTREME, ids=str)
def test_samples_follow_the_copula(case):
    copula = nested(*case, direct_frailties=True)
    scores = copula.sample_scores(RandomDraws(2, 0, 15_000))
    assert np.isfinite(scores).all()
    assert min(stats.kstest(column, "norm").pvalue for column in scores.T[:2]) > 1e-4
    corners = np.array([[-1.0] * 6, [0.2] * 6, [2.0] * 6, [0, 9, 0.1, 9, 9, -0.1]])
    for corner, probability in zip(corners, copula.cdf(corners), strict=True):
        assert_frequency((scores <= corner).all(axis=1), probability)
    # Under strong dependence only the conditional percentiles show an error.
    given = copula.rosenblatt(scores[:1500])
    assert min(stats.kstest(column, "norm").pvalue for column in given.T[1:]) > 1e-4


@pytest.mark.parametrize(("case", "estimate"), list(zip(MODERATE, ["ml", "spearman", "kendall", "ml"], strict=True)))
def test_unstated_thetas_are_fitted(case, estimate, warned):
    truth = nested(*case, survival=True)
    scores = truth.sample_scores(RandomDraws(3, 0, 600))
    fit = fitted(scores, case[0], {"two": {"theta": case[3]}}, estimate=estimate, survival=True)
    assert (fit.free_parameters, fit.copula.groups["two"]["theta"], warned) == (2, case[3], [])
    for pair in ((0, 1), (0, 2)):  # the standard error of tau is at most 0.027
        assert fit.copula.kendall(*pair) == pytest.approx(truth.kendall(*pair), abs=0.08)
    if estimate == "ml":
        gain = fit.copula.log_density(scores).sum() - truth.log_density(scores).sum()
        assert 0 <= 2 * gain < stats.chi2.isf(1e-4, 2)


def test_a_fit_that_the_nesting_condition_holds_back_says_so(warned):
    scores = nested(*MODERATE[1]).sample_scores(RandomDraws(3, 0, 300))
    assert fitted(scores, "gumbel", theta=2.6, estimate="kendall").copula.groups["two"]["theta"] == 2.6
    assert fitted(scores, "gumbel", {"one": {"theta": 1.1}}, estimate="kendall").copula.theta == 1.1
    assert [message.split(" ended on its bound")[0] for message in warned] == [
        "the fit of the theta of two",
        "the fit of the root's theta",
    ]


@pytest.mark.parametrize(
    ("root", "groups", "message"),
    [
        (
            {"theta": 3},
            {"g": {"risks": ["a", "b"], "theta": 2}},
            "groups.g.theta: its theta, 2, is below the root's, 3",
        ),
        ({"tau": 0.5}, {"g": {"risks": ["a", "b"], "tau": 0.2}}, "nesting condition"),
        ({"theta": 0.5}, {"g": {"risks": ["a", "b"], "theta": 2}}, "copula.theta: must be from 1"),
        ({"theta": 1}, {"g": {"risks": ["a", "b"], "tau": 0}, "h": {"risks": ["b", "c"]}}, "b is already in g"),
        ({"theta": 1}, {"g": {"risks": ["a", "x"], "theta": 2}}, "unknown risk 'x'"),
        ({"theta": 1}, {"g": {"risks": ["a", "b"]}}, "groups.g: theta is not stated"),
        ({}, {"g": {"risks": ["a", "b"], "theta": 2}}, "copula: theta is not stated"),
    ],
)
def test_bad_groups_are_refused(refusal, root, groups, message):
    copula = {"family": "nested", "generator": "gumbel", **root, "groups": groups}
    assert message in refusal({"marginals": normal_risks("a", "b", "c"), "copula": copula, "loss": "a + b + c"})


def assert_laplace_transform(logs, times, expected):
    for time in times:
        values = np.exp(-time * np.exp(logs))
        assert abs(values.mean() - expected(time)) < 4.5 * values.std() / np.sqrt(len(values))


@pytest.mark.parametrize("index", [0.002, 0.3, 0.7, 0.998])
@pytest.mark.parametrize("rate", [0.1, 1.6, 15.9, 17, 1e4])
def test_a_tilted_stable_variate_has_its_laplace_transform(index, rate):
    logs = log_tilted_stable(index, np.full(50_000, np.log(rate)), np.random.default_rng(1))
    times = np.array([0.3, 3]) / max(index * rate, 1)
    assert_laplace_transform(logs, times, lambda t: np.exp(-rate * np.expm1(index * np.log1p(t))))


@pytest.mark.parametrize(("index", "decay"), [(0.1, 0), (0.6, 0), (0.5, 0.01), (0.1, 1e-5)])
def test_a_sum_of_jumps_has_its_laplace_transform(index, decay):
    def sibuya(t):
        return 1 - (-np.expm1(-t)) ** index

    logs = log_sibuya_sums(index, decay, np.full(50_000, 3), np.random.default_rng(1))
    assert_laplace_transform(logs, [1e-5, 0.01, 0.5], lambda t: (sibuya(t + decay) / sibuya(decay)) ** 3)


@pytest.mark.parametrize("case", [case for case in MODERATE if case[0] != "gumbel"], ids=str)
def test_a_model_saved_without_direct_frailties_keeps_the_arrival_sampler(case):
    new = fitted(np.empty((0, 6)), case[0], {"one": {"theta": case[2]}, "two": {"theta": case[3]}}, theta=case[1])
    state = new.copula.state()
    assert state["state"] == {"direct_frailties": True}
    old = Nested.restore(RISKS, state["parameters"], {}, None)
    assert "state" not in old.state()
    scores = old.sample_scores(RandomDraws(2, 0, 10_000))
    assert not np.array_equal(scores, new.copula.sample_scores(RandomDraws(2, 0, 10_000)))
    assert_frequency((scores <= 0.2).all(axis=1), old.cdf(np.full((1, 6), 0.2))[0])
