"""The nearest correlation matrix, by semismooth Newton methods.

The plain problem is solved in its dual, which has one unknown a risk (Qi and Sun, 2006). Weights and fixed entries
go through an augmented Lagrangian on the free entries (Qi and Sun, 2011).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from capmodel.correlation.matrices import unit_diagonal
from capmodel.errors import CapmodelError
from capmodel.numerics import Array, Mask

_NOT_CONVERGED = "the matrix repair did not converge. Bring the weights closer together, or fix fewer entries."


class InfeasibleError(Exception):
    """No valid matrix has the fixed entries. `blame` is each entry's part in the proof."""

    def __init__(self, blame: Array) -> None:
        self.blame = blame


class _Projection:
    """The positive semidefinite part of a symmetric matrix, and its derivative."""

    def __init__(self, matrix: Array) -> None:
        values, self.vectors = np.linalg.eigh(matrix)
        split = int(np.searchsorted(values, 0, side="right"))
        self.positive, self.kept, self.dropped = values[split:], self.vectors[:, split:], self.vectors[:, :split]
        self.ratio = self.positive[:, None] / (self.positive[:, None] - values[:split])
        self.half_square = float(self.positive @ self.positive) / 2

    def matrix(self) -> Array:
        return np.asarray((self.kept * self.positive) @ self.kept.T)

    def derivative(self, direction: Array) -> Array:
        turned = self.kept.T @ direction
        half = self.kept @ (np.hstack([self.ratio * (turned @ self.dropped), turned @ self.kept / 2]) @ self.vectors.T)
        return np.asarray(half + half.T)

    def derivative_diagonal(self) -> Array:
        """Close to each entry's derivative with respect to itself; exact on the diagonal."""
        kept, dropped = self.kept**2, self.dropped**2
        across = kept @ self.ratio @ dropped.T
        return np.asarray(np.outer(kept.sum(axis=1), kept.sum(axis=1)) + across + across.T)


class _Point(NamedTuple):
    """A convex function near one point."""

    value: float
    gradient: Array
    projection: _Projection


_Curvature = tuple[Callable[[Array], Array], Array]  # the Hessian as a product, and its diagonal


def _newton_step(gradient: Array, curvature: _Curvature) -> Array:
    from scipy.sparse.linalg import LinearOperator, cg

    product, diagonal = curvature
    shape = (gradient.size, gradient.size)
    hessian = LinearOperator(shape, product, dtype=float)
    scaling = LinearOperator(shape, lambda v: v / diagonal, dtype=float)
    accuracy = min(1e-2, max(float(np.linalg.norm(gradient)), 1e-6))
    return np.asarray(cg(hessian, -gradient, rtol=accuracy, maxiter=500, M=scaling)[0])


def _minimise(
    evaluate: Callable[[Array], _Point], curvature: Callable[[_Projection], _Curvature], x: Array, tolerance: float
) -> tuple[Array, _Point]:
    """Damped Newton steps, until the gradient is within `tolerance` or rounding error stops progress."""
    point = evaluate(x)
    for _ in range(100):
        slope = np.abs(point.gradient).max(initial=0)
        if slope <= tolerance:
            break
        step = _newton_step(point.gradient, curvature(point.projection))
        for _ in range(30):
            trial = evaluate(x + step)
            gain, noise = point.value - trial.value, 1e-13 * abs(point.value)
            if gain > max(-1e-4 * float(np.vdot(point.gradient, step)), noise):
                break
            if gain >= -noise and np.abs(trial.gradient).max() < 0.9 * slope:
                break
            step = step / 2
        else:
            break
        x, point = x + step, trial
    return x, point


def nearest_plain(matrix: Array, floor: float = 0.0) -> Array:
    """Minimise ‖X - A‖ over correlation matrices with no eigenvalue below `floor`."""
    identity = np.eye(len(matrix))
    target = (matrix - floor * identity) / (1 - floor)

    def evaluate(shift: Array) -> _Point:
        part = _Projection(target + np.diag(shift))
        return _Point(part.half_square - float(shift.sum()), part.kept**2 @ part.positive - 1, part)

    def curvature(part: _Projection) -> _Curvature:
        kept, dropped = part.kept, part.dropped
        within = (kept @ kept.T) ** 2

        def product(v: Array) -> Array:
            across = kept @ (part.ratio * ((kept.T * v) @ dropped))
            return np.asarray(within @ v + 2 * np.einsum("ij,ij->i", across, dropped) + 1e-10 * v)

        diagonal = np.diag(within) + 2 * np.einsum("ij,ij->i", kept**2 @ part.ratio, dropped**2)
        return product, np.maximum(diagonal, 1e-8)

    _, point = _minimise(evaluate, curvature, np.zeros(len(matrix)), 1e-11)
    if np.abs(point.gradient).max() > 1e-8:
        raise CapmodelError(_NOT_CONVERGED)
    return unit_diagonal((1 - floor) * unit_diagonal(point.projection.matrix()) + floor * identity)


def nearest_constrained(matrix: Array, weights: Array, fixed: Mask, floor: float = 0.0) -> Array:
    """Minimise ‖H∘(X - A)‖ likewise, with the `fixed` entries kept exactly."""
    size = len(matrix)
    free = ~fixed & ~np.eye(size, dtype=bool)
    unknown = np.nonzero(np.triu(free))
    used = weights[unknown][weights[unknown] > 0]
    # A zero weight leaves many answers; a trace of one picks that which moves least.
    cost = np.maximum((weights[unknown] / (used.min() if used.size else 1)) ** 2, 1e-8)
    target = matrix - floor * np.eye(size)
    change, multiplier, penalty = np.zeros(len(cost)), np.zeros_like(matrix), 10.0

    def spread(entries: Array) -> Array:
        full = np.zeros_like(matrix)
        full[unknown] = full.T[unknown] = entries
        return full

    def evaluate(moved: Array) -> _Point:
        part = _Projection(multiplier - penalty * (target + spread(moved)))
        value = (float(cost @ moved**2) + part.half_square / penalty) / 2
        return _Point(value, cost * moved - part.matrix()[unknown], part)

    def curvature(part: _Projection) -> _Curvature:
        diagonal = cost + penalty * part.derivative_diagonal()[unknown]
        return (lambda v: cost * v + penalty * part.derivative(spread(v))[unknown]), diagonal

    breach = 1.0
    for _ in range(120):
        change, point = _minimise(evaluate, curvature, change, max(min(1e-3, breach), 1e-14 * penalty, 1e-11))
        updated = point.projection.matrix()
        earlier, breach = breach, float(np.linalg.norm(updated - multiplier)) / penalty
        multiplier = updated
        # A valid X has <Z, X> ≥ 0 for every Z ⪰ 0. If no free entries within ±1 can achieve that, there is none.
        best_case = float((multiplier * target)[~free].sum() + np.abs(multiplier[free]).sum())
        if best_case < -1e-12 * np.trace(multiplier):
            raise InfeasibleError(np.abs(multiplier * (fixed & ~np.eye(size, dtype=bool))))
        if breach < 1e-14 * max(size, 10) / 2:
            break
        if breach > earlier / 5:
            penalty = min(penalty * 5, 1e13)
    if breach > 1e-8:
        raise CapmodelError(_NOT_CONVERGED)
    return np.asarray(np.clip(matrix + spread(change), -1, 1))
