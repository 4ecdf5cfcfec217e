"""Over repeated seeds: whether each sampler's intervals are honest, and what importance sampling gains."""

import numpy as np

from benchmarks.known_models import MODELS, Repeats, fitted
from benchmarks.timing import REFERENCE, Figure, at_least
from capmodel import pipeline

SAMPLERS = ("random", "sobol", "importance")
SEEDS, REFERENCE_SEEDS, SCENARIOS = 400, 60, 100_000


def variance_ratio(found):
    return np.var([scr.value for (scr,) in found["random"]]) / np.var([scr.value for (scr,) in found["importance"]])


def measure(scratch):
    for name, (spec, truth) in MODELS.items():
        model = fitted(spec, scratch)
        found = {sampler: Repeats(model, sampler, SCENARIOS).over(range(SEEDS)) for sampler in SAMPLERS}
        for sampler, capitals in found.items():
            held = 100 * np.mean([scr.interval[0] <= truth <= scr.interval[1] for (scr,) in capitals])
            what = f"95% intervals that hold the SCR in {SEEDS} seeds, {name} model, {sampler}"
            yield Figure(what, f"{held:.2f}%", "92 to 98%", bool(92 <= held <= 98))
        yield at_least(f"variance of the SCR, random / importance, {name} model", round(variance_ratio(found)), 50)
    model = pipeline.check(REFERENCE)
    found = {s: Repeats(model, s, SCENARIOS).over(range(REFERENCE_SEEDS)) for s in ("random", "importance")}
    what = f"variance of the SCR, random / importance, reference, {REFERENCE_SEEDS} seeds of {SCENARIOS:,} scenarios"
    yield at_least(what, variance_ratio(found), 50)
