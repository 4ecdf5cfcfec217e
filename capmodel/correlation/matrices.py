"""What makes a matrix a correlation matrix, and its square root."""

import numpy as np

from capmodel.numerics import Array


def eigenvalue_slack(size: int) -> float:
    """How far below zero rounding error can take an eigenvalue of a valid matrix."""
    return 1e-14 * max(size, 10)


def smallest_eigenvalue(matrix: Array) -> float:
    return float(np.linalg.eigvalsh(matrix)[0])


def unit_diagonal(matrix: Array) -> Array:
    """Rescale a positive semidefinite matrix to a correlation matrix."""
    scale = np.sqrt(np.diag(matrix))
    scaled = matrix / np.outer(scale, scale)
    result: Array = np.clip((scaled + scaled.T) / 2, -1, 1)
    np.fill_diagonal(result, 1)
    return result


def symmetric_root(matrix: Array) -> Array:
    """Unlike Cholesky's, it exists for singular matrices and does not depend on the order of the risks."""
    values, vectors = np.linalg.eigh(matrix)
    # The root of an eigenvalue that is only rounding error would be 1e-8, not 0.
    values[values < eigenvalue_slack(len(matrix))] = 0
    root = (vectors * np.sqrt(values)) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))
