"""Response as a further phase of sampling: its probabilities, weights and variance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import (
    Array,
    Matrix,
    compress,
    dense,
    divide,
    gram,
    membership,
    representatives,
    scale_rows,
    times,
)
from bigsframe.design.adjustments.adjustment import Adjusted, Adjustment
from bigsframe.design.adjustments.influence import Influence
from bigsframe.design.adjustments.regression import cross_product, solve_cross
from bigsframe.errors import BigsError, first_few

_MOST_STEPS = 100
_NOBODY = 1e-7  # a fitted probability on its way to zero


@dataclass(frozen=True, eq=False)
class Response(Adjustment):
    """Rows respond independently; or whole clusters do, and then those are the cases."""

    heading = "Nonresponse"

    noun: str
    ids: pd.Index
    responded: Array  # per row, as are the next three
    lacking: Array  # the flag, a predictor or the probability is missing
    cluster: Array | None
    known: Array | None = None  # the probabilities
    matrix: Matrix | None = None  # or what they are fitted to; sparse for classes
    classes: pd.Index | None = None

    @property
    def left_out(self) -> Array:
        return ~self.responded & ~self.lacking

    def apply(self, rows: Array, weights: Array, full: Array | None = None) -> Adjusted:
        if (lacking := self.lacking[rows] & (weights != 0)).any():
            raise BigsError(
                f"Expected the flag and the variables of the nonresponse model for all sampled "
                f"{self.noun}; found missing values for {first_few(self.ids[rows[lacking]])}."
            )
        case = np.arange(len(rows)) if self.cluster is None else compress(self.cluster[rows])[0]
        first = representatives(case, int(case.max(initial=-1)) + 1)
        pool, rows, w = membership(case, len(first)).T, rows[first], weights[first]
        responded = self.responded[rows]
        x = None if self.matrix is None else self.matrix[rows]
        chance = (
            self._fitted(x, responded, w, rows) if x is not None else cast(Array, self.known)[rows]
        )
        factors = np.where(responded, divide(1, chance), 0)

        def slopes(values: Matrix) -> Array:
            assert x is not None
            right = scale_rows(x, w * factors * (1 - chance)).T @ times(pool, values)
            return solve_cross(cross_product(x, w * chance * (1 - chance)), dense(right))

        def phase(values: Influence) -> Array:
            left = values.mapped(lambda columns: scale_rows(times(pool, columns), factors))
            if x is not None:
                left = left.less(x, slopes(values.columns))
            return left.covariance(partial(gram, weights=w * responded * (1 - chance)))

        surprise = (responded - chance) / np.bincount(case, minlength=len(first))
        auxiliaries = None if x is None else scale_rows(x, surprise)[case]
        return Adjusted(factors[case], auxiliaries, slopes, self._notes(w, factors), phase)

    def _fitted(self, x: Matrix, responded: Array, weights: Array, rows: Array) -> Array:
        if isinstance(x, np.ndarray):
            chance = _logistic(x, responded, weights)
        else:
            chance = x @ divide(x.T @ (weights * responded), x.T @ weights, 1)
        if (none := (chance < _NOBODY) & (weights != 0)).any():
            where = f"among those like {first_few(self.ids[rows[none]])}"
            if self.classes is not None:
                where = f"in class {first_few(self.classes[x.T @ none > 0])}"
            raise BigsError(
                f"Expected some respondents in every class, in the sample and in any replicate; "
                f"found none {where}, so nobody represents them. Merge classes or drop a term."
            )
        return chance

    def _notes(self, weights: Array, factors: Array) -> tuple[str, ...]:
        asked = weights != 0
        if not (answered := asked & (factors > 0)).any():
            return (f"None of the {asked.sum():,} sampled {self.noun} responded.",)
        weighted = weights[answered].sum() / weights.sum()
        return (
            f"{answered.sum():,} of {asked.sum():,} {self.noun} responded: a response rate of "
            f"{answered.sum() / asked.sum():.1%}, or {weighted:.1%} weighted. The adjustments "
            f"range from {factors[answered].min():.3g} to {factors[answered].max():.3g}.",
        )


def _logistic(x: Array, responded: Array, weights: Array) -> Array:
    """Fitted chances. Where everyone responded they tend to 1, which is no fault here."""
    eta, chance = np.zeros(len(x)), np.full(len(x), 0.5)
    for _ in range(_MOST_STEPS):
        score = x.T @ (weights * (responded - chance))
        change = (
            x @ solve_cross(cross_product(x, weights * chance * (1 - chance)), score[:, None])[:, 0]
        )
        eta += change
        before, chance = chance, scipy.special.expit(eta)
        if np.abs(chance - before)[weights != 0].max(initial=0) < 1e-11:
            return np.where(responded & (chance > 1 - 1e-9), 1, chance)
    raise BigsError("The nonresponse model did not converge. Drop a term, or use classes.")
