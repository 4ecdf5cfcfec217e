"""A credit portfolio whose names default together through one factor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from capmodel.declare import NON_NEGATIVE, PROBABILITY, Columns, Domain, Required, RiskName, TableFile
from capmodel.errors import InputError, Problem, Problems
from capmodel.notices import warn
from capmodel.numerics import Array, Json
from capmodel.numerics.streams import Draws
from capmodel.submodels.base import SUBMODELS, Submodel, SubmodelFit
from capmodel.submodels.defaults import default_losses

_COLUMNS = {"exposure": NON_NEGATIVE, "pd": PROBABILITY, "lgd": PROBABILITY}
_MOST_ROWS_SHOWN = 10


@SUBMODELS.register
@dataclass(frozen=True, eq=False)
class Merton(Submodel):
    """Name i loses exposure × lgd when √ρ M + √(1 - ρ) Yᵢ < Φ⁻¹(pd). M is the factor's normal score."""

    family = "merton"
    options = {"portfolio": Required(TableFile()), "factor": RiskName(), "rho": PROBABILITY}

    name: str
    factor: str | None  # None: the portfolio has a factor of its own
    loss_on_default: Array
    pd: Array
    rho: Array

    @classmethod
    def outputs(cls, name: str, options: Mapping[str, Any]) -> tuple[str, ...]:
        return (name,)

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
        details = {
            "names": len(at_stake),
            "exposure": float(columns["exposure"].sum()),
            "expected_loss": float(at_stake @ columns["pd"]),
            "factor": options.get("factor"),
        }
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

    def state(self) -> Json:
        columns = {"loss_on_default": self.loss_on_default, "pd": self.pd, "rho": self.rho}
        return {"factor": self.factor, **{key: column.tolist() for key, column in columns.items()}}

    @classmethod
    def restore(cls, name: str, state: Json) -> Self:
        return cls(
            name, state["factor"], *(np.array(state[key], dtype=float) for key in ("loss_on_default", "pd", "rho"))
        )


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
