"""Euler allocation, the biting scenario and the reverse stress test: all from one pass over the tail."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from capmodel.capital.capital import Capital
from capmodel.capital.outcomes import Estimate, Outcomes
from capmodel.capital.side_sample import SideSample
from capmodel.capital.smoothing import Smoother, Window, batches, values_of
from capmodel.engine import columns
from capmodel.engine.columns import LOSS
from capmodel.engine.simulator import Scenarios
from capmodel.loss.attribution import Attribution
from capmodel.loss.nodes import Value
from capmodel.model import Model
from capmodel.numerics import Array, Mask
from capmodel.spec.reader import OF_TOTAL

# With fewer scenarios beyond own funds, their mean would be mostly noise.
FEWEST_BEYOND = 10

Part = tuple[str, str]  # risk, category or component; and its name or path


class Parts:
    """Each scenario's loss, split three ways."""

    def __init__(self, model: Model) -> None:
        self._model, self._attribution = model, Attribution(model.loss, model.bases, model.risks)
        at_base = float(model.at_base.at_point.total)
        self.constant = at_base if math.isfinite(at_base) else 0.0
        row_of = {risk: row for row, risk in enumerate(model.risks)}
        self._members = [[row_of[risk] for risk in risks] for risks in model.category_tree.values()]
        self._read = [row_of[risk] for risk in model.risks if risk in model.loss.risks]
        self.names: list[Part] = [
            *(("risk", risk) for risk in model.risks),
            *(("category", path) for path in model.category_tree),
            *(("component", name) for name in (*model.loss.components, OF_TOTAL)),
        ]

    def of(self, risks: Array, components: Mapping[str, Value], total: Value) -> Array:
        """A row for each of `names`."""
        shares = self._attribution.shares(risks, components)
        if self._read:  # rounding error, and whatever a `total` that is undefined at base kept back
            shares[self._read] += (total - self.constant - shares.sum(axis=0)) / len(self._read)
        effect = total - sum(components.values()) if self._model.loss.total else 0.0
        rest = [np.broadcast_to(row, risks.shape[1]) for row in (*components.values(), effect)]
        return np.vstack([shares, *(shares[rows].sum(axis=0) for rows in self._members), *rest])


@dataclass(frozen=True)
class Scenario:
    """The smoothed scenario at one loss."""

    window: Window
    values: Array  # of the risks
    errors: Array
    parts: dict[Part, Estimate]


@dataclass(frozen=True)
class Euler:
    biting: Scenario
    var: dict[Part, Estimate]  # on the report's basis
    tvar: dict[Part, Estimate]
    constant: float  # what no risk explains
    ruin: Estimate | None  # the probability of a loss above own funds
    reverse_stress: Scenario | None
    outside: dict[str, float]  # by fitted component, the share of the tail that is outside its fitting range


def euler(outcomes: Outcomes, scr: Capital, side: SideSample) -> Euler:
    model, report, parts = outcomes.model, outcomes.model.settings.report, Parts(outcomes.model)
    count, beyond = len(model.risks), 1 - report.level
    ruin, ruin_window = _ruin(outcomes)
    windows = [Window.around(outcomes, scr.var, beyond), *([ruin_window] if ruin_window else [])]
    smoothers = [(Smoother(outcomes, window), Smoother(outcomes, window)) for window in windows]
    excess, ranges, origin = outcomes.averages(), outcomes.averages(), None
    fitted = model.loss.fitted_components

    def wanted(losses: Array) -> Mask:
        return np.asarray(np.any([losses >= scr.var, *(window.holds(losses) for window in windows)], axis=0))

    for batch in batches(outcomes.tail(min(window.low for window in windows)), count, wanted):
        assert batch.risks is not None
        components = {name: batch[columns.component(name)] for name in model.loss.components}
        figures = parts.of(batch.risks, components, batch[LOSS])
        for of_risks, of_parts in smoothers:
            of_risks.add(batch, batch.risks)
            of_parts.add(batch, figures)
        if origin is None:  # any origin gives the same TVaR, but only one near the VaR's gives its error
            origin = line[0] if (line := smoothers[0][1].line) else figures.mean(axis=1)
        above = batch[LOSS] > scr.var
        excess.add(batch, np.vstack([(figures - origin[:, None]) * above, above]))
        if fitted:
            inputs, reached = (
                model.loss.inputs(dict(zip(model.risks, batch.risks, strict=True))),
                batch[LOSS] >= scr.var,
            )
            ranges.add(batch, [reached, *(reached & node.outside(inputs) for node in fitted.values())])

    def named(values: Array, errors: Array) -> dict[Part, Estimate]:
        return dict(zip(parts.names, map(Estimate, values.tolist(), errors.tolist()), strict=True))

    def scenario(of_risks: Smoother, of_parts: Smoother, error: float) -> Scenario:
        return Scenario(
            of_risks.window, *of_risks.estimates(error, within_range=True), named(*of_parts.estimates(error))
        )

    error_of_var = _error_of_var(outcomes, scr)
    var, var_errors = smoothers[0][1].estimates(error_of_var)
    sums, sum_errors = values_of(excess)
    assert origin is not None
    # The scenarios above the VaR, and the VaR's own allocation for whatever probability they leave of the tail.
    tvar, tvar_errors = var + (sums[:-1] + (origin - var) * sums[-1]) / beyond, sum_errors[:-1] / beyond
    means, mean_errors = _means(outcomes, parts, side) if scr.less_mean else (np.zeros(len(var)), np.zeros(len(var)))
    in_tail, *outside = values_of(ranges)[0].tolist() if fitted else [1.0]
    return Euler(
        biting=scenario(*smoothers[0], error_of_var),
        var=named(var - means, np.hypot(var_errors, mean_errors)),
        tvar=named(tvar - means, np.hypot(tvar_errors, mean_errors)),
        constant=0.0 if scr.less_mean else parts.constant,
        ruin=ruin,
        reverse_stress=scenario(*smoothers[1], 0.0) if ruin_window else None,
        outside={name: share / in_tail for name, share in zip(fitted, outside, strict=True)},
    )


def _error_of_var(outcomes: Outcomes, scr: Capital) -> float:
    if not scr.less_mean:
        return scr.standard_error
    return scr.sparsity * outcomes.means([LOSS], lambda chunk: [chunk[LOSS] > scr.var])[0].standard_error


def _ruin(outcomes: Outcomes) -> tuple[Estimate | None, Window | None]:
    if (funds := outcomes.model.settings.report.own_funds) is None:
        return None, None
    averages, beyond = outcomes.averages(), 0
    for chunk in outcomes.chunks([LOSS]):
        averages.add(chunk, [chunk[LOSS] > funds])
        beyond += int(np.count_nonzero(chunk[LOSS] > funds))
    (ruin,) = averages.estimates()
    seen = min(beyond, outcomes.plan.scenarios - beyond) >= FEWEST_BEYOND and ruin.value < 1
    return ruin, Window.around(outcomes, funds, ruin.value) if seen else None


def _means(outcomes: Outcomes, parts: Parts, side: SideSample) -> tuple[Array, Array]:
    """The components' means are the run's. The risks' are the side sample's, regressed on to the run's mean loss."""
    model, simulator = outcomes.model, outcomes.simulator
    centre = outcomes.loss.mean

    def sums(risks: Array) -> Array:
        losses = model.loss.evaluate(dict(zip(model.risks, risks, strict=True)))
        offsets = np.broadcast_to(losses.total - centre, risks.shape[1])
        rows = np.vstack([parts.of(risks, losses.components, losses.total), offsets])
        return np.array([rows.sum(axis=1), rows @ offsets, np.einsum("ij,ij->i", rows, rows)])

    of_blocks = list(side.each(lambda draws: sums(simulator.risks(draws))))
    means, products, squares = np.sum(of_blocks, axis=0) / side.scenarios
    covariances = products - means * means[-1]
    slopes = covariances / covariances[-1] if covariances[-1] > 0 else 0 * means
    errors = np.sqrt(np.maximum(squares - means**2 - slopes * covariances, 0) / side.scenarios)
    means = means - slopes * means[-1]
    stored = [columns.component(name) for name in model.loss.components]

    def exact(chunk: Scenarios) -> list[Array]:
        values = [chunk[column] for column in stored]
        return [*values, (chunk[LOSS] - sum(values)) * bool(model.loss.total), chunk[LOSS]]

    *of_components, of_loss = outcomes.means([LOSS, *stored], exact)
    errors = np.hypot(errors, slopes * of_loss.standard_error)
    last = slice(-1 - len(of_components), -1)
    means[last], errors[last] = [e.value for e in of_components], [e.standard_error for e in of_components]
    return means[:-1], errors[:-1]
