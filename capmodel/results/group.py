"""What only a group of entities has in summary.json."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from capmodel.results.capital import Probability


@dataclass(frozen=True, kw_only=True)
class EligibleOwnFunds:
    """The group's own funds, less what cannot leave an entity."""

    value: float
    own_funds: float  # before the deductions
    deductions: Mapping[str, float]  # by entity


@dataclass(frozen=True, kw_only=True)
class GroupBridge:
    """From the entities' SCRs to the group's. The first four add up to the last."""

    sum_of_entities: float  # each on its own measure, level and basis
    to_group_measure: float  # what putting them all on the group's changes
    diversification: float  # negative where it is a benefit
    effect_of_total: float
    scr: float


@dataclass(frozen=True, kw_only=True)
class Failure(Probability):
    """The probability that each of these entities loses more than its own funds in the same year."""

    entities: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class FailureCount(Probability):
    """The probability that at least so many entities fail."""

    count: int


@dataclass(frozen=True, kw_only=True)
class Failures:
    """Of the entities that have own funds."""

    each: Sequence[Failure]
    pairs: Sequence[Failure]  # those that fail together in some scenario, the likeliest first
    at_least: Sequence[FailureCount]
