"""The reference workload against the SciPy recipe, and repair against an eigendecomposition."""

import csv

import numpy as np

from benchmarks.timing import REFERENCE, Figure, at_least, at_most, capmodel, recipe_seconds, seconds_of


def rounded_matrix(size):
    """A factor model's correlations, rounded to quarters as a committee would."""
    loadings = np.random.default_rng(1).standard_normal((size, 8))
    loadings /= np.sqrt((loadings**2).sum(axis=1, keepdims=True) + 2)
    matrix = np.round(4 * loadings @ loadings.T) / 4
    np.fill_diagonal(matrix, 1)
    return matrix


def measure(scratch):
    cost = capmodel("simulate", REFERENCE, "--out", scratch / "run", "--force", repeats=3)
    yield Figure("the SciPy recipe, a million scenarios", f"{recipe_seconds():.1f} s")
    yield at_least("recipe's time / `simulate` process", recipe_seconds() / cost.seconds, 10, f"({cost.seconds:.2f} s)")
    yield at_most("peak memory of `simulate`, MB", cost.megabytes, 600)
    bare, whole = (capmodel("report", scratch / "run", *flags, repeats=3).seconds for flags in (["--no-html"], []))
    yield at_most("`report --no-html` process / `simulate` process", bare / cost.seconds, 1, f"({bare:.2f} s)")
    yield Figure("drawing the plots and the page adds", f"{whole - bare:.2f} s")

    matrix, path = rounded_matrix(1000), scratch / "matrix.csv"
    names = [f"r{index}" for index in range(len(matrix))]
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["name", *names], *([n, *row] for n, row in zip(names, matrix, strict=True))])
    eigh = seconds_of(lambda: np.linalg.eigh(matrix), repeats=5)
    seconds = capmodel("repair", path, "--out", scratch / "repaired.csv", repeats=3).seconds
    yield at_most("`repair` process, 1000 by 1000, in eigendecompositions", seconds / eigh, 60, f"({seconds:.2f} s)")
    yield Figure("`--help` process", f"{capmodel('--help', repeats=3).seconds:.2f} s")
