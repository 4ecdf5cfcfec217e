"""Two risks of a scale mixture whose df differ: their distribution function and their tail dependence."""

import math

import numpy as np
from scipy import special

from capmodel.copulas.student.mixing_quadrature import MixingRule, log_sizes, natural_step
from capmodel.numerics import Array


def _normal_lower_corner(x: Array, y: Array, rho: float) -> Array:
    """P(X ≤ -x, Y ≤ -y) of correlated normals, for positive x and y, by Owen's T."""
    if abs(rho) == 1:
        return np.asarray(special.ndtr(-np.maximum(x, y)) * (rho > 0))
    root = math.sqrt((1 - rho) * (1 + rho))
    halves = (special.ndtr(-a) / 2 - special.owens_t(a, (b / a - rho) / root) for a, b in ((x, y), (y, x)))
    return np.asarray(np.maximum(sum(halves), 0))


def mixture_pair_cdf(rho: float, dfs: tuple[float, float], u: float, v: float) -> float:
    """The mean of the normal distribution function over the shared percentile."""
    if min(u, v) <= 0 or max(u, v) >= 1:
        return min(u, v)
    # Turning a risk over only changes the sign of rho, so every case is a lower corner.
    if u > 0.5:
        return v - mixture_pair_cdf(-rho, dfs, 1 - u, v)
    if v > 0.5:
        return u - mixture_pair_cdf(-rho, dfs, u, 1 - v)
    sizes = np.array([log_sizes(df, special.ndtri([p])) for df, p in zip(dfs, (u, v), strict=True)])
    value = math.inf
    for halvings in range(10):
        rule = MixingRule.down_to(min(dfs), 1e-13 * min(u, v), natural_step(min(dfs), 2) / 2**halvings)
        x, y = np.exp(np.clip(sizes - rule.log_scales(dfs), -300, 10))
        earlier, value = value, float(np.exp(rule.log_mass) @ _normal_lower_corner(x, y, rho))
        if abs(value - earlier) < 1e-9 * value + 1e-14 * min(u, v) or len(x) > 50_000:
            break
    return value


def mixture_tail_dependence(rho: float, dfs: tuple[float, float]) -> float:
    """E min(A, B), where A is max(Z, 0)^df of the first risk's normal, scaled to mean 1, and B is the second's."""
    return 0.0 if rho == -1 else _where_smaller(rho, *dfs) + _where_smaller(rho, *dfs[::-1])


def _where_smaller(rho: float, df: float, other: float) -> float:
    """E[A; A < B]. Weighting by A makes Z a χ variate with df + 1 degrees of freedom; the integral is in log Z."""
    from scipy.integrate import quad
    from scipy.optimize import brentq

    def log_moment(order: float) -> float:
        return order / 2 * math.log(2) + math.lgamma((order + 1) / 2)

    offset, root = log_moment(other) - log_moment(df), max(math.sqrt((1 - rho) * (1 + rho)), 1e-300)
    constant = math.log(2) / 2 - log_moment(df)

    def lead(log_z: float) -> float:
        """How far the second normal's mean is above the value at which B = A."""
        return rho * math.exp(log_z) - math.exp(min((offset + df * log_z) / other, 10))

    def integrand(log_z: float) -> float:
        return (
            math.exp(constant + (df + 1) * log_z - math.exp(2 * log_z) / 2)
            * math.erfc(-lead(log_z) / root / 2**0.5)
            / 2
        )

    centre, width = math.log(df + 1) / 2, 1 / math.sqrt(df + 1)
    low, high = centre - 36 * width**2 - 7 * width, math.log(math.sqrt(df + 1) + 9)
    points = [centre - 3 * width, centre]
    if lead(low) * lead(high) < 0:
        points.append(brentq(lead, low, high))
    return float(quad(integrand, low, high, points=points, epsabs=1e-13, epsrel=1e-10, limit=200, full_output=True)[0])
