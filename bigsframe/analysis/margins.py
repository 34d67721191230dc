"""Solving the calibration equations, and the residuals that they leave."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, Matrix, dense, divide, gram, scale_rows
from bigsframe.errors import BigsError, first_few

_TOLERANCE = 1e-12
_GOOD_ENOUGH = 1e-9
_MOST_STEPS = 100
_MOST_HALVINGS = 40


def _solve(cross: Array, right: Array) -> Array:
    """Least squares for a cross-product matrix whose columns may be redundant or badly scaled."""
    scale = divide(1, np.sqrt(np.abs(np.diagonal(cross))))[:, None]
    return scale * np.linalg.lstsq(cross * scale * scale.T, scale * right, rcond=1e-12)[0]


@dataclass(frozen=True)
class Calibrated:
    matrix: Matrix
    weights: Array  # before calibration
    factors: Array

    def residuals(self, values: Matrix) -> Array:
        """The factors times what a weighted regression on the margins leaves of the values."""
        weighted = dense(scale_rows(self.matrix, self.weights).T @ values)
        slopes = _solve(gram(self.matrix, self.weights), weighted)
        return scale_rows(dense(values) - self.matrix @ slopes, self.factors)


@dataclass(frozen=True, eq=False)
class Margins:
    """Known totals of the columns of a model matrix."""

    matrix: Matrix  # a row per unit or motif of the graph
    missing: Array  # rows with a missing variable
    ids: pd.Index
    names: pd.Index
    totals: Array
    calfun: str
    bounds: tuple[float, float]
    on_units: bool
    description: str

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

    def solve(self, rows: Array, weights: Array) -> Calibrated:
        """Newton's method, halving any step that does not bring the totals closer."""
        if self.missing[rows].any():
            raise BigsError(
                f"Expected complete variables for {self.description}; found missing values for "
                f"{first_few(self.ids[rows[self.missing[rows]]])}. Fill them in or impute them."
            )
        matrix = self.matrix[rows]
        size = abs(matrix).T @ np.abs(weights) + np.abs(self.totals)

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
        return Calibrated(matrix, weights, self._factors(matrix @ multipliers)[0])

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
