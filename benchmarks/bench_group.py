"""What entities add to a run of the reference workload."""

import json

import yaml

from benchmarks.timing import REFERENCE, Figure, at_most, capmodel

COMPONENTS = list(yaml.safe_load(REFERENCE.read_text())["loss"])
FOUR = {f"of_{name}": {"loss": name, "own_funds": 150} for name in COMPONENTS}
# Each holds shares of two components, and so reads most of the risks.
THIRTY = {
    f"firm_{number}": {
        "loss": f"{0.02 + number / 300:.4f} * {COMPONENTS[number % 4]} + 0.07 * {COMPONENTS[(number + 1) % 4]}",
        "own_funds": 15,
    }
    for number in range(30)
}


def measure(scratch):
    def cost(entities):
        more = ["--set", f"entities={json.dumps(entities)}"] if entities else []
        return capmodel("run", REFERENCE, "--out", scratch / "run", "--force", *more, repeats=3)

    plain, four, thirty = map(cost, ({}, FOUR, THIRTY))
    yield Figure("`run` of the reference", f"{plain.seconds:.1f} s, {plain.megabytes:.0f} MB")
    detail = f"({four.seconds:.1f} s, {four.megabytes:.0f} MB)"
    yield at_most("with its four components as entities, in times that", four.seconds / plain.seconds, 1.5, detail)
    detail = f"({thirty.seconds:.1f} s, {thirty.megabytes:.0f} MB)"
    yield Figure("with 30 entities, in times that", f"{thirty.seconds / plain.seconds:.2f} {detail}")
