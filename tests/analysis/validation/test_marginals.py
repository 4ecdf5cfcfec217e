"""Each marginal against its data."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from capmodel.analysis.validation.marginals.standard_errors import likelihood_peak
from capmodel.marginals.base import Observed
from tests.analysis.validation.support import data_spec, history_of, one_risk
from tests.support import Z995

LEVELS = {"date": "date", "transform": "difference"}


def test_a_normals_errors_have_closed_forms(validated, tmp_path):
    values = np.random.default_rng(1).normal(1e6, 3e-3, 200)
    found, sd = validated(one_risk(tmp_path, values, "normal"))["marginals"]["a"], values.std()
    assert found["standard_errors"] == pytest.approx({"mean": sd / 200**0.5, "sd": sd / 20}, rel=1e-3)
    upper = found["extremes"]["upper"]
    assert upper["standard_error"] == pytest.approx(sd * math.sqrt(1 / 200 + Z995**2 / 400), rel=1e-3)
    assert upper["return_period"] == pytest.approx(1 / stats.norm.sf(values.max(), values.mean(), sd), rel=1e-4)
    assert found["tests"]["ad"]["statistic"] == pytest.approx(
        stats.goodness_of_fit(
            stats.norm, values, known_params={"loc": values.mean(), "scale": sd}, n_mc_samples=1
        ).statistic,
        rel=1e-4,
    )
    assert found["qq"]["fitted"][-1] - 1e6 == pytest.approx(
        stats.norm.isf(0.5 / 200, values.mean() - 1e6, sd), rel=1e-4
    )


def test_overlapping_windows_count_for_less(validated, tmp_path):
    levels = np.cumsum(np.random.default_rng(4).standard_normal(601))
    found = validated(one_risk(tmp_path, levels, "normal", LEVELS), bootstrap=200)["marginals"]["a"]
    assert found["observations"] == 589 and found["effective_observations"] == pytest.approx(50, abs=0.1)
    assert found["standard_errors"]["mean"] == pytest.approx(found["parameters"]["sd"] / 50**0.5, rel=0.01)
    assert found["tests"]["ad"]["p_value"] > 0.05


def test_censored_rows_add_no_information_to_an_exponential(validated, tmp_path):
    values = np.random.default_rng(1).exponential(2, 300)
    spec = data_spec(tmp_path, np.column_stack([np.minimum(values, 3), values >= 3]), copula=None, correlation=None)
    spec |= {
        "marginals": {"a": {"family": "exponential", "data": {"file": "data.csv", "column": "a", "censored": "b"}}},
        "loss": "a",
    }
    found = validated(spec)["marginals"]["a"]
    assert found["standard_errors"]["mean"] == pytest.approx(
        found["parameters"]["mean"] / (values < 3).sum() ** 0.5, rel=1e-3
    )
    assert found["tests"]["ks"]["p_value"] > 0.05 and max(found["qq"]["probability"]) < (values < 3).mean()


@pytest.mark.parametrize(
    ("keys", "rejected", "method"),
    [
        ({"family": "normal"}, True, "curvature"),
        ({"family": "uniform"}, True, "bootstrap"),
        ({"family": "lognormal", "mean": 50, "cv": 1}, True, None),
        ({"family": "spliced", "threshold": 8, "xi": 0}, False, "curvature"),
        ({"family": "auto", "candidates": ["normal", "exponential"]}, False, "curvature"),
    ],
)
def test_each_kind_of_marginal_is_tested(validated, tmp_path, keys, rejected, method):
    spec = one_risk(tmp_path, np.round(np.random.default_rng(1).exponential(10, 200), 1) + 0.05, "normal")
    spec["marginals"]["a"] |= keys
    found = validated(spec)["marginals"]["a"]
    assert (found["tests"]["ad"]["p_value"] < 0.05, found["standard_errors_from"]) == (rejected, method)


def test_a_bootstraps_quick_refit_is_the_maximum_likelihood():
    first, other = (Observed.exactly(stats.genextreme.rvs(-0.2, size=100, random_state=seed)) for seed in (1, 2))
    found = likelihood_peak(history_of("gev", first)).climb(other).parameters()
    shape, location, scale = stats.genextreme.fit(other.values)
    assert found == pytest.approx({"xi": -shape, "location": location, "scale": scale}, abs=5e-4)


def with_column(tmp_path, values, column, family, key):
    spec = data_spec(
        tmp_path, np.column_stack([values, column]), family=family, data={key: "b"}, copula=None, correlation=None
    )
    return spec | {"marginals": {"a": spec["marginals"]["a"]}, "loss": "a"}


def test_the_plots_show_the_candidates(validated, tmp_path):
    values = np.random.default_rng(1).lognormal(0, 1, 300)
    found = validated(one_risk(tmp_path, values, "normal"), bootstrap=1)["marginals"]["a"]
    upper, (name, best) = found["tails"]["upper"], next(iter(found["candidates"].items()))
    lognormal = stats.lognorm(np.log(values).std(), scale=np.exp(np.log(values).mean()))
    assert upper["empirical"] == pytest.approx([(values >= x).mean() for x in upper["observed"]])
    assert upper["fitted"] == pytest.approx(stats.norm.sf(upper["observed"], values.mean(), values.std()))
    assert name == "lognormal" and best["aic"] < found["aic"] == found["candidates"]["normal"]["aic"]
    assert best["qq"] == pytest.approx(lognormal.ppf(found["qq"]["probability"]))
    assert best["tails"]["lower"] == pytest.approx(lognormal.cdf(found["tails"]["lower"]["observed"]))


@pytest.mark.parametrize(("keys", "share"), [({"zeros": "fit"}, 0.6), ({"zeros": 0.9}, 0)])
def test_zeros_are_an_interval_and_may_be_left_out_of_the_data(validated, tmp_path, keys, share):
    generator = np.random.default_rng(2)
    values = generator.lognormal(0, 1, 400) * (generator.random(400) >= share)
    spec = one_risk(tmp_path, values, "lognormal")
    spec["marginals"]["a"] |= keys
    found, logs = validated(spec, bootstrap=60)["marginals"]["a"], np.log(values[values > 0])
    assert min(found["tests"][test]["p_value"] for test in ("ks", "ad")) > 0.05
    assert found["standard_errors"]["mu"] == pytest.approx(logs.std() / len(logs) ** 0.5, rel=1e-3)
    beyond = (1 - share) * stats.norm.sf(logs.max(), logs.mean(), logs.std())
    assert found["tails"]["upper"]["fitted"][-1] == pytest.approx(beyond, rel=0.1)
    assert found["candidates"]["lognormal"]["aic"] == pytest.approx(found["aic"])


def test_truncated_rows_are_conditional_on_their_thresholds(validated, tmp_path):
    generator = np.random.default_rng(2)
    thresholds = generator.choice([1.0, 4.0], 300)
    values = thresholds + generator.exponential(2, 300)
    found = validated(with_column(tmp_path, values, thresholds, "exponential", "truncated"), bootstrap=40)["marginals"][
        "a"
    ]
    mean = (values - thresholds).mean()

    def beyond(x):
        return stats.expon.sf(x, thresholds, mean).mean()

    expected = stats.kstest(values - thresholds, "expon", args=(0, mean)).statistic
    assert (
        found["tests"]["ks"]["statistic"] == pytest.approx(expected, rel=1e-4)
        and found["tests"]["ad"]["p_value"] > 0.05
    )
    assert found["extremes"]["upper"]["return_period"] == pytest.approx(1 / beyond(values.max()), rel=1e-4)
    levels = found["qq"]["probability"][::20]
    assert found["qq"]["fitted"][::20] == pytest.approx(
        [optimize.brentq(lambda x, p=p: 1 - beyond(x) - p, 0, 99) for p in levels], rel=1e-4
    )


def test_weights_give_the_plots_their_probabilities(validated, tmp_path):
    spec = with_column(tmp_path, np.array([3.0, 1, 2]), np.array([1.0, 6, 3]), "empirical", "weight")
    found = validated(spec)["marginals"]["a"]
    assert found["qq"]["probability"] == pytest.approx([0.3, 0.75, 0.95]) and found["qq"]["fitted"] == [1, 2, 3]
    assert found["tails"]["upper"]["empirical"] == pytest.approx([0.4, 0.1]) and not found["candidates"]


def test_a_gpds_candidates_are_fitted_above_its_threshold(validated, tmp_path):
    spec = one_risk(tmp_path, 2 * np.random.default_rng(1).pareto(3, 300), "gpd")
    spec["marginals"]["a"]["threshold"] = 0.5
    found = validated(spec, bootstrap=1)["marginals"]["a"]
    for one in found["candidates"].values():
        assert min(one["qq"]) > 0.5 and 0.5 < one["extremes"]["lower"] < 0.55 and one["extremes"]["upper"] > 5
        assert one["tails"]["lower"][0] < 0.05
    assert found["candidates"]["lognormal"]["aic"] == pytest.approx(found["aic"], abs=4)
