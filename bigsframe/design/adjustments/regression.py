"""Weighted least squares, on regressors that may be redundant."""

from __future__ import annotations

import numpy as np
import scipy

from bigsframe.arrays import Array, Matrix, dense, divide, scale_rows, times

_REDUNDANT = 1e-12


def _is_diagonal(cross: Matrix) -> bool:
    """As for post-strata and classes."""
    filled = np.count_nonzero(cross.diagonal())
    return not isinstance(cross, np.ndarray) and cross.count_nonzero() == filled


def solve_cross(cross: Matrix, right: Array) -> Array:
    """Least squares for a cross-product matrix whose columns may be redundant or badly scaled."""
    diagonal = cross.diagonal()
    if _is_diagonal(cross):
        return divide(right, diagonal[:, None])
    scale = divide(1, np.sqrt(np.abs(diagonal)))[:, None]
    return scale * np.linalg.lstsq(dense(cross) * scale * scale.T, scale * right, _REDUNDANT)[0]


def concentrated(cross: Matrix, slopes: Array) -> Array:
    """The same fit with no slope on a redundant regressor, where least squares spreads them."""
    if _is_diagonal(cross):
        return slopes
    scale = divide(1, np.sqrt(cross.diagonal()))[:, None]
    triangle, order = scipy.linalg.qr(dense(cross) * scale * scale.T, mode="r", pivoting=True)
    is_kept = np.abs(np.diagonal(triangle)) > _REDUNDANT * np.abs(triangle[0, 0])
    kept, spare = order[is_kept], order[~is_kept]
    made_of = np.linalg.solve(
        triangle[np.ix_(is_kept, is_kept)], triangle[np.ix_(is_kept, ~is_kept)]
    )
    moved = np.zeros_like(slopes)
    moved[kept] = slopes[kept] + scale[kept] * (made_of @ divide(slopes[spare], scale[spare]))
    return moved


def cross_product(matrix: Matrix, weights: Array) -> Matrix:
    """Sparse if the matrix is."""
    return times(matrix.T, scale_rows(matrix, weights))


def regression(matrix: Matrix, weights: Array, values: Matrix) -> Array:
    """The slopes of each column of values on the matrix."""
    right = dense(scale_rows(matrix, weights).T @ values)
    return solve_cross(cross_product(matrix, weights), right)
