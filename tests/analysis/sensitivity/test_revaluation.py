import json
import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

from capmodel import pipeline
from capmodel.calibration import calibrate
from capmodel.model import Model
from capmodel.pipeline import sensitivity
from tests.support import Z995, cli, normal_risks, small_spec


def assert_change(row, exact):
    assert abs(row["change"] - exact) < 4 * row["standard_error"] < abs(exact)


@pytest.mark.parametrize("sampler", ["random", "sobol", "importance"])
def test_common_random_numbers_resolve_small_changes(run_spec, tmp_path, sampler):
    named = {
        "nothing": {"name": "other"},
        "larger": {"loss": "1.001 * (a + b)"},
        "closer": {"correlation.default": 0.6},
        "rarer": {"report.level": 0.999},
        "heavier": {"copula": {"family": "t", "df": 3}},
    }
    simulation = {"scenarios": 50_000, "seed": 1, "sampler": sampler}
    summary = run_spec(small_spec(sensitivities=named, simulation=simulation))
    rows, scr = sensitivity(tmp_path / "run")["sensitivities"], summary["scr"]
    assert (rows["nothing"]["change"], rows["nothing"]["standard_error"]) == (0, 0)
    assert rows["larger"]["change"] == pytest.approx(0.001 * scr["value"])
    assert rows["larger"]["standard_error"] < 0.002 * scr["standard_error"]
    assert_change(rows["closer"], Z995 * (math.sqrt(3.2) - math.sqrt(3)))
    assert_change(rows["rarer"], math.sqrt(3) * (3.090232 - Z995))
    assert rows["heavier"]["change"] > 0


def test_the_error_of_a_change_matches_its_spread_over_seeds(run_spec, tmp_path):
    rows = []
    for seed in range(25):
        run_spec(
            small_spec(sensitivities={"x": {"marginals.a.sd": 1.5}}, simulation={"scenarios": 16_000, "seed": seed})
        )
        rows.append(sensitivity(tmp_path / "run")["sensitivities"]["x"])
    assert 0.6 < np.std([r["change"] for r in rows], ddof=1) / np.mean([r["standard_error"] for r in rows]) < 1.5


def test_the_default_set_moves_correlations_the_adverse_way(run_spec, tmp_path):
    marginals = {risk: entry | {"category": risk * 2} for risk, entry in normal_risks("a", "b").items()}
    run_spec(small_spec(marginals=marginals, loss="a - b", simulation={"scenarios": 100_000, "seed": 1}))
    result = json.loads(cli("sensitivity", tmp_path / "run", "--json").stdout)
    rows = result["sensitivities"]
    assert result["default_set"]
    assert_change(rows["correlations between aa and bb up"], Z995 * (math.sqrt(1.2) - 1))
    assert_change(rows["correlations of all risks down"], Z995 * (math.sqrt(0.8) - 1))
    assert_change(rows["scale a"], Z995 * (math.sqrt(1.11) - 1))
    assert rows["t copula"]["change"] > 0


@pytest.mark.parametrize(
    ("copula", "names"),
    [
        ({"family": "individuated_t", "df": {"a": 3, "b": 9}}, {"df halved", "df doubled", "gaussian copula"}),
        ({"family": "clayton", "theta": 2}, {"gaussian copula", "t copula"}),
    ],
)
def test_the_default_set_suits_the_copula(run_spec, tmp_path, copula, names):
    run_spec(small_spec(copula=copula))
    rows = sensitivity(tmp_path / "run")["sensitivities"]
    assert {name for name in rows if not name.startswith(("scale", "correlations"))} == names
    assert all(rows[name]["change"] for name in names)


def test_a_file_that_only_a_sensitivity_names_is_kept_with_the_run(run_spec, tmp_path):
    (tmp_path / "other.csv").write_text("term,coefficient\na,2\nb,2\n")
    summary = run_spec(small_spec(sensitivities={"[red]": {"loss": {"x": {"polynomial": "other.csv"}}}}))
    (tmp_path / "other.csv").unlink()
    assert "[red]" in cli("sensitivity", tmp_path / "run").stdout
    saved = json.loads((tmp_path / "run" / "sensitivity.json").read_text())
    assert saved["sensitivities"]["[red]"]["change"] == pytest.approx(summary["scr"]["value"])


def test_check_lists_every_faulty_sensitivity(refusal):
    named = {"x": {"marginals.a.sd": -1}, "y": {"loss": "a + c"}, "z": {"simulation.seed": 2}}
    lines = refusal(small_spec(sensitivities=named)).splitlines()
    for line, words in zip(
        lines, ["x: marginals.a.sd", "y: loss: unknown name 'c'", "z: simulation.seed"], strict=True
    ):
        assert "spec.yaml:" in line
        assert f"sensitivities.{words}" in line


def test_the_default_set_leaves_a_scenario_files_own_correlations(run_spec, tmp_path):
    np.savetxt(
        tmp_path / "esg.csv", np.random.default_rng(1).normal(size=(2000, 2)), "%g", ",", header="a,b", comments=""
    )
    marginals = {risk: normal | {"category": "market"} for risk, normal in normal_risks("a", "b").items()}
    copula = {"family": "empirical", "file": "esg.csv"}
    run_spec(small_spec(marginals=marginals | normal_risks("x"), copula=copula, loss="a + b + x"))
    rows = sensitivity(tmp_path / "run")["sensitivities"]
    assert "correlations within market up" not in rows
    assert (
        rows["correlations of all risks up"]["scr"] == rows["correlations between market and uncategorised up"]["scr"]
    )
    assert_change(rows["correlations of all risks up"], Z995 * (math.sqrt(5.4) - math.sqrt(5)))


def test_each_entity_moves_on_its_own_measure_and_the_group_on_eligible_funds(run_spec, tmp_path):
    entities = {
        "p": {"loss": "x", "own_funds": 6, "ring_fenced": 6},
        "q": {"loss": "y", "own_funds": 5, "non_transferable": 5, "measure": "tvar", "level": 0.9},
    }
    named = {"wider": {"marginals.a.sd": 1.5, "marginals.b.sd": 2}, "fewer": {"views": None}}
    sections = {"loss": {"x": "a", "y": "b"}, "entities": entities, "views": {"gap": "x - y"}}
    summary = run_spec(small_spec(**sections, sensitivities=named, simulation={"scenarios": 50_000, "seed": 1}))
    result = sensitivity(tmp_path / "run")
    assert result["base"]["solvency_ratio"] == summary["solvency_ratio"]
    own = {name: figures["sensitivities"]["wider"] for name, figures in (result["entities"] | result["views"]).items()}
    assert_change(own["p"], 0.5 * Z995)
    assert_change(own["q"], stats.norm.pdf(stats.norm.isf(0.1)) / 0.1)
    assert_change(own["gap"], Z995 * (math.sqrt(3.25) - 1))
    assert own["q"]["solvency_ratio"] == 5 / own["q"]["scr"]
    # Only p's own SCR and q's Euler share, Cov(y, x + y) / Var(x + y) of the group's, are eligible.
    assert result["sensitivities"]["wider"]["solvency_ratio"] == pytest.approx(1.5 / 9.25**0.5 + 5.5 / 9.25, rel=0.04)
    assert result["views"]["gap"]["sensitivities"]["fewer"]["scr"] is None


@pytest.mark.parametrize(("link", "sign"), [("factor", 1), ("factor", -1), ("driver", 1), ("driver", -1)])
def test_up_is_adverse_for_a_risk_that_acts_only_through_a_submodel(run_spec, tmp_path, link, sign):
    (tmp_path / "bonds.csv").write_text("exposure,pd,lgd\n" + "1,0.05,1\n" * 30)
    submodels = {"bonds": {"model": "merton", "portfolio": "bonds.csv", "rho": 0.4, link: "a"}}
    run_spec(small_spec(submodels=submodels, loss=f"{sign} * bonds + 3 * b", correlation={"default": 0}))
    rows = sensitivity(tmp_path / "run")["sensitivities"]
    assert rows["correlations of all risks up"]["change"] > 0 > rows["correlations of all risks down"]["change"]


@pytest.mark.parametrize("sampler", ["random", "sobol", "importance"])
def test_shared_draws_give_the_figures_of_a_run_of_its_own(run_spec, tmp_path, sampler):
    """Each default variant is simulated with the others; a stated one that is alone shares nothing."""
    run_spec(small_spec(simulation={"scenarios": 20_000, "seed": 1, "sampler": sampler}))
    rows = sensitivity(tmp_path / "run")["sensitivities"]
    for name, change in {"scale b": {"loss": "a + 1.1 * b"}, "t copula": {"copula": {"family": "t", "df": 5}}}.items():
        alone = sensitivity(tmp_path / "run", overrides={"sensitivities.x": change})["sensitivities"]["x"]
        assert (alone["scr"], alone["standard_error"]) == pytest.approx(
            (rows[name]["scr"], rows[name]["standard_error"])
        )


def test_a_source_is_scaled_claim_by_claim_and_its_intensity_has_a_direction(run_spec, tmp_path):
    severity = {"family": "uniform", "low": 9.999, "high": 10}
    claims = {"model": "claims", "frequency": {"family": "poisson", "mean": 20}, "severity": severity}
    sections = {
        "submodels": {"large": claims | {"intensity": "exp(-0.3 * a)"}},
        "treaties": {"xl": {"type": "xl", "covers": ["large"], "attachment": 4, "limit": 99}},
    }
    run_spec(small_spec(**sections, loss="large - xl + 30 * b", correlation={"default": 0}))
    rows = sensitivity(tmp_path / "run")["sensitivities"]
    assert rows["scale large"]["change"] == pytest.approx(0, abs=1e-9)  # the treaty takes all of the rise
    assert rows["correlations of all risks up"]["change"] > 0


def test_a_run_of_format_1_is_revalued_with_its_own_draws(write_spec, tmp_path, monkeypatch):
    shocks = {"model": "poisson_shocks", "shocks": [{"rate": 3, "hits": {"hit": 1}}], "driver": "a"}
    named = {"nothing": {"name": "other"}, "larger": {"loss": "2 * (hit - 1.7 * a)"}}
    spec = write_spec(small_spec(submodels={"s": shocks}, loss="hit - 1.7 * a", sensitivities=named))
    pipeline.simulate(spec, tmp_path / "new")
    with monkeypatch.context() as patch:
        patch.setattr(calibrate, "Model", partial(Model, format=1))
        pipeline.simulate(spec, tmp_path / "run")
    result = sensitivity(tmp_path / "run")
    assert result["sensitivities"]["nothing"]["change"] == 0
    assert result["sensitivities"]["larger"]["change"] == pytest.approx(result["base"]["scr"])
    steps = pipeline.compare(tmp_path / "run", tmp_path / "new")["steps"]
    assert [step["cause"] for step in steps if step["change"]] == ["method"]
