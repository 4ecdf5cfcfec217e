"""Archimedean and FGM copulas as they are printed, for mpmath."""

from itertools import product

import mpmath as mp


def names(size):
    return tuple(f"r{index}" for index in range(size))


def textbook_cdf(family, theta):
    t = mp.mpf(theta)
    return {
        "clayton": lambda u: (sum(x**-t for x in u) - len(u) + 1) ** (-1 / t),
        "gumbel": lambda u: mp.exp(-(sum((-mp.log(x)) ** t for x in u) ** (1 / t))),
        "frank": lambda u: -mp.log(1 + mp.fprod(mp.expm1(-t * x) for x in u) / mp.expm1(-t) ** (len(u) - 1)) / t,
        "joe": lambda u: 1 - (1 - mp.fprod(1 - (1 - x) ** t for x in u)) ** (1 / t),
        "amh": lambda u: u[0] * u[1] / (1 - t * (1 - u[0]) * (1 - u[1])),
        "fgm": lambda u: u[0] * u[1] * (1 + t * (1 - u[0]) * (1 - u[1])),
    }[family]


def partial_derivative(function, u, count):
    """Once in each of the first `count` arguments, by central differences, at whatever precision is in force."""
    steps = [min(x, 1 - x) * mp.mpf(10) ** -10 for x in u[:count]]
    total = 0
    for signs in product((-1, 1), repeat=count):
        moved = [x + sign * step for x, sign, step in zip(u, signs, steps, strict=False)]
        total += mp.fprod(signs) * function([*moved, *u[count:]])
    return total / mp.fprod(2 * step for step in steps)
