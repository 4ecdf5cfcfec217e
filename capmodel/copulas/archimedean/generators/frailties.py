"""The logarithms of frailties, as functions of normal scores, so that a sampler may shift or stratify them."""

import math

import numpy as np
from scipy import special

from capmodel.copulas.archimedean.generators import loglog
from capmodel.copulas.archimedean.generators.base import log_exponential
from capmodel.numerics import Array
from capmodel.numerics.scores import tails_from_scores
from capmodel.numerics.student import log_mixing_scale

# Above e^36 every float is a whole number.
_LOG_WHOLE = 36.0


def log_unit_gamma(variance: float, z: Array) -> Array:
    """A gamma variate with mean 1."""
    if variance > 1e-4:
        return -2 * log_mixing_scale(2 / variance, -z)
    # Cornish and Fisher's expansion: SciPy's inverse loses its tails at so large a shape.
    terms = [
        (9 * z**5 + 256 * z**3 - 433 * z) / 38880,
        -(3 * z**4 + 7 * z**2 - 16) / 810,
        (z**3 - 7 * z) / 36,
        (z**2 - 1) / 3,
        z,
    ]
    total = np.zeros_like(z)
    for term in terms:
        total = (total + term) * math.sqrt(variance)
    return np.log1p(total)


def log_stable(theta: float, normals: Array) -> Array:
    """The positive stable variate with Laplace transform exp(-t^(1/θ)), by Kanter's formula."""
    if theta == 1:
        return np.zeros(normals.shape[1])
    index, excess = 1 / theta, (theta - 1) / theta
    angle, rest = tails_from_scores(normals[0])

    def log_sine(share: float, remainder: float) -> Array:
        """Of share × angle × π, measured from whichever of 0 and π is nearer."""
        return np.asarray(np.log(np.sin(np.pi * np.minimum(share * angle, rest + remainder * angle))))

    exponential = log_exponential()(normals[1])
    return log_sine(index, excess) + (theta - 1) * (log_sine(excess, index) - exponential) - theta * log_sine(1, 0)


def log_logarithmic(theta: float, normals: Array) -> Array:
    """P(V = k) = (1 - e^-θ)^k / (kθ): given a uniform U, geometric with the chance e^(-θU) to stop (Kemp, 1981)."""
    rate = loglog.mirror(math.log(theta) + special.log_ndtr(normals[0]))
    wait = log_exponential()(-normals[1]) - rate
    return np.where(wait < _LOG_WHOLE, np.log1p(np.floor(np.exp(np.minimum(wait, _LOG_WHOLE)))), wait)


def log_sibuya(theta: float, z: Array) -> Array:
    """P(V > n) = Γ(n + 1 - α) / (Γ(n + 1) Γ(1 - α)), with α = 1/θ, by inversion (Hofert, 2011).

    The ratio of the first two gammas lies between (n + 1)^-α and n^-α, which leaves two candidates for V.
    """
    level: Array = special.log_ndtr(-z) + special.gammaln((theta - 1) / theta)
    guess = -theta * level
    below = np.maximum(np.floor(np.exp(np.minimum(guess, _LOG_WHOLE))), 1)
    beyond = np.log(special.poch(below + 1, -1 / theta)) > level
    return np.where(guess < _LOG_WHOLE, np.log(below + beyond), guess)
