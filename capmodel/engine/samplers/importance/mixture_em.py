"""Finding the ways to ruin: a mixture of shifted normals, fitted to a weighted sample of the tail."""

import numpy as np

from capmodel.engine.samplers.importance.proposal import PLAIN_SHARE, Tilt
from capmodel.numerics import Array

_MOST_WAYS = 24
_LEAST_GAIN = 0.015  # in the mean log-density of the tail
_LEAST_SHARE = 0.002
_TRIED_POINTS = 48
_TRIAL_SHARE = 0.05
_SCREENING_POINTS = 2048


class TailSample:
    """The normals of scenarios in the tail, a column each, with their likelihood ratios."""

    def __init__(self, keys: tuple[str, ...], normals: Array, weights: Array) -> None:
        self._keys, self._normals, self._mass = keys, normals, weights / weights.sum()

    def _tilt(self, shares: Array, shifts: Array) -> Tilt:
        order = np.argsort(-shares, kind="stable")
        return Tilt(self._keys, (1 - PLAIN_SHARE) * shares[order] / shares.sum(), shifts[order])

    def _settled(self, tilt: Tilt, steps: int = 6) -> tuple[Tilt, float]:
        """Some steps of EM. The score is the mean log-density, less what fitting noise adds to it."""
        for _ in range(steps):
            densities = tilt.densities(tilt.shifts @ self._normals)
            # The plain draws claim their part too, so a stray point does not drag a way toward it.
            claims = densities * (self._mass / (PLAIN_SHARE + densities.sum(axis=0)))
            shares = claims.sum(axis=1)
            kept = shares >= _LEAST_SHARE * shares.sum()
            claims, shares = claims[kept], shares[kept]
            tilt = self._tilt(shares, claims @ self._normals.T / shares[:, None])
        optimism = 1.5 * len(self._keys) * ((claims**2).sum(axis=1) / shares).sum()
        return tilt, float(self._mass @ np.log(self._density(tilt)) - optimism)

    def _density(self, tilt: Tilt) -> Array:
        return np.asarray(PLAIN_SHARE + tilt.densities(tilt.shifts @ self._normals).sum(axis=0))

    def fit(self, start: Tilt | None, directions: Array, radius: float) -> Tilt:
        """Add ways while that pays. Each starts at `radius` along one of `directions`, or toward a sampled point."""
        tilt, score = self._settled(start or self._tilt(np.ones(1), (self._normals @ self._mass)[None]))
        # Evenly by mass, so a rare way that has been sampled heavily takes no more than its turn.
        screen = np.searchsorted(np.cumsum(self._mass), (np.arange(_SCREENING_POINTS) + 0.5) / _SCREENING_POINTS)
        screened = self._normals[:, screen]
        candidates = np.vstack([directions, -directions, self._uncovered(tilt)])
        candidates *= radius / np.maximum(np.linalg.norm(candidates, axis=1, keepdims=True), 1e-9)
        ratios = (_TRIAL_SHARE * np.exp(candidates @ screened - radius**2 / 2)).astype(np.float32)
        tried, failures = np.zeros(len(candidates), dtype=bool), 0
        while len(tilt.shares) < _MOST_WAYS and failures < 2 and not tried.all():
            gains = np.log1p(ratios / self._density(tilt)[screen].astype(np.float32)).sum(axis=1)
            best = int(np.argmax(np.where(tried, -1, gains)))
            tried[best] = True
            wider = self._tilt(np.append(tilt.shares, _TRIAL_SHARE), np.vstack([tilt.shifts, candidates[best]]))
            wider, wider_score = self._settled(wider)
            if wider_score > score + _LEAST_GAIN:
                tilt, score, failures = wider, wider_score, 0
            else:
                failures += 1
        return tilt

    def _uncovered(self, tilt: Tilt) -> Array:
        """Directions in which the tail has more mass than the mixture gives it."""
        excess = self._mass / self._density(tilt)
        mean = self._normals @ excess
        points = self._normals[:, np.argsort(-excess, kind="stable")[:_TRIED_POINTS]].T
        axis = points[0]
        for _ in range(20):  # the leading axis of their second moments, by power iteration
            axis = self._normals @ (excess * (axis @ self._normals))
            axis /= np.linalg.norm(axis)
        return np.vstack([mean, axis, -axis, points])
