"""The sum's distribution over one window, by one FFT on a lattice.

Everything is in tail probabilities, whose transform is (E z^X - 1) / (z - 1), so that small ones keep their digits.
Taking |z| below 1 damps what would wrap round from beyond the lattice, however heavy the tail. Undoing that magnifies
rounding error along the lattice, so only its first quarter is used.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import special

from capmodel.marginals.aggregate.claims import Pieces
from capmodel.marginals.aggregate.frequency import Frequency, Numbers
from capmodel.numerics import Array

_PADDING = 4
_DAMPING = 28.0  # wrapped probability shrinks by exp(-28); rounding error grows by at most exp(7)
_MOST_ATOMS = 20_000
_NOISE = 2e-12


@dataclass(frozen=True, eq=False)
class Graph:
    """Points of P(S > x), joined by lines. An atom is two points at one x."""

    x: Array
    above: Array
    blur: float = 0.0  # how far atoms that were too many to keep have been spread

    def between(self, start: float, end: float) -> "Graph":
        keep = (self.x > start) & (self.x <= end)
        return Graph(self.x[keep], self.above[keep], self.blur)

    @cached_property
    def scores(self) -> Array:
        return np.asarray(-special.ndtri(np.clip(self.above, 1e-300, 1 - 1e-16)))

    def quantiles(self, scores: Array) -> Array:
        """By normal score, on straight lines between its points."""
        return np.asarray(np.interp(scores, np.maximum.accumulate(self.scores), self.x))


class _Transform:
    def __init__(self, frequency: Frequency, step: float, first: int, points: int) -> None:
        from scipy import fft

        self.frequency, self.step, self.points, self.fft = frequency, step, points, fft
        self.size = size = fft.next_fast_len(_PADDING * points, real=True)
        turns = np.arange(size // 2 + 1)
        self.z_less_one = np.expm1((-_DAMPING - 2j * math.pi * turns) / size)
        # log z^first. Whole turns are taken out in integers, where that is exact.
        phase = (first % size * turns + size // 2) % size - size // 2
        self.shift = (-_DAMPING * first - 2j * math.pi * phase) / size

    def _claim(self, pieces: Pieces) -> Numbers:
        """E (z^Y - 1), over these pieces."""
        negatives = min(max(math.ceil(-pieces.low.min() / self.step), 0), self.points)
        last = min(max(math.ceil(pieces.high.max() / self.step), 1), self.size - negatives)
        mass = pieces.rounded(self.step, -negatives, last)
        tails = np.zeros(self.size)
        tails[:last] = np.cumsum(mass[:negatives:-1])[::-1] * self._damping(np.arange(last))
        tails[self.size - negatives :] = -np.cumsum(mass[:negatives]) * self._damping(np.arange(-negatives, 0))
        return np.asarray(self.z_less_one * self.fft.rfft(tails))

    def _damping(self, places: Numbers) -> Array:
        return np.asarray(np.exp(-_DAMPING / self.size * places))

    def _inverse(self, transform: Numbers) -> Array:
        return np.asarray(self.fft.irfft(transform, self.size)[: self.points] / self._damping(np.arange(self.points)))

    def above(self, pieces: Pieces) -> Array:
        """P(S > x) at each point."""
        return self._inverse(self.frequency.generating_less_one(self._claim(pieces), self.shift) / self.z_less_one)

    def only(self, pieces: Pieces, others: float) -> Array:
        """P(S = x, and every claim is from these pieces). `others` is the probability that a claim is not."""
        found = self._inverse(self.frequency.generating_less_one(self._claim(pieces) - others, self.shift))
        found[0] += 1
        return found


def graph_on_lattice(frequency: Frequency, pieces: Pieces, start: float, end: float, step: Fraction) -> Graph:
    """From `start`, below which the sum has no probability worth the name, to just past `end`."""
    first = math.floor(start / step)
    places = np.arange(first, math.ceil(end / step) + 2, dtype=float)
    transform = _Transform(frequency, float(step), first, len(places))
    above = transform.above(pieces)
    return graph_through(places, step, above, _atoms(transform, pieces, places, above), 1.0, abs(float(above[0])))


def graph_through(places: Array, step: Fraction, above: Array, atoms: Array, whole: float, size: float) -> Graph:
    """The graph of probabilities on a lattice.

    At each of `places` × `step`, `above` is P(S > x) and `atoms` is P(S = x) before any rounding to the lattice.
    `whole` is the probability of all of it, and `size` is that of which the rounding error is a share.
    """
    atoms = np.where(atoms < _NOISE * size, 0, atoms)
    if blurred := np.count_nonzero(atoms) > _MOST_ATOMS:
        atoms[atoms < size / _MOST_ATOMS] = 0
    # The rest of a point's probability is spread over its cell, leaning as its neighbours' does.
    before = np.append(whole, above[:-1])
    spread = np.maximum(before - above - atoms, 0)
    left, right = np.append(0, spread[:-1]), np.append(spread[1:], 0)
    below = spread * left / np.maximum(left + right, 1e-300)
    # Dividing last makes three steps of 0.1 the number 0.3.
    x = (places[:, None] + [0, 0, 0.5]) * float(step.numerator) / float(step.denominator)
    heights = np.column_stack([before - below, above + spread - below, above])
    keep = np.column_stack([atoms > 0, atoms > 0, np.ones(len(places), dtype=bool)])
    keep[0, 0] = True
    # With nothing spread, the gap between two atoms is empty and needs no point.
    keep[:, 2] &= (spread + right > _NOISE * size) | (atoms == 0)
    return Graph(x[keep], heights[keep], float(step) / 2 if blurred else 0.0)


def _atoms(transform: _Transform, pieces: Pieces, places: Array, above: Array) -> Array:
    """The sum's atoms on this lattice."""
    exact = pieces.on_lattice(transform.step)
    others = float(pieces.mass[~exact].sum())
    total = math.exp(transform.frequency.log_generating(np.array([-min(others, 1)]))[0])
    if total < _NOISE * abs(above[0]) or not pieces.low[exact].any():
        return np.where(places == 0, total, 0.0)
    return transform.only(pieces.where(exact), others)
