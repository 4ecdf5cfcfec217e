"""Maximising a likelihood over correlation matrices, with some entries held."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from capmodel.correlation.matrices import unit_diagonal
from capmodel.numerics import Array, Mask

# The mean log-likelihood of a row and its gradient in the matrix, from the matrix's lower Cholesky factor.
Objective = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True, eq=False)
class MatrixPeak:
    matrix: Array
    value: float
    converged: bool


def elliptical_objective(points: Array, radial: Callable[[Array], tuple[Array, Array]]) -> Objective:
    """For the density |R|^(-1/2) g(x' R⁻¹ x). `radial` gives log g and -2 (log g)' at each squared distance."""

    def objective(factor: Array) -> tuple[float, Array]:
        inverse = np.linalg.inv(factor)
        whitened = points @ inverse.T
        log_kernel, weights = radial(np.einsum("ij,ij->i", whitened, whitened))
        scatter = (whitened.T * weights) @ whitened / len(points) - np.eye(len(factor))
        return float(log_kernel.mean() - np.log(np.diag(factor)).sum()), inverse.T @ scatter @ inverse / 2

    return objective


def maximise_over_matrices(objective: Objective, start: Array, held: Mask, targets: Array) -> MatrixPeak:
    """The unknowns are the rows of a unit lower triangle, scaled to length 1, so every trial matrix is valid.

    Entries that are `held` reach their `targets` through an augmented Lagrangian.
    """
    from scipy.optimize import minimize

    size = len(start)
    below, held = np.tril_indices(size, -1), held & ~np.eye(size, dtype=bool)
    multipliers, penalty = np.zeros((size, size)), 100.0

    def factor_of(unknowns: Array) -> Array:
        triangle = np.eye(size)
        triangle[below] = unknowns
        return np.asarray(triangle / np.linalg.norm(triangle, axis=1, keepdims=True))

    def cost(unknowns: Array) -> tuple[float, Array]:
        factor = factor_of(unknowns)
        value, slope = objective(factor)
        miss = (factor @ factor.T - targets) * held
        pull = 2 * (multipliers + penalty * miss - slope) @ factor
        pull = (pull - factor * (pull * factor).sum(axis=1, keepdims=True)) * np.diag(factor)[:, None]
        return float((miss * (multipliers + penalty * miss / 2)).sum()) - value, pull[below]

    factor = np.linalg.cholesky(0.9999 * start + 0.0001 * np.eye(size)).astype(np.float64)
    unknowns = (factor / np.diag(factor)[:, None])[below]
    for _ in range(25):
        found = minimize(cost, unknowns, jac=True, method="L-BFGS-B", options={"ftol": 1e-15, "gtol": 1e-8})
        unknowns, factor = found.x, factor_of(found.x)
        miss = (factor @ factor.T - targets) * held
        if np.abs(miss).max() < 1e-8:
            break
        multipliers, penalty = multipliers + penalty * miss, 3 * penalty
    converged = np.abs(found.jac).max() < 1e-4 and np.abs(miss).max() < 1e-6 and np.diag(factor).min() > 1e-5
    return MatrixPeak(np.where(held, targets, unit_diagonal(factor @ factor.T)), objective(factor)[0], bool(converged))


def starting_matrix(scores: Array) -> Array:
    return unit_diagonal(scores.T @ scores + 1e-9 * np.eye(scores.shape[1]))


NOT_CONVERGED = (
    "the likelihood fit of the matrix did not converge, or ended on a singular one. Use `estimate: kendall`."
)
