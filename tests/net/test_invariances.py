"""The same model, written another way, gives the same figures in every analysis."""

import csv
from dataclasses import dataclass

import numpy as np
import pyarrow.parquet as pq
import pytest

from capmodel import pipeline
from capmodel.errors import InputError
from tests.net import specs
from tests.net.agreement import Findings, Z, has_variance, readings
from tests.net.plain import Ranked
from tests.net.rewrites import REWRITES, rewritten, substituted

QUICK = [18, 7, 8, 3, 4, 11]  # one case for each rewrite, among the faster ones


@dataclass
class Figure:
    """`error` is 0 where there is no simulation noise, and None where it is unknown or cannot be trusted."""

    value: float | None
    error: float | None = None
    money: bool = True
    shifts: bool = False


def settles(losses, weights, reading):
    """Whether the stated errors of a loss's figures can be trusted: no atom, gap or wild tail is in play."""
    ranked, level = Ranked(losses, weights), reading["level"]
    rises = np.diff([ranked.var(level + k * (1 - level) / 5) for k in range(-3, 4)])
    averaged = [np.maximum(losses, ranked.var(level))] if reading["measure"] == "tvar" else []
    averaged += [losses] if reading["basis"] == "mean" else []
    return rises.min() > rises.max() / 6 and all(has_variance(values * weights / weights.mean()) for values in averaged)


def bounds_of(run):
    for by in ("risk", "component"):
        try:
            overrides = {"bounds.by": by, "bounds.tolerance": 0.05, "bounds.max_cells": 100_000}
            return pipeline.bounds(run, overrides=overrides, entities=[], workers=1)
        except InputError:  # the loss is no sum over these parts
            continue
    return None


def analyse(case, folder):
    """Every analysis of a case: its figures by name, and its bounds."""
    spec, run, figures, settled = case.spec, folder / "run", {}, {}
    summary = pipeline.run(case.write(folder), run, html=False, workers=1)
    stored = pq.read_table(run / "losses")
    weights = (stored["weight"].to_numpy() if "weight" in stored.column_names else np.ones(len(stored))) / len(stored)
    for name, reading, part in readings(spec, summary):
        settled[name] = settles(stored[name].to_numpy(), weights, reading)
        shifts = name == "loss" and reading["basis"] == "zero"
        error = part["scr"]["standard_error"]
        figures[f"{name}: SCR"] = Figure(part["scr"]["value"], error if settled[name] else None, shifts=shifts)
        figures[f"{name}: sd"] = Figure(part["loss"]["sd"])
        for by in ("by_risk", "by_category"):
            figures[f"{name}: benefit {by}"] = Figure(part["diversification"][by]["benefit"])
            for row, value in part["standalone"][by].items():
                figures[f"{name}: stand-alone of {row}"] = Figure(value, 0 if row in spec["marginals"] else None)
        for row, share in part["allocation"]["by_risk"].items():
            if not row.startswith("("):
                figures[f"{name}: allocation to {row}"] = Figure(share["capital"])
    figures["variance-covariance SCR"] = Figure(
        summary["variance_covariance"]["scr"], shifts=summary["basis"] == "zero"
    )
    for name, row in [*enumerate(summary["tail_probabilities"]), *summary["events"].items()]:
        common = row["probability"] is not None and 0.01 < row["probability"] < 0.99
        figures[f"probability {name}"] = Figure(
            row["probability"], row["standard_error"] if common else None, money=False
        )
    for name, row in summary.get("treaties", {}).items():
        figures[f"relief of {name}"] = Figure(row["capital_relief"])
    for name, row in pipeline.sensitivity(run, workers=1)["sensitivities"].items():
        if " between " not in name:  # whose name follows the order of the categories
            figures[f"sensitivity: {name}"] = Figure(row["change"], row["standard_error"] if settled["loss"] else None)
    pipeline.export(run, folder / "export.csv", count=10, workers=1)
    with (folder / "export.csv").open(encoding="utf-8-sig") as file:
        figures["exported losses"] = Figure(np.mean([float(row["loss"]) for row in csv.DictReader(file)]), shifts=True)
    return figures, bounds_of(run), settled["loss"]


def check_figures(found, before, after, rewrite):
    after = {substituted(name, rewrite.names): figure for name, figure in after.items()}
    for name, old in before.items():
        new = after.get(name)
        if new is None or old.value is None or new.value is None:
            # Which risks are scaled depends on their simulated stand-alones.
            if not name.startswith("sensitivity") and (new is None or old.value != new.value):
                found.faults.append(f"{name} was {old}, and is {new}")
            continue
        factor = rewrite.factor if old.money else 1
        value = (new.value - (rewrite.shift if old.shifts else 0)) / factor
        # Another risk changes the matrix that a sensitivity moves, and so its draws.
        same_draws = rewrite.same_draws and not (
            name.startswith("sensitivity") and "another" in rewrite.case.spec["marginals"]
        )
        if same_draws or (old.error == new.error == 0 and "stand-alone" in name):
            found.equal(name, value, old.value, 1e-4 * max(abs(old.value), 1))
        elif old.error and new.error:
            found.near(name, value, new.error / factor, old.value, old.error)


def check_bounds(found, before, after, rewrite):
    """Two brackets of one bound overlap."""
    if before is None or after is None or before["by"] != after["by"]:
        return
    if before["by"] == "component" and ("p_1" in rewrite.case.spec["loss"] or not rewrite.same_draws):
        return
    if not rewrite.same_draws and "submodels" in rewrite.case.spec:  # whose parts are simulated
        return
    for bound in ("best", "worst"):
        if before[bound] and after[bound] and None not in (before[bound]["upper"], after[bound]["upper"]):
            low, high = ((after[bound][end] - rewrite.shift) / rewrite.factor for end in ("lower", "upper"))
            slack = (high - low) / 2 + 1e-4 * max(abs(high), 1)
            found.between(f"the {bound} bound", (low + high) / 2, before[bound]["lower"], before[bound]["upper"], slack)


def check_comparison(found, comparison, rewrite, settled):
    """The steps add up, and none but the new units or constant stands out from the noise."""
    found.equal("the sum of the steps", sum(step["change"] for step in comparison["steps"]), comparison["change"])
    if rewrite.factor != 1 or not (settled or rewrite.same_draws):
        return
    noise = 0 if rewrite.same_draws else Z * np.hypot(*(run["standard_error"] for run in comparison["runs"].values()))
    for step in comparison["steps"]:
        shifted = step["cause"] == "loss_function" and comparison["runs"]["new"]["basis"] == "zero"
        slack = noise + 1e-4 * max(abs(comparison["old"]), 1)
        found.equal(f"the step {step['cause']}", step["change"], rewrite.shift if shifted else 0, slack)


def findings(number, folder):
    case = specs.case(-1 - number)
    case.spec["simulation"]["scenarios"] = 32_768
    rewrite, found = rewritten(case, REWRITES[number % len(REWRITES)]), Findings()
    before, old_bounds, settled = analyse(case, folder / "old")
    after, new_bounds, _ = analyse(rewrite.case, folder / "new")
    check_figures(found, before, after, rewrite)
    check_bounds(found, old_bounds, new_bounds, rewrite)
    check_comparison(found, pipeline.compare(folder / "old/run", folder / "new/run", workers=1), rewrite, settled)
    return found, case


@pytest.mark.parametrize(
    "number", range(specs.LONG // 4) or QUICK, ids=lambda n: f"{n}-{REWRITES[n % len(REWRITES)].__name__}"
)
def test_a_rewritten_spec_keeps_its_figures(number, tmp_path):
    found, case = findings(number, tmp_path)
    assert not found.faults, "\n".join([*found.faults, str(case), f"The runs are in {tmp_path}"])
    assert found.checked > 3
