"""Polynomials of 5,000 terms against a term-by-term NumPy loop."""

from itertools import combinations_with_replacement

import numpy as np

from benchmarks.timing import at_least, seconds_of
from capmodel.engine.executors.workers import one_blas_thread
from capmodel.loss.polynomial import Polynomial

TERMS, SCENARIOS = 5_000, 100_000
# The risks and the highest degree. Only 3% of the last one's possible terms are drawn, so few share a factor.
SHAPES = ((100, 2), (30, 3), (17, 4), (100, 3))


def term_by_term(terms, values):
    total = np.zeros(SCENARIOS)
    for term, coefficient in terms.items():
        product = coefficient
        for name in term:
            product = product * values[name]
        total += product
    return total


def speed_up(risks, degree):
    random, names = np.random.default_rng(1), [f"r{index:03}" for index in range(risks)]
    possible = [term for size in range(degree + 1) for term in combinations_with_replacement(names, size)]
    terms = {possible[index]: random.normal() for index in random.choice(len(possible), TERMS, replace=False)}
    values = dict(zip(names, random.standard_normal((risks, SCENARIOS)), strict=True))
    polynomial = Polynomial(terms)
    with one_blas_thread():
        np.testing.assert_allclose(polynomial.evaluate(values), term_by_term(terms, values), atol=1e-8)
        return seconds_of(lambda: term_by_term(terms, values)) / seconds_of(lambda: polynomial.evaluate(values))


def measure(scratch):
    for risks, degree in SHAPES:
        yield at_least(f"NumPy loop's time / polynomial's: {risks} risks, degree {degree}", speed_up(risks, degree), 5)
