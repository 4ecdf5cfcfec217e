"""Maximising a likelihood over correlation matrices, with some entries held."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from capmodel.correlation.matrices import unit_diagonal
from capmodel.notices import warn
from capmodel.numerics import Array, Mask

# The mean log-likelihood of a row and its gradient in the matrix, from the matrix's lower Cholesky factor.
Objective = Callable[[Array], tuple[float, Array]]
# The same with further unknowns, and the gradient in those.
ShapedObjective = Callable[[Array, Array], tuple[float, Array, Array]]


@dataclass(frozen=True, eq=False)
class Shape:
    """Unknowns beside the matrix."""

    start: Array
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class MatrixPeak:
    """Where a search ended: the matrix, the mean log-likelihood of a row, and the other unknowns."""

    matrix: Array
    value: float
    converged: bool
    shape: Array

    def placed_in(self, whole: Array, risks: Sequence[int]) -> Array:
        """A copy of `whole` with this matrix among `risks`. It warns if the search did not converge."""
        if not self.converged:
            warn(
                "the likelihood fit of the matrix did not converge, or ended on a singular one. "
                "Use `estimate: kendall`."
            )
        whole = whole.copy()
        whole[np.ix_(risks, risks)] = self.matrix
        return whole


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
    """As `maximise_with_shape`, where the matrix is the only unknown."""
    none = Shape(np.empty(0), 0, 0)
    return maximise_with_shape(lambda factor, shape: (*objective(factor), shape), start, held, targets, none)


def maximise_with_shape(
    objective: ShapedObjective, start: Array, held: Mask, targets: Array, shape: Shape, slope_within: float = 1e-8
) -> MatrixPeak:
    """The unknowns are the rows of a unit lower triangle, scaled to length 1, so every trial matrix is valid.

    Entries that are `held` reach their `targets` through an augmented Lagrangian.
    """
    from scipy.optimize import minimize

    size = len(start)
    below, held = np.tril_indices(size, -1), held & ~np.eye(size, dtype=bool)
    multipliers, penalty, count = np.zeros((size, size)), 100.0, len(below[0])

    def factor_of(unknowns: Array) -> Array:
        triangle = np.eye(size)
        triangle[below] = unknowns[:count]
        return np.asarray(triangle / np.linalg.norm(triangle, axis=1, keepdims=True))

    def constraint(factor: Array) -> tuple[Array, float]:
        miss = (factor @ factor.T - targets) * held
        return miss, float((miss * (multipliers + penalty * miss / 2)).sum())

    def cost(unknowns: Array) -> tuple[float, Array]:
        factor = factor_of(unknowns)
        value, slope, shape_slope = objective(factor, unknowns[count:])
        miss, charge = constraint(factor)
        pull = 2 * (multipliers + penalty * miss - slope) @ factor
        pull = (pull - factor * (pull * factor).sum(axis=1, keepdims=True)) * np.diag(factor)[:, None]
        return charge - value, np.concatenate([pull[below], -shape_slope])

    factor = np.linalg.cholesky(0.9999 * start + 0.0001 * np.eye(size)).astype(np.float64)
    unknowns = np.concatenate([(factor / np.diag(factor)[:, None])[below], shape.start])
    bounds = np.array([(-np.inf, np.inf)] * count + [(shape.low, shape.high)] * len(shape.start))
    options = {"ftol": slope_within * 1e-7, "gtol": slope_within, "maxcor": 20}
    for _ in range(25):
        found = minimize(cost, unknowns, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        unknowns, factor = found.x, factor_of(found.x)
        miss, charge = constraint(factor)
        if np.abs(miss).max() < 1e-8:
            break
        multipliers, penalty = multipliers + penalty * miss, 3 * penalty
    slope = np.abs(np.clip(unknowns - found.jac, *bounds.T) - unknowns).max()
    converged = slope < 1e-4 and np.abs(miss).max() < 1e-6 and np.diag(factor).min() > 1e-5
    matrix = np.where(held, targets, unit_diagonal(factor @ factor.T))
    return MatrixPeak(matrix, charge - float(found.fun), bool(converged), unknowns[count:])


def starting_matrix(scores: Array) -> Array:
    """The correlations of normal scores, made positive definite."""
    return unit_diagonal(scores.T @ scores + 1e-9 * np.eye(scores.shape[1]))
