"""The risks' histories, as the observations that a copula is fitted on."""

from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np

from capmodel.copulas.estimation.intervals import Intervals
from capmodel.copulas.estimation.observations import FEWEST_ROWS, Observations
from capmodel.data.pairing import CommonRows, common_rows
from capmodel.data.periods import Period
from capmodel.data.series import Series
from capmodel.errors import InputError
from capmodel.marginals.base import Marginal
from capmodel.numerics import Array, Json
from capmodel.numerics.scores import rank_scores
from capmodel.results import dependence as results
from capmodel.results.record import to_json


class HistoryObservations(Observations):
    """Scores are of average ranks, or else through the distribution functions of `marginals`."""

    def __init__(
        self,
        risks: Sequence[str],
        series: Mapping[str, Series],
        horizon: Period,
        marginals: Mapping[str, Marginal] | None = None,
    ) -> None:
        self.risks, self.series, self.horizon, self.marginals = tuple(risks), series, horizon, marginals
        self._rows: dict[tuple[int, ...], CommonRows] = {}

    @property
    def with_data(self) -> tuple[int, ...]:
        return tuple(index for index, risk in enumerate(self.risks) if risk in self.series)

    def through(self, marginals: Mapping[str, Marginal]) -> "HistoryObservations":
        """The same rows, scored by other marginals."""
        other = copy(self)
        other.marginals = marginals
        return other

    def rows(self, risks: Sequence[int]) -> CommonRows:
        """The common rows in the risks' own units, with their dates."""
        key = tuple(risks)
        if not key or any(self.risks[index] not in self.series for index in key):
            return CommonRows(np.empty((0, len(key))))
        if key not in self._rows:
            self._rows[key] = common_rows([self.series[self.risks[index]] for index in key])
        return self._rows[key]

    def describe(self, risks: Sequence[int]) -> Json:
        return to_json(self.span(risks))

    def span(self, risks: Sequence[int]) -> results.CommonRows:
        rows = self.rows(risks)
        if rows.dates is None or not len(rows.dates):
            return results.CommonRows(observations=len(rows.values))
        return results.CommonRows(
            observations=len(rows.values), start=str(rows.dates[0]), end=str(rows.dates[-1]), spacing=str(rows.period)
        )

    def intervals(self, risks: Sequence[int]) -> Intervals:
        scores = self.common(risks)
        if self.marginals is None or not len(scores):
            return Intervals.of(scores)
        marginals = [self.marginals[self.risks[index]] for index in risks]
        return Intervals.through(marginals, self.rows(risks).values, scores)

    def common(self, risks: Sequence[int]) -> Array:
        rows = self.rows(risks)
        if not len(rows.values):
            return rows.values
        names = [self.risks[index] for index in risks]
        for name, column in zip(names, rows.values.T, strict=True):
            if len(column) >= FEWEST_ROWS and np.ptp(column) == 0:
                raise InputError(
                    f"{name} never varies on the rows common to {self.names(risks)}. State its dependence."
                )
        if self.marginals is None:
            return rank_scores(rows.values)
        return np.column_stack(
            [
                self._through(self.marginals[name], name, column, rows)
                for name, column in zip(names, rows.values.T, strict=True)
            ]
        )

    def _through(self, marginal: Marginal, name: str, values: Array, rows: CommonRows) -> Array:
        remedy = "Remove `observations: marginals` or `refine`, to fit on ranks."
        if self.series[name].holds_levels and rows.period != self.horizon:
            raise InputError(
                f"the marginal of {name} is of changes over {self.horizon}, but dependence is fitted on changes over "
                f"{rows.period}. {remedy}"
            )
        scores = marginal.to_scores(values)
        if not np.isfinite(scores).all():
            value = values[~np.isfinite(scores)][0]
            raise InputError(f"{name} has the value {value:g}, at or past the end of its marginal's range. {remedy}")
        return scores
