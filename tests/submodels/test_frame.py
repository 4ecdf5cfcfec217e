"""What holds for any submodel: its place in the model, its driver, and its bits."""

import json

import numpy as np
import pyarrow.parquet
import pytest

from capmodel.engine.simulator import Simulator
from capmodel.model import Model
from capmodel.numerics.streams import RandomDraws
from tests.support import cli, normal_risks, small_spec

DRAWS = RandomDraws(1, 0, 5000)
GAMMA = {"family": "gamma", "shape": 2, "scale": 3}


def storms(**keys):
    shocks = [{"rate": 3, "hits": {"france": 1}}, {"rate": 2, "hits": {"france": 1, "germany": GAMMA}}]
    return {"storms": {"model": "poisson_shocks", "shocks": shocks, **keys}}


@pytest.fixture
def both(tmp_path):
    (tmp_path / "names.csv").write_text("exposure,pd,lgd\n1,0.05,1\n3,0.2,0.5\n")
    bonds = {"model": "merton", "portfolio": "names.csv", "factor": "a", "rho": 0.3}
    return small_spec(submodels={"bonds": bonds, **storms(driver="b")}, loss="a + bonds + france + germany")


def test_a_driver_makes_the_total_rise_and_leaves_other_risks_alone(fit_spec, warned):
    def risks(**keys):
        spec = small_spec(submodels=storms(**keys), loss="a + b + france + germany")
        return Simulator(fit_spec(spec)).risks(DRAWS)

    driven = risks(driver="b")
    assert not warned
    free = risks()
    assert "submodels.storms: independent" in warned[0]
    assert np.array_equal(driven[:2], free[:2])
    assert (np.diff(driven[2:].sum(axis=0)[np.argsort(driven[1])]) >= 0).all()


def test_the_same_bits_for_any_workers_and_a_longer_run(both, write_spec, tmp_path):
    def scenarios(count, workers):
        out = tmp_path / f"run{workers}"
        assert (
            cli("simulate", write_spec(both), "--out", out, "--scenarios", count, "--workers", workers).exit_code == 0
        )
        return pyarrow.parquet.read_table(out / "scenarios")

    assert scenarios(140_000, 3).slice(0, 70_001).equals(scenarios(70_001, 1))


def test_a_saved_model_gives_the_same_scenarios(both, fit_spec):
    model = fit_spec(both)
    restored = Model.from_json(json.loads(json.dumps(model.to_json(), allow_nan=False)))
    assert np.array_equal(Simulator(restored).risks(DRAWS), Simulator(model).risks(DRAWS))
    assert restored.to_json() == model.to_json()


def test_a_spec_needs_no_marginals(write_spec, tmp_path):
    spec = {"submodels": storms(base=0), "loss": "france + germany", "simulation": {"scenarios": 20_000, "seed": 1}}
    for command in (("fit", write_spec(spec), "--out"), ("simulate",), ("report",)):
        assert cli(*command, tmp_path / "run").exit_code == 0
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["standalone"]["by_risk"]["france"] == 12  # P(Poisson(5) ≤ 11) = 0.99455


def test_base_is_the_median_unless_stated(fit_spec):
    model = fit_spec({"submodels": storms(base={"germany": 1}, category="cat/wind"), "loss": "france + germany"})
    assert model.bases == {"france": 5, "germany": 1}
    assert model.category_tree["cat/wind"] == ("france", "germany")


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ({"submodels": storms(driver="c")}, "submodels.storms.driver: unknown risk 'c'"),
        ({"submodels": storms(base={"frnce": 0})}, "Did you mean 'france'"),
        ({"submodels": storms(), "marginals": normal_risks("a", "b", "france")}, "that name is taken"),
    ],
)
def test_refusals(refusal, sections, expected):
    assert expected in refusal(small_spec(**sections))


def test_submodels_alone_are_said_to_be_independent(fit_spec, warned):
    floods = {"model": "poisson_shocks", "shocks": [{"rate": 1, "hits": {"rhine": 1}}]}
    fit_spec({"submodels": {**storms(), "floods": floods}, "loss": "france + germany + rhine"})
    assert sum("independent" in message for message in warned) == 2
