"""A group's frailty given the root's, drawn directly. Only uniform, normal and exponential variates are used, as
NumPy changes its other algorithms between releases.

`index` is α = θ0 / θ, the root's theta over the group's.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from capmodel.numerics import Array, Mask

_PLAIN_REJECTION = 1.5  # up to this λ, e^-λ of the untilted stable variates are accepted, which is the cheaper way
_TABLED = 4096
_CHUNK = 16_384  # values at a time, to stay in the cache


def _until_accepted(trial: Callable[[Array], tuple[Array, Mask]], parameters: Array) -> Array:
    """One accepted value for each parameter. `trial` gives candidates, and which of them pass."""
    found, rows = np.empty(len(parameters)), np.arange(len(parameters))
    while len(rows):
        found[rows], accepted = trial(parameters[rows])
        rows = rows[np.flatnonzero(~accepted)]
    return found


def _log_zolotarev(index: float, angle: Array) -> Array:
    """log ζ, where ζ = sin(αu)^α sin((1 - α)u)^(1 - α) / sin u, scaled to 1 at u = 0."""

    def log_sine(share: float) -> Array:
        """But for a constant. By the half angle, as NumPy's tangent is vectorised and its sine is not."""
        tangent = np.tan(share / 2 * angle)
        return np.asarray(np.log(tangent / (share + share * tangent * tangent)))

    return index * log_sine(index) + (1 - index) * log_sine(1 - index) - log_sine(1)


def log_tilted_stable(index: float, log_rate: Array, random: np.random.Generator) -> Array:
    """log X, where E exp(-tX) = exp(-λ((1 + t)^α - 1)) and `log_rate` is log λ. The cost is bounded in λ.

    By Kanter's formula X = αλζ(u) w^-b, with b = (1 - α) / α, u in (0, π), and a density of (u, w) proportional to
    ζ exp(-λζh), where h = (1 - α)w + αw^-b. This is the representation behind Devroye's double rejection.
    """
    rest, power = 1 - index, (1 - index) / index

    def untilted(log_rate: Array) -> tuple[Array, Mask]:
        size = len(log_rate)
        log_scale = log_rate + _log_zolotarev(index, np.pi * (1 - random.random(size)))
        logs = math.log(index) + log_scale - power * (np.log(random.standard_exponential(size) / rest) - log_scale)
        return logs, logs < np.log(random.standard_exponential(size))

    def enveloped(log_rate: Array) -> tuple[Array, Mask]:
        size, rate = len(log_rate), np.exp(log_rate)
        # ζ exp(-λ(ζ - 1)) lies below exp(-bend u² / 2), and so below 1.
        bend = (rate - 1) * index * rest
        peaked, normal = bend > 1 / (2 * np.pi), np.abs(random.standard_normal(size))
        angle = np.where(peaked, normal / np.sqrt(bend), np.pi * (1 - random.random(size)))
        w, log_envelope = _near_minimum(index, rate, random)
        log_envelope -= peaked * normal**2 / 2
        log_zeta, falling = _log_zolotarev(index, angle), -power * np.log(w)
        log_density = log_zeta - rate * (np.exp(log_zeta) * (rest * w + index * np.exp(falling)) - 1)
        accepted = (angle < np.pi) & (random.standard_exponential(size) > log_envelope - log_density)
        return math.log(index) + log_rate + log_zeta + falling, accepted

    found, small = np.empty(len(log_rate)), log_rate < math.log(_PLAIN_REJECTION)
    with np.errstate(all="ignore"):  # a candidate out of range is NaN, and fails its test
        found[small] = _until_accepted(untilted, log_rate[small])
        found[~small] = _until_accepted(enveloped, log_rate[~small])
    return found


def _near_minimum(index: float, rate: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """w from an envelope of exp(-λ(h - 1)), and the envelope's logarithm there.

    h is convex with its minimum at 1, and bends more to the left. So the envelope is a half normal on the left, and on
    the right is flat until it meets a tangent.
    """
    size, rest, power = len(rate), 1 - index, (1 - index) / index
    spread = 1 / np.sqrt(rate * power)
    touch = 1 + spread + 1 / (rate * rest)
    fallen = np.exp(-power * np.log(touch))
    slope = rate * rest * (1 - fallen / touch)
    flat = touch - 1 - rate * (rest * touch + index * fallen - 1) / slope
    left = spread * math.sqrt(math.pi / 2)
    place = random.random(size) * (left + flat + 1 / slope) - left
    normal, exponential = random.standard_normal(size), random.standard_exponential(size)
    on_left, on_right = place < 0, place > flat
    offset = np.where(on_left, -spread * np.abs(normal), np.where(on_right, flat + exponential / slope, place))
    return 1 + offset, -(on_left * normal**2 / 2 + on_right * exponential)


@lru_cache(maxsize=64)
def _sibuya_thresholds(index: float) -> Array:
    """-log P(J > k), for k from 0."""
    return np.append(0, -np.cumsum(np.log1p(-index / np.arange(1, _TABLED + 1))))


def _sibuya(index: float, size: int, random: np.random.Generator) -> Array:
    """By inversion, as `frailties.log_sibuya`. Past the table P(J > k) is (k + (1 - α) / 2)^-α / Γ(1 - α), to 1e-9."""
    exponential = random.standard_exponential(size)
    guess = np.exp(np.minimum((exponential - special.gammaln(1 - index)) / index, 700))
    below = np.clip(guess, 1, _TABLED).astype(np.intp)
    jumps: Array = (below + (_sibuya_thresholds(index)[below] < exponential)).astype(float)
    far = np.flatnonzero(below == _TABLED)
    jumps[far] = np.ceil(guess[far] - (1 - index) / 2)
    return jumps


def log_sibuya_sums(index: float, decay: float, counts: np.ndarray, random: np.random.Generator) -> Array:
    """The logarithm of a sum of each of `counts` jumps, with P(J = k) proportional to Sibuya's times e^(-decay k)."""
    parts, wanted = [np.empty(0)], int(counts.sum())
    while wanted:
        jumps = _sibuya(index, min(wanted, _CHUNK), random)
        parts.append(jumps[random.standard_exponential(len(jumps)) >= decay * (jumps - 1)] if decay else jumps)
        wanted -= len(parts[-1])
    return np.asarray(np.log(np.add.reduceat(np.concatenate(parts), np.cumsum(counts) - counts)))


def binomial_by_counting(trials: np.ndarray, chances: Array, random: np.random.Generator) -> np.ndarray:
    """Binomial variates from one uniform a trial."""
    hits = np.append(0, np.cumsum(random.random(int(trials.sum())) < np.repeat(chances, trials)))
    return np.asarray(np.diff(hits[np.cumsum(trials)], prepend=0))
