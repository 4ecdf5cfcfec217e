"""One block of scenarios: the risks, and what they cost."""

from collections.abc import Collection, Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from capmodel.engine import columns
from capmodel.engine.columns import LOSS, Figure
from capmodel.engine.executors.workers import Workers, one_blas_thread
from capmodel.engine.occurrences import Ceded, TreatyColumns, cede
from capmodel.engine.plan import BLOCK, Plan
from capmodel.engine.samplers.importance.proposal import ShiftedDraws
from capmodel.engine.scenarios import Scenarios
from capmodel.engine.shared_terms import SharedTerms
from capmodel.engine.transforms import risk_curves
from capmodel.errors import InputError, Key, listing
from capmodel.loss.function import Component, Losses, LossFunction
from capmodel.loss.nodes import Node, Value, sum_of
from capmodel.loss.parser import parse
from capmodel.model.model import Model, PackedModel
from capmodel.numerics import Array
from capmodel.numerics.streams import Draws
from capmodel.reinsurance.cession import Case, cases_of
from capmodel.submodels.driver import driven


class Simulator:
    """Holds the tables of one model. It does not change, so threads may share it."""

    def __init__(self, model: Model, workers: Workers | None = None) -> None:
        """`workers` share the making of the tables."""
        self.model = model
        self._latents = dict(zip(model.marginals, model.copula.latents, strict=True))
        self._curves = risk_curves(model.marginals.values(), model.copula.latents, workers)
        self._alone = columns.partial_columns(model)
        self._partials = [model.at_base.moving(risks) for risks in self._alone]
        summed = [_summed(partial.function) for partial in self._partials]
        self._shared = SharedTerms(model.risks, [(model.loss, model.risks), *zip(summed, self._alone, strict=True)])
        self._cases = cases_of(model.programme, model.risks)
        self._cases_alone = [cases_of(model.programme, risks) for risks in self._alone]
        self._treaties = TreatyColumns(model)
        self._all_cases = {*self._cases, *self._treaties.cases, *(c for cases in self._cases_alone for c in cases)}
        self._events = {
            name: (parse(spec.event), parse(spec.given) if spec.given else None)
            for name, spec in model.settings.report.events.items()
        }

    def __reduce__(self) -> tuple[object, ...]:
        """Another process makes its own tables, from the model as it is saved."""
        return simulator_of, (PackedModel.of(self.model),)

    def risks(self, draws: Draws, moves: Mapping[str, float] | None = None) -> Array:
        """A row for each of the model's `rows`: the risks, and then any layer losses.

        `moves` are added to risks under `marginals`, and so reach a source's `intensity` and `scale`. They do not
        reach a `driver` or Merton's `factor`, which read a risk's percentile.
        """
        return self._drawn(draws, self._latent(draws), self._cases, moves or {}, described=False)[0]

    def risks_from(self, latent: Array, draws: Draws) -> Array:
        """As `risks`, for a caller that has the copula's sample on these draws, which this may write over."""
        return self._drawn(draws, latent, self._cases, {}, described=False)[0]

    def _latent(self, draws: Draws) -> Array:
        # A copula that is not a function of its normals alone may rank a block, which is wrong for shifted ones.
        copula = self.model.copula
        return copula.sample(draws.plain if isinstance(draws, ShiftedDraws) and copula.normal_keys is None else draws)

    def _drawn(
        self, draws: Draws, latent: Array, cases: Collection[Case], moves: Mapping[str, float], *, described: bool
    ) -> tuple[Array, Ceded]:
        model = self.model
        rows = dict(zip(model.marginals, latent, strict=True))
        # Submodels still need the latent variates. Otherwise the risks take their place, which spares the cache.
        values = np.empty((len(model.rows), draws.size)) if model.submodels else np.require(latent, float, ["C", "W"])
        with np.errstate(over="ignore", invalid="ignore"):
            for curve, source, target in zip(self._curves, latent, values, strict=False):
                curve(source, out=target)
        named = model.values_in(values)
        for risk, move in moves.items():
            values[list(model.marginals).index(risk)] += move
        drivers = {risk: self._latents[risk].scores(rows[risk]) for risk in set(model.drivers.values())}
        ceded = cede(model, draws, named, drivers, cases, described=described)
        for name, row in {**ceded.totals, **ceded.layer_losses(self._cases)}.items():
            named[name][:] = row
        for name, submodel in model.submodels.items():
            if name in model.sources:
                continue
            first = model.risks.index(submodel.risks[0])
            scores = {risk: self._latents[risk].scores(rows[risk]) for risk in submodel.factors}
            target = values[first : first + len(submodel.risks)]
            if driver := model.drivers.get(name):
                shifted = isinstance(draws, ShiftedDraws)
                target[:] = driven(submodel, draws, drivers[driver], format=model.format, shifted=shifted)
            else:
                target[:] = submodel.sample(draws, scores)
        return values, ceded

    def total(self, risks: Array) -> Value:
        """The total loss at rows such as `risks` gives. It is NaN or infinite where it is undefined."""
        sums = self._shared.evaluate(risks[: len(self.model.risks)], first_only=True)
        return self._shared.functions[0].evaluate(self.model.values_in(risks) | sums).total

    def block(self, plan: Plan, number: int, *, losses_only: bool = False) -> Scenarios:
        """`losses_only` leaves out the columns of stand-alones, events, sources and treaties."""
        numbers = np.arange(number * BLOCK, number * BLOCK + plan.size_of(number))
        return self.scenarios(plan.draws(number), numbers, losses_only=losses_only)

    def scenarios(
        self, draws: Draws, numbers: NDArray[np.int64], *, losses_only: bool = False, risks: Array | None = None
    ) -> Scenarios:
        """The first of these draws, one for each of `numbers`.

        `risks` may give what `self.risks(draws)` would, if that is at hand. It implies `losses_only`.
        """
        size, ceded = len(numbers), None
        if risks is None and not losses_only:
            risks, ceded = self._drawn(draws, self._latent(draws), self._all_cases, {}, described=True)
        elif risks is None:
            risks = self.risks(draws)
        # On the whole block, so that no bit depends on where the run ends.
        shared = self._shared.evaluate(risks[: len(self.model.risks)], first_only=ceded is None)
        loss, *standalones = self._shared.functions
        risks, sums = risks[:, :size], {name: row[:size] for name, row in shared.items()}
        values = self.model.values_in(risks)
        weights = draws.weights[:size] if isinstance(draws, ShiftedDraws) else None
        losses = loss.evaluate(values | sums)
        found: dict[Figure, Value] = {LOSS: losses.total}
        for name, amounts in losses.components.items():
            self._require_finite(amounts, ("loss", name), self.model.loss.components[name], losses, numbers)
            found[columns.component(name)] = amounts
        for name, node in self.model.loss.entities.items():
            self._require_finite(losses.named[name], ("entities", name, "loss"), node, losses, numbers)
        self._require_finite(losses.total, ("total",), self.model.loss.total, losses, numbers)
        for name, node in self.model.loss.views.items():
            self._require_finite(losses.named[name], ("views", name, "loss"), node, losses, numbers)
        found |= {columns.loss(name): losses.named[name] for name in self.model.losses}
        if ceded is not None:
            alone = zip(self._alone.values(), self._partials, standalones, self._cases_alone, strict=True)
            for wanted, partial, function, cases in alone:
                moving = {risk: values[risk] for risk in partial.risks} | ceded.layer_losses(cases, size)
                moved = function.evaluate({**partial.held, **moving, **sums})
                found |= {column: columns.partial_value(column, moved) for column in wanted}
            found |= self._event_flags(losses, numbers)
            found |= {column: row[:size] for column, row in ceded.figures.items()}
            found |= self._treaties(loss, losses, values | sums, ceded, size)
        return Scenarios(numbers, {column: np.broadcast_to(v, size) for column, v in found.items()}, weights, risks)

    def _event_flags(self, losses: Losses, numbers: NDArray[np.int64]) -> dict[Figure, Value]:
        values = {**losses.components, **losses.inputs, **losses.named}
        flags: dict[Figure, Value] = {}
        for name, (event, given) in self._events.items():
            with np.errstate(all="ignore"):
                holds = given.evaluate(values) if given else 1.0
                happens = np.where(holds, event.evaluate(values), 0.0)
            self._require_finite(holds, ("report", "events", name, "given"), given, losses, numbers)
            self._require_finite(happens, ("report", "events", name, "event"), event, losses, numbers)
            if not (np.isin(happens, (0, 1)).all() and np.isin(holds, (0, 1)).all()):
                raise InputError("must be a condition, worth 1 or 0, such as loss > 100.", ("report", "events", name))
            flags[columns.event(name)] = happens
            if given:
                flags[columns.condition(name)] = holds
        return flags

    def _require_finite(
        self, values: Value, key: Key, node: Node | None, losses: Losses, numbers: NDArray[np.int64]
    ) -> None:
        if np.isfinite(values).all():
            return
        values = np.broadcast_to(values, numbers.shape)
        row = int(np.argmin(np.isfinite(values)))
        read = node.names | self.model.loss.risks_in(node) if node else losses.components.keys()
        first, last = (losses.components, losses.inputs)[:: 1 if key[0] in ("loss", "report") else -1]
        known = {**first, **last, **losses.named}
        shown = (f"{name} = {np.broadcast_to(known[name], numbers.shape)[row]:.6g}" for name in known if name in read)
        raise InputError(
            f"is {'not a number (NaN)' if np.isnan(values[row]) else 'infinite'} in scenario {numbers[row]}, where "
            f"{listing(shown, 40) or 'it reads no risk'}. Guard it with where, max or clip, or change the marginals.",
            key,
        )


def _summed(function: LossFunction) -> LossFunction:
    """With one component, for where only the total is wanted."""
    nodes = tuple(function.components.values())
    if function.total or function.entities or function.views or any(isinstance(node, Component) for node in nodes):
        return function
    return LossFunction(function.variables, {"total": sum_of(nodes)})


@lru_cache(maxsize=2)
def simulator_of(packed: PackedModel) -> Simulator:
    """A worker keeps it from one job to the next."""
    with one_blas_thread():
        return Simulator(packed.unpacked())
