"""The SCR's confidence interval, against closed forms."""

import math

import numpy as np
import pytest
from scipy import special, stats

from capmodel.analysis.validation.parameter_risk.inversion import draw_marginal
from capmodel.marginals.base import Observed
from capmodel.numerics.streams import RandomDraws
from tests.analysis.validation.support import data_spec, history_of, one_risk, t_rows
from tests.support import Z995


def drawn_quantiles(history, count):
    generator, draws = np.random.default_rng(1), RandomDraws(1, 0, 0)
    return np.array(
        [draw_marginal(history, history.scores(generator), draws, "").drawn.quantile(0.995) for _ in range(count)]
    )


def test_a_short_lognormal_history_gets_the_exact_tolerance_limits():
    logs = np.random.default_rng(3).normal(0, 0.5, 10)
    drawn = np.log(drawn_quantiles(history_of("lognormal", Observed.exactly(np.exp(logs))), 500))
    exact = stats.nct(9, Z995 * 10**0.5, logs.mean(), logs.std(ddof=1) / 10**0.5)
    assert stats.kstest(drawn, exact.cdf).pvalue > 0.01


def test_truncation_is_inverted_row_by_row():
    generator = np.random.default_rng(3)
    thresholds, excess = generator.choice([1.0, 5.0], 8), generator.exponential(2, 8)
    data = Observed(thresholds + excess, np.zeros(8, dtype=bool), truncated=thresholds)
    means = drawn_quantiles(history_of("exponential", data), 30) / math.log(200)
    assert stats.kstest(means, stats.invgamma(8, scale=excess.sum()).cdf).pvalue > 0.01


def test_summed_normals(validated, tmp_path):
    """The SCR is the sum's mean and Z995 of its sd, in which the marginals' and the copula's errors go together."""
    rows = t_rows(200, 2, -0.7, 1e6)
    spec = data_spec(tmp_path, rows, family="normal", loss="a - b")
    risk, total = (
        validated(spec, parameter_risk={"replicates": 100, "scenarios": 8000})["parameter_risk"],
        rows @ [1, -1],
    )
    assert risk["standard_deviation"] == pytest.approx(total.std() * math.sqrt(1 / 200 + Z995**2 / 400), rel=0.21)
    assert abs(risk["scr"] - total.mean() - Z995 * total.std()) < 4 * risk["simulation_error"]
    assert risk["interval"][0] < risk["scr"] < risk["interval"][1] and risk["copula_refitted"]


def test_a_margin_is_added_once(validated, tmp_path):
    spec = data_spec(
        tmp_path, t_rows(300, 2, 0.3, 1e6), family="normal", correlation={"estimate": "kendall", "margin": 0.3}
    )
    for entry in spec["marginals"].values():
        entry |= {"mean": 0, "sd": 1}
    found = validated(spec, parameter_risk={"replicates": 30, "scenarios": 20_000})
    risk = found["parameter_risk"]
    assert (
        abs(np.mean(risk["values"]) - risk["scr"]) < 4 * risk["standard_deviation"] / 30**0.5 + risk["simulation_error"]
    )
    assert not found["model"]["goodness_of_fit"]["refitted"]


@pytest.mark.parametrize("home", ["marginals", "submodels"])
def test_a_nested_severity_varies(validated, tmp_path, home):
    """The SCR is proportional to an exponential severity's mean, whose confidence distribution is an inverse gamma."""
    severity = one_risk(tmp_path, np.random.default_rng(1).exponential(10, 12), "exponential")["marginals"]["a"]
    holders = {
        "marginals": {"a": {"family": "compound", "frequency": {"family": "poisson", "mean": 3}, "severity": severity}},
        "submodels": {"s": {"model": "poisson_shocks", "shocks": [{"rate": 3, "hits": {"a": severity}}]}},
    }
    found = validated({home: holders[home], "loss": "a"}, parameter_risk={"replicates": 8, "scenarios": 2000})
    risk, ((path, inner),) = found["parameter_risk"], found["marginals"].items()
    assert path in ("a.severity", "s.shocks.0.hits.a") and inner["observations"] == 12 and inner["tests"]
    assert risk["held"] == [] and risk["failed_replicates"] == 0
    assert 0.1 < np.log(risk["values"]).std() < 2 * math.sqrt(special.polygamma(1, 12))
    assert stats.kstest(np.array(risk["values"]) / risk["scr"], stats.invgamma(12, scale=12).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "keys",
    [
        {"family": "empirical"},
        {"family": "lognormal", "zeros": "fit"},
        {"family": "spliced", "threshold": 1, "zeros": "fit"},
    ],
    ids=lambda keys: keys["family"],
)
def test_lumpy_marginals_vary_around_their_fit(validated, tmp_path, keys):
    generator = np.random.default_rng(1)
    spec = one_risk(tmp_path, generator.lognormal(0, 0.7, 150) * (generator.random(150) < 0.6), "normal")
    spec["marginals"]["a"] |= keys
    found = validated(spec, bootstrap=1, parameter_risk={"replicates": 10, "scenarios": 4000})
    risk = found["parameter_risk"]
    assert risk["interval"][0] < risk["scr"] <= risk["interval"][1] and risk["failed_replicates"] == 0
    assert ("beyond the data" in " ".join(found["notes"])) == (keys["family"] == "empirical")
