"""Fixed-size sampling with a given matrix of joint inclusion probabilities."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from bigsframe.arrays import Array, Matrix, add_covariances, dense, gram, scale_rows
from bigsframe.pairs.forms import Form, Operator
from bigsframe.sampling.schemes.capabilities import TrueVariance
from bigsframe.sampling.schemes.scheme import NEVER_TOGETHER


@dataclass(frozen=True, eq=False)
class Joint(TrueVariance):
    joint: Array
    row: Array  # per unit: its row of the matrix, or -1
    form: str  # "HT" or "YG"

    @property
    def description(self) -> str:
        name = "Horvitz-Thompson" if self.form == "HT" else "Yates-Grundy"
        return f"unequal probabilities with given joint probabilities, {name} variance"

    def _among(self, units: Array) -> tuple[Array, Array]:
        """Joint probabilities, and the covariances of the inclusion indicators."""
        joint = self.joint[np.ix_(self.row[units], self.row[units])]
        return joint, joint - np.outer(self.probability[units], self.probability[units])

    def why_no_variance(self, units: Array | None) -> str | None:
        known = np.flatnonzero((self.row >= 0) & (self.form == "YG" or units is None or units))
        return NEVER_TOGETHER if (self._among(known)[0] == 0).any() else None

    def variance_form(self) -> Form:
        joint, covariance = self._among(self.drawn)
        between = covariance / joint
        own = np.diagonal(between).copy()
        np.fill_diagonal(between, 0)
        if self.form == "YG":
            own = -between.sum(axis=1)
        return Operator(partial(self._estimate, own, between), own * self.unit_weights**2)

    def _estimate(self, own: Array, between: Array, totals: Matrix) -> Array:
        """From the coefficients of each weighted total with itself, and with the others."""
        weighted = dense(scale_rows(totals, self.unit_weights))
        return add_covariances(gram(weighted, own), weighted.T @ between @ weighted)

    def variance(self, totals: Matrix) -> Array:
        if (self.row < 0).any():
            self.refuse("a true variance", "Give the joint probabilities of the whole frame.")
        _, covariance = self._among(np.arange(len(self.row)))
        weighted = dense(scale_rows(totals, 1 / self.probability))
        return add_covariances(weighted.T @ covariance @ weighted)
