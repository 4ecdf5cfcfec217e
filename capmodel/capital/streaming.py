"""Exact quantiles of a sample that is too large to hold, from a few passes over it.

One pass weighs the gaps between some values of the sample, which shows the gap that holds each quantile. The next
gathers what lies in those gaps and sorts it. If that is too much to hold, some of it divides the gaps further.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from capmodel.capital.distribution import Distribution, sums_before
from capmodel.numerics import Array

Chunks = Callable[[], Iterable[tuple[Array, Array | None]]]  # values and weights, the same at every call

MOST_HELD = 1 << 20
_EDGES = 1 << 13


@dataclass(frozen=True, eq=False)
class _Tally:
    """Slot 2k is the values equal to edge k, and slot 2k + 1 those between it and the next."""

    weights: Array
    counts: NDArray[np.int64]
    excesses: Array  # over the slot's edge, weighted

    @property
    def weight_from(self) -> Array:
        """In each slot and all above it; and then 0."""
        return sums_before(self.weights[::-1])[::-1]


class StreamedDistribution(Distribution):
    def __init__(self, chunks: Chunks, count: int, most_held: int = MOST_HELD) -> None:
        self._chunks, self._count, self._most_held = chunks, count, most_held
        self._known: dict[float, float] = {}
        ends = np.array([(values.min(), values.max()) for values, _ in chunks()])
        self._least, self._greatest = ends.min(), ends.max()
        self.defined = bool(np.isfinite(ends).all())

    def _moment(self, centre: float, order: int) -> float:
        terms = ((values - centre) ** order * (1 if w is None else w) for values, w in self._chunks())
        return sum(float(term.sum()) for term in terms) / self._count

    def _sorted(self, low: float, high: float) -> Iterator[tuple[Array, Array]]:
        """What each chunk has from low to high, in order: searching for sorted values is many times faster."""
        for values, weights in self._chunks():
            inside = np.flatnonzero((values >= low) & (values <= high))
            if weights is None:
                yield np.sort(values[inside]), np.ones(len(inside))
            else:
                inside = inside[np.argsort(values[inside])]
                yield values[inside], weights[inside]

    def _tally(self, edges: Array) -> _Tally:
        tally = _Tally(np.zeros(2 * len(edges)), np.zeros(2 * len(edges), dtype=np.int64), np.zeros(2 * len(edges)))
        for values, weights in self._sorted(edges[0], np.inf):
            below = np.searchsorted(edges, values, side="right") - 1
            excesses = values - edges[below]
            slots = 2 * below + (values != edges[below])
            np.add.at(tally.weights, slots, weights)
            np.add.at(tally.counts, slots, 1)
            np.add.at(tally.excesses, slots, excesses * weights)
        return tally

    def _beyond(self, thresholds: Array) -> tuple[Array, Array]:
        if not len(thresholds):
            return thresholds, thresholds
        edges, places = np.unique(thresholds, return_inverse=True)
        tally = self._tally(edges)
        weight_from = tally.weight_from
        areas = tally.excesses[1::2] + np.append(np.diff(edges) * weight_from[2:-1:2], 0)
        return weight_from[1::2][places], np.cumsum(areas[::-1])[::-1][places]

    def _quantiles(self, allowed: Array) -> Array:
        if len(allowed) > _EDGES:
            return self._search(allowed)
        if new := sorted(set(allowed.tolist()) - self._known.keys()):
            self._known.update(zip(new, self._search(np.array(new)).tolist(), strict=True))
        return np.array([self._known[weight] for weight in allowed.tolist()])

    def _first_edges(self, most_allowed: float) -> Array:
        """From the first chunk, down to well below the lowest quantile, so that a pass can skip the rest."""
        values, weights = next(iter(self._chunks()))
        (lowest,) = Distribution(values, weights).var([1 - 1.5 * most_allowed / self._count - 20 / len(values)])
        values = np.sort(values[values >= lowest])
        return values[:: -(-len(values) // _EDGES)]

    def _search(self, allowed: Array) -> Array:
        found, unsettled = np.empty(len(allowed)), np.arange(len(allowed))
        edges, most_held = self._first_edges(allowed.max()), max(self._most_held, 4 * len(allowed))
        while True:
            edges = np.unique(np.append(edges, self._greatest))
            tally = self._tally(edges)
            weight_from = tally.weight_from
            slots = np.searchsorted(-weight_from, -np.maximum(allowed[unsettled], 0)) - 1
            if slots.min() < 0 and edges[0] > self._least:  # the first chunk was no guide
                edges = np.append(edges, self._least)
                continue
            slots = np.maximum(slots, 0)
            found[unsettled] = edges[slots // 2]
            unsettled, slots = unsettled[slots % 2 == 1], slots[slots % 2 == 1]
            if not len(unsettled):
                return found
            gaps = np.unique(slots)
            lows, highs, held = edges[gaps // 2], edges[gaps // 2 + 1], int(tally.counts[gaps].sum())
            if held > most_held:
                sample, _ = self._gathered(lows, highs, every=-(-held // most_held))
                edges = np.concatenate([lows, highs, sample])
                continue
            values, weights = self._gathered(lows, highs)
            order = np.argsort(values)[::-1]
            values, above = values[order], sums_before(weights[order])
            first = len(values) - np.searchsorted(values[::-1], edges[slots // 2 + 1])
            within = above[first] + (allowed[unsettled] - weight_from[slots + 1])
            places = np.searchsorted(above, within, side="right") - 1
            found[unsettled] = values[np.clip(places, first, first + tally.counts[slots] - 1)]
            return found

    def _gathered(self, lows: Array, highs: Array, every: int = 1) -> tuple[Array, Array]:
        """The values strictly inside these gaps, with their weights; or an even sample of them."""
        pieces, seen = [], 0
        for values, weights in self._sorted(lows[0], highs[-1]):
            gaps = np.searchsorted(lows, values) - 1
            inside = np.flatnonzero((gaps >= 0) & (values < highs[gaps]))
            taken, seen = inside[-seen % every :: every], seen + len(inside)
            pieces.append((values[taken], weights[taken]))
        return np.concatenate([piece[0] for piece in pieces]), np.concatenate([piece[1] for piece in pieces])
