import csv
import json
import math

import numpy as np
import pytest

from capmodel.errors import InputError
from capmodel.pipeline.explaining import export, sensitivity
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


def test_export_gives_the_scenarios_either_side_of_the_var(run_spec, tmp_path):
    simulation = {"scenarios": 70_000, "seed": 1, "store": "none"}
    var = run_spec(small_spec(marginals=normal_risks("a", "=b"), loss="a + `=b`", simulation=simulation))["loss"]["var"]
    assert cli("export", tmp_path / "run", "--count", 11).exit_code == 0
    header, *rows = csv.reader((tmp_path / "run" / "scr_scenarios.csv").read_text().splitlines())
    rows = np.array(rows, dtype=float)
    assert header == ["scenario", "loss", "weight", "loss:total", "a", "'=b"]
    assert (len(rows), rows[5, 1]) == (11, var)
    assert (rows[:, 4] + rows[:, 5] == rows[:, 1]).all()
    assert export(tmp_path / "run", tmp_path / "top.csv", count=4, loss=99)["scenarios"] == 4
    with pytest.raises(InputError, match="inside the run"):
        export(tmp_path / "run", tmp_path / "run" / "model.json")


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
