import csv

import numpy as np
import pytest

from capmodel.errors import InputError
from capmodel.pipeline import export
from tests.support import cli, normal_risks, small_spec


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


def test_an_entitys_scenarios_lie_around_its_own_capital(run_spec, tmp_path):
    entities = {"up": {"loss": "x"}, "down/co": {"loss": "-y", "measure": "tvar", "level": 0.9}}
    scr = run_spec(small_spec(loss={"x": "a", "y": "b"}, entities=entities))["entities"]["down/co"]["scr"]["value"]
    result = export(tmp_path / "run", count=10, entity="down/co")
    header, *rows = csv.reader((tmp_path / "run" / "scr_scenarios_down_co.csv").read_text().splitlines())
    table = dict(zip(header, np.array(rows, dtype=float).T, strict=True))
    assert result["around"] == scr and table["loss:down/co"][4] <= scr < table["loss:down/co"][5]
    assert (table["loss:down/co"] == -table["b"]).all() and (table["loss"] == table["a"] - table["b"]).all()
