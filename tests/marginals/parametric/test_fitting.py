import math

import numpy as np
import pytest
from scipy import optimize, stats

from capmodel.errors import InputError
from capmodel.marginals.base import MARGINALS, MarginalRequest, Observed
from tests.support import Z995

VALUES = np.random.default_rng(3).gamma(2, 3, 300)


def fit(family, data=None, **options):
    observed = Observed.exactly(np.asarray(data, dtype=float)) if isinstance(data, list | np.ndarray) else data
    return MARGINALS[family].fit(MarginalRequest(options, observed))


def test_a_normal_score_of_nine_is_not_infinite():
    assert fit("lognormal", mu=0, sigma=1).marginal.from_tails(np.ones(1), stats.norm.sf([9])) == pytest.approx(
        8103.0839
    )


@pytest.mark.parametrize("family", ["lognormal", "gamma"])
@pytest.mark.parametrize("spread", [{"sd": 30}, {"cv": 0.3}])
def test_moments_are_of_the_risk_itself(family, spread):
    assert fit(family, mean=100, **spread).marginal.moments() == pytest.approx((100, 900))


def test_a_stated_mean_is_held_while_the_spread_is_fitted():
    found = fit("gamma", VALUES, mean=7)
    best = optimize.minimize_scalar(lambda k: -stats.gamma.logpdf(VALUES, k, scale=7 / k).sum(), bounds=(0.1, 20))
    assert found.marginal.moments()[0] == pytest.approx(7) and found.loglik == pytest.approx(-best.fun)


def test_a_stated_quantile_is_held_while_the_rest_is_fitted():
    found = fit("normal", VALUES, quantiles={0.995: 30})
    best = optimize.minimize_scalar(lambda sd: -stats.norm.logpdf(VALUES, 30 - Z995 * sd, sd).sum(), bounds=(1, 30))
    assert found.marginal.quantile(0.995) == pytest.approx(30) and found.loglik == pytest.approx(-best.fun)


def test_data_settles_what_implied_quantiles_leave_open():
    centred = VALUES - 6
    assert fit("normal", centred, mean=0, quantiles={0.5: 0}).marginal.sd == pytest.approx(np.sqrt(np.mean(centred**2)))
    found = fit("student_t", centred, quantiles={0.005: -15, 0.5: 0, 0.995: 15})
    best = optimize.minimize_scalar(
        lambda df: -stats.t.logpdf(centred, df, scale=15 / stats.t.ppf(0.995, df)).sum(), bounds=(1, 50)
    )
    assert found.loglik == pytest.approx(-best.fun) and found.marginal.quantile(0.005) == pytest.approx(-15)


def test_a_quantile_beyond_a_turn_of_its_curve_is_found():
    marginal = fit("lognormal", sd=100, quantiles={0.995: 500}).marginal
    assert (marginal.quantile(0.995), marginal.moments()[1]) == pytest.approx((500, 100**2))


def test_censored_exponential_has_its_closed_form():
    capped = Observed(np.minimum(VALUES, 8), VALUES > 8)
    assert fit("exponential", capped).marginal.mean == pytest.approx(capped.values.sum() / (VALUES <= 8).sum())


def test_spliced_is_the_data_below_and_a_gpd_above():
    marginal, excesses = fit("spliced", VALUES, threshold=10).marginal, VALUES[VALUES > 10] - 10
    xi, _, beta = stats.genpareto.fit(excesses, floc=0)
    assert marginal.quantile(0.5) == np.sort(VALUES)[149]
    expected = 10 + stats.genpareto.isf(0.005 * len(VALUES) / len(excesses), xi, scale=beta)
    assert marginal.quantile(0.995) == pytest.approx(expected, rel=1e-4)


def test_a_table_passes_through_its_quantiles_and_follows_its_tail_rule():
    quantiles = {0.5: math.log(2), 0.9: math.log(10), 0.99: math.log(100)}
    exponential, flat = (fit("table", quantiles=quantiles, tails=rule).marginal for rule in ("exponential", "flat"))
    assert [exponential.quantile(level) for level in quantiles] == pytest.approx(list(quantiles.values()))
    assert exponential.isf(np.array([1e-9])) == pytest.approx(math.log(1e9))
    assert flat.quantile(0.9999) == math.log(100)


def test_equal_quantiles_of_a_table_are_an_atom():
    marginal = fit("table", quantiles={0.5: 0, 0.9: 0, 0.99: 4, 0.995: 10}).marginal
    assert [marginal.quantile(level) for level in (1e-9, 0.7, 0.9, 0.99)] == pytest.approx([0, 0, 0, 4], abs=1e-12)
    assert marginal.cdf(np.array([-1e-9, 0])) == pytest.approx([0, 0.9], abs=1e-7)


def test_a_level_on_a_step_takes_that_step():
    assert [fit("bernoulli", p=p).marginal.quantile(0.995) for p in (0.005, 0.00501)] == [0, 1]
    assert fit("empirical", list(range(1, 1001))).marginal.quantile(0.995) == 995


@pytest.mark.parametrize(("family", "data"), [("pareto", VALUES), ("negative_binomial", [3, 4, 5, 4, 4, 3])])
def test_a_fit_that_runs_to_a_limit_of_its_family_says_so(family, data, warned):
    fit(family, data)
    assert any("bound" in message for message in warned)


@pytest.mark.parametrize(
    ("family", "data", "options", "said"),
    [
        ("normal", None, {"mean": 0}, "sd not stated"),
        ("normal", None, {"quantiles": {0.5: 0, 0.995: -1}}, "must rise"),
        ("normal", None, {"quantiles": {0.005: -1, 0.5: 0, 0.995: 2}}, "closest"),
        ("lognormal", None, {"quantiles": {0.5: -1, 0.995: 2}}, "closest"),
        ("lognormal", None, {"mu": 0, "cv": 1}, "cannot be stated together"),
        ("lognormal", [1, 2, 0, 4], {}, "1 of 4"),
        ("normal", [2, 2, 2, 2], {}, "no spread"),
        ("normal", [2], {}, "Add data"),
        ("normal", None, {"mean": 0, "quantiles": {0.5: 0}}, "at 0.5 follows"),
        ("student_t", None, {"quantiles": {0.005: -1, 0.5: 0, 0.995: 1}}, "at 0.005 follows"),
        ("student_t", None, {"location": 1, "quantiles": {0.1: 0, 0.9: 2}}, "State 1 more"),
        ("johnson_su", None, {"location": 0, "quantiles": {0.005: -1, 0.5: 0, 0.995: 1}}, "follows"),
        ("nig", None, {"beta": 0, "quantiles": {0.005: -1, 0.5: 0, 0.995: 1}}, "follows"),
        ("poisson", [0, 0, 0], {}, "it gives mean = 0"),
        ("gpd", [1, 2, 3], {"threshold": 5}, "the largest is 3"),
        ("table", None, {"quantiles": {0.5: 1, 0.9: 1, 0.99: 0}}, "must rise"),
        ("poisson", [1, 2.5, 3], {}, "whole"),
        ("uniform", [1, 2, 3], {"high": 2.5}, "impossible"),
        ("nig", None, {"alpha": 1, "beta": 2, "delta": 1, "mu": 0}, "smaller in size than alpha"),
        ("negative_binomial", None, {"mean": 9, "sd": 2}, "square root of the mean"),
    ],
)
def test_refusals(family, data, options, said):
    with pytest.raises(InputError, match=said):
        fit(family, data, **options)
