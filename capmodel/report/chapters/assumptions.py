"""What was assumed, and the record that lets the run be made again."""

import json
from collections.abc import Iterator
from typing import Any

from capmodel.errors import listing
from capmodel.report.document import Chapter, Results, Table
from capmodel.report.terminal_model import evidence_text, parameters_text

ORDER = 90
_LONGEST_FORMULA = 400


def chapters(results: Results) -> Iterator[Chapter]:
    yield _assumptions(results)
    yield _record(results)


def _formula(saved: Any) -> str:
    if not isinstance(saved, str):
        return f"({saved['kind']})"
    return (
        " ".join(saved.split()) if len(saved) <= _LONGEST_FORMULA else " ".join(saved[:_LONGEST_FORMULA].split()) + " …"
    )


def _assumptions(results: Results) -> Chapter:
    model = results.model
    marginals, loss = model["marginals"], model["loss"]
    formulas = [[name, "variable", _formula(saved)] for name, saved in loss["variables"].items()]
    formulas += [[name, "component", _formula(saved)] for name, saved in loss["components"].items()]
    formulas += [["total", "total", _formula(loss["total"])]] if loss["total"] else []
    parts = [
        Table(
            "Risks",
            [("Risk", "text"), ("Family", "text"), ("Parameters", "text"), ("Base", "number"), ("Evidence", "text")],
            [
                [risk, m["family"], parameters_text(m["parameters"]), m["base"], evidence_text(m)]
                for risk, m in marginals.items()
            ],
        ),
        Table(
            "Parameters",
            [("Risk", "text"), ("Parameter", "text"), ("Value", "number"), ("Source", "text")],
            [
                [risk, name, value, "fitted" if name in marginal.get("fitted", ()) else "stated"]
                for risk, marginal in marginals.items()
                for name, value in marginal["parameters"].items()
                if isinstance(value, int | float)
            ],
            excel_only=True,
        ),
        Table(
            "Submodels",
            [("Submodel", "text"), ("Model", "text"), ("Risks", "text"), ("Driver", "text")],
            [[name, s["model"], listing(s["risks"]), s["driver"] or ""] for name, s in model["submodels"].items()],
        ),
        Table("Loss function", [("Name", "text"), ("Kind", "text"), ("Formula", "text")], formulas),
    ]
    fitted = sum("data" in marginal or "parts" in marginal for marginal in marginals.values())
    lead = f"Risks fitted to data: {fitted}. Risks set by judgement alone: {len(marginals) - fitted}."
    return Chapter("Assumptions", lead if marginals else "Every risk comes from a submodel.", parts)


def _record(results: Results) -> Chapter:
    manifest = results.manifest
    facts = {"Fitted": manifest["created"], "Seed": manifest["seed"], **manifest["simulation"]["versions"]}
    copies = [manifest["spec"], *manifest["inputs"].values()]
    hashes = [[copy["copy"], copy["sha256"]] for copy in copies] + [["model.json", manifest["outputs"]["model.json"]]]
    changes = [
        [o["key"], o["value"] if isinstance(o["value"], str) else json.dumps(o["value"])] for o in manifest["overrides"]
    ]
    parts = [
        Table("The run", [("", "text"), ("", "text")], [[name, str(value)] for name, value in facts.items()]),
        Table("Overrides", [("Key", "text"), ("Value", "text")], changes),
        Table("Inputs and model", [("File", "text"), ("SHA-256", "text")], hashes),
    ]
    return Chapter(
        "Manifest", "The command capmodel verify checks these hashes and reproduces the SCR from the run folder.", parts
    )
