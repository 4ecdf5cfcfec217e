"""A hundred million scenarios, and a thousand risks."""

import json
import shutil

import yaml

from benchmarks.timing import REFERENCE, Figure, at_most, capmodel

WIDE_SCENARIOS = 262_144


def spec_of(size, scratch):
    """Like the reference workload: its marginals in turn, a t copula, and three terms a risk."""
    marginals = list(yaml.safe_load(REFERENCE.read_text())["marginals"].values())
    terms = [f"r{i} + 0.02*r{i}^2 - 0.01*r{i}*r{(i + 7) % size}" for i in range(size)]
    spec = {
        "marginals": {f"r{i}": marginals[i % len(marginals)] | {"category": f"c{i % 2}"} for i in range(size)},
        "copula": {"family": "t", "df": 5},
        "correlation": {"default": 0.2},
        "loss": {f"fund{fund}": " + ".join(terms[fund::2]) for fund in range(2)},
        "simulation": {"seed": 1, "store": "tail"},
    }
    (scratch / "wide.yaml").write_text(yaml.safe_dump(spec, sort_keys=False))
    return scratch / "wide.yaml"


def costs(size, scenarios, scratch):
    run = scratch / "run"
    simulating = capmodel("simulate", spec_of(size, scratch), "--out", run, "--scenarios", scenarios)
    reporting = capmodel("report", run)
    seconds = json.loads((run / "manifest.json").read_text())["timings"]["simulate"]
    shutil.rmtree(run)
    return simulating, reporting, seconds


def measure(scratch):
    for command, cost in zip(("simulate", "report"), costs(10, 100_000_000, scratch), strict=False):
        what = f"peak memory of `{command}`, a hundred million scenarios of 10 risks, MB"
        yield at_most(what, cost.megabytes, 1000, f"({cost.seconds:.0f} s)")
    for size in (10, 100, 300, 1000):
        simulating, reporting, seconds = costs(size, WIDE_SCENARIOS, scratch)
        each = f"{seconds / size / WIDE_SCENARIOS * 1e9:.0f} ns a value with tables"
        measured = (
            f"{simulating.seconds:.1f} s, {simulating.megabytes:.0f} MB, {each}; `report` {reporting.seconds:.1f} s"
        )
        yield Figure(f"`simulate`, {WIDE_SCENARIOS:,} scenarios of {size:,} risks", measured)
