"""Polynomials of 5,000 terms against a term-by-term NumPy loop, and `report` against `simulate`."""

from itertools import combinations_with_replacement

import numpy as np

from benchmarks.timing import REFERENCE, Figure, at_least, at_most, capmodel, seconds_of
from capmodel.engine.workers import one_blas_thread
from capmodel.loss.polynomial import Polynomial

TERMS, SCENARIOS = 5_000, 100_000
SHAPES = ((100, 2), (30, 3), (17, 4))  # the risks and the highest degree
SCATTERED = (100, 3)  # only 3% of its possible terms are drawn, so they have few factors in common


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
    yield Figure("the same for terms scattered over 100 risks, degree 3", f"{speed_up(*SCATTERED):.3g}")
    simulate = capmodel("simulate", REFERENCE, "--out", scratch / "run", "--force", repeats=3).seconds
    report = capmodel("report", scratch / "run", "--no-html", repeats=3).seconds
    yield at_most("`report --no-html` process / `simulate` process", report / simulate, 1, f"({report:.2f} s)")
    yield Figure("`report` process, with the plots", f"{capmodel('report', scratch / 'run', repeats=3).seconds:.2f} s")
