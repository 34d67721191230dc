"""Solving the calibration equations, and the GREG residuals that they leave."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, Matrix, absolute, dense, divide, scale_rows, times
from bigsframe.caveats import Caveat
from bigsframe.chain.carried import Copies, Derivatives
from bigsframe.chain.influence import Influence
from bigsframe.chain.point import Point, Reweighted, Step
from bigsframe.chain.regression import cross_product, regression, solve_cross
from bigsframe.errors import BigsError, BigsWarning, first_few
from bigsframe.progress import iterations
from bigsframe.sparse import membership

_FEW_COLUMNS = 24  # are quicker dense
_TOLERANCE = 1e-12
_GOOD_ENOUGH = 1e-9
_ROUNDING = 1e-9  # of a factor
_VANISHING = 1e-4  # of the mean weight
_MOST_STEPS = 100
_MOST_HALVINGS = 80


@dataclass(frozen=True, eq=False)
class Calibration(Step):
    """Known totals of the columns of a model matrix."""

    heading = "Calibration"
    applies_to_population = True

    matrix: Matrix  # a row per unit or motif of the graph
    inside: Array  # the rows that the totals cover
    missing: Array  # those of them with a missing variable
    ids: pd.Index
    names: pd.Index
    totals: Array
    calfun: str = "linear"
    bounds: tuple[float, float] = (-np.inf, np.inf)
    count: float | None = None  # the population's size, if the totals tell it
    notes: tuple[str, ...] = ()
    group: Array | None = None  # per row: the household, whose members get one factor
    group_columns: int = 0  # the last columns, in which each member is its share of a household

    def apply(self, before: Point) -> Point:
        lacking = before.rows[self.missing[before.rows] & (before.weights != 0)]
        if len(lacking):
            raise BigsError(
                f"Expected complete variables for {self.description}; found missing values for "
                f"{first_few(self.ids[lacking])}. Fill them in or impute them."
            )
        return _Calibrated(self, before)

    def function(self, u: Array) -> tuple[Array, Array]:
        """The calibration function and its slope."""
        low, high = self.bounds
        if self.calfun == "logit":
            rate = (high - low) / ((1 - low) * (high - 1))
            share = scipy.special.expit(rate * u + np.log((1 - low) / (high - 1)))
            return low + (high - low) * share, (high - low) * rate * share * (1 - share)
        free = 1 + u if self.calfun == "linear" else np.exp(np.minimum(u, 200))
        slope = np.ones(len(u)) if self.calfun == "linear" else free
        return np.clip(free, low, high), slope * ((free >= low) & (free <= high))

    def solve(self, matrix: Matrix, weights: Array, multipliers: Array) -> Array:
        """The Lagrange multipliers, by Newton's method; a step that does not help is halved."""
        magnitudes = absolute(matrix)

        def at(multipliers: Array) -> tuple[Array, Array, Array]:
            factors, slope = self.function(matrix @ multipliers)
            return self.totals - matrix.T @ (weights * factors), factors, slope

        shortfall, factors, slope = at(multipliers)
        for _ in iterations(_MOST_STEPS, "Calibration"):
            size = magnitudes.T @ np.abs(weights * factors) + np.abs(self.totals)
            distance = np.linalg.norm(divide(shortfall, size))
            if distance <= _TOLERANCE:
                break
            step = solve_cross(cross_product(matrix, weights * slope), shortfall[:, None])[:, 0]
            for halvings in range(_MOST_HALVINGS):
                trial = at(multipliers + step / 2.0**halvings)
                if np.linalg.norm(divide(trial[0], size)) < distance:
                    break
            else:
                break
            multipliers, (shortfall, factors, slope) = multipliers + step / 2.0**halvings, trial
        self._require_met(shortfall, size)
        return multipliers

    def _require_met(self, shortfall: Array, size: Array) -> None:
        error = np.abs(divide(shortfall, size))
        if (error <= _GOOD_ENOUGH).all():
            return
        worst = np.argsort(-error)[: (error > _GOOD_ENOUGH).sum()]
        reached, gaps = (
            first_few([float(f"{value:.6g}") for value in values[worst]], 3)
            for values in (self.totals - shortfall, -shortfall)
        )
        widen = "Widen the bounds, merge" if np.isfinite(self.bounds).any() else "Merge"
        raise BigsError(
            f"The {self.description} did not converge: expected margin "
            f"{first_few(self.names[worst], 3)} to reach {first_few(self.totals[worst], 3)}; found "
            f"{reached}, which is off by {gaps}. {widen} small categories (one "
            "that is empty in the sample or in a replicate cannot be met), or check that the "
            "totals agree with each other."
        )


class _Calibrated(Reweighted):
    """The equations are solved over households, which without ``equal_within`` are the rows."""

    is_fitted = True

    def __init__(self, step: Calibration, before: Point) -> None:
        self._step, self._inside = step, step.inside[before.rows]
        is_whole = len(before.rows) == len(step.inside)
        self._x = step.matrix if is_whole else step.matrix[before.rows]
        self._households = None  # rows by households
        if step.group is not None:
            group = step.group[before.rows]
            self._households = membership(group, int(group.max(initial=0)) + 1)
        factors, self._multipliers = self._solved(before.weights, np.zeros(len(step.totals)))
        super().__init__(before, factors)
        self.caveats += map(Caveat, step.notes)
        self.caveats += _on_thousands_points(step, self._x.T @ (before.weights * self._inside))
        self.caveats += _on_extremes(step, before.weights[self._inside], factors[self._inside])

    def _by_household(self, values: Matrix, weights: Array) -> tuple[Matrix, Array]:
        """Each household's weighted mean of some values, and its total weight."""
        if self._households is None:
            return values, weights
        totals = self._households.T @ weights
        shares = scale_rows(self._households, weights * (self._households @ divide(1, totals)))
        return times(shares.T.tocsr(), values), totals

    def _rescaling(self, weights: Array) -> float:
        """The answer is the same, but weights on another scale would take all the digits."""
        count, estimate = self._step.count, weights @ self._inside
        is_free = count and np.isinf(self._step.bounds).all() and estimate * count > 0
        return cast(float, count) / estimate if is_free else 1.0

    def _solved(self, weights: Array, start: Array) -> tuple[Array, Array]:
        rescaling = self._rescaling(weights)
        x, totals = self._by_household(self._x, weights * self._inside * rescaling)
        x = dense(x) if x.shape[1] <= _FEW_COLUMNS else x
        multipliers = self._step.solve(x, totals, start)
        factors = rescaling * self._step.function(x @ multipliers)[0]
        if self._households is not None:
            factors = self._households @ factors
        return np.where(self._inside, factors, 1), multipliers

    def forward(self, *before: Copies) -> Copies:
        total, each = before[0].total, before[0].each
        if self._households is not None and each is not None:
            # A household that is left out has the factor that it would have if barely counted.
            is_out = self._households @ (self._households.T @ (total * self._inside)) == 0
            total = np.where(is_out, 1e-14 * each, total)
        return before[0].mapped(partial(np.multiply, self.factors_for(total)))

    def factors_for(self, total: Array) -> Array:
        return self._solved(total, np.zeros(len(self._multipliers)))[0]

    def backward(self, after: Derivatives, place: int = 0) -> Derivatives:
        """The GREG residual y - x B, times the calibration factor."""
        weights = self.before[0].weights * self._inside
        x, totals = self._by_household(self._x, weights)
        y, _ = self._by_household(after.by_weight.columns, weights)
        slopes = regression(x, totals, y)
        residuals = after.scaled(self.factors).less(scale_rows(self._x, self.factors), slopes)
        if self._households is None:
            return residuals
        # Counting one member more often also moves its household's mean of x, and so its factor.
        # That cancels within a household, and so matters only if it spans primary sampling units.
        u = x @ self._multipliers
        slope = self._rescaling(weights) * self._step.function(u)[1]
        moved = (self._x @ self._multipliers - self._households @ u) * self._inside
        moves = scale_rows(self._households, moved * (self._households @ slope))
        change = Influence(times(moves, y), after.by_weight.mix).less(times(moves, x), slopes)
        return residuals.plus(Derivatives(change, change))


def _on_extremes(step: Calibration, weights: Array, factors: Array) -> list[Caveat]:
    """Weights that are negative or all but zero, which totals that do not fit the sample give."""
    weights, factors = weights[weights > 0], factors[weights > 0]
    check = "Check that the totals, and any groups of equal_within, are those of this population."
    if (factors < -_ROUNDING).any():
        text = (
            f"The {step.description} made {(factors < 0).sum():,} weight(s) negative. {check} If "
            'they are, pass bounds=(0, inf) or calfun="raking".'
        )
        return [Caveat(text, BigsWarning)]
    if not len(factors) or np.isfinite(step.bounds[0]):
        return []
    new = weights * factors
    vanished = (factors < 1e-3 * factors.max()) & (new < _VANISHING * new.mean())
    if not vanished.any():
        return []
    text = (
        f"The {step.description} made {vanished.sum():,} weight(s) all but zero, down to "
        f"{new.min():.2g}. {check} If they are, merge small categories."
    )
    return [Caveat(text, BigsWarning)]


def _on_thousands_points(step: Calibration, estimates: Array) -> list[Caveat]:
    """Where 14.250 means 14,250, a count is read as a thousandth of itself."""
    totals = step.totals
    is_share = step.count is not None and np.isclose(step.count, [1, 100], rtol=0.03).any()
    has_three_decimals = (totals % 1 != 0) & np.isclose(totals, totals.round(3), rtol=1e-13, atol=0)
    is_suspect = has_three_decimals & (totals < 1000) & (divide(estimates, totals) > 300)
    if is_share or not is_suspect.any():
        return []
    text = (
        f"The total for {first_few(step.names[is_suspect], 3)} is "
        f"{first_few(totals[is_suspect], 3)}, hundreds of times less than the sample's estimate. "
        'If the point separates thousands, read the file again with thousands=".".'
    )
    return [Caveat(text, BigsWarning)]
