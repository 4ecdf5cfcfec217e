"""The capital of every named loss under each stress, from its tallies."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from capmodel import progress
from capmodel.analysis.stress import sampling
from capmodel.analysis.stress.sampling import Stress, StressedOutcomes, StressTallies, TailOutcomes
from capmodel.analysis.stress.year_tables import TableErrors
from capmodel.capital.allocation.euler import allocate_to_entities
from capmodel.capital.measures.base import measure_of
from capmodel.capital.sampling.averages import Averages, Estimate
from capmodel.capital.sampling.outcomes import Outcomes, SampledLoss
from capmodel.capital.sampling.quantile import Quantile, quantile
from capmodel.capital.scr import Capital, capital_of
from capmodel.engine import columns
from capmodel.engine.columns import LOSS
from capmodel.engine.scenarios import Scenarios
from capmodel.model import TOTAL, NamedLoss
from capmodel.results.reinsurance import TableError

_WINDOW_DEPTH = 1.5  # in tails: an allocation reads up to half a tail below the VaR


@dataclass(frozen=True)
class StressedCapital:
    scrs: Mapping[str, Estimate]  # by named loss
    year_tables: Mapping[str, TableError | None]
    shares: Mapping[str, float]  # of the total's, by entity, where eligible own funds need them


def stressed_capitals(outcomes: Outcomes, stresses: Sequence[Stress]) -> Iterator[StressedCapital]:
    """For each stress in turn. Memory does not grow with the number of stresses or of scenarios."""
    most, tables, plan = sampling.batch_size(outcomes), TableErrors(outcomes), outcomes.plan
    with progress.task("Stressing", len(stresses) * plan.scenarios) as advance:
        if not most:
            for stress in stresses:
                yield _of_stress(outcomes, stress, None, tables)
                advance(plan.scenarios)
            return
        for first in range(0, len(stresses), most):
            batch, chunks = stresses[first : first + most], []
            for part, tallies in enumerate(outcomes.spread(partial(sampling.tally_part, batch), 1)):
                chunks += tallies
                advance(len(batch) * plan.scenarios_in(part))
            for place, stress in enumerate(batch):
                yield _of_stress(outcomes, stress, StressTallies([chunk[place] for chunk in chunks]), tables)


def _of_stress(run: Outcomes, stress: Stress, tallies: StressTallies | None, tables: TableErrors) -> StressedCapital:
    outcomes, model = StressedOutcomes(run, stress, tallies), run.model
    losses = {name: SampledLoss(outcomes, columns.loss(name)) for name in model.losses}
    capitals = {name: _capital(losses[name], named, tallies) for name, named in model.losses.items()}
    scrs = {name: Estimate(found.value, found.standard_error) for name, found in capitals.items()}
    errors = {name: tables.of(losses[name], named, capitals[name], tallies) for name, named in model.losses.items()}
    if not sampling.is_allocated(model):
        return StressedCapital(scrs, errors, {})
    (lowest,) = losses[TOTAL].distribution.var([max(1 - _WINDOW_DEPTH * (1 - model.total.level), 0)])
    if tallies and lowest - 1e-9 * abs(lowest) > tallies.totals(LOSS)[1].value:
        outcomes = TailOutcomes(run, stress, tallies)
    shares = allocate_to_entities(outcomes, replace(capitals[TOTAL], mean=None))
    means = {name: losses[name].distribution.mean if model.total.less_mean else 0.0 for name in model.loss.entities}
    return StressedCapital(scrs, errors, {name: (shares[name].capital or 0.0) - mean for name, mean in means.items()})


def _capital(loss: SampledLoss, named: NamedLoss, tallies: StressTallies | None) -> Capital:
    """As `capital_of`, but it needs no second pass on the mean basis, or where the VaR is well inside an atom."""
    if tallies is None:
        return capital_of(loss, named)
    measure, reach = measure_of(named).on(loss.distribution), min(named.level, 1 - named.level) / 2
    low, high = loss.distribution.var([named.level - reach, named.level + reach])
    var = Quantile(low, 0.0, (low, low), 0.0) if low == high and loss.size * reach > 10 else quantile(loss, named.level)
    mean = loss.distribution.mean if named.less_mean else None
    value = measure.of(loss.distribution) - (mean or 0.0)
    found = Capital(value, math.nan, (math.nan, math.nan), measure, var, mean)
    error = measure.error(loss, var)[0] if mean is None else _error_less_mean(loss, found, tallies.body(loss.figure))
    return replace(found, standard_error=error)


def _error_less_mean(loss: SampledLoss, scr: Capital, body: Averages) -> float:
    """That of the mean of influence - (loss - mean). The influence is 0 up to the VaR, and `body` has the rest."""

    def sums(chunk: Scenarios) -> Averages:
        values = chunk[loss.figure]
        return Averages.of(body.plan, chunk, [scr.measure.influence(values, scr.var), values, np.ones(len(values))], 2)

    if math.isnan(scr.var.sparsity):
        return math.nan
    tail = loss.reduce_above(scr.var.value, sums)
    whole = Averages(
        body.plan,
        np.vstack([tail.sums[:1], body.sums]),
        np.concatenate([tail.squares[:1], body.squares]),
        np.vstack([tail.products[:1], body.products]),
    )
    return float(whole.errors(less=np.array([[1.0, -scr.origin]]))[0])
