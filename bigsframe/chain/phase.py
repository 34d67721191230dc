"""The variance of a later phase of sampling: subsampling, a second phase or nonresponse.

The variance estimate before the phase is a quadratic form Q. Applied to the expanded values R y/p,
it already holds the part of the phase's variance that goes with Q. With C the estimated covariance
of those values given the sample, and w the weights before the phase, the rest is

    Σ Σ (w w - Q) C

for any design and any scale of the weights. For an ordinary survey w² - Q is w without
replacement, and 0 with it. This rearranges the two-phase estimator of Särndal, Swensson and Wretman
(1992, chapter 9).

Q gains terms at every phase. Far along a chain, the smaller form of ``spread.py`` takes its place.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, divide, scale_rows, squared
from bigsframe.chain.carried import Derivatives
from bigsframe.chain.influence import Influence
from bigsframe.chain.point import Point, Reweighted, Step
from bigsframe.chain.spread import Spread
from bigsframe.chain.start import starts_of
from bigsframe.pairs.forms import Form, Squares, Sum
from bigsframe.sparse import identity

MOST_FOLLOWED = 3  # earlier phases, and as many mixings, through which Q is followed


@dataclass(frozen=True)
class Selection:
    """Which rows a phase took, whatever the flag was called."""

    flag: str
    ids: pd.Index  # of the table's rows
    lost: bytes  # the token of their positions


class Phase(Reweighted):
    """Rows that were selected at random, and are weighted by one over their probability."""

    is_phase = True
    keeps_expectation = True

    @abstractmethod
    def missing_form(self, by_replicates: bool) -> Form:
        """(w w - Q) C, as a form in the ``residuals``."""

    @property
    def selection(self) -> Selection | None:
        """If it left some rows out, and two designs could declare it apart."""
        return None

    def residuals(self, after: Derivatives) -> Influence:
        """The expanded values, less whatever fitting the probabilities takes out of them."""
        return after.scaled(self.factors).by_count

    def variance(self, after: Derivatives, by_replicates: bool) -> Array:
        return self.residuals(after).covariance(self.missing_form(by_replicates))

    def variance_form(self) -> Form:
        return self.missing_form(False).through(scale_rows(identity(len(self.rows)), self.factors))

    def spread_from(self, *before: Spread) -> Spread:
        """The phase adds (1 - p)(w² - Q) to each row's coefficient."""
        missing = self.before[0].weights ** 2 - before[0].diagonal
        diagonal = self.weights**2 - missing * self.factors
        return replace(before[0].scaled(self.factors), diagonal=diagonal)

    def phase_weights_from(self, *before: Array) -> Array:
        return before[0] * self.factors


def is_far_along(point: Point) -> bool:
    """Whether a phase that follows this point takes its Q from ``spread``."""
    return max(point.history.phases, point.history.mixings) > MOST_FOLLOWED


def variance_forms(point: Point) -> dict[Point, Form]:
    """Each random step's part of the variance of a total, as a form in this point's rows."""
    forms = {}
    for step, after in point.derivatives(Influence(identity(len(point.rows))), as_fixed=True):
        form, matrix = step.variance_form(), scipy.sparse.csr_array(after.by_count.columns)
        if form is not None:
            forms[step] = form if step is point else form.through(matrix)
    return forms


def products_less_variance(point: Point) -> Form:
    """w w - Q. Each of its coefficients is an unbiased estimate of 1."""
    products = Squares(scipy.sparse.csr_array(point.weights[None, :]), np.ones(1))
    if is_far_along(point):
        return Sum([products], [point.spread.form()])
    return Sum([products], list(variance_forms(point).values()))


def share_of_phases(point: Point) -> float:
    """The share of the variance that replicates lack, for a variable with no clustering."""
    if is_far_along(point):
        shares = [_own_share(phase) for phase in point.chain if isinstance(phase, Phase)]
        return float(1 - np.prod(1 - np.array(shares)))
    traces = {step: form.diagonal().sum() for step, form in variance_forms(point).items()}
    missing = sum(trace for step, trace in traces.items() if isinstance(step, Phase))
    is_rounding = not missing > 1e-9 * squared(point.weights).sum()
    return 0.0 if is_rounding else float(missing / sum(traces.values()))


def _own_share(phase: Phase) -> float:
    """Of the variance just after a phase."""
    before = phase.before[0].spread.scaled(phase.factors).diagonal.sum()
    return float(np.clip(1 - divide(before, phase.spread.diagonal.sum(), 1), 0, 1))


def repeated_selections(last: Point) -> Iterator[tuple[Selection, Step | None, Step | None]]:
    """Two phases that took the same rows of one sample, but are not one point of the chain."""
    by_loss: dict[bytes, list[tuple[Phase, Selection]]] = {}
    for phase in last.chain:
        if isinstance(phase, Phase) and (selection := phase.selection) is not None:
            for other, theirs in by_loss.setdefault(selection.lost, []):
                if theirs.ids.equals(selection.ids) and _are_side_by_side(other, phase):
                    yield selection, other.step, phase.step
            by_loss[selection.lost].append((phase, selection))


def _are_side_by_side(earlier: Point, later: Point) -> bool:
    """Whether two points come from one sample, and not one from the other."""
    return earlier not in later.chain and bool({*starts_of(earlier)} & {*starts_of(later)})
