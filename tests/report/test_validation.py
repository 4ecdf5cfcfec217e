"""Every statistic in validation.json is in the report."""

import json
from dataclasses import astuple

import numpy as np
import pytest
import yaml

from capmodel import notices, pipeline
from capmodel.report.document import Plot, Table, cell_text
from tests.analysis.validation.support import data_spec, t_rows
from tests.report.support import document_of, headings_in, tables_in

# Series that the page draws or sums up, and whose every entry only the workbook has.
SERIES = ("rolling", "qq.probability")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("validation")
    settings = {
        "candidates": ["gaussian", "t", "gumbel"],
        "bootstrap": 3,
        "parameter_risk": {"replicates": 3, "scenarios": 2000},
    }
    spec = data_spec(
        folder,
        t_rows(130, 3, 0.5, 4),
        family="normal",
        data={"date": "date"},
        horizon="1m",
        copula={"family": "t", "df": 4},
        correlation={"estimate": "kendall"},
        simulation={"scenarios": 5000, "seed": 1},
        validation=settings,
    )
    (folder / "spec.yaml").write_text(yaml.safe_dump(spec))
    with notices.collected():
        pipeline.simulate(folder / "spec.yaml", folder / "run")
        pipeline.validate(folder / "run", workers=1)
        pipeline.report(folder / "run")
    return folder / "run"


def leaves(node, path=""):
    if isinstance(node, dict):
        for key, value in node.items():
            yield from leaves(value, f"{path}.{key}")
    elif isinstance(node, list | tuple):
        for value in node:
            yield from leaves(value, path)
    elif isinstance(node, int | float) and not isinstance(node, bool):
        yield path, node


def numbers_shown(document, medium):
    found = []
    for part in (p for c in document.chapters if c.title.startswith("Validation") for p in c.shown_in(medium)):
        found += part.rows if isinstance(part, Table) else [astuple(m)[:2] for p in part.panels for m in p.marks]
    return {value for _, value in leaves(found)}


def test_every_statistic_is_shown(run):
    document, page = document_of(run), (run / "report.html").read_text()
    on_page, in_workbook = numbers_shown(document, "page"), numbers_shown(document, "workbook")
    statistics = list(leaves(json.loads((run / "validation.json").read_text())))
    absent = {
        path
        for path, value in statistics
        if value not in on_page and not (value in in_workbook and any(name in path for name in SERIES))
    }
    # These say what the figures are of, and stand in headings or in words.
    assert len(statistics) > 2000
    assert {path for path in absent if not path.endswith((".level", ".far_tail.z", ".format", ".seed"))} == set()
    tables = [part for chapter in document.chapters for part in chapter.shown_in("page") if isinstance(part, Table)]
    cells = {
        cell_text(row[-1], "decimal", 0)
        for table in tables
        for row in table.rows
        if table.columns[-1].style == "decimal"
    }
    assert cells and all(f">{cell.replace('-', '−')}<" in page for cell in cells)


def test_the_models_correlations_stand_beside_the_datas(run):
    rows = tables_in(document_of(run), "Validation of pairs")["Correlations"]
    assert [row["In the model"] for row in rows] == pytest.approx([np.sin(np.pi * row["Kendall"] / 2) for row in rows])


def test_every_marginal_is_drawn_against_its_data(run):
    (chapter,) = [one for one in document_of(run).chapters if one.title == "Validation of marginals"]
    plots = {part.title: [panel.title for panel in part.panels] for part in chapter.parts if isinstance(part, Plot)}
    assert plots == {f"{risk}: normal": ["QQ plot", "Lower tail", "Upper tail"] for risk in "abc"}
    assert chapter.title in headings_in(run)
