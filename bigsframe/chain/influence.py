"""Influence values that stay sparse when a regression is taken out of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import scipy

from bigsframe.arrays import (
    Array,
    Matrix,
    Sparse,
    absolute,
    add_covariances,
    dense,
    gram,
    squared,
    times,
)
from bigsframe.chain.regression import concentrated, cross_product
from bigsframe.pairs.forms import Form
from bigsframe.sparse import identity, side_by_side

_DENSE_ENTRIES = 10_000_000
_MANY_COLUMNS = 3_000
_MOSTLY_ZERO = 0.05  # a share of the entries
_SLIGHT = 1e-4  # a share of a sum of squares


@dataclass(frozen=True)
class Influence:
    """The matrix ``columns @ mix``, a row per unit or motif.

    Residuals of a thousand sparse domains would fill a dense matrix. So the regressors are added
    as further columns, and the slopes are applied to their small covariance matrix instead.
    """

    columns: Matrix
    mix: Matrix | None = None

    @property
    def width(self) -> int:
        return (self.columns if self.mix is None else self.mix).shape[1]

    @property
    def _mix(self) -> Matrix:
        return identity(self.width) if self.mix is None else self.mix

    def mixed(self, matrix: Matrix) -> Matrix:
        """From a column for each of ``columns`` to a column for each estimate."""
        return matrix if self.mix is None else times(matrix, self.mix)

    def values(self) -> Matrix:
        return self.mixed(self.columns)

    def mapped(self, operation: Callable[[Matrix], Matrix]) -> Influence:
        """After a linear operation on the rows."""
        return Influence(operation(self.columns), self.mix)

    def take(self, places: Array) -> Influence:
        """For some of the estimates."""
        if len(places) == self.width:
            return self
        if self.mix is None:
            return Influence(self.columns[:, places])
        mix = self.mix[:, places]
        used = np.flatnonzero(absolute(mix) @ np.ones(len(places)))
        return Influence(self.columns[:, used], mix[used])

    def combined(self, gradient: Array) -> Influence:
        """For linear functions (rows) of the estimates."""
        return Influence(times(self.columns, times(self._mix, gradient.T)))

    def plus(self, other: Influence) -> Influence:
        if self.mix is None and other.mix is None:
            return Influence(cast(Matrix, self.columns + other.columns))
        if self.columns.shape[0] * self.width <= _DENSE_ENTRIES:
            return Influence(dense(self.values()) + dense(other.values()))
        return Influence(side_by_side(self.columns, other.columns), _stacked(self._mix, other._mix))

    def less(self, regressors: Matrix, slopes: Matrix) -> Influence:
        """Less ``regressors @ slopes``, where the slopes are those of ``columns``."""
        rows, width = self.columns.shape
        if isinstance(self.columns, np.ndarray) or rows * width <= _DENSE_ENTRIES:
            return Influence(dense(self.columns) - regressors @ dense(slopes), self.mix)
        x = scipy.sparse.csr_array(regressors)
        now, later = _split(scipy.sparse.csr_array(self.columns), x, dense(slopes))
        columns = self.columns - x @ now if now.nnz else self.columns
        return Influence(side_by_side(columns, x), _stacked(self._mix, -self.mixed(later)))

    def covariance(self, operator: Callable[[Matrix], Array]) -> Array:
        if self.mix is None:
            return operator(self.columns)
        if self.columns.shape[1] > _MANY_COLUMNS and isinstance(operator, Form):
            return operator.of_product(self.columns, self.mix)  # with no matrix of all the columns
        found = operator(self.columns)
        own = gram(self.mix, np.diagonal(found))
        return add_covariances(own, dense(self.mix.T @ (self.mix.T @ found).T) - own)

    def totals(self, weights: Array) -> Array:
        total = self.columns.T @ weights
        return total if self.mix is None else self.mix.T @ total

    def sums_of_squares(self, weights: Array) -> Array:
        if self.mix is None:
            return squared(self.columns).T @ weights
        product = times(cross_product(self.columns, weights), self.mix)
        return dense(cast(Any, scipy.sparse.csr_array(self.mix)).multiply(product).sum(axis=0))


def _stacked(top: Matrix, bottom: Matrix) -> Matrix:
    """Sparse if most entries are zero, as the slopes of domains on post-strata are."""
    parts = [scipy.sparse.csr_array(part) for part in (top, bottom)]
    whole = scipy.sparse.csr_array(scipy.sparse.vstack(parts, format="csr"))
    return whole if whole.nnz < _MOSTLY_ZERO * math.prod(whole.shape) else whole.toarray()


def _split(columns: Sparse, x: Sparse, slopes: Array) -> tuple[Sparse, Array]:
    """The slopes to apply to the rows, and those to apply to the covariance matrix.

    Where a column is almost wholly explained, its few large slopes would cancel the digits of that
    matrix, so they go to the rows.
    """
    size, cross = squared(columns).sum(axis=0), x.T @ x
    left = size + (slopes * (cross @ slopes - 2 * dense(x.T @ columns))).sum(axis=0)
    is_explained = left < _SLIGHT * size
    if not is_explained.any():
        return scipy.sparse.csr_array(slopes.shape), slopes
    slopes = np.where(is_explained, concentrated(cross, slopes), slopes)
    is_large = is_explained & (slopes**2 * cross.diagonal()[:, None] > left + _SLIGHT**3 * size)
    return scipy.sparse.csr_array(slopes * is_large), slopes * ~is_large
