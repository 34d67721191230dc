"""Weighted least squares, on regressors that may be redundant."""

from __future__ import annotations

import numpy as np

from bigsframe.arrays import Array, Matrix, dense, divide, scale_rows, times


def solve_cross(cross: Matrix, right: Array) -> Array:
    """Least squares for a cross-product matrix whose columns may be redundant or badly scaled."""
    diagonal = cross.diagonal()
    if not isinstance(cross, np.ndarray) and cross.count_nonzero() == np.count_nonzero(diagonal):
        return divide(right, diagonal[:, None])  # as for post-strata and classes
    scale = divide(1, np.sqrt(np.abs(diagonal)))[:, None]
    return scale * np.linalg.lstsq(dense(cross) * scale * scale.T, scale * right, rcond=1e-12)[0]


def cross_product(matrix: Matrix, weights: Array) -> Matrix:
    """Sparse if the matrix is."""
    return times(matrix.T, scale_rows(matrix, weights))


def regression(matrix: Matrix, weights: Array, values: Matrix) -> Array:
    """The slopes of each column of values on the matrix."""
    right = dense(scale_rows(matrix, weights).T @ values)
    return solve_cross(cross_product(matrix, weights), right)
