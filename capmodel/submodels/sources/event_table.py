"""An event loss table: each event occurs as a Poisson process, and its loss is a constant or a beta variate."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from capmodel.declare import Columns, Formula, KeyedTable, MapOf, Required, TableFile, Text
from capmodel.loss.nodes import Values
from capmodel.marginals.aggregate.claims import Claim
from capmodel.marginals.aggregate.frequency import Frequency
from capmodel.marginals.aggregate.random_sum import RandomSum
from capmodel.marginals.parametric.counts import Poisson
from capmodel.notices import warn
from capmodel.numerics import Array
from capmodel.numerics.streams import Draws
from capmodel.results.record import inline
from capmodel.submodels.base import SUBMODELS, Arrays, SubmodelFit
from capmodel.submodels.sources import layouts
from capmodel.submodels.sources.base import SavedSource, Source, multipliers_in
from capmodel.submodels.sources.counts import counts_of, largest_intensity
from capmodel.submodels.sources.event_losses import mixture_of_betas
from capmodel.submodels.sources.occurrences import MOST_IN_YEAR, Years
from capmodel.submodels.sources.variates import Indices, betas, first_words, uniforms

_CONSTANT = 1e-6  # an sd below this share of the room on either side of the mean is lost in rounding


@dataclass(frozen=True)
class _Saved:
    columns: Mapping[str, str]
    events: int
    rate: float
    source: SavedSource = inline()


@SUBMODELS.register
@dataclass(frozen=True, eq=False, kw_only=True)
class EventTable(Source):
    """A catastrophe model's events, each of which occurs as a Poisson process.

    Events are held from the largest loss down, so that two versions of a table give like years.
    """

    family = "event_table"
    saved_as = _Saved
    options = {
        "data": Required(TableFile(dict.fromkeys(("rate", "loss", "sd", "exposure", "event"), Text()))),
        "risks": MapOf(Text(), Text()),
        "intensity": Formula(),
        "scale": Formula(),
    }

    columns: Mapping[str, str]  # by risk
    rates: Array
    means: Array  # a row a risk, a column an event
    shapes: Array | None  # two rows: the beta's a and b, or 0 where the loss is constant. An event's risks share it

    @classmethod
    def fit(cls, name: str, options: Mapping[str, Any]) -> SubmodelFit:
        data: KeyedTable = options["data"]
        table, hint = data.table, " If the rows are occurrences in simulated years, use `model: year_table`."
        layouts.refuse_mixtures(data, options.get("risks"))
        rates = layouts.amounts(table, layouts.needed_column(data, "rate", hint))
        if not 0 < rates.sum() <= MOST_IN_YEAR:
            allowed = f"above 0 and at most {MOST_IN_YEAR:,}"
            raise table.error(f"the rates add up to {rates.sum():.6g} events a year, but must be {allowed}.")
        _refuse_repeats(data, rates)
        columns = layouts.loss_columns(name, data, options.get("risks"))
        means = np.array([layouts.amounts(table, column) for column in columns.values()])
        _warn_of_totals(table, rates, means.sum(axis=0))
        shapes = _beta_shapes(data, means.sum(axis=0), columns.values(), of_several="risks" in options)
        order = np.lexsort((rates, -means.sum(axis=0)))
        source = cls(
            name=name,
            multipliers=multipliers_in(options),
            columns=columns,
            rates=rates[order],
            means=means.take(order, axis=1),
            shapes=None if shapes is None else shapes.take(order, axis=1),
        )
        return SubmodelFit(source)

    @property
    def risks(self) -> tuple[str, ...]:
        return tuple(self.columns)

    @cached_property
    def _frequency(self) -> Poisson:
        return Poisson(mean=float(self.rates.sum()))

    def years(self, draws: Draws, values: Values) -> Years:
        intensity = self._multiplier("intensity", values, draws.size, largest_intensity(self._frequency))
        seeds = self._seeds(draws)
        return Years(counts_of(self._frequency, seeds, intensity), seeds, self._multiplier("scale", values, draws.size))

    @cached_property
    def _guide(self) -> tuple[Array, Indices]:
        """The events' cumulative shares of the rate, and the event at each of many equal steps (Chen and Asau)."""
        shares, steps = np.cumsum(self.rates), 1 << min(len(self.rates).bit_length() + 4, 21)
        shares /= shares[-1]
        return shares, np.searchsorted(shares, np.arange(steps) / steps, side="right")

    def _losses(self, years: Years) -> Array:
        words, (shares, guide) = first_words(years.seeds, years.counts), self._guide
        levels = uniforms(words)
        events = guide[(levels * len(guide)).astype(np.intp)]
        further = np.flatnonzero(shares[events] <= levels)
        events[further] = np.searchsorted(shares, levels[further], side="right")
        losses = self.means.take(events, axis=1)
        if self.shapes is not None:
            varying = np.flatnonzero(self.shapes[0, events])
            a, b = self.shapes.take(events[varying], axis=1)
            losses[:, varying] *= betas(a, b, words[varying]) * (a + b) / a
        return losses

    def _random_sum(self) -> RandomSum | None:
        severity = None if self.shapes is None else mixture_of_betas(self.rates, self.means.sum(axis=0), self.shapes)
        return None if severity is None else RandomSum.of(Frequency(self._frequency), Claim(severity))

    def extremes(self, risk: str, scores: Array) -> Array:
        """It has every moment."""
        return np.where(scores > 0, self.means[self.risks.index(risk)].max(), 0.0)

    @property
    def arrays(self) -> Arrays:
        return {"rates": self.rates, "means": self.means, **({} if self.shapes is None else {"shapes": self.shapes})}

    def saved(self) -> _Saved:
        return _Saved(self.columns, len(self.rates), self._frequency.mean, self._saved_source())

    @classmethod
    def from_saved(cls, name: str, saved: _Saved, arrays: Arrays) -> Self:
        tables = saved.source.tables(arrays)
        return cls(
            name=name,
            columns=saved.columns,
            rates=np.asarray(tables["rates"], float),
            means=np.asarray(tables["means"], float),
            shapes=np.asarray(tables["shapes"], float) if "shapes" in tables else None,
        )._with_saved(saved.source)


def _refuse_repeats(data: KeyedTable, rates: Array) -> None:
    """Rows with one event and one rate are parts or versions of it. As separate events they would thin the tail."""
    table, column = data.table, layouts.column_for(data, "event")
    if column is None:
        return
    models = [layouts.identifiers(table, "ModelCode")] if table.has("ModelCode") else []
    events, places = layouts.grouped([layouts.identifiers(table, column), rates, *models])
    for row in np.flatnonzero(places)[:1]:
        earlier = table.lines[int(np.argmax(events == events[row]))]
        pick = next((f"one {part}" for part in layouts.split_by(table)), "one set of rows")
        raise table.error(
            f"this event is on line {earlier} too, and the two would be drawn as independent events. Pick {pick} with "
            "`where`, or give each event one row, with a column for each of its `risks`.",
            int(row),
        )


def _warn_of_totals(table: Columns, rates: Array, means: Array) -> None:
    """A row with no label whose rate and loss are both the sums of the others'."""
    row = int(rates.argmax())
    if len(rates) > 2 and np.allclose([2 * rates[row], 2 * means[row]], [rates.sum(), means.sum()], 1e-3, 0):
        warn(f"line {table.lines[row]} is taken as an event, but is the sum of the others. Remove any total.")


def _beta_shapes(data: KeyedTable, means: Array, losses: Collection[str], *, of_several: bool) -> Array | None:
    """By the method of moments on (0, exposure). None where no loss varies."""
    table, column = data.table, layouts.column_for(data, "sd")
    if column is not None:
        sd = layouts.amounts(table, column)
    elif table.has("STDDEVI") or table.has("STDDEVC"):  # RMS's two parts add as they stand, not in squares
        sd = layouts.amounts(table, "STDDEVI") + layouts.amounts(table, "STDDEVC")
    else:
        if not layouts.warn_of_unread(data, "sd", losses) and layouts.column_for(data, "exposure"):
            warn("the table has an exposure but no sd, so each loss is a constant. If it has one, name it with `sd`.")
        return None
    if not sd.any():
        return None
    exposure = layouts.amounts(table, layouts.needed_column(data, "exposure", " An sd needs an exposure."))
    if of_several and (whole := layouts.column_for(data, "loss")):  # the sd is that of the table's own total
        means = layouts.amounts(table, whole)
    room = means * (exposure - means)
    for row in np.flatnonzero((sd > 0) & (sd**2 >= room))[:1]:
        remedy = f"The sd must be below {room[row] ** 0.5:.6g}" if room[row] > 0 else "The mean must lie inside"
        raise table.error(
            f"no beta distribution on (0, {exposure[row]:.10g}) has a mean of {means[row]:.10g} and an sd of "
            f"{sd[row]:.10g}. {remedy}. Correct the row, or give it an sd of 0 for a constant loss.",
            int(row),
        )
    varying = np.flatnonzero((sd > 0) & (sd > _CONSTANT * np.minimum(means, exposure - means)))
    shapes, size = np.zeros((2, len(sd))), (room[varying] / sd[varying] ** 2 - 1) / exposure[varying]
    shapes[:, varying] = size * means[varying], size * (exposure - means)[varying]
    return shapes
