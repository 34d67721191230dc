"""Fixed-size sampling with a given matrix of joint inclusion probabilities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bigsframe.arrays import Array, Matrix, dense, gram, scale_rows, settle
from bigsframe.sampling.schemes.scheme import NEVER_TOGETHER, Scheme


@dataclass(frozen=True, eq=False)
class Joint(Scheme):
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

    def obstacle(self, units: Array | None) -> str | None:
        known = np.flatnonzero((self.row >= 0) & (self.form == "YG" or units is None or units))
        return NEVER_TOGETHER if (self._among(known)[0] == 0).any() else None

    def variance_estimate(self, totals: Matrix) -> Array:
        joint, covariance = self._among(self.drawn)
        coefficients = covariance / joint
        weighted = dense(scale_rows(totals, self.unit_weights))
        diagonal = np.diagonal(coefficients).copy()
        np.fill_diagonal(coefficients, 0)
        if self.form == "YG":
            diagonal = -coefficients.sum(axis=1)
        return settle(gram(weighted, diagonal), weighted.T @ coefficients @ weighted)

    def variance(self, totals: Matrix) -> Array:
        if (self.row < 0).any():
            self.refuse("a true variance", "Give the joint probabilities of the whole frame.")
        _, covariance = self._among(np.arange(len(self.row)))
        weighted = dense(scale_rows(totals, 1 / self.probability))
        return settle(weighted.T @ covariance @ weighted)
