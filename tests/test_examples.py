"""The manual's examples, the example specs, and the manual's tables against the code."""

import math
import re
import shlex
import shutil

import pytest

from capmodel import pipeline
from capmodel.cli.app import build_app
from capmodel.copulas.base import COPULAS
from capmodel.marginals.base import MARGINALS, MarginalRequest
from capmodel.permissions import allow_python
from capmodel.submodels.base import SUBMODELS
from tests.support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CONFIGS = sorted(path for path in ROOT.glob("configs/**/*.yaml") if "slow" not in path.parts)
QUICK = {"simulation": {"scenarios": 5000, "seed": 1}}


def blocks(language, pages=PAGES):
    found = (
        (page, re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)) for page in pages
    )
    return [pytest.param(text, id=f"{page.stem}-{index}") for page, texts in found for index, text in enumerate(texts)]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for name in ("configs", "sample_data"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "text", [block for block in blocks("yaml") if re.search("^loss:", block.values[0], re.MULTILINE)]
)
def test_a_spec_in_the_manual_runs(text, checkout):
    (checkout / "configs/example.yaml").write_text(text)
    with allow_python():
        assert pipeline.run("configs/example.yaml", overrides=QUICK, html=False)["scr"]["value"] is not None


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.stem)
def test_an_example_spec_runs(path, tmp_path):
    with allow_python():
        assert pipeline.run(path, tmp_path / "run", overrides=QUICK, html=False)["scr"]["value"] is not None


@pytest.mark.parametrize("text", blocks("python", [ROOT / "docs/api.md"]))
def test_the_python_examples_run(text, checkout, capsys):
    exec(text, {})
    assert capsys.readouterr().out


def test_the_first_commands_of_the_readme_give_an_scr(checkout):
    first = blocks("sh", PAGES[:1])[0].values[0]
    results = [cli(*shlex.split(line, comments=True)[1:]) for line in first.splitlines() if line.startswith("capmodel")]
    assert [result.exit_code for result in results] == [0, 0] and "\nSCR " in results[1].stdout


def test_every_command_line_in_the_manual_is_one_that_capmodel_takes():
    from typer.main import get_command

    commands = get_command(build_app()).commands
    lines = [
        line for page in PAGES for line in re.findall(r"capmodel ([a-z]+) ([^`\n|#&]*--[^`\n|#&]*)", page.read_text())
    ]
    for name, arguments in lines:
        flags = {flag for option in commands[name].params for flag in (*option.opts, *option.secondary_opts)}
        assert set(re.findall(r"--[a-z-]+", arguments)) <= flags | {"--help"}, (name, arguments)
    reference = (ROOT / "docs/commands.md").read_text()
    assert lines and all(f"capmodel {name}" in reference for name in commands)
    assert all(hasattr(pipeline, name) for name in commands if name != "schema")


def test_the_standard_formula_example_gives_the_square_root(tmp_path):
    charges = [520, 70, 310, 60, 220]
    square = 0.75 * sum(x * x for x in charges) + 0.25 * sum(charges) ** 2 + 0.5 * 220 * (70 - 310 - 60)
    scr = pipeline.run(ROOT / "configs/standard_formula.yaml", tmp_path / "run", html=False)["scr"]
    assert scr["value"] == pytest.approx(square**0.5, abs=4 * scr["standard_error"])


def test_the_manual_has_every_family_and_its_keys():
    manual = "\n".join(page.read_text() for page in PAGES)
    rows = dict(re.findall(r"^\| `(\w+)` \|(.*)", (ROOT / "docs/marginals.md").read_text(), re.MULTILINE))
    for name, family in MARGINALS.items():
        assert all(f"`{key}`" in rows[name] for key in family.options() if key != "quantiles"), name
    for name, family in (*COPULAS.items(), *SUBMODELS.items()):
        assert all(re.search(rf"\b{word}\b", manual) for word in (name, *family.options)), name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere_and_the_readme_lists_each_page(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert all((page.parent / target).exists() for target in targets)
    assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text()


def test_the_family_in_the_architecture_page_works(monkeypatch):
    monkeypatch.setattr(MARGINALS, "_members", dict(MARGINALS))
    exec(blocks("python", [ROOT / "docs/architecture.md"])[0].values[0], {"__name__": __name__})
    fit = MARGINALS["rayleigh"].fit(MarginalRequest({"quantiles": {1 - math.exp(-2): 6}}))
    assert fit.marginal.scale == pytest.approx(3)


def test_the_walk_through_a_quarter(checkout):
    """With few scenarios and replicates, and so without the gate on the SCR's error."""
    quick = {
        "run": "--scenarios 2e4 --set checks.max_scr_error=null --no-html",
        "validate": "--set validation.bootstrap=5 --set validation.candidates=[gaussian,t] --workers 1",
    }
    for block in blocks("sh", [ROOT / "docs/quarter.md"]):
        for _, command, *arguments in map(shlex.split, block.values[0].splitlines()):
            result = cli(command, *arguments, *quick.get(command, "").split())
            assert result.exit_code == 0, result.stderr
    assert cli("bounds", "runs/q3", "--by", "component").exit_code == cli("report", "runs/q3").exit_code == 0
    chapters = re.findall(r"<h2>(.+)</h2>", (checkout / "runs/q3/report.html").read_text())
    assert {"Analysis of change", "Sensitivities", "Validation", "Bounds"} <= set(chapters)
