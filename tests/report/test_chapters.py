"""Chapters that only some models have, and runs of earlier formats."""

import math

import pytest

from capmodel import pipeline
from capmodel.report.render.excel import render_excel
from capmodel.report.render.html import render_html
from tests.report.support import document_of, tables_in
from tests.support import ROOT, cli, small_spec


@pytest.mark.parametrize("run", sorted(ROOT.glob("tests/store/stored/format-1/*")), ids=lambda run: run.name)
def test_files_of_format_1_render(run):
    document = document_of(run)
    rows = next(rows for title, rows in tables_in(document, "Allocation").items() if title.startswith("By risk"))
    assert (
        f"{sum(row['Allocated SCR'] for row in rows):,.{document.chapters[0].money.decimals}f}"
        == document.cards[0].figure
    )
    assert document.cards[0].figure.encode() in render_html(document) and render_excel(document).startswith(b"PK")


def test_the_tail_dependence_is_of_the_corner_that_hurts(write_spec, tmp_path):
    spec = small_spec(copula={"family": "t", "df": 1}, correlation={"default": -0.5}, loss="b - a")
    pipeline.run(write_spec(spec), tmp_path / "run", html=False)
    (row,) = tables_in(document_of(tmp_path / "run"), "Dependence")["Tail dependence of the largest risks"]
    hurts = {"a/b": "low, high", "b/a": "high, low"}[row["Pair"]]
    assert row["Corner that hurts"] == hurts and row["In the limit"] == pytest.approx(0.5)  # 1 - √((1 - |ρ|) / 2)


def test_a_reserve_has_its_factors_residuals_and_errors(write_spec, tmp_path):
    write_spec("origin,1,2,3,4\n2022,100,150,180,189\n2023,110,176,200,\n2024,90,124,,\n2025,120,,,", "paid.csv")
    risk = {"family": "reserve", "triangle": {"file": "paid.csv", "cumulative": True}}
    spec = small_spec(marginals={"motor": risk}, copula=None, correlation=None, loss="motor")
    pipeline.run(write_spec(spec), tmp_path / "run", excel=True)
    tables = tables_in(document_of(tmp_path / "run"), "Reserves")
    assert [row["Factor"] for row in tables["motor: development factors"]] == pytest.approx([1.5, 380 / 326, 1.05])
    assert [row["Reserve"] for row in tables["motor: by origin"]][:2] == pytest.approx([0, 10])
    assert 'alt="motor: residuals"' in (tmp_path / "run/report.html").read_text()


def test_output_correlations_stand_beside_inputs_and_the_risk_margin_runs_off(write_spec, tmp_path):
    report = {"percentiles": [0.5, 0.995], "risk_margin": {"run_off": [1, 0.5], "discount": 0, "cost_of_capital": 0.06}}
    result = cli("run", write_spec(small_spec(loss="a - exp(b)", report=report)), "--out", tmp_path / "run", "--excel")
    document = document_of(tmp_path / "run")
    (row,) = tables_in(document, "Stand-alone losses")["Correlations in and out"]
    assert (row["Put in"], row["Between the moves that hurt"]) == (0.5, -0.5)
    assert row["Pearson of the losses"] == pytest.approx(-0.5 / math.sqrt(math.e - 1), abs=0.04)
    first, second = tables_in(document, "Risk margin")["Run-off"]
    assert first["Cost"] == pytest.approx(0.06 * first["Projected SCR"]) == 2 * second["Cost"]
    assert f"Risk margin {first['Cost'] + second['Cost']:.4f}" in result.stdout
