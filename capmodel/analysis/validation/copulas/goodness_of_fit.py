"""Goodness of fit of a copula, by a parametric bootstrap that refits each time (Genest and Rémillard, 2008)."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from capmodel.analysis.validation.context import FEWEST_TO_REJECT, Context, batches, bootstrap_p_value, quietly
from capmodel.analysis.validation.copulas import refits
from capmodel.analysis.validation.copulas.fitting import Candidate, Recipe, fit_candidate
from capmodel.analysis.validation.copulas.likelihood_ratios import deviance
from capmodel.analysis.validation.copulas.ranks import imputed, ordinal_sample, tied_like, untied
from capmodel.analysis.validation.copulas.sample import MANY_RISKS, Sample
from capmodel.analysis.validation.copulas.statistics import (
    basis_of,
    copula_distances,
    row_percentiles,
    simulated_percentiles,
    uniform_distances,
)
from capmodel.copulas.base import Copula
from capmodel.copulas.estimation.intervals import Intervals
from capmodel.errors import InputError
from capmodel.numerics import Array
from capmodel.numerics.streams import RandomDraws
from capmodel.results.validation.common import HypothesisTest
from capmodel.results.validation.copulas import GoodnessOfFit

Statistics = dict[str, float]
Refit = Callable[[Array], Copula]  # from scores; it must pickle

_BATCH = 10
_AFFORDABLE = 4e7  # values refitted, over all the trials
_MOST_DEVIANCES = 200
_REFERENCE_PER_ROW, _REFERENCE_RANGE = 16, (4096, 65_536)


@dataclass(frozen=True)
class Replicate:
    statistics: Statistics
    deviances: Mapping[str, float]  # by richer family


@dataclass(frozen=True, eq=False)
class Trial:
    """The hypothesis that `scores` are these `columns` of a sample from the copula."""

    fitted: Copula
    columns: tuple[int, ...]
    scores: Array
    refit: Refit | None  # None holds the parameters
    seed: int
    richer: Mapping[str, Recipe] = field(default_factory=dict)  # also fitted to each sample, for likelihood ratios
    source: Copula | None = None  # of the samples, where that is not `fitted`

    @cached_property
    def basis(self) -> str:
        return basis_of(self.fitted.over(self.columns))

    def statistics(self, copula: Copula, scores: Array, number: int) -> Statistics:
        margin, few = copula.over(self.columns), len(self.columns) <= MANY_RISKS
        basis = "simulated" if self.basis == "simulated" else basis_of(margin)
        if few or basis == "simulated":
            # New draws each time, so that the data's statistic and the replicates' carry the same noise.
            size = max(int(np.clip(_REFERENCE_PER_ROW * len(scores), *_REFERENCE_RANGE)), len(scores))
            reference = ordinal_sample(copula, RandomDraws(self.seed, -1 - 2 * number, size), self.columns)
        # A tied value is an interval of percentiles, and takes one of them at random.
        generator, rows = RandomDraws(self.seed, number, 0).generator("ties"), Intervals.of(scores)
        spread = untied(imputed(margin, rows, generator) if margin and rows.tied else scores, generator)
        if margin is None or basis == "simulated":
            percentiles = simulated_percentiles(reference, spread)
        else:
            percentiles = row_percentiles(margin, spread, basis)
        return uniform_distances(percentiles) | (copula_distances(reference, scores) if few else {})

    def observed(self) -> Statistics:
        return self.statistics(self.fitted, self.scores, 0)

    def replicate(self, number: int) -> Replicate | None:
        """A sample with the data's ties, refitted. They are numbered from 1. None where the refit fails."""
        draws = RandomDraws(self.seed, -2 - 2 * number, len(self.scores))  # the odd blocks are the reference samples'
        scores = tied_like(ordinal_sample(self.source or self.fitted, draws, self.columns), self.scores)
        try:
            copula = self.refit(scores) if self.refit else self.fitted
            statistics = self.statistics(copula, scores, number)
        except InputError:
            return None
        return Replicate(statistics, self._deviances(copula, scores) if number <= _MOST_DEVIANCES else {})

    def _deviances(self, copula: Copula, scores: Array) -> dict[str, float]:
        if not self.richer or (rows := copula.log_likelihoods(Intervals.of(scores))) is None:
            return {}
        fits = {name: fit_candidate(recipe, copula.risks, scores) for name, recipe in self.richer.items()}
        return {
            name: deviance(float(rows.sum()), fit.loglik) for name, fit in fits.items() if isinstance(fit, Candidate)
        }

    def replicates(self, numbers: range) -> list[Replicate | None]:
        return [self.replicate(number + 1) for number in numbers]


def quick_trial(family: type[Copula], risks: tuple[str, ...], scores: Array, seed: int) -> Trial:
    """Of the Gaussian or the t family, for many risks."""
    refit = partial(refits.quickly, family, risks)
    fitted = refit(scores)
    source = refits.without_bias(fitted, len(scores), RandomDraws(seed, 0, 0).generator("pilot"))
    return Trial(fitted, tuple(range(len(risks))), scores, refit, seed, source=source)


@dataclass(frozen=True)
class Bootstrap:
    tests: GoodnessOfFit
    deviances: Mapping[str, Sequence[float]]  # by richer family


def bootstrap(context: Context, sample: Sample, trials: Mapping[str, Trial]) -> dict[str, Bootstrap]:
    """Run the trials together, and return each one's outcome by its name."""
    if not trials:
        return {}
    cost = sample.cost * sum(1 + len(trial.richer) for trial in trials.values())
    count = context.replicates(_AFFORDABLE / cost, "Goodness of fit")
    if count < FEWEST_TO_REJECT:
        context.notes.append(f"With {count} replicates no p-value can reach 5%. Raise validation.bootstrap.")
    work = [(name, numbers) for name in trials for numbers in batches(count, _BATCH)]
    tasks = [partial(trials[name].replicates, numbers) for name, numbers in work]
    results = context.run("Goodness of fit", tasks, cost * count, [len(numbers) for _, numbers in work])
    found = {}
    for name, trial in trials.items():
        done = [one for (owner, _), batch in zip(work, results, strict=True) if owner == name for one in batch if one]
        if len(done) < count:
            context.notes.append(f"{count - len(done)} of the {count} refits of {name} failed, and are not counted.")
        tests = GoodnessOfFit(
            **_tests(quietly(trial.observed), [one.statistics for one in done]),
            basis=trial.basis,
            replicates=len(done),
            failed_replicates=count - len(done),
            refitted=trial.refit is not None,
        )
        deviances = {rich: [one.deviances[rich] for one in done if rich in one.deviances] for rich in trial.richer}
        found[name] = Bootstrap(tests, deviances)
    return found


def _tests(observed: Statistics, replicated: Sequence[Statistics]) -> dict[str, HypothesisTest]:
    if not replicated:
        return {name: HypothesisTest(statistic=value, p_value=math.nan) for name, value in observed.items()}
    table = np.array([[one[name] for name in observed] for one in (observed, *replicated)])
    columns = dict(zip(observed, table.T, strict=True)) | {"overall": largest_standardised(table)}
    return {
        name: HypothesisTest(statistic=float(column[0]), p_value=bootstrap_p_value(column[0], column[1:]))
        for name, column in columns.items()
    }


def largest_standardised(table: Array) -> Array:
    """Each row's largest statistic, with every column in logarithms and standardised: Westfall and Young's max-T."""
    logs = np.log(np.maximum(table, 1e-12))
    return np.asarray(((logs - logs.mean(axis=0)) / np.maximum(logs.std(axis=0), 1e-12)).max(axis=1))
