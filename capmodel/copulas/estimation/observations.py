"""The data that a copula is fitted on, as normal scores."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from capmodel.copulas.estimation.intervals import Intervals
from capmodel.errors import InputError, listing
from capmodel.numerics import Array
from capmodel.results.dependence import CommonRows

# With fewer common rows than this, nothing is estimated.
FEWEST_ROWS = 5


class Observations(ABC):
    """Series may cover different dates, so each set of risks has its own common rows. Risks go by position."""

    risks: tuple[str, ...]

    @property
    @abstractmethod
    def with_data(self) -> tuple[int, ...]: ...

    @abstractmethod
    def common(self, risks: Sequence[int]) -> Array:
        """Scores on the rows that these risks share: a row an observation, a column a risk. It may have no rows."""

    def intervals(self, risks: Sequence[int]) -> Intervals:
        """The rows of `common`, with heavy ties as the intervals that they stand for."""
        return Intervals.of(self.common(risks))

    def weighted_rows(self, risks: Sequence[int]) -> tuple[Array, Array] | None:
        """The common rows and their weights, where they have any. `common` refuses such rows."""
        return None

    @property
    def truncated(self) -> Sequence[str]:
        """The risks whose small values were never reported."""
        return ()

    def span(self, risks: Sequence[int]) -> CommonRows:
        """How many rows these risks share, and their dates if they have any."""
        return CommonRows(observations=len(self.common(risks)))

    def pairs(self) -> dict[tuple[int, int], Array]:
        """The common rows of each pair that has enough."""
        found = ((pair, self.common(pair)) for pair in combinations(self.with_data, 2))
        return {pair: scores for pair, scores in found if len(scores) >= FEWEST_ROWS}

    def complete(self, purpose: str) -> Array:
        """The rows that all the risks share, or an error saying that `purpose` needs them."""
        if lacking := [risk for index, risk in enumerate(self.risks) if index not in self.with_data]:
            raise InputError(
                f"{purpose} needs data for every risk, but there is none for {listing(lacking)}. State it."
            )
        return self.enough(self.with_data, purpose)

    def enough(self, risks: Sequence[int], purpose: str) -> Array:
        scores = self.common(risks)
        if len(scores) < FEWEST_ROWS:
            raise InputError(
                f"{purpose} needs at least {FEWEST_ROWS} rows common to {self.names(risks)}, but there are "
                f"{len(scores)}. Rows are paired by `date`, or by row within one file."
            )
        return scores

    def names(self, risks: Iterable[int]) -> str:
        return listing(self.risks[index] for index in risks)


@dataclass(frozen=True, eq=False)
class CompleteObservations(Observations):
    """Rows without gaps: of every risk, or of those at `positions`, when the others have no data."""

    risks: tuple[str, ...]
    scores: Array
    positions: tuple[int, ...] = ()

    @property
    def with_data(self) -> tuple[int, ...]:
        return self.positions or tuple(range(len(self.risks)))

    def common(self, risks: Sequence[int]) -> Array:
        if not set(risks) <= set(known := self.with_data):
            return np.empty((0, len(risks)))
        return self.scores[:, [known.index(risk) for risk in risks]]
