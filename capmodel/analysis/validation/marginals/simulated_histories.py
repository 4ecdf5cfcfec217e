"""Simulating another history of one risk, with the real one's overlaps, censoring and truncation, and refitting it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from capmodel.calibration.marginals.risks import FittedRisk
from capmodel.data.periods import Period
from capmodel.marginals.base import Marginal, MarginalRequest, Observed
from capmodel.numerics import Array, Mask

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
    """All that it takes to simulate and refit one marginal's data, in any process."""

    marginal: Marginal
    request: MarginalRequest
    fitted: tuple[str, ...]  # the parameters that came from data
    rows: Positions  # of the request's data, among the series' rows or windows
    windows: Windows | None = None

    @classmethod
    def of(cls, risk: FittedRisk, marginal: Marginal, horizon: Period) -> "RiskHistory":
        """`marginal` is the risk's, or its tail part. Only the rows that it covers are kept."""
        data, history = risk.request.data, risk.history
        assert data is not None and history is not None
        keep, windows, series = marginal.covers(data.values), None, history.series
        if series.holds_levels and series.dates is not None:
            starts, ends = series.windows(horizon)
            windows = Windows(series.dates.astype(np.int64).astype(float), starts[keep], ends[keep])
        request = replace(risk.request, data=data.where(keep))
        return cls(marginal, request, risk.fit.fitted, np.flatnonzero(keep), windows)

    @property
    def data(self) -> Observed:
        return self.request.needed_data(self.marginal.family)

    def values(self, scores: Array) -> Array:
        """A simulated value for each row, from its normal score."""
        return as_recorded(self.marginal, self.data).from_scores_like(scores, self.data)

    def scores(self, generator: np.random.Generator) -> Array:
        """A normal score for each row, correlated where windows overlap."""
        if self.windows is None:
            return generator.standard_normal(len(self.rows))
        return self.windows.scores(generator.standard_normal(len(self.windows.days)))

    def censored_like_data(self, values: Array, generator: np.random.Generator) -> Observed:
        """Simulated values, cut off at limits like the data's."""
        if not self.data.censored.any():
            return replace(self.data, values=values)
        limits = censoring_limits(self.data, generator)
        return replace(self.data, values=np.minimum(values, limits), censored=values >= limits)

    def refit(self, data: Observed) -> Marginal:
        """The marginal as the spec would fit it to `data`. The family that `auto` chose is held."""
        return self.marginal.refit(self.request.options, self.fitted, data).marginal


def as_recorded(marginal: Marginal, data: Observed) -> Marginal:
    """Without its `zeros` where the data has none, as in a file that lists only the claims."""
    return marginal.without_zeros() if data.values.all() else marginal


def kaplan_meier(values: Array, events: Mask, weights: Array | None = None) -> tuple[Array, Array]:
    """The distinct values at which events fall, and the product-limit estimate of the probability of passing each."""
    weights = np.ones(len(values)) if weights is None else weights
    times, places = np.unique(values, return_inverse=True)
    at_risk, ended = np.cumsum(np.bincount(places, weights)[::-1])[::-1], np.bincount(places, weights * events)
    return times[ended > 0], np.cumprod(1 - ended / at_risk, dtype=float)[ended > 0]


def censoring_limits(data: Observed, generator: np.random.Generator) -> Array:
    """A censored row's limit is known. Another's is drawn from the limits' own Kaplan-Meier curve, above its value."""
    times, passing = kaplan_meier(data.values, data.censored)
    reached = np.append(1, passing)[np.searchsorted(times, data.values, side="right")]
    drawn = np.append(times, np.inf)[np.searchsorted(-passing, -reached * generator.random(len(reached)), side="right")]
    return np.where(data.censored, data.values, drawn)
