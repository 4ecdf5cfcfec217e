"""Inventing another history of one risk, with the real one's overlaps and censoring, and fitting it again."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from capmodel.calibration.marginals.risks import FittedRisk
from capmodel.data.periods import Period
from capmodel.marginals.base import MARGINALS, Marginal, MarginalFit, MarginalRequest, Observed, marginal_from_state
from capmodel.marginals.empirical import Spliced
from capmodel.numerics import Array, Json

Positions = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Windows:
    """Changes of a level, each from one position on a line of days to another."""

    days: Array
    starts: Positions
    ends: Positions

    def scores(self, shocks: Array) -> Array:
        """The standardised changes of a random walk, from a standard normal for the step up to each position."""
        walk = np.cumsum(shocks * np.sqrt(np.diff(self.days, prepend=self.days[0])))
        return np.asarray(
            (walk[self.ends] - walk[self.starts]) / np.sqrt(self.days[self.ends] - self.days[self.starts])
        )


@dataclass(frozen=True, eq=False)
class RiskHistory:
    """All that it takes to refit one marginal in another process."""

    state: Json  # of the marginal
    options: Json
    data: Observed
    rows: Positions  # of `data`, among the series' rows or windows
    windows: Windows | None
    fitted: tuple[str, ...]

    @classmethod
    def of(cls, risk: FittedRisk, marginal: Marginal, horizon: Period, *, tail_only: bool) -> "RiskHistory":
        """`tail_only` takes a spliced marginal's GPD alone. The family that `auto` chose is held."""
        data, history = risk.request.data, risk.history
        assert data is not None and history is not None
        if tail_only and isinstance(marginal, Spliced):
            marginal = marginal.tail
        keep = np.ones(len(data.values), dtype=bool)
        if marginal.family == "gpd":
            keep = data.values > marginal.parameters()["threshold"]
        windows, series = None, history.series
        if series.holds_levels and series.dates is not None:
            starts, ends = series.windows(horizon)
            windows = Windows(series.dates.astype(np.int64).astype(float), starts[keep], ends[keep])
        options = {key: value for key, value in risk.request.options.items() if key in type(marginal).options()}
        return cls(marginal.state(), options, data.where(keep), np.flatnonzero(keep), windows, risk.fit.fitted)

    @cached_property
    def marginal(self) -> Marginal:
        return marginal_from_state(self.state)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.state, self.options, self.data, self.rows, self.windows, self.fitted)

    def scores(self, generator: np.random.Generator) -> Array:
        if self.windows is None:
            return generator.standard_normal(len(self.rows))
        return self.windows.scores(generator.standard_normal(len(self.windows.days)))

    def observed(self, values: Array, generator: np.random.Generator) -> Observed:
        """The values, cut off at limits like the data's."""
        if not self.data.censored.any():
            return replace(self.data, values=values)
        limits = censoring_limits(self.data, generator)
        return replace(self.data, values=np.minimum(values, limits), censored=values >= limits)

    def refit(self, data: Observed) -> MarginalFit:
        return MARGINALS[self.state["family"]].fit(MarginalRequest(self.options, data))


def kaplan_meier(values: Array, events: NDArray[np.bool_]) -> tuple[Array, Array]:
    """The distinct values at which events fall, and the estimated probability of passing each."""
    times, counts = np.unique(values[events], return_counts=True)
    return times, np.cumprod(1 - counts / (len(values) - np.searchsorted(np.sort(values), times)), dtype=float)


def censoring_limits(data: Observed, generator: np.random.Generator) -> Array:
    """A censored row's limit is known. Another's is drawn from the limits' own Kaplan-Meier curve, above its value."""
    times, passing = kaplan_meier(data.values, data.censored)
    reached = np.append(1, passing)[np.searchsorted(times, data.values, side="right")]
    drawn = np.append(times, np.inf)[np.searchsorted(-passing, -reached * generator.random(len(reached)), side="right")]
    return np.where(data.censored, data.values, drawn)
