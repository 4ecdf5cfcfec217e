"""Allocation, the biting scenario and the reverse stress test, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from capmodel.capital.allocation import conditional
from tests.support import Z995, normal_risks, small_spec

MANY = {"scenarios": 200_000, "seed": 3}
TAIL_MEAN = stats.norm.pdf(Z995) / 0.005


def assert_adds_up(summary):
    for rows in summary["allocation"].values():
        for measure in ("var", "tvar"):
            total = sum(row[measure] for row in rows.values())
            assert total == pytest.approx(summary["allocated"][measure], rel=1e-10, abs=1e-10)
    assert summary["allocated"]["var"] == summary["scr"]["value"]


def assert_near(row, measure, exact):
    assert abs(row[measure] - exact) < 4 * row[f"{measure}_standard_error"] < 0.1 * abs(exact)


def test_a_normal_model_matches_its_closed_forms(run_spec):
    marginals = normal_risks("a", "b", "c")
    for risk, category in zip("abc", ["market/equity", "life", "market/rates"], strict=True):
        marginals[risk]["category"] = category
    loss = {"x": "3 * a + 5", "y": "2 * b + c"}
    summary = run_spec(small_spec(marginals=marginals, loss=loss, simulation=MANY, report={"own_funds": 20}))
    weights, matrix = np.array([3, 2, 1]), 0.5 + 0.5 * np.eye(3)
    pulls = matrix @ weights / 5  # the loss has sd 5
    assert_adds_up(summary)
    for risk, weight, pull in zip("abc", weights, pulls, strict=True):
        assert_near(summary["allocation"]["by_risk"][risk], "var", weight * pull * Z995)
        assert_near(summary["allocation"]["by_risk"][risk], "tvar", weight * pull * TAIL_MEAN)
        biting, stress = summary["biting_scenario"][risk], summary["reverse_stress"]["risks"][risk]
        assert abs(biting["value"] - pull * Z995) < 4 * biting["standard_error"]
        assert biting["percentile"] == pytest.approx(stats.norm.cdf(biting["value"]))
        assert abs(stress["value"] - pull * 3) < 4 * stress["standard_error"]
    assert summary["allocation"]["by_risk"]["(loss at base)"]["var"] == 5
    assert summary["reverse_stress"]["scenario_loss"] == pytest.approx(20)
    assert [node["path"] for node in summary["category_tree"]] == ["market", "market/equity", "market/rates", "life"]
    market = summary["category_tree"][0]
    assert market["undiversified"] == pytest.approx(4 * Z995)
    assert market["diversified"] == pytest.approx(13**0.5 * Z995, rel=0.02)
    assert market["allocated"] == pytest.approx(sum(node["allocated"] for node in summary["category_tree"][1:3]))


def test_errors_match_the_spread_over_seeds(run_spec):
    specs = (small_spec(loss="3 * a + b", simulation={"scenarios": 16_000, "seed": seed}) for seed in range(30))
    rows = [run_spec(spec)["allocation"]["by_risk"]["a"] for spec in specs]
    for measure in ("var", "tvar"):
        stated = np.mean([row[f"{measure}_standard_error"] for row in rows])
        assert 0.6 < np.std([row[measure] for row in rows], ddof=1) / stated < 1.5


def test_gamma_risks_share_in_proportion_to_shape_on_the_mean_basis(run_spec):
    marginals = {"a": {"family": "gamma", "shape": 1, "scale": 1}, "b": {"family": "gamma", "shape": 3, "scale": 1}}
    spec = small_spec(marginals=marginals, copula={"family": "independence"}, correlation=None, simulation=MANY)
    summary = run_spec(spec | {"loss": {"x": "a", "y": "b - 9"}, "report": {"basis": "mean"}})
    assert_adds_up(summary)
    assert list(summary["allocation"]["by_risk"]) == ["a", "b"]
    for by, name in (("by_risk", "b"), ("by_component", "y")):
        assert_near(summary["allocation"][by][name], "var", 0.75 * (stats.gamma.ppf(0.995, 4) - 4))


def test_on_an_atom_the_scenarios_at_it_are_averaged(run_spec):
    marginals = {"a": {"family": "poisson", "mean": 1}, "b": {"family": "poisson", "mean": 3}}
    spec = small_spec(marginals=marginals, copula={"family": "independence"}, correlation=None, simulation=MANY)
    summary = run_spec(spec | {"loss": {"x": "a", "y": "b"}})
    assert_adds_up(summary)
    assert summary["scr"]["value"] == stats.poisson.ppf(0.995, 4) == 10
    assert_near(summary["allocation"]["by_component"]["y"], "var", 7.5)
    assert_near(summary["allocation"]["by_component"]["y"], "tvar", 0.75 * summary["loss"]["tvar"])


@pytest.mark.parametrize("basis", ["zero", "mean"])
@pytest.mark.parametrize(
    "sections",
    [
        {"loss": {"x": "exp(a) * b + 4", "y": "layer(a + b, 1, 9)"}, "total": "x + max(y, 0.2) - min(0.25 * x, 2)"},
        {"loss": "min(a + b, 1)"},
        {"loss": "where(a > 2.55, a + b, 0)"},
        {"loss": "a / b"},
        {"loss": "7"},
        {"simulation": {"scenarios": 3, "seed": 1}},
    ],
)
def test_awkward_losses_still_add_up(run_spec, sections, basis):
    assert_adds_up(run_spec(small_spec(report={"basis": basis, "own_funds": 1}, **sections)))


def test_no_figure_depends_on_the_store_or_the_batches(run_spec, monkeypatch):
    def run(store):
        simulation = {"scenarios": 70_000, "seed": 1, "store": store}
        return run_spec(small_spec(loss="a + b + a * b", simulation=simulation, report={"own_funds": 3}))

    whole = run("all")
    assert run("tail") == run("none") == whole
    monkeypatch.setattr(conditional, "_BATCH_CELLS", 1)
    monkeypatch.setattr(conditional, "_SHORTEST_BATCH", 900)
    row, expected = (summary["allocation"]["by_risk"]["a"] for summary in (run("all"), whole))
    assert row == pytest.approx(expected, rel=0.2)
    assert (row["var"], row["tvar"]) == pytest.approx((expected["var"], expected["tvar"]), rel=1e-12)


def test_own_funds_beyond_every_scenario_have_no_reverse_stress(run_spec):
    stress = run_spec(small_spec(report={"own_funds": 50}))["reverse_stress"]
    assert stress["risks"] is None
    assert "too few" in stress["note"]
