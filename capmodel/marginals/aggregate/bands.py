"""Any sum, with heavy tails on either side: a sum of parts, by the size of the year's largest claim.

Band k holds the years whose claims are all within its limit, and not all within that of band k - 1. Its claims are
bounded, so Chernoff's bounds give a window from which nothing wraps round, and a plain FFT serves. Its lattice is in
proportion to its limit. Claims near a limit are shared between two bands, so that no band has a sharp edge to blur.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from capmodel import progress
from capmodel.errors import InputError
from capmodel.marginals.aggregate.claims import Pieces
from capmodel.marginals.aggregate.frequency import Numbers
from capmodel.marginals.aggregate.lattice import Graph, graph_through
from capmodel.marginals.aggregate.quantiles import Tabulation, fine_enough, tabulation, yardstick_of
from capmodel.marginals.aggregate.random_sum import RandomSum
from capmodel.numerics import Array

_GROWTH = 4
_SHARED = 3  # claims from a third of a limit up to it are shared with the next band
_FEWEST_POINTS = 2**13
_EXACT_POINTS = 2**17  # worth spending where they give the sum of claims on one lattice exactly
_LEFT_OUT = 1e-13  # as a share of the probability that the sum is not 0
_RATES = 2.0 ** np.arange(-40, 8)  # of Chernoff's bound, per limit
_BOUND_CELLS = 1024


def by_bands(total: RandomSum) -> Tabulation:
    """The quantiles of a sum that is not always 0."""
    chance = total.chance_of(lambda pieces: float(pieces.nonzero.mass.sum()))
    bands, points = _bands(total, chance), _FEWEST_POINTS
    graph = _graph(bands, points)
    yardstick = yardstick_of(graph, chance, total.pooled.typical)
    error = math.inf
    with progress.task("Summing claims") as advance:
        while not fine_enough(error, points):
            points *= 2
            coarse, graph = graph, _graph(bands, points)
            error = yardstick.worst(yardstick.misses(graph.x, graph.scores, coarse.quantiles), graph.above)
            advance(1)
    error += yardstick.worst(graph.blur / yardstick.scale(graph.x), graph.above)
    return tabulation(graph, yardstick, error, len(bands), points)


def _graph(bands: list["_Band"], points: int) -> Graph:
    """A rare band far beyond the sum's body is smooth, and needs fewer points for the same relative error."""
    start, end = bands[0].window
    graphs = []
    for band in bands:
        share = band.probability / band.chance if band.limit > 2 * (end - start) else 1
        graphs.append(band.graph(points // (1 if share > 1e-2 else 4 if share > 1e-5 else 16)))
    return _added(graphs)


def _beyond(pieces: Pieces, limit: float) -> Array:
    """The share of each piece that passes to the bands after this limit. It rises smoothly with the size."""
    share = (pieces.size >= limit).astype(float)
    near = np.flatnonzero((pieces.size > limit / _SHARED) & (pieces.size < limit))
    t = np.log(pieces.size[near] / limit) / math.log(_SHARED) + 1
    share[near] = np.minimum(t**3 * (10 - 15 * t + 6 * t**2), 1)
    return share


def _bands(total: RandomSum, chance: float) -> list["_Band"]:
    pooled = total.pooled
    order = np.argsort(-pooled.size)
    yearly = pooled.size[order][np.cumsum(pooled.mass[order]) * total.frequency.mean >= 1]
    limit, inner, left = _GROWTH * max(pooled.typical, yearly.max(initial=0)), None, 1.0
    bands = []
    while inner is None or left > _LEFT_OUT * chance:
        if limit > 1e250:
            raise InputError("the sum is too large for a number. Cap the claims with `per_claim`.", ("severity",))
        before, left = left, _chance_beyond(total, limit)
        if inner is None or left < before:
            bands.append(_Band(total, inner, limit, before - left, chance))
        limit, inner = _GROWTH * limit, limit
    return bands


def _chance_beyond(total: RandomSum, limit: float) -> float:
    return total.chance_of(lambda pieces: float(pieces.mass @ _beyond(pieces, limit)))


def _part(pieces: Pieces, dropped: Array) -> tuple[Pieces, float]:
    """What is left of the pieces after each loses a share, and the probability lost."""
    return Pieces(pieces.low, pieces.high, pieces.mass * (1 - dropped)).where(dropped < 1), float(pieces.mass @ dropped)


@dataclass(frozen=True, eq=False)
class _Band:
    total: RandomSum
    inner: float | None  # the limit of the band before
    limit: float
    probability: float
    chance: float  # that the whole sum is not 0

    @cached_property
    def window(self) -> tuple[float, float]:
        """P(S ≥ x) ≤ exp(-t x) E exp(t S) for every t above 0, and likewise below."""
        rates, places = np.array([-_RATES, _RATES]), np.arange(-_BOUND_CELLS, _BOUND_CELLS + 1)
        growth = np.expm1(rates[:, :, None] * (places / _BOUND_CELLS))

        def less_one(pieces: Pieces) -> Numbers:
            kept, lost = _part(pieces, _beyond(pieces, self.limit))
            if not kept.mass.size:
                return np.array([-1.0])
            return np.asarray(growth @ kept.rounded(self.limit / _BOUND_CELLS, -_BOUND_CELLS, _BOUND_CELLS) - lost)

        with np.errstate(all="ignore"):
            # Near -1 these have lost their digits, and the bounds must err on the wide side.
            moments = self.total.frequency.log_generating(np.maximum(self.total.event_less_one(less_one), 1e-9 - 1))
            bounds = (moments - math.log(_LEFT_OUT * self.chance / 100)) / _RATES * self.limit
        below, above = np.where(np.isfinite(bounds), bounds, np.inf).min(axis=1).tolist()
        return max(-below, self.total.support[0]), min(above, self.total.support[1])

    def graph(self, points: int) -> Graph:
        """Its part of P(S > x)."""
        from scipy import fft

        pooled, (start, end) = self.total.pooled, self.window
        reach = min(-min(pooled.low.min(), 0), self.limit) + min(max(pooled.high.max(), 0), self.limit)
        width = max(end - start, reach)
        step = pooled.lattice_step(width / points)
        if pooled.all_on_span and pooled.lattice_step(width / _EXACT_POINTS) == pooled.span:
            step = pooled.lattice_step(width / _EXACT_POINTS)
        size, first = fft.next_fast_len(math.ceil(width / step) + 8, real=True), math.floor(start / step) - 3
        mass, atoms = (np.roll(self._masses(float(step), size, only), -(first % size)) for only in (False, True))
        above = np.append(np.cumsum(mass[:0:-1])[::-1], 0)
        places = first + np.arange(size, dtype=float)
        return graph_through(places, step, above, atoms, float(above[0] + mass[0]), self.chance)

    def _masses(self, step: float, size: int, only_atoms: bool) -> Array:
        """The band's probability at each multiple of `step`, modulo `size`; or the part that needed no rounding."""
        from scipy import fft

        z_less_one = np.expm1(-2j * math.pi * np.arange(size // 2 + 1) / size)

        def within(limit: float) -> Numbers:
            def less_one(pieces: Pieces) -> Numbers:
                dropped = _beyond(pieces, limit)
                kept, lost = _part(pieces, np.where(pieces.on_lattice(step), dropped, 1) if only_atoms else dropped)
                if not kept.size.any():
                    return np.array([-min(lost, 1.0)])
                # Through the tail probabilities, whose transform keeps its digits near z = 1.
                negatives, last = max(math.ceil(-kept.low.min() / step), 0), max(math.ceil(kept.high.max() / step), 1)
                mass, tails = kept.rounded(step, -negatives, last), np.zeros(size)
                tails[:last] = np.cumsum(mass[:negatives:-1])[::-1]
                tails[size - negatives :] = -np.cumsum(mass[:negatives])
                return np.asarray(z_less_one * fft.rfft(tails) - lost)

            return self.total.frequency.generating_less_one(self.total.event_less_one(less_one))

        transform = within(self.limit) - (0 if self.inner is None else within(self.inner))
        masses: Array = fft.irfft(np.broadcast_to(transform, z_less_one.shape), size)
        if self.inner is None:
            masses[0] += 1
        return masses


def _added(graphs: list[Graph]) -> Graph:
    x = np.unique(np.concatenate([graph.x for graph in graphs]))
    above, atoms = np.zeros(len(x)), np.zeros(len(x))
    for graph in reversed(graphs):  # the smallest first
        above += np.interp(x, graph.x, graph.above)
        jumps = np.flatnonzero(np.diff(graph.x) == 0)
        atoms[np.searchsorted(x, graph.x[jumps])] += graph.above[jumps] - graph.above[jumps + 1]
    keep = np.column_stack([atoms > 0, np.ones(len(x), dtype=bool)])
    heights = np.clip(np.column_stack([above + atoms, above])[keep], 0, 1)
    return Graph(np.column_stack([x, x])[keep], np.minimum.accumulate(heights), max(graph.blur for graph in graphs))
