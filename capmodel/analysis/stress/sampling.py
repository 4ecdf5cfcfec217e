"""The stressed losses, L(x + d) - L(b + d) + L(b), over a run's scenarios.

One pass serves a batch of stresses, and keeps only each loss's moments and largest values. Whatever those cannot
answer is worked out from the scenarios again, so no figure depends on how much was kept.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from capmodel.analysis.stress.moved_loss import MovedLoss
from capmodel.analysis.stress.moves import Move
from capmodel.capital.sampling.averages import Averages
from capmodel.capital.sampling.distribution import Moments
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.capital.sampling.tally import FigureTally, Floor, largest
from capmodel.capital.table_error import catalogues_of
from capmodel.engine import columns
from capmodel.engine.columns import LOSS, Column, Figure
from capmodel.engine.plan import BLOCK, PART, Plan
from capmodel.engine.scenarios import Scenarios, joined
from capmodel.errors import InputError
from capmodel.model import TOTAL, Model, NamedLoss
from capmodel.numerics import Array
from capmodel.store.outcomes import StoredOutcomes

_DEPTH = 1.5  # of a tally, in tails
_MARGIN = 5  # standard deviations of a chunk's count of tail scenarios
_MOST_KEPT = 64_000_000  # bytes in the tallies of one batch
_MOST_ROWS = 200  # a wider model is taken a block at a time, not a part


@dataclass(frozen=True)
class Stress:
    move: Move
    lost: Mapping[str, float]  # L(b + d) - L(b), by named loss


@dataclass(frozen=True, eq=False)
class StressTally:
    """Of one stress in one chunk."""

    figures: Mapping[Figure, FigureTally]  # each one's `largest` has the columns of `_kept_with`
    bodies: Mapping[Figure, Averages]  # of the loss and of 1 over every scenario, on the mean basis


def is_allocated(model: Model) -> bool:
    """Whether eligible own funds need the entities' shares of the group's capital."""
    return any(entity.non_transferable is not None for entity in model.settings.entities.values())


def unstressed(name: str) -> Column:
    """A named loss as it is in the run, beside its stressed values."""
    return Column("unstressed", name)


def _kept_with(model: Model, named: NamedLoss) -> list[Column]:
    """The columns of a loss's tally: its own, and what an allocation and the error of a year table read."""
    entities = model.loss.entities if named.name == TOTAL and is_allocated(model) else ()
    years = [columns.table_year(name) for name in catalogues_of(model, named)]
    before = [unstressed(named.name)] if years and named.less_mean else []
    return [*map(columns.loss, (named.name, *entities)), *years, *before]


def _chunks(outcomes: Outcomes, part: int) -> Iterator[Scenarios]:
    if len(outcomes.model.rows) > _MOST_ROWS and isinstance(outcomes, StoredOutcomes):
        return outcomes.simulated_again(part, outcomes.plan.blocks_in(part), False)
    return iter([outcomes.read_tail(part, LOSS, -np.inf)])


def _stressed(outcomes: Outcomes, chunk: Scenarios, stresses: Sequence[Stress]) -> Iterator[Scenarios]:
    """The chunk's named losses under each stress, with the unstressed ones and the years of any tables."""
    model = outcomes.model
    unmoved: dict[Figure, Array] = {unstressed(name): chunk[columns.loss(name)] for name in model.losses}
    if tables := {name for named in model.losses.values() for name in catalogues_of(model, named)}:
        part = outcomes.read(int(chunk.numbers[0]) // PART, list(map(columns.table_year, tables)))
        unmoved |= part.where(chunk.numbers - part.numbers[0]).columns
    moved = MovedLoss(outcomes, chunk).each([stress.move.by_risk for stress in stresses])
    for stress, losses in zip(stresses, moved, strict=True):
        found = dict(unmoved)
        for name, named in model.losses.items():
            found[columns.loss(name)] = values = np.broadcast_to(losses[name] - stress.lost[name], len(chunk))
            if not (finite := np.isfinite(values)).all():
                message = (
                    f"after this move {named.described('the loss')} is not a finite number in scenario "
                    f"{chunk.numbers[np.argmin(finite)]}. A move shifts every scenario, perhaps beyond a risk's range: "
                    "guard the loss with where, max or clip."
                )
                raise InputError([stress.move.problem(message)])
        yield Scenarios(chunk.numbers, found, chunk.weights)


def _wanted(level: float, size: int, heaviest: float = 1.0) -> float:
    """The weight to keep of a chunk's largest values."""
    in_tail = _DEPTH * (1 - level) * size
    return in_tail + _MARGIN * (math.sqrt(in_tail * heaviest) + 1)


def _number_type(plan: Plan) -> type:
    """For the numbers of kept scenarios, which in 64 bits would be half of a tally."""
    return np.int32 if plan.scenarios < 2**31 else np.int64


def _tally(outcomes: Outcomes, stressed: Scenarios) -> StressTally:
    model, weights, tally = outcomes.model, stressed.weights, dict[Figure, FigureTally]()
    heaviest, bodies = 1.0 if weights is None else float(weights.max()), dict[Figure, Averages]()
    for name, named in model.losses.items():
        values = stressed[column := columns.loss(name)]
        rows, floor = largest(values, weights, _wanted(named.level, len(values), heaviest))
        kept = stressed.only(_kept_with(model, named)).where(rows)
        kept = replace(kept, numbers=kept.numbers.astype(_number_type(outcomes.plan)))
        tally[column] = FigureTally(Moments.of(values, weights), floor, kept)
        if named.less_mean:
            bodies[column] = Averages.of(outcomes.plan, stressed, [values, np.ones(len(values))], controls=2)
    return StressTally(tally, bodies)


def tally_part(stresses: Sequence[Stress], outcomes: Outcomes, parts: range) -> list[list[StressTally]]:
    """For each chunk of one part, a tally a stress."""
    chunks = _chunks(outcomes, parts[0])
    return [[_tally(outcomes, stressed) for stressed in _stressed(outcomes, chunk, stresses)] for chunk in chunks]


def batch_size(outcomes: Outcomes) -> int:
    """How many stresses' tallies fit in `_MOST_KEPT`. It is 0 where not even one does."""
    model, plan = outcomes.model, outcomes.plan
    size, kept = min(BLOCK if len(model.rows) > _MOST_ROWS else PART, plan.scenarios), 0.0
    for named in model.losses.values():
        # A weighted sample is mostly tail.
        share = 1.0 if plan.proposal else min(_wanted(named.level, size) / size, 1.0)
        figures = len(_kept_with(model, named)) + (1 if plan.proposal else 0)
        kept += plan.scenarios * share * (8 * figures + np.dtype(_number_type(plan)).itemsize)
    return int(_MOST_KEPT / kept)


class StressTallies:
    """One stress's tallies over the run. It is a `Tallies`."""

    def __init__(self, chunks: Sequence[StressTally]) -> None:
        self._chunks = chunks

    def totals(self, figure: Figure) -> tuple[Moments, Floor, int]:
        each = [chunk.figures[figure] for chunk in self._chunks]
        moments, floor = reduce(add, (one.moments for one in each)), reduce(add, (one.floor for one in each))
        return moments, floor, sum(len(one.largest) for one in each)

    def largest(self, figure: Figure) -> Iterator[Scenarios]:
        return (chunk.figures[figure].largest for chunk in self._chunks)

    def body(self, figure: Figure) -> Averages:
        return reduce(add, (chunk.bodies[figure] for chunk in self._chunks))


class StressedOutcomes(Outcomes):
    """The named losses under one stress. Each reading works them out again."""

    def __init__(self, run: Outcomes, stress: Stress, tallies: StressTallies | None) -> None:
        super().__init__(run.model, run.plan, run.workers)
        self._run, self._stress, self._tallies = run, stress, tallies

    @property
    def tallies(self) -> StressTallies | None:
        return self._tallies

    def read(self, part: int, wanted: Sequence[Column]) -> Scenarios:
        chunks = _chunks(self._run, part)
        return joined([next(_stressed(self._run, chunk, [self._stress])) for chunk in chunks])

    def read_tail(self, part: int, loss: Column, lowest: float, highest: float = np.inf) -> Scenarios:
        """Without the risks."""
        whole = self.read(part, [loss])
        return whole.where((whole[loss] >= lowest) & (whole[loss] <= highest))


class TailOutcomes(StressedOutcomes):
    """Only the scenarios that the total's tally kept, for a figure that reads none below its floor."""

    def read(self, part: int, wanted: Sequence[Column]) -> Scenarios:
        assert self.tallies is not None
        kept = list(self.tallies.largest(LOSS))
        return joined(kept) if part == 0 else kept[0].where(np.zeros(0, dtype=np.intp))
