"""How far the SCR would move had history, drawn from the fitted model itself, fallen otherwise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from types import SimpleNamespace
from typing import cast

import numpy as np

from capmodel import progress
from capmodel.analysis.validation.context import Context, PackedCopula, batches, quietly
from capmodel.analysis.validation.copulas.ranks import tied_like
from capmodel.analysis.validation.marginals.simulated_histories import Positions, RiskHistory, Windows
from capmodel.calibration.dependence.copula import DependencePlan
from capmodel.calibration.dependence.observations import HistoryObservations
from capmodel.capital.sampling.simulated import SimulatedOutcomes
from capmodel.capital.scr import Capital, capital
from capmodel.copulas.estimation.observations import Observations
from capmodel.data.series import Series
from capmodel.data.table import Table
from capmodel.engine.plan import Plan
from capmodel.errors import InputError
from capmodel.marginals.base import marginal_from_state
from capmodel.marginals.empirical import Empirical, Spliced
from capmodel.model import Model
from capmodel.numerics import Array, Json
from capmodel.numerics.streams import RandomDraws
from capmodel.spec.settings.validation import ParameterRiskSettings

Refitted = tuple[dict[str, Json], PackedCopula]


def _detached(series: Series) -> Series:
    """With only as much of its table as pairs its rows, so that it can be sent to another process."""
    return replace(series, table=cast(Table, SimpleNamespace(origin=series.table.origin, lines=series.table.lines)))


class Calendar:
    """One line for every date that any series has, and for every row of each undated file."""

    def __init__(self, real: HistoryObservations) -> None:
        series = {name: _detached(one) for name, one in real.series.items()}
        self.observations = HistoryObservations(real.risks, series, real.horizon)
        sources = {name: one.table.origin if one.dates is None else None for name, one in series.items()}
        keys = {
            name: np.asarray(one.table.lines)[one.rows] if one.dates is None else one.dates.astype(np.int64)
            for name, one in series.items()
        }
        self.size, self.days = 0, np.empty(0)
        self.lines: dict[str, Positions] = {}
        for source in dict.fromkeys([None, *sources.values()]):  # the dates come first
            if names := [name for name in series if sources[name] == source]:
                known = np.unique(np.concatenate([keys[name] for name in names]))
                self.lines |= {name: self.size + np.searchsorted(known, keys[name]) for name in names}
                self.days = known.astype(float) if source is None else self.days
                self.size += len(known)

    def common_lines(self, risks: Sequence[int]) -> Positions:
        if (dates := self.observations.rows(risks).dates) is not None:
            return np.searchsorted(self.days, dates.astype(np.int64))
        lines: Positions = reduce(np.intersect1d, (self.lines[self.observations.risks[index]] for index in risks))
        return lines

    def scores_of(self, name: str, history: RiskHistory, shocks: Array) -> Array:
        """The scores of a marginal's rows, from a shock on every line."""
        lines, own = self.lines[name], history.windows
        if own is None:
            return shocks[lines[history.rows]]
        return Windows(self.days, lines[own.starts], lines[own.ends]).scores(shocks[: len(self.days)])


@dataclass(frozen=True, eq=False)
class _Invented(Observations):
    """Scores on every line, seen through the real series' dates, gaps and ties."""

    risks: tuple[str, ...]
    calendar: Calendar
    panel: Array
    as_ranks: bool

    @property
    def with_data(self) -> tuple[int, ...]:
        return self.calendar.observations.with_data

    def common(self, risks: Sequence[int]) -> Array:
        real = self.calendar.observations.common(risks)
        if not len(real):
            return real
        drawn = self.panel[:, list(risks)][self.calendar.common_lines(risks)]
        return tied_like(drawn, real) if self.as_ranks else drawn


@dataclass(frozen=True, eq=False)
class _Refitter:
    """One panel drives the marginals and the copula, so their errors are as dependent as they really are."""

    marginals: Mapping[str, Json]
    copula: PackedCopula
    histories: Mapping[str, RiskHistory]
    calendar: Calendar
    plan: DependencePlan | None  # None where the copula takes nothing from the data or the marginals
    seed: int

    def __call__(self, numbers: range) -> list[Refitted | None]:
        return [self._refit(RandomDraws(self.seed, -1 - number, self.calendar.size)) for number in numbers]

    def _refit(self, draws: RandomDraws) -> Refitted | None:
        risks, panel = self.copula.risks, self.copula.copula.sample_scores(draws)
        marginals = {name: marginal_from_state(state) for name, state in self.marginals.items()}
        try:
            for name, history in self.histories.items():
                shocks = panel[:, risks.index(name)]
                values = history.marginal.from_scores(self.calendar.scores_of(name, history, shocks))
                marginals[name] = history.refit(history.observed(values, draws.generator(f"limits/{name}"))).marginal
                if self.plan and self.plan.through_marginals:
                    shocks[:] = np.clip(marginals[name].to_scores(history.marginal.from_scores(shocks)), -8, 8)
            copula = self.copula
            if self.plan:
                invented = _Invented(risks, self.calendar, panel, not self.plan.through_marginals)
                copula = PackedCopula.of(self.plan.fit(invented, marginals).copula)
        except InputError:
            return None
        return {name: marginals[name].state() for name in self.histories}, copula


def _refitter(context: Context) -> _Refitter:
    model, calibration = context.model, context.calibration
    histories = {
        name: RiskHistory.of(risk, model.marginals[name], calibration.observations.horizon, tail_only=False)
        for name, risk in calibration.risks.items()
        if risk.history and (risk.fit.fitted or isinstance(model.marginals[name], Empirical | Spliced))
    }
    plan = calibration.plan
    by_pearson = plan.correlation.measure == "pearson" or "pearson" in plan.options
    from_data = model.evidence.copula.free_parameters or model.copula.family == "empirical"
    moves = (from_data or (by_pearson and histories)) and "file" not in plan.options
    states = {name: marginal.state() for name, marginal in model.marginals.items()}
    calendar = Calendar(calibration.observations)
    return _Refitter(states, PackedCopula.of(model.copula), histories, calendar, plan if moves else None, context.seed)


def parameter_risk(context: Context, settings: ParameterRiskSettings) -> Json | None:
    """Every replicate is simulated on the same random numbers, so their spread is the parameters' alone."""
    model, refitter = context.model, _refitter(context)
    if not refitter.histories and refitter.plan is None:
        context.notes.append("There is no parameter risk to measure: no marginal or copula was fitted to data.")
        return None
    plan = Plan(context.seed, settings.scenarios)

    def scr(of: Model) -> Capital:
        found: Capital = quietly(lambda: capital(SimulatedOutcomes(of, plan, context.workers)))
        return found

    work = batches(settings.replicates, 5)
    rows = settings.replicates * refitter.calendar.size * len(model.marginals)
    done = context.run("Refitting", [partial(refitter, some) for some in work], rows, [len(some) for some in work])
    central, values = scr(model), []
    with progress.task("Parameter risk", settings.replicates) as advance:
        for states, packed in filter(None, (one for batch in done for one in batch)):
            marginals = {**model.marginals, **{name: marginal_from_state(state) for name, state in states.items()}}
            try:
                values.append(scr(replace(model, marginals=marginals, copula=replace(packed).copula)).value)
            except InputError:  # the loss is not finite under these parameters
                continue
            finally:
                advance(1)
    if failed := settings.replicates - len(values):
        context.notes.append(
            f"{failed} of the {settings.replicates} replicates of parameter risk could not be fitted or simulated, so "
            "its interval may be too narrow."
        )
    if len(values) < 2:
        return None
    held = [name for name in model.risks if name not in refitter.histories]
    return {
        "scr": central.value,
        "simulation_error": central.standard_error,
        "simulation_interval": central.interval,
        "standard_deviation": float(np.std(values, ddof=1)),
        "interval": np.quantile(values, [0.025, 0.975], method="weibull"),
        "replicates": len(values),
        "failed_replicates": failed,
        "scenarios": settings.scenarios,
        "copula_refitted": refitter.plan is not None,
        "held": held,
        "values": sorted(values),
    }
