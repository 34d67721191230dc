"""Solving the calibration equations, and the residuals that they leave."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, Matrix, dense, divide, gram, scale_rows
from bigsframe.design.adjustments.adjustment import Adjusted, Adjustment
from bigsframe.errors import BigsError, first_few

_TOLERANCE = 1e-12
_GOOD_ENOUGH = 1e-9
_MOST_STEPS = 100
_MOST_HALVINGS = 40


def _solve(cross: Array, right: Array) -> Array:
    """Least squares for a cross-product matrix whose columns may be redundant or badly scaled."""
    scale = divide(1, np.sqrt(np.abs(np.diagonal(cross))))[:, None]
    return scale * np.linalg.lstsq(cross * scale * scale.T, scale * right, rcond=1e-12)[0]


def regression(matrix: Matrix, weights: Array, values: Matrix) -> Array:
    """The slopes of each column of values on the matrix."""
    return _solve(gram(matrix, weights), dense(scale_rows(matrix, weights).T @ values))


@dataclass(frozen=True, eq=False)
class Margins(Adjustment):
    """Known totals of the columns of a model matrix."""

    heading = "Calibration"

    matrix: Matrix  # a row per unit or motif of the graph
    missing: Array  # rows with a missing variable
    ids: pd.Index
    names: pd.Index
    totals: Array
    calfun: str
    bounds: tuple[float, float]

    def _factors(self, u: Array) -> tuple[Array, Array]:
        """The calibration function and its slope."""
        low, high = self.bounds
        if self.calfun == "logit":
            rate = (high - low) / ((1 - low) * (high - 1))
            share = scipy.special.expit(rate * u + np.log((1 - low) / (high - 1)))
            return low + (high - low) * share, (high - low) * rate * share * (1 - share)
        free = 1 + u if self.calfun == "linear" else np.exp(np.minimum(u, 200))
        slope = np.ones(len(u)) if self.calfun == "linear" else free
        return np.clip(free, low, high), slope * ((free >= low) & (free <= high))

    def apply(self, rows: Array, weights: Array) -> Adjusted:
        """Newton's method, halving any step that does not bring the totals closer."""
        if self.missing[rows].any():
            raise BigsError(
                f"Expected complete variables for {self.description}; found missing values for "
                f"{first_few(self.ids[rows[self.missing[rows]]])}. Fill them in or impute them."
            )
        matrix = self.matrix[rows]
        size = cast(Matrix, abs(matrix)).T @ np.abs(weights) + np.abs(self.totals)

        def shortfall(multipliers: Array) -> Array:
            return self.totals - matrix.T @ (weights * self._factors(matrix @ multipliers)[0])

        def distance(multipliers: Array) -> float:
            return float(np.linalg.norm(divide(shortfall(multipliers), size)))

        multipliers = np.zeros(len(self.totals))
        for _ in range(_MOST_STEPS):
            if (current := distance(multipliers)) <= _TOLERANCE:
                break
            slope = self._factors(matrix @ multipliers)[1]
            step = _solve(gram(matrix, weights * slope), shortfall(multipliers)[:, None])[:, 0]
            trials = (multipliers + step / 2**k for k in range(_MOST_HALVINGS))
            better = next((trial for trial in trials if distance(trial) < current), None)
            if better is None:
                break
            multipliers = better
        self._require_met(shortfall(multipliers), size)
        factors = self._factors(matrix @ multipliers)[0]
        return Adjusted(factors, scale_rows(matrix, factors), partial(regression, matrix, weights))

    def _require_met(self, shortfall: Array, size: Array) -> None:
        error = np.abs(divide(shortfall, size))
        if (error <= _GOOD_ENOUGH).all():
            return
        worst = np.argsort(-error)[: (error > _GOOD_ENOUGH).sum()]
        raise BigsError(
            f"The {self.description} did not converge: expected margin "
            f"{first_few(self.names[worst], 3)} to reach {first_few(self.totals[worst], 3)}; found "
            f"{first_few((self.totals - shortfall)[worst].round(4), 3)}. Widen the bounds, merge "
            "small categories (one that is empty in the sample or in a replicate cannot be met), "
            "or check that the totals agree with each other."
        )
