import pytest

from capmodel.report import text
from capmodel.report.plots import bars
from capmodel.report.plots.marks import GREEN, RED, Area
from tests.report.support import document_of, tables_in

SPEC = """
marginals: {x: {family: normal, mean: 0, sd: 1}}
submodels:
  large:
    model: claims
    frequency: {family: poisson, mean: 2}
    severity: {family: exponential, data: {file: claims.csv, column: size}}
  storm: {model: year_table, data: years.csv, years: 3}
loss: x + large + storm
simulation: {scenarios: 4000, seed: 1}
"""


def test_a_submodels_marginals_and_files_are_shown_and_counted(run_spec, tmp_path, warned):
    (tmp_path / "claims.csv").write_text("size\n1\n2\n4\n9\n")
    (tmp_path / "years.csv").write_text("year,loss\n1,5\n3,7\n")
    run_spec(SPEC)
    document = document_of(tmp_path / "run")
    assert [tuple(row.values()) for row in tables_in(document, "Assumptions")["What the submodels are made of"]] == [
        ("large", "frequency", "poisson", "mean 2", "stated"),
        ("large", "severity", "exponential", "mean 4", "claims.csv"),
        ("storm", "data", None, "", "years.csv"),
    ]
    (lead,) = (chapter.lead for chapter in document.chapters if chapter.title == "Assumptions")
    assert lead == "Risks fitted to data: 2. Risks set by judgement alone: 1."
    assert any("large: independent of all other risks. Give it `intensity` or `scale`" in one for one in warned)
    assert any("storm: independent of all other risks. Give it `scale` as" in one for one in warned)


@pytest.mark.parametrize(
    ("value", "shown"), [(0.5, "50.0%"), (0.001, "0.1%"), (0.0003, "0.03%"), (0.99996, "99.996%"), (0, "0.0%")]
)
def test_a_percentile_is_not_rounded_to_an_end(value, shown):
    assert text.percentile(value) == shown


@pytest.mark.parametrize(("of_funds", "colour"), [(False, GREEN), (True, RED)])
def test_a_fall_is_welcome_in_capital_and_not_in_own_funds(of_funds, colour):
    steps = [("before", 10, True), ("change", -2, False), ("after", 8, True)]
    panel = bars.waterfall(steps, text.Money(), as_bridge=True, of_funds=of_funds)
    assert [mark.colour for mark in panel.marks if isinstance(mark, Area)] == [colour]
