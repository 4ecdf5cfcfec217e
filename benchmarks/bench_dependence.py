"""The reference workload under richer copulas, against its time under the t copula; and the individuated t's fit."""

import json

import numpy as np

from benchmarks.timing import REFERENCE, Figure, at_most, capmodel, seconds_of
from capmodel.copulas.base import CopulaRequest
from capmodel.copulas.estimation.observations import CompleteObservations
from capmodel.copulas.student.individuated import IndividuatedT
from capmodel.numerics.scores import rank_scores
from capmodel.numerics.streams import RandomDraws

RISKS = [f"r{index:02}" for index in range(100)]
GROUPS = {f"g{group}": {"risks": RISKS[20 * group : 20 * group + 20], "df": 3 + 2 * group} for group in range(5)}
COPULAS = {
    "grouped t, five groups": {"family": "grouped_t", "groups": GROUPS},
    "individuated t, 100 different df": {
        "family": "individuated_t",
        "df": dict(zip(RISKS, np.geomspace(2, 30, 100).round(3).tolist(), strict=True)),
    },
    "Gumbel": {"family": "gumbel", "theta": 1.5},
}
TENS = {f"g{group}": {"risks": RISKS[10 * group : 10 * group + 10], "tau": 0.5} for group in range(10)}
NESTED = {
    f"nested {generator.title()}, ten groups": {"family": "nested", "generator": generator, "tau": 0.2, "groups": TENS}
    for generator in ("clayton", "frank", "joe")
}


def fit_seconds():
    risks, matrix = ("a", "b", "c"), np.array([[1, -0.46, 0.3], [-0.46, 1, -0.2], [0.3, -0.2, 1]])
    scores = IndividuatedT(risks, matrix, {"a": 2.5, "b": 2.9, "c": 12}).sample_scores(RandomDraws(1, 0, 210))
    request = CopulaRequest({}, CompleteObservations(risks, rank_scores(scores)))
    return seconds_of(lambda: IndividuatedT.fit(request), repeats=5)


def measure(scratch):
    def seconds(*overrides):
        return capmodel("simulate", REFERENCE, "--out", scratch / "run", "--force", *overrides, repeats=3).seconds

    under_t = seconds()
    yield Figure("`simulate` process, t copula", f"{under_t:.2f} s")
    for name, copula in (COPULAS | NESTED).items():
        taken = seconds("--set", f"copula={json.dumps(copula)}")
        yield at_most(f"{name}, in times under t", taken / under_t, 3 if name in NESTED else 2, f"({taken:.2f} s)")
    yield at_most("individuated t fit, 210 rows of 3 risks, seconds", fit_seconds(), 0.4)
