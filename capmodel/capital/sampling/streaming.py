"""Exact quantiles of a sample that is too large to hold, from a few passes over it.

One pass weighs the gaps between some values of the sample, which shows the gap that holds each quantile. The next
gathers what lies in those gaps and sorts it. If that is too much to hold, some of it divides the gaps further.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol, Self, TypeVar

import numpy as np

from capmodel.capital.sampling.distribution import Distribution, Moments, in_order, sums_before
from capmodel.numerics import Array

MOST_HELD = 1 << 20
_EDGES = 1 << 12


class Mergeable(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


Merged = TypeVar("Merged", bound=Mergeable)


class Sample(Protocol):
    """Values and their weights, in chunks that are the same at every call."""

    @property
    def size(self) -> int: ...

    def first(self) -> Array:
        """The values of some one chunk."""

    def reduce(self, job: Callable[[Array, Array | None], Merged]) -> Merged:
        """The sum of the job's results on the chunks, wherever it is run."""


def distribution_of(sample: Sample, count: float) -> Distribution:
    """Held in memory if it is small. `count` is the number of scenarios: the sample may be only the largest."""
    if sample.size > MOST_HELD:
        return StreamedDistribution(sample, count)
    values, weights = zip(*sample.reduce(lambda values, weights: [(values, weights)]), strict=True)
    return Distribution(np.concatenate(values), None if weights[0] is None else np.concatenate(weights), count)


class StreamedDistribution(Distribution):
    """Ask it for many levels at once: each call reads the sample again."""

    def __init__(self, sample: Sample, count: float, most_held: int = MOST_HELD) -> None:
        self._sample, self._count, self._most_held = sample, count, most_held
        self._known: dict[float, float] = {}
        self._known_beyond: dict[float, Array] = {}

    @cached_property
    def moments(self) -> Moments:
        return self._sample.reduce(Moments.of)

    @property
    def defined(self) -> bool:
        return math.isfinite(self.moments.mean)

    def beyond(self, thresholds: Array) -> Array:
        if len(thresholds) > _EDGES:
            return self._sample.reduce(partial(_beyond, thresholds))
        if new := sorted(set(thresholds.tolist()) - self._known_beyond.keys()):
            self._known_beyond.update(zip(new, self._sample.reduce(partial(_beyond, np.array(new))).T, strict=True))
        return np.array([self._known_beyond[x] for x in thresholds.tolist()]).reshape(-1, 2).T

    def quantiles(self, allowed: Array) -> Array:
        if len(allowed) > _EDGES:
            return self._search(allowed)
        if new := sorted(set(allowed.tolist()) - self._known.keys()):
            self._known.update(zip(new, self._search(np.array(new)).tolist(), strict=True))
        return np.array([self._known[weight] for weight in allowed.tolist()])

    def _search(self, allowed: Array) -> Array:
        found, unsettled, allowed = np.empty(len(allowed)), np.arange(len(allowed)), np.maximum(allowed, 0)
        edges, most_held = np.sort(self._sample.first()), max(self._most_held, 4 * len(allowed))
        edges = edges[:: len(edges) // min(_EDGES, max(8 * len(allowed), _EDGES // 4)) + 1]
        while True:
            edges = np.unique(np.concatenate([[-np.inf], edges, [np.inf]]))
            count_above, above, count_from, weight_from = self._sample.reduce(partial(_weighed, edges))
            # The first edge with no more than the allowed weight above it; but never one with nothing up to it.
            lowest = np.searchsorted(-count_above, -count_above[0], side="right")
            places = np.maximum(np.searchsorted(-above, -allowed[unsettled]), lowest)
            in_gap = count_above[places - 1] - count_from[places]
            on_edge = (weight_from[places] > allowed[unsettled]) | (in_gap == 0)
            found[unsettled[on_edge]] = edges[places[on_edge]]
            unsettled, places, in_gap = unsettled[~on_edge], places[~on_edge], in_gap[~on_edge].astype(int)
            if not len(unsettled):
                return found
            gaps, once = np.unique(places, return_index=True)
            lows, highs, every = edges[gaps - 1], edges[gaps], -(-int(in_gap[once].sum()) // most_held)
            values, weights = np.hstack(self._sample.reduce(partial(_gathered, lows, highs, every)))
            if every > 1:
                edges = np.concatenate([lows, highs, values[:: len(values) // max(_EDGES, 8 * len(gaps)) + 1]])
                continue
            order = np.argsort(values)[::-1]
            values, before = values[order], sums_before(weights[order])
            first = len(values) - np.searchsorted(values[::-1], edges[places])
            within = before[first] + (allowed[unsettled] - weight_from[places])
            rows = np.searchsorted(before, within, side="right") - 1
            found[unsettled] = values[np.clip(rows, first, first + in_gap - 1)]
            return found


def _beyond(thresholds: Array, values: Array, weights: Array | None) -> Array:
    above = values > thresholds.min(initial=np.inf)
    if 2 * np.count_nonzero(above) < len(values):
        values, weights = values[above], None if weights is None else weights[above]
    return Distribution(values, weights).beyond(thresholds)


def _weighed(edges: Array, values: Array, weights: Array | None) -> Array:
    """Four rows: the count and the weight above each edge, and the same from each edge up."""
    chunk = Distribution(values, weights)
    return np.array([*chunk.count_above(edges), *chunk.count_above(np.nextafter(edges, -np.inf))])


def _gathered(lows: Array, highs: Array, every: int, values: Array, weights: Array | None) -> list[Array]:
    """The values strictly inside these gaps, over their weights; or an even sample of them."""
    values, weights = in_order(values, weights)
    starts, ends = np.searchsorted(values, lows, side="right"), np.searchsorted(values, highs)
    sizes = np.maximum(ends - starts, 0)
    rows = (np.repeat(ends - np.cumsum(sizes), sizes) + np.arange(sizes.sum()))[::every]
    return [np.array([values[rows], np.ones(len(rows)) if weights is None else weights[rows]])]
