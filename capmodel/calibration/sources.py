"""The tables and histories that a spec names."""

from dataclasses import dataclass

from capmodel.calibration.marginals.principal_components import principal_component
from capmodel.data.periods import Period
from capmodel.data.series import Series, read_series
from capmodel.data.table import Table, read_table
from capmodel.errors import InputError
from capmodel.marginals.base import Observed
from capmodel.notices import warn
from capmodel.numerics import Json
from capmodel.spec.data import DataSpec
from capmodel.spec.files import FileSpec, InputFiles


@dataclass(frozen=True, eq=False)
class History:
    series: Series
    observed: Observed  # what the marginal is fitted on
    description: Json  # for model.json


class Sources:
    def __init__(self, files: InputFiles, horizon: Period) -> None:
        self.files, self.horizon = files, horizon
        self._tables: dict[tuple[bytes, str], Table] = {}

    def table(self, source: FileSpec) -> Table:
        """One object a file, however its path is spelled, so that its rows can be paired."""
        content, reading = self.files.read(source.file), source.reading()
        key = (content, repr(reading))
        if key not in self._tables:
            self._tables[key] = read_table(content, str(self.files.path_of(source.file)), **reading)
        return self._tables[key]

    def history(self, data: DataSpec) -> History:
        if data.column is not None:
            return self.over_horizon(self._series(data, data.column), {"file": data.file, "column": data.column})
        series, description = principal_component(data, [self._series(data, name) for name in data.columns or ()])
        return self.over_horizon(series, {"file": data.file, **description})

    def _series(self, data: DataSpec, column: str) -> Series:
        return read_series(
            self.table(data),
            column,
            date=data.date,
            transform=data.transform,
            censored=data.censored,
            start=data.start,
            end=data.end,
        )

    def over_horizon(self, series: Series, origin: Json) -> History:
        description = {**origin, "transform": series.transform, "missing": series.missing}
        if series.dates is not None:
            description |= {"from": str(series.dates[0]), "to": str(series.dates[-1]), "spacing": str(series.spacing)}
        if not series.holds_levels:
            if series.spacing is not None and series.spacing != self.horizon:
                warn(
                    f"the rows are {series.spacing} apart, but the horizon is {self.horizon}, and each row is taken as "
                    "one outcome over the horizon. If they are shorter changes, give levels and a `transform`."
                )
            return History(series, Observed(series.values, series.censored), description)
        starts, ends = series.windows(self.horizon)
        if not ends.size:
            raise InputError(
                f"no two rows are {self.horizon} apart, so there is no change to fit. Give a longer history."
            )
        share = series.effective_count(starts, ends) / len(ends)
        return History(series, Observed(series.changes(starts, ends), series.censored[ends], share), description)
