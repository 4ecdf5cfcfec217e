"""A run of every released format must open whole, for ever. Never edit or remake one: add the next format's."""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from capmodel import pipeline
from capmodel.version import FORMAT

STORED = Path(__file__).parent / "stored"
RUNS = sorted(path.parent for path in STORED.glob("*/*/manifest.json"))


@pytest.fixture(params=RUNS, ids=lambda path: f"{path.parent.name}-{path.name}")
def run(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "run")


def test_every_format_has_a_run():
    assert {path.parent.name for path in RUNS} == {f"format-{number}" for number in range(1, FORMAT + 1)}


def test_it_verifies_and_reports_the_same_figures(run):
    then = json.loads((run / "summary.json").read_text())
    assert pipeline.verify(run, refit=True)["failures"] == []
    now = pipeline.report(run, html=False)
    assert pq.read_table(run / "losses").num_rows == now["scenarios"] and now.keys() >= then.keys()
    assert now["scr"]["value"] == pytest.approx(then["scr"]["value"], rel=1e-9)
    assert now["standalone"]["by_risk"] == pytest.approx(then["standalone"]["by_risk"], rel=1e-6)
    assert pipeline.compare(shutil.copytree(run, run.with_name("same")), run)["change"] == 0
