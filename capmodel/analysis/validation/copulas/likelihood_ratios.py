"""Candidates two at a time: by likelihood ratio where one is a case of the other, and by Vuong's test where not."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np
from scipy import special

from capmodel.analysis.validation.context import SIGNIFICANCE
from capmodel.analysis.validation.copulas.candidates import GROUPED, Candidate, Candidates
from capmodel.analysis.validation.pairs.correlations import two_sided
from capmodel.copulas.base import Copula
from capmodel.numerics import Array, Json

_CHAIN = ("gaussian", "t", GROUPED, "individuated_t")
_NEGATIVE_FOR_TWO = ("clayton", "frank", "amh", "fgm")  # so independence lies inside their range
_STEP = 1e-4


def _boundary(simple: Candidate, rich: Candidate) -> bool | None:
    """Whether `simple` lies on the edge of `rich`. None where it is not a case of it at all."""
    inner, outer, size = simple.recipe.family, rich.recipe.family, len(rich.packed.risks)
    if simple.free >= rich.free:
        return None
    if inner == "independence":
        return outer not in ("gaussian", *(_NEGATIVE_FOR_TWO if size == 2 else ()))
    if inner in _CHAIN and outer in _CHAIN:
        return inner == "gaussian"
    return True if inner == rich.recipe.options.get("generator") and _turned(simple) == _turned(rich) else None


def _turned(candidate: Candidate) -> tuple[bool, set[str]]:
    return candidate.recipe.options.get("survival", False), set(candidate.recipe.options.get("flip", ()))


def likelihood_ratio(simple: Candidate, rich: Candidate, boundary: bool, tries: int = 1) -> Json:
    """On a boundary the law is taken as an even mix of χ² on df and on df - 1: exact for one, cautious for more."""
    statistic, df = max(2 * (rich.loglik - simple.loglik), 0), rich.free - simple.free
    p_value = float(special.chdtrc(df, statistic))
    if boundary:
        p_value = (p_value + (float(special.chdtrc(df - 1, statistic)) if df > 1 else statistic == 0)) / 2
    return {"statistic": statistic, "df": df, "boundary": boundary, "p_value": min(tries * p_value, 1.0)}


def influence(copula: Copula, scores: Array, log_densities: Array) -> Array:
    """What each row adds to the log-likelihood: its own density, and its effect on the other rows' ranks."""
    total = log_densities.copy()
    for column, step in zip(scores.T, _STEP * np.eye(scores.shape[1]), strict=True):
        nudged = copula.log_density(scores + step)
        assert nudged is not None
        slopes = (
            np.nan_to_num(nudged - log_densities, neginf=0) / _STEP * math.sqrt(2 * math.pi) * np.exp(column**2 / 2)
        )
        _, group = np.unique(column, return_inverse=True)
        sums = np.bincount(group, slopes)
        total += (np.cumsum(sums[::-1])[::-1] - sums / 2)[group] / len(column)
    return total


def vuong(first: Candidate, second: Candidate, gaps: Array) -> float:
    """Positive where `first` is the closer to the truth, after Akaike's correction. `gaps` are of influences."""
    spread = float(gaps.std(ddof=1)) * math.sqrt(len(gaps))
    return (second.aic - first.aic) / 2 / spread if spread > 1e-6 else math.nan


def compare(candidates: Candidates, scores: Array) -> Json:
    fitted, ratios, others = candidates.fitted, [], []
    influences: dict[str, Array] = {}
    for a, b in combinations(fitted, 2):
        simple, rich = sorted((a, b), key=lambda name: fitted[name].free)
        if (boundary := _boundary(fitted[simple], fitted[rich])) is not None:
            if not (simple == "gaussian" and rich != "t" and "t" in fitted):  # the t stands between them
                tries = candidates.searched if rich == GROUPED else 1
                test = likelihood_ratio(fitted[simple], fitted[rich], boundary, tries)
                ratios.append({"simple": simple, "rich": rich, **test, "groupings_tried": tries if tries > 1 else None})
            continue
        for name in {a, b} - influences.keys():
            influences[name] = influence(fitted[name].packed.copula, scores, fitted[name].log_densities)
        statistic = vuong(fitted[a], fitted[b], influences[a] - influences[b])
        log_factor, p_value = (fitted[b].bic - fitted[a].bic) / 2, two_sided(statistic)
        others.append(
            {
                "first": a,
                "second": b,
                "vuong": statistic,
                "p_value": p_value,
                "favours": (a if statistic > 0 else b) if p_value < SIGNIFICANCE else None,
                "log_bayes_factor": log_factor,
                "bayes_factor": math.exp(log_factor) if log_factor < 700 else None,
            }
        )
    # So that a search for the first test of `t` finds the one against the Gaussian.
    ratios.sort(key=lambda test: test["simple"] == "independence")
    return {"likelihood_ratios": ratios, "non_nested": others}


def bic_weights(fitted: Mapping[str, Candidate]) -> dict[str, float]:
    """Posterior probabilities, from equal priors."""
    weights = special.softmax([-one.bic / 2 for one in fitted.values()]).tolist() if fitted else []
    return dict(zip(fitted, weights, strict=True))
