"""Over repeated seeds: whether the intervals of TVaR, and of an entity that the opposite move hurts, are honest."""

import math

import numpy as np
from scipy import stats

from benchmarks.known_models import MATRIX, MODELS, SPREAD, Repeats, fitted
from benchmarks.timing import Figure

SAMPLERS = ("random", "sobol", "importance")
SEEDS, SCENARIOS = 400, 100_000
SHORT = np.array([-50, -30, 0, 0])  # the entity's exposures
ENTITIES = {
    "rest": {"loss": "total + 50*equity + 30*credit"},
    "short": {"loss": "-50*equity - 30*credit"},
}
VIEWS = {
    "short_tvar": {"loss": "short", "measure": "tvar", "level": 0.99},
    "total_tvar": {"loss": "loss", "measure": "tvar"},
}


def truths(law):
    """The risks are elliptical, so each loss is a multiple of one variate."""
    spread = math.sqrt(SHORT @ MATRIX @ SHORT)
    return {
        "short": spread * law.ppf(0.995),
        "short_tvar": spread * law.expect(lb=law.ppf(0.99), conditional=True),
        "total_tvar": SPREAD * law.expect(lb=law.ppf(0.995), conditional=True),
    }


def measure(scratch):
    for name, law in (("normal", stats.norm()), ("heavy-tailed", stats.t(4))):
        model, exact = fitted(MODELS[name][0] | {"entities": ENTITIES, "views": VIEWS}, scratch), truths(law)
        for sampler in SAMPLERS:
            found = Repeats(model, sampler, SCENARIOS, list(exact)).over(range(SEEDS))
            for (loss, truth), capitals in zip(exact.items(), zip(*found, strict=True), strict=True):
                held = 100 * np.mean([scr.interval[0] <= truth <= scr.interval[1] for scr in capitals])
                what = f"95% intervals that hold {loss} in {SEEDS} seeds, {name} model, {sampler}"
                yield Figure(what, f"{held:.2f}%", "92 to 98%", bool(92 <= held <= 98))
