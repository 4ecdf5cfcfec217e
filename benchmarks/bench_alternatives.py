"""Lin's Erlang fit, and the bounds for 648 Pareto risks, against the SciPy recipe."""

import json
import math

import yaml

from benchmarks.timing import HERE, at_most, capmodel, recipe_seconds

LIN = HERE.parent / "configs" / "slow" / "lin_erlang.yaml"
RISKS, LEVEL = 648, 0.995


def measure(scratch):
    fit = capmodel("fit", LIN, "--out", scratch / "lin", "--force")
    yield at_most("Erlang `fit`, 8,000 by 12, in recipes", fit.seconds / recipe_seconds(), 1, f"({fit.seconds:.1f} s)")

    marginals = {f"r{index}": {"family": "pareto", "shape": 2, "scale": 1} for index in range(RISKS)}
    spec = {"marginals": marginals, "copula": {"family": "independence"}, "loss": " + ".join(marginals)}
    (scratch / "pareto.yaml").write_text(yaml.safe_dump(spec))
    capmodel("fit", scratch / "pareto.yaml", "--out", scratch / "pareto", "--force")
    cost = capmodel("bounds", scratch / "pareto", "--set", "bounds.tolerance=0.003", "--json")
    found, what = json.loads(cost.output), f"`bounds`, {RISKS} Pareto risks"
    exact = 2 * math.sqrt(RISKS * (RISKS - 1) / (1 - LEVEL)) - RISKS
    error = max(abs(found["worst"][end] / exact - 1) for end in ("lower", "upper"))
    yield at_most(f"{what}, in recipes", cost.seconds / recipe_seconds(), 0.5, f"({cost.seconds:.1f} s)")
    yield at_most(f"{what}: peak memory, MB", cost.megabytes, 2000)
    yield at_most(f"{what}: larger gap, %", 100 * max(found["best"]["gap"], found["worst"]["gap"]), 0.3)
    yield at_most(f"{what}: worst VaR against its formula, %", 100 * error, 0.3)
