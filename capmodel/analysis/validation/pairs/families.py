"""Makin and Stevenson's bivariate table: each candidate family, fitted to one pair at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from capmodel.analysis.validation.context import Context
from capmodel.analysis.validation.copulas.candidates import Candidates, family_of
from capmodel.analysis.validation.copulas.evidence import candidate_table
from capmodel.analysis.validation.copulas.fitting import fit_named, preferred
from capmodel.analysis.validation.copulas.likelihood_ratios import likelihood_ratios
from capmodel.analysis.validation.copulas.sample import fitting_cost, rows_needed
from capmodel.copulas.estimation.intervals import Intervals
from capmodel.numerics import Array, Pair
from capmodel.numerics.scores import rank_scores
from capmodel.results.validation.pairs import PairValidation

_ARCHIMEDEAN = ("clayton", "survival_clayton", "gumbel", "survival_gumbel", "frank")
_DEFAULTS = ("gaussian", "t", "individuated_t", *_ARCHIMEDEAN)
_UNDER_TIES = ("gaussian", "t", *_ARCHIMEDEAN)  # the individuated t then takes seconds a pair, so it must be asked for
_AFFORDABLE = 1e6  # values fitted by each family, over all the pairs


def _with_table(entry: PairValidation, names: Sequence[str], scores: Array) -> PairValidation:
    """With the named families, fitted to the pair's scores of ranks."""
    found = Candidates.of({name: fit_named(name, tuple(entry.risks), scores) for name in names})
    return replace(
        entry,
        candidates=candidate_table(found, {}),
        preferred=preferred(found.fitted),
        likelihood_ratios=likelihood_ratios(found),
    )


def with_families(context: Context, entries: Mapping[Pair, PairValidation]) -> dict[Pair, PairValidation]:
    """Those of the entries, the most wanted first, that have enough rows and can be afforded, with their tables."""
    names = [name for name in dict.fromkeys(context.settings.candidates or _DEFAULTS) if _fits_a_pair(name)]
    wanted = [pair for pair, entry in entries.items() if names and entry.observations >= rows_needed(2)]
    tasks, cost = dict[Pair, Callable[[], PairValidation]](), 0
    for pair in wanted:
        if cost > _AFFORDABLE:
            context.notes.append(f"To save time, families are fitted to only {len(tasks)} of {len(wanted)} pairs.")
            break
        scores = rank_scores(context.calibration.observations.rows(pair).values)
        rows = Intervals.of(scores)
        tried = _UNDER_TIES if rows.tied and not context.settings.candidates else names
        tasks[pair] = partial(_with_table, entries[pair], tried, scores)
        cost += fitting_cost(rows)
    return dict(zip(tasks, context.run("Fitting pairs", list(tasks.values()), cost * len(names)), strict=True))


def _fits_a_pair(name: str) -> bool:
    family = family_of(name)
    return family.has_likelihood and not family.selects_pairs and "groups" not in family.options
