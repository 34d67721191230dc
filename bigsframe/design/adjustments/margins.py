"""Solving the calibration equations, and the residuals that they leave."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, Matrix, divide, scale_rows
from bigsframe.design.adjustments.adjustment import Adjusted, Adjustment
from bigsframe.design.adjustments.regression import cross_product, regression, solve_cross
from bigsframe.errors import BigsError, first_few

_TOLERANCE = 1e-12
_GOOD_ENOUGH = 1e-9
_MOST_STEPS = 100
_MOST_HALVINGS = 80


@dataclass(frozen=True, eq=False)
class Margins(Adjustment):
    """Known totals of the columns of a model matrix."""

    heading = "Calibration"
    applies_to_population = True

    matrix: Matrix  # a row per unit or motif of the graph
    missing: Array  # rows with a missing variable
    ids: pd.Index
    names: pd.Index
    totals: Array
    calfun: str
    bounds: tuple[float, float]
    count: float | None  # the population's size, if the totals tell it
    notes: tuple[str, ...] = ()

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

    def apply(self, rows: Array, weights: Array, full: Array | None = None) -> Adjusted:
        """Newton's method, halving any step that does not bring the totals closer."""
        if (lacking := self.missing[rows] & (weights != 0)).any():
            raise BigsError(
                f"Expected complete variables for {self.description}; found missing values for "
                f"{first_few(self.ids[rows[lacking]])}. Fill them in or impute them."
            )
        matrix, given, start = self.matrix[rows], weights, 1.0
        magnitudes = cast(Matrix, abs(matrix))
        if self.count and np.isinf(self.bounds).all():
            # The answer is the same, but weights on another scale would take all the digits.
            counted = weights @ (magnitudes.sum(axis=1) > 0)
            start = self.count / counted if counted * self.count > 0 else 1.0
            weights = weights * start
        size = magnitudes.T @ np.abs(weights) + np.abs(self.totals)

        def shortfall(multipliers: Array) -> Array:
            return self.totals - matrix.T @ (weights * self._factors(matrix @ multipliers)[0])

        def distance(multipliers: Array) -> float:
            return float(np.linalg.norm(divide(shortfall(multipliers), size)))

        multipliers = np.zeros(len(self.totals))
        for _ in range(_MOST_STEPS):
            if (current := distance(multipliers)) <= _TOLERANCE:
                break
            slope = self._factors(matrix @ multipliers)[1]
            step = solve_cross(
                cross_product(matrix, weights * slope), shortfall(multipliers)[:, None]
            )[:, 0]
            trials = (multipliers + step / 2.0**k for k in range(_MOST_HALVINGS))
            better = next((trial for trial in trials if distance(trial) < current), None)
            if better is None:
                break
            multipliers = better
            reached = weights * self._factors(matrix @ multipliers)[0]
            size = magnitudes.T @ np.abs(reached) + np.abs(self.totals)
        self._require_met(shortfall(multipliers), size)
        factors, notes = start * self._factors(matrix @ multipliers)[0], self.notes
        if negative := int(((factors < 0) & (given > 0)).sum()):
            notes += (
                f"The {self.description} made {negative:,} weight(s) negative. To prevent that, "
                'pass bounds=(0, inf) or calfun="raking".',
            )
        slopes = partial(regression, matrix, weights)
        return Adjusted(factors, scale_rows(matrix, factors), slopes, notes)

    def _require_met(self, shortfall: Array, size: Array) -> None:
        error = np.abs(divide(shortfall, size))
        if (error <= _GOOD_ENOUGH).all():
            return
        worst = np.argsort(-error)[: (error > _GOOD_ENOUGH).sum()]
        reached = [float(f"{total:.6g}") for total in (self.totals - shortfall)[worst]]
        raise BigsError(
            f"The {self.description} did not converge: expected margin "
            f"{first_few(self.names[worst], 3)} to reach {first_few(self.totals[worst], 3)}; found "
            f"{first_few(reached, 3)}. Widen the bounds, merge "
            "small categories (one that is empty in the sample or in a replicate cannot be met), "
            "or check that the totals agree with each other."
        )
