"""Whole runs with sources and treaties."""

import base64
import json
import math
import pickle
import re

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import stats

from capmodel import pipeline
from capmodel.engine.simulator import Simulator
from capmodel.errors import InputError
from capmodel.numerics.streams import RandomDraws
from capmodel.store.run import Run
from tests.support import cli, normal_risks

LARGE = {
    "model": "claims",
    "frequency": {"family": "poisson", "mean": 10},
    "severity": {"family": "pareto", "shape": 3, "scale": 10},
}
LOW = {"type": "xl", "covers": ["large"], "attachment": 10, "limit": 10, "reinstatements": 1}


def simulation(scenarios=20_000, **keys):
    return {"simulation": {"scenarios": scenarios, "seed": 1, **keys}}


def at(rows, period):
    return next(row["loss"] for row in rows if row["return_period"] == period)


def test_two_layers_on_the_same_claims(run_spec):
    """Mata's (2000) example, against the distribution of each layer's losses by FFT."""
    count, treaties = 100_000, {"low": LOW, "high": LOW | {"attachment": 20}}
    spec = {"submodels": {"large": LARGE}, "treaties": treaties, "loss": "large - low - high"}
    summary = run_spec(spec | simulation(count) | {"report": {"percentiles": [0.995]}})
    assert summary["distributions"]["by_risk"]["large"]["percentiles"][0]["var"] == summary["scr"]["value"]
    claims, grid = stats.lomax(3, scale=10), np.arange(2**14) / 100
    for name, attachment in (("low", 10), ("high", 20)):
        masses = np.diff(claims.cdf(attachment + grid[:1000] + 0.005), prepend=0, append=1)
        annual = np.fft.irfft(np.exp(10 * (np.fft.rfft(masses, len(grid)) - 1)))
        found, exhausted = summary["treaties"][name], annual[2000:].sum()
        assert found["mean"] == pytest.approx(annual @ np.minimum(grid, 20), abs=4 * found["sd"] / count**0.5)
        assert found["exhaustion_probability"] == pytest.approx(exhausted, abs=4 * (exhausted / count) ** 0.5)
        assert found["attachment_probability"] == pytest.approx(-np.expm1(-10 * claims.sf(attachment)), abs=0.006)
    assert summary["standalone"]["by_risk"] == {"large": summary["scr"]["value"]}
    assert summary["allocation"]["by_risk"]["large"]["var"] == pytest.approx(summary["scr"]["value"])
    assert summary["biting_scenario_loss"] == pytest.approx(summary["scr"]["value"], rel=0.03)
    assert summary["variance_covariance"]["scr"] == pytest.approx(summary["scr"]["value"])
    assert at(summary["sources"]["large"]["oep"], 10) == pytest.approx(claims.isf(-math.log(0.9) / 10), rel=0.02)
    assert at(summary["sources"]["large"]["aep"], 200) == summary["programme"]["gross_scr"]


def test_annual_terms_are_used_up_in_order(run_spec, tmp_path):
    """In the first year the low layer pays 5, 10 and 5, so the layer after it sees 30, 30 and 13."""
    rows = "1,0.1,35\n1,0.1,40\n1,0.1,18\n2,0.2,18\n3,0.3,10\n"
    (tmp_path / "periods.csv").write_text("Period,PeriodWeight,Loss\n" + rows)
    layer = {"type": "xl", "covers": ["large"], "attachment": 20, "limit": 20}
    low = LOW | {"aggregate_deductible": 5, "reinstatement_rates": [1], "premium": 2}
    summary = run_spec(
        {
            "submodels": {"large": {"model": "year_table", "data": "periods.csv"}},
            "treaties": {"low": low, "beside": layer, "after": layer | {"net_of": ["low"]}},
            "loss": "large - low - after + low_premium",
            **simulation(),
        }
    )
    treaties = summary["treaties"]
    assert summary["sources"]["large"]["mean"] == pytest.approx(15.9)
    assert [treaty["mean"] for treaty in treaties.values()] == pytest.approx([2.6, 3.5, 2])
    assert [treaties["low"][key] for key in ("mean_premium", "exhaustion_probability")] == pytest.approx([2.32, 0.1])
    assert [treaty["capital_relief"] for treaty in treaties.values()] == pytest.approx([(93 - 35) - 57, 0, 20])
    assert treaties["low"]["cost_per_relief"] == pytest.approx(2.32 - 2.6)


@pytest.fixture
def table(tmp_path):
    """5,000 years of one exponential loss each, from the largest down."""
    losses = stats.expon.isf((np.arange(5000) + 0.5) / 5000)
    rows = np.column_stack([np.random.default_rng(1).permutation(5000) + 1, losses])
    np.savetxt(tmp_path / "ylt.csv", rows, "%.17g", ",", header="year,loss", comments="")
    return losses, {"submodels": {"cat": {"model": "year_table", "data": "ylt.csv", "years": 5000}}}


def test_a_table_alone_is_exact_for_every_seed_and_needs_no_file(run_spec, table, tmp_path):
    losses, spec = table
    found = [run_spec(spec | {"loss": "cat"} | simulation(seed=seed)) for seed in (1, 2)]
    assert [summary["scr"]["value"] for summary in found] == [losses[25]] * 2
    source = found[0]["sources"]["cat"]
    assert (at(source["aep"], 200), at(source["oep"], 1000)) == (losses[24], losses[4])
    assert (source["mean"], source["sd"]) == pytest.approx((losses.mean(), losses.std()))
    run = tmp_path / "run"
    (tmp_path / "ylt.csv").unlink()
    assert (run / "model.json").stat().st_size < 3000 and pipeline.verify(run, refit=True)["verified"]
    simulator, draws = Simulator(Run(run).model), RandomDraws(1, 0, 100)
    assert np.array_equal(pickle.loads(pickle.dumps(simulator)).risks(draws), simulator.risks(draws))
    next((run / "arrays").iterdir()).write_bytes(b"")
    with pytest.raises(InputError, match="arrays"):
        pipeline.report(run)


def test_a_tables_own_error_is_that_of_a_sample_of_its_years(run_spec, table, warned):
    views = {
        "tvar": {"loss": "cat", "measure": "tvar", "level": 0.99},
        "slight": {"loss": "x + cat / 100"},
        "rare": {"loss": "cat", "level": 0.999},
        "apart": {"loss": "x"},
    }
    summary = run_spec(table[1] | {"marginals": normal_risks("x"), "loss": "cat", "views": views} | simulation(100_000))
    errors = {name: view["scr"].get("year_tables") for name, view in summary["views"].items()}
    # An exponential's quantile has the variance p / (1 - p) / n, and its TVaR (1 + p) / (1 - p) / n.
    assert summary["scr"]["year_tables"] == {
        "standard_error": pytest.approx((199 / 5000) ** 0.5, rel=0.1),
        "is_bound": False,
    }
    assert errors["tvar"]["standard_error"] == pytest.approx((199 / 5000) ** 0.5, rel=0.1)
    assert errors["slight"]["standard_error"] < 0.01 and errors["apart"] is None  # 5,000 draws of x would give 0.07
    assert [message[:36] for message in warned if "beyond the level" in message] == [
        "views.rare: submodels.cat: only 5 of"
    ]


GROUP = {
    "marginals": normal_risks("cycle"),
    "submodels": {"large": LARGE | {"intensity": "exp(0.3 * cycle)"}, "other": LARGE},
    "treaties": {"low": LOW | {"covers": ["large", "other"], "limit": 40}},
    "loss": {"net": "large + other - low", "price": "10 * cycle"},
    "entities": {"insurer": {"loss": "net", "own_funds": 150}, "agent": {"loss": "price", "own_funds": 30}},
}


@pytest.mark.parametrize("sampler", ["sobol", "importance"])
def test_other_samplers_and_stores_allocate_the_net_loss(run_spec, tmp_path, sampler):
    spec = GROUP | {"report": {"measure": "tvar", "level": 0.9}}
    summary, lean = (run_spec(spec | simulation(16_000, sampler=sampler, store=store)) for store in ("all", "none"))
    assert summary == lean
    assert summary["sources"]["large"]["mean"] == pytest.approx(50 * math.exp(0.045), rel=0.03)
    shares = summary["entities"]["insurer"]["allocation"]["by_risk"]
    assert sum(share["capital"] for share in shares.values()) == pytest.approx(
        summary["entities"]["insurer"]["scr"]["value"]
    )
    assert pq.read_table(tmp_path / "run/scenarios").column_names == ["scenario", "cycle", "large", "other"]


def test_relief_is_the_scr_of_the_run_without_the_treaty_at_any_level(run_spec, tmp_path):
    spec = GROUP | {"report": {"basis": "mean"}} | simulation()
    bare = run_spec(
        spec | {"treaties": {"low": GROUP["treaties"]["low"] | {"share": 0}}, "report": {"basis": "mean", "level": 0.9}}
    )
    run_spec(spec)
    summary = pipeline.report(tmp_path / "run", overrides={"report.level": 0.9}, html=False)
    assert summary["treaties"]["low"]["capital_relief"] == pytest.approx(bare["scr"]["value"] - summary["scr"]["value"])


@pytest.mark.parametrize(
    ("shape", "scale", "limit", "meanless"),
    [(0.9, "1", 100, True), (0.9, "1", "unlimited", False), (3, "1 + exp(x)", 100, True)],
)
def test_moments_are_those_of_the_net_loss(run_spec, shape, scale, limit, meanless):
    large = LARGE | {"severity": {"family": "pareto", "shape": shape, "scale": 1}, "scale": scale}
    summary = run_spec(
        {
            "marginals": {"x": {"family": "student_t", "df": 30, "location": 0, "scale": 0.1}},
            "submodels": {"large": large},
            "treaties": {"top": {"type": "xl", "covers": ["large"], "attachment": 5, "limit": limit}},
            "loss": "large - top",
            **simulation(5000),
        }
    )
    assert any("mean of the loss does not exist" in message for message in summary["warnings"]) == meanless


def test_the_report_has_the_treaties(write_spec, tmp_path):
    result = cli("run", write_spec(GROUP | simulation(5000)), "--out", tmp_path / "run")
    low = json.loads((tmp_path / "run/summary.json").read_text())["treaties"]["low"]
    assert f"{low['mean']:.1f}" in next(line for line in result.stdout.splitlines() if line.startswith("low "))
    tower = re.search(r'"The towers" src="[^,]*,([^"]*)"', (tmp_path / "run/report.html").read_text())[1]
    assert "low: 40 xs 10" in base64.b64decode(tower).decode()
