"""Influence values that stay sparse when a regression is taken out of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from bigsframe.arrays import Array, Matrix, Sparse, dense, gram, settle, side_by_side, squared
from bigsframe.design.adjustments.regression import concentrated

_DENSE_ENTRIES = 10_000_000
_SLIGHT = 1e-4  # a share of a sum of squares


@dataclass(frozen=True)
class Influence:
    """The matrix ``columns @ mix``, a row per unit or motif.

    Residuals of a thousand sparse domains would fill a dense matrix. So the regressors are added
    as further columns, and the slopes are applied to their small covariance matrix instead.
    """

    columns: Matrix
    mix: Array | None = None

    def mapped(self, operation: Callable[[Matrix], Matrix]) -> Influence:
        """After a linear operation on the rows."""
        return Influence(operation(self.columns), self.mix)

    def less(self, regressors: Matrix, slopes: Array) -> Influence:
        """Less ``regressors @ slopes``, where the slopes are those of ``columns``."""
        rows, width = self.columns.shape
        if isinstance(self.columns, np.ndarray) or rows * width <= _DENSE_ENTRIES:
            return Influence(dense(self.columns) - regressors @ slopes, self.mix)
        mix = np.eye(width) if self.mix is None else self.mix
        x = scipy.sparse.csr_array(regressors)
        now, later = _split(scipy.sparse.csr_array(self.columns), x, slopes)
        columns = self.columns - x @ now if now.nnz else self.columns
        return Influence(side_by_side(columns, x), np.vstack([mix, -later @ mix]))

    def covariance(self, operator: Callable[[Matrix], Array]) -> Array:
        found = operator(self.columns)
        if self.mix is None:
            return found
        own = gram(self.mix, np.diagonal(found))
        return settle(own, self.mix.T @ found @ self.mix - own)

    def values(self) -> Matrix:
        return self.columns if self.mix is None else self.columns @ self.mix


def _split(columns: Sparse, x: Sparse, slopes: Array) -> tuple[Sparse, Array]:
    """The slopes to apply to the rows, and those to apply to the covariance matrix.

    Where a column is almost wholly explained, its few large slopes would cancel the digits of that
    matrix, so they go to the rows.
    """
    size, cross = squared(columns).sum(axis=0), x.T @ x
    left = size + (slopes * (cross @ slopes - 2 * dense(x.T @ columns))).sum(axis=0)
    if not (is_explained := left < _SLIGHT * size).any():
        return scipy.sparse.csr_array(slopes.shape), slopes
    slopes = np.where(is_explained, concentrated(cross, slopes), slopes)
    is_large = is_explained & (slopes**2 * cross.diagonal()[:, None] > left + _SLIGHT**3 * size)
    return scipy.sparse.csr_array(slopes * is_large), slopes * ~is_large
