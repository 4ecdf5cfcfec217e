"""A portfolio of 5,000 unlike names, common shocks at a high rate, and the compound family's FFT."""

import json

import numpy as np
import yaml

from benchmarks.timing import Figure, at_least, at_most, capmodel, seconds_of

NAMES = 5000
MILLION = 1_000_000


def write_spec(path, **sections):
    path.write_text(yaml.safe_dump({**sections, "simulation": {"scenarios": MILLION, "seed": 1}}))
    return path


def merton(scratch):
    rng = np.random.default_rng(1)
    columns = rng.lognormal(0, 1, NAMES), 10 ** rng.uniform(-4, -1, NAMES), *rng.uniform(0.1, 0.6, (2, NAMES))
    np.savetxt(scratch / "names.csv", np.column_stack(columns), "%.6g", ",", header="exposure,pd,lgd,rho", comments="")
    spec = write_spec(
        scratch / "merton.yaml",
        marginals={"market": {"family": "normal", "mean": 0, "sd": 1}},
        submodels={"bonds": {"model": "merton", "portfolio": "names.csv", "factor": "market"}},
        loss="bonds",
    )
    cost = capmodel("simulate", spec, "--out", scratch / "merton", "--force")
    normals = seconds_of(lambda: rng.standard_normal(MILLION)) * NAMES
    yield at_most("Merton, 5,000 names, a million scenarios: peak memory, MB", cost.megabytes, 600)
    what = "time to draw a normal a name a scenario on one core / that `simulate` process"
    yield at_least(what, normals / cost.seconds, 5, f"({cost.seconds:.2f} s)")


def shocks(scratch):
    for rate in (10, 100_000):
        shock = {"rate": rate, "hits": {"claims": {"family": "lognormal", "mu": 0, "sigma": 1}}}
        submodels = {"book": {"model": "poisson_shocks", "shocks": [shock]}}
        spec = write_spec(scratch / "shocks.yaml", submodels=submodels, loss="claims")
        cost = capmodel("simulate", spec, "--out", scratch / "shocks", "--force")
        what = f"Poisson shocks at rate {rate:,}, lognormal severity, a million scenarios"
        yield Figure(what, f"{cost.seconds:.2f} s, {cost.megabytes:.0f} MB")


def compound(scratch):
    severity = {"family": "pareto", "shape": 1.5, "scale": 1}
    for mean in (0.01, 20, 100_000):
        claims = {"family": "compound", "frequency": {"family": "poisson", "mean": mean}, "severity": severity}
        spec = write_spec(scratch / "compound.yaml", marginals={"claims": claims}, loss="claims")
        cost = capmodel("fit", spec, "--out", scratch / "compound", "--force")
        saved = json.loads((scratch / "compound" / "model.json").read_text())["marginals"]["claims"]["discretisation"]
        what = f"compound Pareto(1.5), mean frequency {mean:,}: discretisation error"
        yield at_most(what, saved["error"], saved["tolerance"], f"(`fit` process {cost.seconds:.2f} s)")


def measure(scratch):
    for part in (merton, shocks, compound):
        yield from part(scratch)
