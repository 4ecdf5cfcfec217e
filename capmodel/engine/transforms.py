"""The map from a copula's latent variate to a risk, tabulated and checked against the quantile function."""

from functools import lru_cache

import numpy as np

from capmodel.copulas.latents import Latent
from capmodel.marginals.base import Marginal
from capmodel.numerics import Array
from capmodel.numerics.curves import Curve

# Half of the error that is promised, as the error is checked only near its peaks.
_PRECISION = 5e-9
# Close to an end of the support the distance to it is what matters, to a loss such as log(x).
_PRECISION_NEAR_END = 1e-6


@lru_cache(maxsize=16)
def _grid_tails(latent: Latent, points: bytes) -> tuple[Array, Array]:
    """Risks that share a latent also share its grid, and so this work."""
    return latent.tails(np.frombuffer(points))


def risk_curve(marginal: Marginal, latent: Latent) -> Curve:
    def exact(x: Array) -> Array:
        return marginal.from_tails(*(_grid_tails(latent, x.tobytes()) if building else latent.tails(x)))

    low, high = marginal.support
    spread = marginal.quantile(0.75) - marginal.quantile(0.25)

    def tolerance(values: Array) -> Array:
        to_end = np.maximum(np.minimum(values - low, high - values), 0)
        near_end = _PRECISION_NEAR_END * to_end + 2e-15 * np.abs(values) * (to_end > 0)
        return np.minimum(_PRECISION * np.maximum(spread, np.abs(values)), near_end)

    building = True
    curve = Curve(
        exact, octaves=latent.octaves, tolerance=tolerance, cdf=lambda x: latent.tails(x)[0], steps=marginal.discrete
    )
    building = False
    return curve
