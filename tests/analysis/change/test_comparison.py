import math

import numpy as np
import pytest
from scipy import stats

from capmodel import pipeline
from capmodel.pipeline import compare
from tests.support import Z995, cli, normal_risks, small_spec

MANY = {"scenarios": 100_000, "seed": 1}
FEW = {"scenarios": 16_000, "seed": 1}
WIDER = normal_risks("a", "b") | {"a": {"family": "normal", "mean": 0, "sd": 2}}


@pytest.fixture
def compared(write_spec, tmp_path):
    def run(old, new):
        for name, sections in (("old", old), ("new", new)):
            pipeline.simulate(write_spec(small_spec(**{"simulation": MANY} | sections)), tmp_path / name, force=True)
        result = compare(tmp_path / "old", tmp_path / "new")
        assert sum(step["change"] for step in result["steps"]) == pytest.approx(
            result["new"] - result["old"], abs=1e-12
        )
        return result, {step["cause"]: step for step in result["steps"]}

    return run


def assert_step(step, variance_before, variance_after):
    exact = Z995 * (math.sqrt(variance_after) - math.sqrt(variance_before))
    assert abs(step["change"] - exact) < 4 * step["standard_error"] < abs(exact)


def test_each_cause_matches_its_closed_form(compared):
    new = {"marginals": WIDER, "correlation": {"default": 0.75}, "loss": "a + 2 * b", "simulation": MANY | {"seed": 2}}
    result, steps = compared({}, new)
    assert list(steps) == ["marginals", "correlations", "copula", "loss_function", "simulation_noise"]
    assert_step(steps["marginals"], 3, 7)
    assert_step(steps["correlations"], 7, 8)
    assert_step(steps["loss_function"], 8, 14)
    assert steps["copula"]["change"] == 0
    assert 0 < abs(steps["simulation_noise"]["change"]) < 4 * steps["simulation_noise"]["standard_error"]
    assert {"section": "correlation", "item": "a/b", "old": "0.5", "new": "0.75"} in result["differences"]
    assert [row["section"] for row in result["differences"]] == ["marginals", "correlation", "loss", "simulation"]


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        ({"copula": {"family": "t", "df": 3}}, "copula"),
        ({"copula": {"family": "gumbel", "theta": 2}, "correlation": None}, "copula"),
        ({"report": {"level": 0.99, "basis": "mean"}}, "measure"),
        ({"simulation": MANY | {"sampler": "importance"}}, "simulation_noise"),
        ({"marginals": normal_risks("b", "a") | {"a": WIDER["a"]}}, "marginals"),
    ],
)
def test_one_change_is_one_step(compared, new, cause):
    _, steps = compared({}, new)
    assert [name for name, step in steps.items() if step["change"]] == [cause]


def test_risks_come_and_go(compared):
    old = {"marginals": normal_risks("gone", "a", "b"), "loss": "a + b + gone"}
    new = {"marginals": WIDER | normal_risks("come"), "loss": "a + b + come", "correlation": {"default": 0.25}}
    _, steps = compared(old, new)
    assert_step(steps["risks_removed"], 6, 3)
    assert_step(steps["marginals"], 3, 7)
    assert_step(steps["correlations"], 7, 6)
    assert steps["loss_function"]["change"] == 0
    assert_step(steps["risks_added"], 6, 8.5)


def test_a_submodel_changes_or_takes_a_marginals_place(compared):
    def with_shocks(rate):
        shocks = {"model": "poisson_shocks", "shocks": [{"rate": rate, "hits": {"b": 1}}]}
        return {"marginals": normal_risks("a"), "submodels": {"s": shocks}, "correlation": None}

    for old in ({}, with_shocks(1)):
        _, steps = compared(old, with_shocks(4))
        assert [name for name, step in steps.items() if step["change"]] == ["submodels"]


def test_a_model_between_the_two_that_fails_is_passed_over(compared, warned):
    positive = normal_risks("a", "b") | {"a": {"family": "lognormal", "mu": 0, "sigma": 2}}
    _, steps = compared({"marginals": positive, "loss": "log(a) + b"}, {})
    assert_step(steps["loss_function"], 7, 3)
    assert "counted with the next" in warned[-1]


def test_the_gate_on_the_move(compared, tmp_path):
    compared({}, {"loss": "0.8 * (a + b)", "checks": {"max_scr_change": 0.1}})
    failed = cli("compare", tmp_path / "old", tmp_path / "new")
    assert failed.exit_code == 3
    assert "max_scr_change failed: the size of the SCR's relative change is 0.2" in failed.stderr
    assert cli("compare", tmp_path / "old", tmp_path / "new", "--set", "checks.max_scr_change=0.3").exit_code == 0
    assert "are the same" in cli("compare", tmp_path / "new", tmp_path / "new").stdout


def over_file(path, correlation):
    """a and b are the file's columns, and x and y are added to them."""
    rows = np.random.default_rng(1).multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 300)
    np.savetxt(path, rows, delimiter=",", header="a,b", comments="")
    copula = {"family": "empirical", "file": path.name}
    return {"marginals": normal_risks(*"abxy"), "copula": copula, "loss": "a + b + x + y", "simulation": FEW}


def test_another_scenario_file_is_a_change_of_copula(compared, tmp_path):
    _, steps = compared(over_file(tmp_path / "q1.csv", 0.1), over_file(tmp_path / "q2.csv", 0.8))
    assert [name for name, step in steps.items() if step["change"]] == ["copula"]


def test_every_column_of_a_scenario_file_may_go(compared, tmp_path):
    new = {"marginals": normal_risks("x", "y"), "loss": "x + y", "simulation": FEW}
    _, steps = compared(over_file(tmp_path / "q1.csv", 0.5), new)
    assert_step(steps["risks_removed"], 10, 3)


@pytest.mark.parametrize("copula", [{"family": "t", "df": 3}, {"family": "gumbel", "theta": 2}])
def test_the_noise_of_losing_the_copula_stays_with_the_removed_risk(compared, copula):
    alone = {"marginals": normal_risks("a"), "copula": None, "correlation": None, "loss": "a", "simulation": FEW}
    _, steps = compared({"copula": copula, "simulation": FEW}, alone)
    assert [name for name, step in steps.items() if step["change"]] == ["risks_removed"]


def with_bonds(path, factor="f", name="bonds", link="factor", rho=0.4, **sections):
    path.write_text("exposure,pd,lgd\n" + "1,0.05,1\n" * 30)
    submodels = {name: {"model": "merton", "portfolio": path.name, "rho": rho, link: factor}}
    spec = {"marginals": normal_risks(factor, "a", "b"), "submodels": submodels, "correlation": {"default": -0.4}}
    return spec | {"loss": f"`{name}` + 3 * a + b - `{factor}`", "simulation": FEW} | sections


@pytest.mark.parametrize(
    ("old", "new", "causes"),
    [
        ({}, {"factor": "the economy"}, []),
        ({"link": "driver"}, {"link": "driver", "factor": "g", "name": "credit"}, []),
        ({}, {"factor": "g", "rho": 0.2, "correlation": {"default": 0.3}}, ["submodels", "correlations"]),
    ],
)
def test_a_renamed_factor_or_submodel_is_no_step(compared, tmp_path, old, new, causes):
    result, steps = compared(with_bonds(tmp_path / "bonds.csv", **old), with_bonds(tmp_path / "bonds.csv", **new))
    assert [name for name, step in steps.items() if step["change"]] == [*causes, "simulation_noise"]
    assert {"section": "renamed", "item": "f", "old": "f", "new": new["factor"]} in result["differences"]
    assert abs(steps["simulation_noise"]["change"]) < 4 * steps["simulation_noise"]["standard_error"]


@pytest.mark.parametrize(
    "copula",
    [
        lambda a, b: {"family": "individuated_t", "df": {a: 3, b: 5, "c": 9}},
        lambda a, b: {"family": "clayton", "theta": 2},
    ],
)
def test_renamed_risks_are_known_by_their_effects(compared, copula):
    def spec(a, b, sd):
        marginals = normal_risks(b, "c") | {a: {"family": "normal", "mean": 0, "sd": sd}}
        return {"marginals": marginals, "copula": copula(a, b), "loss": f"{a} + 2 * {b} + {a} * c", "simulation": FEW}

    _, steps = compared(spec("a", "b", 1), spec("y", "x", 2))
    assert steps["risks_renamed"]["description"] == "b to x, a to y"
    assert [name for name, step in steps.items() if step["change"]] == ["marginals", "simulation_noise"]


def test_entities_come_change_and_go(compared, tmp_path):
    loss, gated = {"x": "a", "y": "b"}, {"loss": "2 * x", "measure": "tvar", "checks": {"max_scr_change": 0.5}}
    old = {"loss": loss, "entities": {"stays": {"loss": "x"}, "goes": {"loss": "y"}}, "views": {"same": "y"}}
    new = {"loss": loss, "entities": {"stays": gated, "comes": {"loss": "y"}}, "views": {"same": "y"}}
    result, steps = compared(old, new)
    assert_step(steps["loss_function"], 3, 7)
    for own in result["entities"].values():
        assert own["steps"][-1]["scr"] == pytest.approx(own["new"], abs=1e-12)
    stays = {step["cause"]: step for step in result["entities"]["stays"]["steps"]}
    assert_step(stays["loss_function"], 1, 4)
    exact = 2 * (stats.norm.pdf(Z995) / 0.005 - Z995)
    assert abs(stays["measure"]["change"] - exact) < 4 * stays["measure"]["standard_error"] and "measure" not in steps
    assert [step["cause"] for name in ("comes", "goes") for step in result["entities"][name]["steps"]] == [
        "added",
        "removed",
    ]
    assert result["entities"]["comes"]["runs"]["old"] is None and result["views"]["same"]["change"] == 0
    assert [(gate["passed"], gate["what"][-5:]) for gate in result["checks"]] == [(False, "stays")]
    relaxed = compare(tmp_path / "old", tmp_path / "new", overrides={"entities.stays.checks.max_scr_change": 2})
    assert relaxed["checks"][0]["passed"]


def ceded(treaties, loss, factor="a", sources=("large",)):
    """One claim of 10 in every other year, and more as the factor rises."""
    claims = {
        "model": "claims",
        "frequency": {"family": "poisson", "mean": 0.5},
        "severity": {"family": "uniform", "low": 9.999, "high": 10},
    }
    submodels = {name: claims | {"intensity": f"exp(0 * {factor})"} for name in sources}
    treaties = {
        name: {"type": "xl", "covers": list(sources), "attachment": at, "limit": 99} for name, at in treaties.items()
    }
    spec = {"marginals": normal_risks(factor, "b"), "submodels": submodels, "treaties": treaties or None}
    return spec | {"loss": loss, "simulation": FEW}


@pytest.mark.parametrize(
    ("old", "new", "moves"),
    [
        (ceded({}, "large"), ceded({"xl": 4}, "large - xl"), {"reinsurance": -18}),
        (ceded({"xl": 4}, "large - xl"), ceded({}, "2 * large"), {"reinsurance": 18, "loss_function": 30}),
        (ceded({"xl": 4}, "large - xl"), ceded({"xl": 5}, "large - xl", factor="f"), {"reinsurance": 3}),
        (ceded({"xl": 4}, "large - xl"), ceded({"other": 5}, "large - other"), {"reinsurance": 3}),
        (ceded({"xl": 4}, "large - xl"), ceded({"other": 4}, "2 * (large - other)"), {"loss_function": 12}),
        (
            ceded({"xl": 4}, "large - xl + xl_premium"),
            ceded({"other": 5}, "large - other + 7"),
            {"reinsurance": 3, "loss_function": 7},
        ),
        (
            ceded({"xl": 4}, "large - xl"),
            ceded({}, "large - half + 7")
            | {"treaties": {"half": {"type": "quota_share", "covers": ["large"], "share": 0.5}}},
            {"reinsurance": 3, "loss_function": 7},
        ),
        (
            ceded({"xl": 4}, "large + more - xl", sources=("large", "more")),
            ceded({"xl": 4}, "large - xl"),
            {"risks_removed": -4},
        ),
    ],
)
def test_treaties_come_change_and_go(compared, old, new, moves):
    """At 99.5% there are 3 claims from one source, and 4 from two."""
    _, steps = compared(old, new)
    found = {name: step["change"] for name, step in steps.items() if abs(step["change"]) > 0.01}
    assert found == pytest.approx(moves, abs=0.01)
