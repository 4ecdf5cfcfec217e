"""A random number of independent events, each of which brings one claim or several."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from capmodel.marginals.aggregate.claims import Claim, Pieces
from capmodel.marginals.aggregate.frequency import Frequency, Numbers


@dataclass(frozen=True, eq=False)
class EventKind:
    share: float  # of all events
    claims: tuple[Claim, ...]  # independent of each other


@dataclass(frozen=True, eq=False)
class RandomSum:
    """The total of all the claims of all the events. A compound risk has one kind of event, with one claim."""

    frequency: Frequency
    kinds: tuple[EventKind, ...]

    @classmethod
    def of(cls, frequency: Frequency, claim: Claim) -> Self:
        return cls(frequency, (EventKind(1.0, (claim,)),))

    def claims(self) -> Iterator[tuple[float, Claim]]:
        """Each claim, after the share of events that bring it."""
        return ((kind.share, claim) for kind in self.kinds for claim in kind.claims)

    @cached_property
    def pooled(self) -> Pieces:
        """The pieces of all the claims. A mass is the mean number that an event brings."""
        rows = [[claim.pieces.low, claim.pieces.high, share * claim.pieces.mass] for share, claim in self.claims()]
        return Pieces(*np.concatenate(rows, axis=1))

    def event_less_one(self, claim_less_one: Callable[[Pieces], Numbers]) -> Numbers:
        """An event's transform less 1, from that of each claim."""
        found: Numbers = np.zeros(1)
        for kind in self.kinds:
            product: Numbers = np.zeros(1)
            for claim in kind.claims:
                own = claim_less_one(claim.pieces)
                product = product + own + product * own
            found = found + kind.share * product
        return found

    def chance_of(self, probability: Callable[[Pieces], float]) -> float:
        """That some claim is of a sort, given each claim's probability of being so."""
        event = self.event_less_one(lambda pieces: np.array([-min(probability(pieces), 1.0)]))
        return -float(self.frequency.generating_less_one(np.maximum(event, -1))[0])

    @cached_property
    def support(self) -> tuple[float, float]:
        sizes = [sum(claim.support[end] for claim in kind.claims) for kind in self.kinds for end in (0, 1)]
        totals = [
            count * size if count and size else 0.0 for count in self.frequency.marginal.support for size in sizes
        ]
        known = [total for total in totals if not math.isnan(total)]
        return min(known), max(known)
