"""The individuated t fit and its bootstrap test, at the size of the IFoA study."""

import json

import numpy as np
import yaml

from benchmarks.timing import at_most, capmodel, recipe_seconds, seconds_of
from capmodel.analysis.validation.copulas.fitting import Recipe
from capmodel.copulas.student.individuated import IndividuatedT
from capmodel.engine.executors.workers import one_blas_thread
from capmodel.numerics.scores import rank_scores
from capmodel.numerics.streams import RandomDraws

RISKS = ("equity", "credit", "rates")
# The study's trivariate fit.
STUDY = IndividuatedT(
    RISKS,
    np.array([[1, -0.463, 0.151], [-0.463, 1, -0.288], [0.151, -0.288, 1]]),
    dict(zip(RISKS, (2.51, 2.885, 11.708), strict=True)),
)
REFITS = 1000


def measure(scratch):
    scores = rank_scores(STUDY.sample_scores(RandomDraws(1, 0, 210)))
    with one_blas_thread():
        fit = seconds_of(lambda: Recipe("individuated_t").fit(RISKS, scores), repeats=5)
    yield at_most("individuated t fit, 210 by 3, / recipe's time", fit / recipe_seconds(), 0.01, f"({fit:.3f} s)")

    np.savetxt(scratch / "study.csv", scores, delimiter=",", header=",".join(RISKS), comments="")
    spec = {
        "marginals": {risk: {"family": "empirical", "data": {"file": "study.csv", "column": risk}} for risk in RISKS},
        "copula": {"family": "individuated_t"},
        "correlation": {"estimate": "ml"},
        "loss": "credit - equity - rates",
        "validation": {"candidates": ["individuated_t"], "bootstrap": REFITS},
    }
    (scratch / "study.yaml").write_text(yaml.safe_dump(spec))
    capmodel("fit", scratch / "study.yaml", "--out", scratch / "study", "--force")
    cost = capmodel("validate", scratch / "study", "--json")
    assert json.loads(cost.output)["goodness_of_fit"]["individuated_t"]["replicates"] == REFITS
    what = f"`validate` process, individuated t with {REFITS:,} refits, / recipe's time"
    yield at_most(what, cost.seconds / recipe_seconds(), 3, f"({cost.seconds:.1f} s)")
