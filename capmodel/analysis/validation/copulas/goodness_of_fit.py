"""Goodness of fit, by a parametric bootstrap that refits each time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from capmodel.analysis.validation.context import Context, PackedCopula, batches, quietly
from capmodel.analysis.validation.copulas.candidates import MANY_RISKS
from capmodel.analysis.validation.copulas.ranks import ordinal_sample, tied_like, untied
from capmodel.analysis.validation.copulas.refits import margin_of
from capmodel.analysis.validation.copulas.statistics import (
    FIVE,
    ON_THE_COPULA,
    basis_of,
    copula_distances,
    row_percentiles,
    simulated_percentiles,
    uniform_distances,
)
from capmodel.copulas.base import Copula
from capmodel.errors import InputError
from capmodel.numerics import Array, Json
from capmodel.numerics.streams import RandomDraws

Statistics = dict[str, float]
Refit = Callable[[Array], Copula]  # from scores; it must pickle

_BATCH = 10
_AFFORDABLE = 4e7  # values refitted, over all the trials
_REFERENCE_PER_ROW, _REFERENCE_RANGE = 16, (4096, 65_536)


@dataclass(frozen=True, eq=False)
class Trial:
    """The hypothesis that `scores` are these `columns` of a sample from the copula."""

    fitted: PackedCopula
    columns: tuple[int, ...]
    scores: Array
    refit: Refit | None  # None holds the parameters
    seed: int

    @property
    def basis(self) -> str:
        return basis_of(margin_of(self.fitted.copula, self.columns))

    def statistics(self, copula: Copula, scores: Array, number: int) -> Statistics:
        margin, few = margin_of(copula, self.columns), len(self.columns) <= MANY_RISKS
        basis = "simulated" if self.basis == "simulated" else basis_of(margin)
        if few or basis == "simulated":
            # New draws each time, so that the data's statistic and the replicates' carry the same noise.
            size = max(int(np.clip(_REFERENCE_PER_ROW * len(scores), *_REFERENCE_RANGE)), len(scores))
            reference = self._drawn(copula, 2 * number, size)
        # Ties give the row statistic steps that swamp any misfit, so here they are broken at random.
        spread = untied(scores, RandomDraws(self.seed, number, 0).generator("ties"))
        if margin is None or basis == "simulated":
            percentiles = simulated_percentiles(reference, spread)
        else:
            percentiles = row_percentiles(margin, spread, basis)
        return uniform_distances(percentiles) | (copula_distances(reference, scores) if few else {})

    def _drawn(self, copula: Copula, stream: int, size: int) -> Array:
        return ordinal_sample(copula, RandomDraws(self.seed, -1 - stream, size), self.columns)

    def observed(self) -> Statistics:
        return self.statistics(self.fitted.copula, self.scores, 0)

    def replicate(self, number: int) -> Statistics | None:
        """From 1. None where the refit fails."""
        scores = tied_like(self._drawn(self.fitted.copula, 2 * number + 1, len(self.scores)), self.scores)
        try:
            return self.statistics(self.refit(scores) if self.refit else self.fitted.copula, scores, number)
        except InputError:
            return None

    def replicates(self, numbers: range) -> list[Statistics | None]:
        return [self.replicate(number + 1) for number in numbers]


def p_value(observed: float, replicated: Array) -> float:
    """The data counts as one more replicate, so it is never 0. Equal statistics count, to rounding error."""
    return (1 + int((replicated >= observed - 1e-9 * abs(observed)).sum())) / (1 + len(replicated))


def goodness_of_fit(context: Context, trials: Mapping[str, Trial]) -> dict[str, Json]:
    if not trials:
        return {}
    values = sum(trial.scores.size for trial in trials.values())
    count = context.replicates(_AFFORDABLE / values, "Goodness of fit")
    if count < 20:
        context.notes.append(f"With {count} replicates no p-value can fall below 5%. Raise validation.bootstrap.")
    work = [(name, numbers) for name in trials for numbers in batches(count, _BATCH)]
    tasks = [partial(trials[name].replicates, numbers) for name, numbers in work]
    results = context.run("Goodness of fit", tasks, values * count, [len(numbers) for _, numbers in work])
    found = {}
    for name, trial in trials.items():
        done = [one for (owner, _), batch in zip(work, results, strict=True) if owner == name for one in batch if one]
        observed = quietly(trial.observed)
        found[name] = dict.fromkeys((*FIVE, *ON_THE_COPULA)) | {
            test: {
                "statistic": value,
                "p_value": p_value(value, np.array([one[test] for one in done])) if done else math.nan,
            }
            for test, value in observed.items()
        }
        found[name] |= {"basis": trial.basis, "replicates": len(done), "failed_replicates": count - len(done)}
        found[name]["refitted"] = trial.refit is not None
        if len(done) < count:
            context.notes.append(f"{count - len(done)} of the {count} refits of {name} failed, and are not counted.")
    return found
