"""Eligible own funds, and solvency ratios."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from capmodel.capital.allocation.euler import allocate_to_entities
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.capital.scr import Capital, capital
from capmodel.model import TOTAL, Model
from capmodel.results.capital import Share
from capmodel.results.group import EligibleOwnFunds


def solvency_ratio(own_funds: float | None, scr: float) -> float:
    """NaN without own funds, or unless the SCR is positive."""
    return own_funds / scr if own_funds is not None and scr > 0 else math.nan


def gated_ratio(own_funds: float | None, scr: float) -> float:
    """The ratio as a gate sees it: where no capital is needed, any funds cover it."""
    return math.inf if own_funds is not None and scr <= 0 <= own_funds else solvency_ratio(own_funds, scr)


def eligible_own_funds(
    model: Model, scrs: Mapping[str, float], shares: Mapping[str, float], lost: Mapping[str, float] | None = None
) -> EligibleOwnFunds | None:
    """The group's own funds after the deductions of Regulation 2015/35, Articles 81 and 330.

    `scrs` are the entities' own, and `shares` their parts of the group's. `lost` is what a stress has taken from the
    total and from each entity. None unless there are entities and own funds.
    """
    if not model.loss.entities or model.total.own_funds is None:
        return None
    own_funds, deductions = model.total.own_funds - (lost[TOTAL] if lost else 0), {}
    for name, entity in model.settings.entities.items():
        for restricted, needed in ((entity.ring_fenced, scrs), (entity.non_transferable, shares)):
            if restricted is not None and name in model.loss.entities:
                # A gain is not added: trapping it is the job of `total`, which would then count it twice.
                left = min(max(restricted - (lost[name] if lost else 0), 0.0), restricted)
                deductions[name] = min(max(left - needed[name], 0.0), left)
    return EligibleOwnFunds(value=own_funds - sum(deductions.values()), own_funds=own_funds, deductions=deductions)


@dataclass(frozen=True, eq=False)
class Solvency:
    """The capital of every named loss of a run, and the funds that cover it."""

    model: Model
    capitals: Mapping[str, Capital]
    by_entity: Mapping[str, Share] | None  # the total's allocation
    eligible: EligibleOwnFunds | None

    @classmethod
    def of(cls, outcomes: Outcomes, *, allocated: bool = False) -> Self:
        """The total is allocated to the entities only if a deduction needs that, or if `allocated`."""
        model = outcomes.model
        capitals = {name: capital(outcomes, named) for name, named in model.losses.items()}
        allocated |= any(entity.non_transferable is not None for entity in model.settings.entities.values())
        by_entity = allocate_to_entities(outcomes, capitals[TOTAL]) if allocated and model.loss.entities else None
        shares = {name: share.capital or 0.0 for name, share in (by_entity or {}).items()}
        scrs = {name: found.value for name, found in capitals.items()}
        return cls(model, capitals, by_entity, eligible_own_funds(model, scrs, shares))

    def cover(self, name: str) -> float | None:
        """The funds that count against a named loss's capital."""
        return self.eligible.value if name == TOTAL and self.eligible else self.model.losses[name].own_funds

    def ratio(self, name: str) -> float:
        return solvency_ratio(self.cover(name), self.capitals[name].value)
