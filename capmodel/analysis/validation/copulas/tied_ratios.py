"""Likelihood ratios of heavily tied data, which do not follow χ²."""

import math
from functools import partial

import numpy as np

from capmodel.analysis.validation.context import Context, batches
from capmodel.analysis.validation.copulas.candidates import MANY_RISKS, Candidate, Candidates, Recipe, fit_candidate
from capmodel.analysis.validation.copulas.goodness_of_fit import p_value
from capmodel.analysis.validation.copulas.ranks import heavily_tied, ordinal_sample, tied_like
from capmodel.numerics import Array, Json
from capmodel.numerics.streams import RandomDraws

_MOST_REPLICATES = 200


def deviances(simple: Candidate, rich: Recipe, scores: Array, seed: int, numbers: range) -> list[float]:
    """Of samples from the simpler copula with the ties of `scores`. NaN where a refit fails."""
    risks, found = simple.packed.risks, []
    for number in numbers:
        drawn = ordinal_sample(simple.packed.copula, RandomDraws(seed, -1 - number, len(scores)), range(len(risks)))
        inner, outer = (fit_candidate(recipe, risks, tied_like(drawn, scores)) for recipe in (simple.recipe, rich))
        found.append(
            math.nan if isinstance(inner, str) or isinstance(outer, str) else max(2 * (outer.loglik - inner.loglik), 0)
        )
    return found


def allow_for_ties(context: Context, candidates: Candidates, scores: Array, tests: list[Json]) -> None:
    """Adds `bootstrap_p_value` to each test."""
    if not tests or not any(map(heavily_tied, scores.T)):
        return
    cause = "The rows are heavily tied, so the likelihood ratios' p_value may be too low."
    if scores.shape[1] > MANY_RISKS:
        context.notes.append(f"{cause} Choose at most {MANY_RISKS} with validation.risks to have it bootstrapped.")
        return
    context.notes.append(f"{cause} Rely on their bootstrap_p_value.")
    fitted, work = candidates.fitted, batches(min(context.settings.bootstrap, _MOST_REPLICATES), 10)
    tasks = [
        partial(deviances, fitted[test["simple"]], fitted[test["rich"]].recipe, scores, context.seed, numbers)
        for test in tests
        for numbers in work
    ]
    done = context.run("Likelihood ratios", tasks, scores.size * work[-1].stop * len(tests))
    for test, drawn in zip(tests, np.concatenate(done).reshape(len(tests), -1), strict=True):
        chance = p_value(test["statistic"], drawn[~np.isnan(drawn)])
        test["bootstrap_p_value"] = min(chance * (test["groupings_tried"] or 1), 1.0)
