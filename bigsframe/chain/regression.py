"""Weighted least squares, on regressors that may be redundant."""

from __future__ import annotations

import contextlib

import numpy as np
import scipy

from bigsframe.arrays import Array, Matrix, dense, divide, gram, scale_rows, times
from bigsframe.memory import require_room

_REDUNDANT = 1e-12
_WELL_POSED = 1e-4  # the least pivot of a Cholesky factor that is trusted
_WEAK = 1e-5  # of a column's sum of squares: what the other columns leave unexplained
_SLIGHT_SLOPE = 1e-2
_MOST_PASSES = 12


def _is_diagonal(cross: Matrix) -> bool:
    """As for post-strata and classes."""
    filled = np.count_nonzero(cross.diagonal())
    return not isinstance(cross, np.ndarray) and cross.count_nonzero() == filled


def require_room_to_fit(columns: int, copies: int) -> None:
    """``copies`` is how many matrices of columns by columns the fit holds at once."""
    require_room(
        copies * columns**2,
        f"A fit with {columns:,} coefficients or known totals",
        "Merge levels. One categorical variable alone (post-strata, weighting classes or domains) "
        "can have any number.",
    )


def solve_cross(cross: Matrix, right: Array) -> Array:
    """Least squares for a cross-product matrix whose columns may be redundant or badly scaled."""
    diagonal = cross.diagonal()
    if _is_diagonal(cross):
        return divide(right, diagonal[:, None])
    require_room_to_fit(len(diagonal), 4)
    scale = divide(1, np.sqrt(np.abs(diagonal)))[:, None]
    scaled = dense(cross) * scale * scale.T
    with contextlib.suppress(np.linalg.LinAlgError):  # far quicker, where nothing is redundant
        factor = np.linalg.cholesky(scaled)
        if np.diagonal(factor).min() > _WELL_POSED:
            return scale * scipy.linalg.cho_solve((factor, True), scale * right, check_finite=False)
    return scale * np.linalg.lstsq(scaled, scale * right, _REDUNDANT)[0]


def concentrated(cross: Matrix, slopes: Array) -> Array:
    """The same fit with no slope on a redundant regressor, where least squares spreads them."""
    if _is_diagonal(cross):
        return slopes
    scale = divide(1, np.sqrt(cross.diagonal()))[:, None]
    triangle, order = scipy.linalg.qr(dense(cross) * scale * scale.T, mode="r", pivoting=True)
    is_kept = np.abs(np.diagonal(triangle)) > _REDUNDANT * np.abs(triangle[0, 0])
    kept, spare = order[is_kept], order[~is_kept]
    made_of = np.linalg.solve(triangle[is_kept][:, is_kept], triangle[is_kept][:, ~is_kept])
    moved = np.zeros_like(slopes)
    moved[kept] = slopes[kept] + scale[kept] * (made_of @ divide(slopes[spare], scale[spare]))
    return moved


def cross_product(matrix: Matrix, weights: Array) -> Matrix:
    """Sparse if the matrix is."""
    return times(matrix.T, scale_rows(matrix, weights))


def regression(matrix: Matrix, weights: Array, values: Matrix) -> Array:
    """The weighted least-squares slopes of each column of values on the matrix."""
    right = dense(scale_rows(matrix, weights).T @ values)
    return solve_cross(cross_product(matrix, weights), right)


def orthogonalised(matrix: Matrix, rows: Array) -> tuple[Matrix, Array, Array]:
    """Columns with the same span and a well-conditioned cross-product in some rows.

    Also returns the basis, such that they are ``matrix @ basis``, and which ones are redundant.
    Only a column that the others almost explain is changed: it becomes its residual on them. So a
    calendar year is centred, while the indicators of 500 districts stay sparse.
    """
    require_room_to_fit(matrix.shape[1], 10)
    basis, first_norms = np.eye(matrix.shape[1]), None
    for _ in range(_MOST_PASSES):
        cross = gram(matrix, 1.0 * rows)
        norms = np.sqrt(np.diagonal(cross))
        first_norms = norms if first_norms is None else first_norms
        is_redundant = norms <= 1e-9 * first_norms
        live = np.flatnonzero(~is_redundant)
        if not len(live):
            break
        correlation = cross[np.ix_(live, live)] / np.outer(norms[live], norms[live])
        _, order, rank, _ = scipy.linalg.lapack.dpstrf(correlation, tol=_WEAK)
        strong, weak = np.split(order - 1, [rank])
        if not len(weak):
            break
        slopes = np.linalg.solve(correlation[np.ix_(strong, strong)], correlation[strong][:, weak])
        strong, weak = live[strong], live[weak]
        # Any slopes give a valid basis, so slight ones, which would fill a column, are dropped.
        is_sparse = (matrix[:, weak] != 0).sum(axis=0) < matrix.shape[0] / 2
        slopes[is_sparse & (np.abs(slopes) < _SLIGHT_SLOPE)] = 0
        change = np.eye(len(basis))
        change[np.ix_(strong, weak)] = -slopes * norms[weak] / norms[strong, None]
        matrix, basis = times(matrix, scipy.sparse.csr_array(change)), basis @ change
    return matrix, basis, is_redundant
