"""The risk margin, and the distributions and correlations of the parts."""

import math

import pytest
from scipy import special, stats

from capmodel import pipeline
from tests.capital.test_group import group, tail_mean
from tests.support import Z995

MARGIN = {"run_off": [1, 0.6, 0.3], "discount": 0.03, "cost_of_capital": 0.06, "exclude": ["market"]}
ANNUITY = 0.06 * (1 / 1.03 + 0.6 / 1.03**2 + 0.3 / 1.03**3)


def assert_near(margin, truth):
    assert abs(margin["value"] - truth) < 4 * margin["standard_error"] < 0.1 * truth
    assert sum(year["cost"] for year in margin["years"]) == pytest.approx(margin["value"])


@pytest.mark.parametrize("sampler", ["random", "importance"])
def test_the_margin_is_taken_before_total_and_without_the_excluded_risks(run_spec, sampler):
    spec = group(sampler, entities=None, views=None, total="0.5 * (x + y + z)", report={"risk_margin": MARGIN})
    assert_near(run_spec(spec)["risk_margin"], ANNUITY * Z995)


def test_a_report_can_add_a_tapered_margin_on_a_curve(run_spec, tmp_path):
    run_spec(group(scenarios=50_000, entities=None, views=None))
    margin = MARGIN | {"discount": [0.01, 0.02, 0.03], "taper": 0.6, "floor": 0.5, "exclude": ["life"]}
    found = pipeline.report(tmp_path / "run", overrides={"report.risk_margin": margin}, html=False)["risk_margin"]
    assert_near(found, 0.06 * (1 / 1.01 + 0.36 / 1.02**2 + 0.15 / 1.03**3) * math.sqrt(27) * Z995)


def test_a_groups_margin_is_the_sum_of_its_entities(run_spec):
    spec = group(report={"risk_margin": MARGIN})
    spec["entities"]["life"]["risk_margin"] = {"run_off": [1], "discount": 0, "cost_of_capital": 0.1}
    summary = run_spec(spec)
    truths = {"life": 0.1 * math.sqrt(13) * Z995, "fund": ANNUITY * Z995, "swiss": ANNUITY * 2 * tail_mean(0.99)}
    for name, truth in truths.items():
        assert_near(summary["entities"][name]["risk_margin"], truth)
    assert_near(summary["risk_margin"], sum(truths.values()))
    assert "risk_margin" not in summary["views"]["ex_fund"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exclude": ["markt"]}, "Did you mean 'market'?"),
        ({"discount": [0.01, 0.02]}, "rates for only 2"),
        ({"run_off": [100, 60]}, "Start at 1"),
        ({"discount": 3}, "must be a number"),
    ],
)
def test_refusals(refusal, change, message):
    assert message in refusal(group(report={"risk_margin": MARGIN | change}))


@pytest.mark.parametrize("sampler", ["random", "importance"])
def test_distributions_and_correlations_of_the_parts(run_spec, sampler):
    spec = group(sampler, 60_000, report={"percentiles": [0.033, 0.9]})
    spec["loss"]["z"] = "7 - 3 * c + exp(b)"
    summary = run_spec(spec)
    of_c, life = summary["distributions"]["by_risk"]["c"], summary["distributions"]["by_entity"]["life"]
    assert (of_c["mean"], of_c["sd"]) == pytest.approx((0, 2), abs=1e-9)
    assert of_c["percentiles"][0] == pytest.approx({"level": 0.033, "var": 2 * special.ndtri(0.033)})
    assert life["sd"] == pytest.approx(math.sqrt(13), rel=0.02)
    assert life["percentiles"][1]["var"] == pytest.approx(math.sqrt(13) * stats.norm.ppf(0.9), rel=0.04)
    assert summary["distributions"]["by_category"]["market"]["mean"] == pytest.approx(math.expm1(0.5), abs=0.15)
    correlations = summary["loss_correlations"]["by_risk"]
    assert correlations["pearson"][0][2] == pytest.approx(-0.5, abs=4 * 0.75 / math.sqrt(60_000))
    assert correlations["spearman"][0][1] == pytest.approx(6 / math.pi * math.asin(0.25), abs=4 / math.sqrt(60_000))
    assert 0.033 in [row["level"] for row in summary["percentiles"]]


def test_a_moment_that_does_not_exist_is_null(run_spec):
    spec = group(scenarios=10_000, entities=None, views=None, report={"percentiles": [0.5]})
    spec["marginals"]["a"] = {"family": "student_t", "df": 1.5, "location": 0, "scale": 1, "category": "market"}
    found = run_spec(spec)["distributions"]
    for own in (found["by_risk"]["a"], found["by_category"]["market"], found["by_component"]["x"]):
        assert own["sd"] is None and own["mean"] is not None
    assert found["by_component"]["y"]["sd"] == pytest.approx(math.sqrt(7), rel=0.03)
