"""The variance of a later phase of sampling: subsampling, a second phase or nonresponse.

The variance estimate before the phase is a quadratic form Q. Applied to the expanded values R y/p,
it already holds the part of the phase's variance that goes with Q. With C the estimated covariance
of those values given the sample, and w the weights before the phase, the rest is

    Σ Σ (w w - Q) C

for any design and any scale of the weights. For an ordinary survey w² - Q is w without
replacement, and 0 with it. This rearranges the two-phase estimator of Särndal, Swensson and Wretman
(1992, chapter 9).
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
import scipy

from bigsframe.arrays import Array, scale_rows, squared
from bigsframe.design.adjustments.influence import Influence
from bigsframe.design.adjustments.step import Derivatives, Reweighted, Weighted
from bigsframe.pairs.forms import Form, Squares, Sum
from bigsframe.sparse import identity


class Phase(Reweighted):
    """Rows that were selected at random, and are weighted by one over their probability."""

    keeps_expectation = True

    @abstractmethod
    def missing_form(self, by_replicates: bool) -> Form:
        """(w w - Q) C, as a form in the ``residuals``."""

    def residuals(self, after: Derivatives) -> Influence:
        """The expanded values, less whatever fitting the probabilities takes out of them."""
        return after.scaled(self.factors).by_count

    def variance(self, after: Derivatives, by_replicates: bool) -> Array:
        return self.residuals(after).covariance(self.missing_form(by_replicates))

    def variance_form(self) -> Form:
        return self.missing_form(False).through(scale_rows(identity(len(self.rows)), self.factors))

    @property
    def phase_weights(self) -> Array | None:
        earlier = self.before[0].phase_weights
        return None if earlier is None else earlier * self.factors


def variance_forms(point: Weighted) -> dict[Weighted, Form]:
    """Each random step's part of the variance of a total, as a form in this point's rows."""
    forms = {}
    for step, after in point.derivatives(Influence(identity(len(point.rows))), as_fixed=True):
        form, matrix = step.variance_form(), scipy.sparse.csr_array(after.by_count.columns)
        if form is not None:
            forms[step] = form if step is point else form.through(matrix)
    return forms


def products_less_variance(point: Weighted) -> Form:
    """w w - Q. Each of its coefficients is an unbiased estimate of 1."""
    products = Squares(scipy.sparse.csr_array(point.weights[None, :]), np.ones(1))
    return Sum([products], list(variance_forms(point).values()))


def share_of_phases(point: Weighted) -> float:
    """The share of the variance that replicates lack, for a variable with no clustering."""
    traces = {step: form.diagonal().sum() for step, form in variance_forms(point).items()}
    missing = sum(trace for step, trace in traces.items() if isinstance(step, Phase))
    is_rounding = not missing > 1e-9 * squared(point.weights).sum()
    return 0.0 if is_rounding else float(missing / sum(traces.values()))
