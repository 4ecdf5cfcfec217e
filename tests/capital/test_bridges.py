import math

import pytest
from scipy import stats

from tests.support import Z995, normal_risks, small_spec

MANY = {"scenarios": 200_000, "seed": 3}
EXPONENTIAL = {"family": "exponential", "mean": 1}


def steps_of(summary):
    formula = summary["variance_covariance"]
    steps = {step["cause"]: step for step in formula["bridge"]}
    assert formula["scr"] + sum(step["change"] for step in steps.values()) == pytest.approx(summary["scr"]["value"])
    return steps


def assert_only(steps, cause, exact):
    assert abs(steps[cause]["change"] - exact) < 4 * steps[cause]["standard_error"] < abs(exact)
    for other in {"marginals", "tail_dependence", "non_linearity"} - {cause}:
        assert abs(steps[other]["change"]) < 1e-3 * abs(exact)


def test_the_formula_takes_the_direction_of_harm_and_the_loss_at_base(run_spec):
    formula = run_spec(small_spec(loss="10 + a - b"))["variance_covariance"]
    assert formula["scr"] == pytest.approx(10 + Z995)
    assert formula["directions"] == {"a": "up", "b": "down"}


@pytest.mark.parametrize("basis", ["zero", "mean"])
def test_skewed_risks_are_the_marginals_step(run_spec, basis):
    marginals = {risk: {"family": "exponential", "mean": 1} for risk in "ab"}
    summary = run_spec(
        small_spec(marginals=marginals, correlation={"default": 0}, simulation=MANY, report={"basis": basis})
    )
    origin = math.log(2) if basis == "zero" else 1
    formula = 2 * origin + math.sqrt(2) * (math.log(200) - origin)
    assert summary["variance_covariance"]["scr"] == pytest.approx(formula - 2 * (basis == "mean"))
    assert_only(steps_of(summary), "marginals", stats.gamma.ppf(0.995, 2) - formula)


def test_a_t_copula_is_the_tail_dependence_step(run_spec):
    summary = run_spec(small_spec(copula={"family": "t", "df": 2}, correlation={"default": 0}, simulation=MANY))
    assert_only(steps_of(summary), "tail_dependence", summary["scr"]["value"] - math.sqrt(2) * Z995)


def test_a_curved_loss_is_the_non_linearity_step(run_spec):
    summary = run_spec(small_spec(loss="exp(a + b)", correlation={"default": 0}, simulation=MANY))
    formula = 1 + math.sqrt(2) * math.expm1(Z995)
    assert_only(steps_of(summary), "non_linearity", math.exp(math.sqrt(2) * Z995) - formula)


def test_the_bridge_from_the_components_sum(run_spec):
    plain = run_spec(small_spec(loss={"x": "a", "y": "b"}))
    taxed = run_spec(small_spec(loss={"x": "a", "y": "b"}, total="0.75 * (x + y)"))
    bridge, before = taxed["total_bridge"], plain["scr"]["value"]
    assert plain["total_bridge"] is None
    assert bridge["undiversified"] + bridge["diversification"] == pytest.approx(before)
    assert (bridge["sum_of_components"], bridge["effect_of_total"]) == pytest.approx((before, -0.25 * before))
    assert taxed["allocation"]["by_component"]["(effect of total)"]["var"] == pytest.approx(-0.25 * before)


def storms():
    return {"storms": {"model": "poisson_shocks", "shocks": [{"rate": 3, "hits": {"c": EXPONENTIAL}}], "driver": "a"}}


@pytest.mark.parametrize("basis", ["zero", "mean"])
@pytest.mark.parametrize(
    "third",
    [
        {"submodels": storms()},
        {"marginals": normal_risks("a", "b") | {"c": {"family": "normal", "mean": -5, "sd": 1, "base": 0}}},
        {"marginals": normal_risks("a", "b") | {"c": {"family": "bernoulli", "p": 0.7}}},
    ],
)
def test_a_linear_loss_has_no_non_linearity(run_spec, third, basis):
    summary = run_spec(small_spec(loss="a + b + 2 * c", report={"basis": basis}, **third))
    assert steps_of(summary)["non_linearity"]["change"] == pytest.approx(0, abs=1e-9)


def test_a_submodels_sampling_error_is_not_non_linearity(run_spec):
    summary = run_spec(small_spec(loss="c + 1e-6 * c^2 + a + b", submodels=storms()))
    assert abs(steps_of(summary)["non_linearity"]["change"]) < 1e-3
