"""Each way to state or estimate theta, through a spec."""

import numpy as np
import pytest
from scipy import special, stats

from capmodel.copulas.archimedean.families import Clayton, Frank, Gumbel, Joe
from capmodel.copulas.base import CopulaRequest
from capmodel.copulas.estimation.intervals import Intervals
from capmodel.copulas.estimation.observations import CompleteObservations
from capmodel.numerics.streams import RandomDraws
from tests.support import normal_risks

UNIFORM = {"family": "uniform", "low": 0, "high": 1}


def spec(copula, marginals=None):
    marginals = marginals or normal_risks("a", "b")
    return {"marginals": marginals, "copula": copula, "loss": " + ".join(marginals)}


def refit(copula, scores, **options):
    return type(copula).fit(CopulaRequest(options, CompleteObservations(copula.risks, scores))).copula


@pytest.mark.parametrize(
    ("copula", "theta", "tau"),
    [
        ({"family": "clayton", "tau": 0.5, "survival": True}, 2, 0.5),
        ({"family": "clayton", "tau": -1}, -1, -1),
        ({"family": "gumbel", "tau": 0}, 1, 0),
        ({"family": "gumbel", "tau": 0.5, "flip": ["b"]}, 2, -0.5),
        ({"family": "gumbel", "tau": -0.5, "flip": ["b"]}, 2, -0.5),
        ({"family": "fgm", "tau": 0.2}, 0.9, 0.2),
        ({"family": "amh", "tau": 0.3333333333333333}, 1, 1 / 3),
    ],
)
def test_tau_is_converted(fit_spec, copula, theta, tau):
    found = fit_spec(spec(copula)).copula
    assert (found.theta, found.kendall(0, 1)) == pytest.approx((theta, tau), abs=1e-12)


@pytest.mark.parametrize(
    ("copula", "size", "message"),
    [
        ({"family": "gumbel", "tau": -0.2}, 2, "add flip"),
        ({"family": "gumbel", "tau": 1}, 2, "comonotonic"),
        ({"family": "fgm", "tau": 0.3}, 2, "from -0.2222222222 to 0.2222222222"),
        ({"family": "amh", "theta": 0.3}, 3, "joins two risks"),
        ({"family": "clayton", "theta": -0.6}, 3, "copula.theta: must be from -0.5"),
        ({"family": "frank", "theta": -1}, 3, "must be from 0"),
        ({"family": "joe", "theta": 2, "tau": 0.5}, 2, "theta and tau each set"),
        ({"family": "joe", "theta": 2, "flip": ["a", "a"]}, 2, "names a twice"),
        ({"family": "joe"}, 2, "theta is not stated"),
        ({"family": "fgm", "pearson": 0.5}, 2, "range is -0.3183 to 0.3183"),  # 1/π for normals
    ],
)
def test_what_cannot_be_is_refused(refusal, copula, size, message):
    assert message in refusal(spec(copula, normal_risks(*"abc"[:size])))


@pytest.mark.parametrize(
    ("copula", "size", "spearman"),
    [
        ({"family": "frank", "pearson": -0.6}, 2, -0.6),
        ({"family": "clayton", "pearson": -0.6, "flip": ["a"]}, 2, 0.6),
        ({"family": "gumbel", "pearson": 0.4, "survival": True}, 3, 0.4),
    ],
)
def test_pearson_of_uniforms_is_spearman(fit_spec, warned, copula, size, spearman):
    found = fit_spec(spec(copula, dict.fromkeys("abc"[:size], UNIFORM))).copula
    assert found.spearman_of(found.theta) == pytest.approx(spearman, abs=1e-6)
    assert not warned


def test_pearson_allows_for_a_flip_of_skewed_risks(fit_spec, refusal):
    skewed = {name: {"family": "exponential", "mean": 1} for name in "ab"}
    assert "range is -0.6449 to 0.0000" in refusal(spec({"family": "gumbel", "pearson": -0.7, "flip": ["a"]}, skewed))
    heavy = skewed | {"b": {"family": "pareto", "shape": 2, "scale": 1}}
    assert "infinite variance" in refusal(spec({"family": "gumbel", "pearson": 0.5}, heavy))


@pytest.mark.parametrize(
    "copula", [Clayton(("a", "b"), -0.4), Clayton(("a", "b"), 200), Gumbel(tuple("abcd"), 50), Frank(("a", "b"), -100)]
)
def test_the_likelihood_peaks_at_the_fit(copula, warned):
    scores = copula.sample_scores(RandomDraws(1, 0, 1000))
    theta, likelihood = refit(copula, scores).theta, copula.likelihood(Intervals.of(scores))
    assert likelihood(theta) > max(likelihood(theta * 0.9999), likelihood(theta * 1.0001))
    assert 0 <= 2 * (likelihood(theta) - likelihood(copula.theta)) < stats.chi2.isf(1e-4, 1)
    assert not warned


def test_rank_estimates_match_the_sample():
    copula = Joe(("a", "b"), 3, flip=("a",))
    scores = copula.sample_scores(RandomDraws(1, 0, 300))
    by_tau, by_rho = (refit(copula, scores, estimate=name, flip=["a"]) for name in ("kendall", "spearman"))
    assert by_tau.kendall(0, 1) == pytest.approx(stats.kendalltau(*scores.T).statistic, abs=1e-12)
    assert -Joe.spearman_of(by_rho.theta) == pytest.approx(stats.spearmanr(*scores.T).statistic, abs=1e-12)


@pytest.mark.parametrize("estimate", ["ml", "kendall", "spearman"])
@pytest.mark.parametrize(("sign", "theta", "remedy"), [(-1, 1, "add flip"), (1, 1e4, "comonotonic")])
def test_a_fit_on_a_bound_says_so(warned, estimate, sign, theta, remedy):
    scores = np.outer(special.ndtri(np.arange(1, 50) / 50), [1, sign])
    assert refit(Gumbel(("a", "b"), 2), scores, estimate=estimate).theta == theta
    assert "ended on its bound" in warned[0]
    assert remedy in warned[0]
