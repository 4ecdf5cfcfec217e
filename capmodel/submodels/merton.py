"""A credit portfolio whose names default together through one factor: Merton's model, as Fonseca (2015) gives it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from capmodel.declare import NON_NEGATIVE, PROBABILITY, Columns, Domain, Required, RiskName, TableFile
from capmodel.errors import InputError, Problem, Problems
from capmodel.marginals.aggregate.claims import common_step
from capmodel.marginals.aggregate.simulation import Sample
from capmodel.marginals.aggregate.table import TOLERANCE, SavedTable, SumTable, accuracy
from capmodel.notices import warn
from capmodel.numerics import Array
from capmodel.numerics.streams import Draws, RandomDraws
from capmodel.results.record import optional
from capmodel.results.submodels import Discretisation, SubmodelEvidence
from capmodel.submodels.base import SUBMODELS, Arrays, Submodel, SubmodelFit
from capmodel.submodels.defaults import default_losses
from capmodel.submodels.portfolio_total import portfolio_total

_COLUMNS = {"exposure": NON_NEGATIVE, "pd": PROBABILITY, "lgd": PROBABILITY}
_MOST_ROWS_SHOWN = 10
_CHECK = RandomDraws(seed=0, block=0, size=8192)


@dataclass(frozen=True)
class _Saved:
    factor: str | None
    loss_on_default: Sequence[float]
    pd: Sequence[float]
    rho: Sequence[float]
    total: SavedTable | None = optional()


@SUBMODELS.register
@dataclass(frozen=True, eq=False)
class Merton(Submodel):
    """Name i loses exposure × lgd when √ρ M + √(1 - ρ) Yᵢ < Φ⁻¹(pd). M is the factor's normal score."""

    family = "merton"
    options = {"portfolio": Required(TableFile()), "factor": RiskName(), "rho": PROBABILITY}
    saved_as = _Saved

    name: str
    factor: str | None  # None: the portfolio has a factor of its own
    loss_on_default: Array
    pd: Array
    rho: Array
    table: SavedTable | None = None  # of the loss, where there is a driver

    @classmethod
    def fit(cls, name: str, options: Mapping[str, Any]) -> SubmodelFit:
        portfolio, problems, columns = options["portfolio"], Problems(), {}
        for column, domain in _COLUMNS.items():
            with problems.gather():
                columns[column] = _checked(portfolio, column, portfolio.numbers(column), domain)
        with problems.gather():
            rho = _correlations(portfolio, options.get("rho"))
        problems.raise_if_any()
        at_stake = columns["exposure"] * columns["lgd"]
        details = SubmodelEvidence(
            names=len(at_stake),
            exposure=float(columns["exposure"].sum()),
            expected_loss=float(at_stake @ columns["pd"]),
            factor=options.get("factor"),
        )
        return SubmodelFit(
            cls(name, options.get("factor"), at_stake, columns["pd"], np.broadcast_to(rho, at_stake.shape)), details
        )

    @property
    def risks(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def factors(self) -> tuple[str, ...]:
        return (self.factor,) if self.factor else ()

    def sample(self, draws: Draws, scores: Mapping[str, Array]) -> Array:
        # Not `draws.normals`: a `driver` reorders these, and would part a shifted draw from its weight.
        generator = draws.generator(f"submodel/{self.name}")
        factor = scores[self.factor] if self.factor else generator.standard_normal(draws.size)
        return default_losses(self.loss_on_default, self.pd, self.rho, factor, generator)[None, :]

    def for_driver(self) -> tuple[Self, Discretisation | None]:
        found = portfolio_total(self.loss_on_default, self.pd, self.rho)
        if found is None or found.error > TOLERANCE:
            return self, None
        table = SumTable(found.spline, (0.0, float(self.loss_on_default.sum())))
        # The blur allows for the amounts' rounding, which moves small losses by more than `error` of their size.
        sample = Sample(self.sample(_CHECK, {})[0], blur=4 * table.ends[1] / found.points)
        if fault := sample.contradiction(table.from_scores, found.error, found.unit):
            raise InputError(fault)
        return replace(self, table=table.saved()), accuracy(found)

    @cached_property
    def total(self) -> SumTable | None:
        return SumTable.restore(self.table) if self.table else None

    @cached_property
    def steps(self) -> tuple[float, ...]:
        return (float(common_step(self.loss_on_default) or 0),)

    def saved(self) -> _Saved:
        return _Saved(self.factor, self.loss_on_default.tolist(), self.pd.tolist(), self.rho.tolist(), self.table)

    @classmethod
    def from_saved(cls, name: str, saved: _Saved, arrays: Arrays) -> Self:
        amounts, pd, rho = (np.array(column, dtype=float) for column in (saved.loss_on_default, saved.pd, saved.rho))
        return cls(name, saved.factor, amounts, pd, rho, saved.total)


def _checked(portfolio: Columns, column: str, values: Array, domain: Domain) -> Array:
    rows = [row for row, value in enumerate(values.tolist()) if value not in domain]
    found: list[Problem] = []
    for row in rows[:_MOST_ROWS_SHOWN]:
        value = values[row]
        if math.isnan(value):
            fault = "is empty. Fill it in, or state `rho` in the spec for the names that have none."
        elif domain.high == 1 and value / 100 in domain:
            fault = f"must be {domain}, but is {value:.12g}. For {value:.12g}%, write {value / 100:.12g}."
        else:
            fault = f"must be {domain}, but is {value:.12g}. Correct it."
        found += portfolio.error(f"column {column!r} {fault}", row).problems
    if rest := rows[_MOST_ROWS_SHOWN:]:
        found += portfolio.error(
            f"column {column!r} has {len(rest):,} more faulty rows, from here on.", rest[0]
        ).problems
    if found:
        raise InputError(found)
    return values


def _correlations(portfolio: Columns, stated: float | None) -> Array:
    """Each name's own, or else the stated one."""
    if not portfolio.has("rho"):
        if stated is None:
            raise InputError("the asset correlation is missing. State `rho`, or give the portfolio a column `rho`.")
        return np.array([float(stated)])
    rho = portfolio.numbers("rho", allow_missing=True)
    if stated is not None:
        if not np.isnan(rho).any():
            warn("`rho` is not used, as every name in the portfolio has its own.")
        rho = np.where(np.isnan(rho), stated, rho)
    return _checked(portfolio, "rho", rho, PROBABILITY)
