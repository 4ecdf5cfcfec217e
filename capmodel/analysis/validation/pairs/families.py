"""Makin and Stevenson's bivariate table: each candidate family, fitted to one pair at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from capmodel.analysis.validation.context import Context
from capmodel.analysis.validation.copulas.candidates import WITHOUT_DENSITY, Candidates
from capmodel.analysis.validation.copulas.evidence import candidate_table
from capmodel.analysis.validation.copulas.fitting import Candidate, fit_named, preferred
from capmodel.analysis.validation.copulas.likelihood_ratios import likelihood_ratios
from capmodel.analysis.validation.copulas.sample import fitting_cost, rows_needed
from capmodel.analysis.validation.pairs.model import Pair
from capmodel.copulas.base import COPULAS
from capmodel.copulas.estimation.intervals import Intervals
from capmodel.numerics import Array
from capmodel.numerics.scores import rank_scores
from capmodel.results.validation.copulas import CandidateCopula, LikelihoodRatio
from capmodel.results.validation.pairs import PairValidation
from capmodel.spec.settings.validation import SURVIVAL

_DEFAULTS = ("gaussian", "t", "individuated_t", "clayton", "survival_clayton", "gumbel", "survival_gumbel", "frank")
_AFFORDABLE = 1e6  # values fitted by each family, over all the pairs


@dataclass(frozen=True)
class FamilyTable:
    candidates: Mapping[str, CandidateCopula]
    preferred: str | None
    likelihood_ratios: Sequence[LikelihoodRatio]


def family_table(names: Sequence[str], risks: tuple[str, ...], scores: Array) -> FamilyTable:
    """The named families, fitted to one pair's scores of ranks."""
    fits = {name: fit_named(name, risks, scores) for name in names}
    candidates = Candidates(
        {name: fit for name, fit in fits.items() if isinstance(fit, Candidate)},
        {name: fit for name, fit in fits.items() if isinstance(fit, str)},
    )
    return FamilyTable(candidate_table(candidates, {}), preferred(candidates.fitted), likelihood_ratios(candidates))


def with_families(context: Context, entries: Mapping[Pair, PairValidation]) -> dict[Pair, PairValidation]:
    """Those of the entries, the most wanted first, that have enough rows and can be afforded, with their tables."""
    names = [name for name in dict.fromkeys(context.settings.candidates or _DEFAULTS) if _fits_a_pair(name)]
    wanted = [pair for pair, entry in entries.items() if names and entry.observations >= rows_needed(2)]
    tasks, cost = dict[Pair, Callable[[], FamilyTable]](), 0
    for pair in wanted:
        if cost > _AFFORDABLE:
            context.notes.append(f"To save time, families are fitted to only {len(tasks)} of {len(wanted)} pairs.")
            break
        scores = rank_scores(context.calibration.observations.rows(pair).values)
        rows = Intervals.of(scores)
        # Under heavy ties the individuated t takes seconds a pair, so it must be asked for.
        tried = [name for name in names if name != "individuated_t" or context.settings.candidates or not rows.tied]
        tasks[pair] = partial(family_table, tried, tuple(entries[pair].risks), scores)
        cost += fitting_cost(rows)
    tables = context.run("Fitting pairs", list(tasks.values()), cost * len(names))
    return {
        pair: replace(
            entries[pair], candidates=one.candidates, preferred=one.preferred, likelihood_ratios=one.likelihood_ratios
        )
        for pair, one in zip(tasks, tables, strict=True)
    }


def _fits_a_pair(name: str) -> bool:
    return name not in (*WITHOUT_DENSITY, "vine") and "groups" not in COPULAS[name.removeprefix(SURVIVAL)].options
