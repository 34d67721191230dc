"""Influence values that stay sparse when a regression is taken out of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bigsframe.arrays import Array, Matrix, dense, gram, settle, side_by_side

_DENSE_ENTRIES = 10_000_000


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
        return Influence(side_by_side(self.columns, regressors), np.vstack([mix, -slopes @ mix]))

    def covariance(self, operator: Callable[[Matrix], Array]) -> Array:
        found = operator(self.columns)
        if self.mix is None:
            return found
        own = gram(self.mix, np.diagonal(found))
        return settle(own, self.mix.T @ found @ self.mix - own)

    def values(self) -> Matrix:
        return self.columns if self.mix is None else self.columns @ self.mix
