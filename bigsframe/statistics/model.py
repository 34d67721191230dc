"""Solving a generalised linear model's weighted estimating equations.

Each step needs one cross-product of the predictors and no decomposition of them. Every test for
convergence is a ratio, so that no result depends on a unit of measure. Weights may be negative.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, Matrix, divide, gram, scale_rows
from bigsframe.chain.influence import Influence
from bigsframe.chain.regression import orthogonalised, require_room_to_fit
from bigsframe.errors import BigsError, first_few
from bigsframe.progress import iterations
from bigsframe.sparse import placed
from bigsframe.statistics.families import allows, family_name, link_name
from bigsframe.statistics.statistic import Statistic

_MOST_STEPS = 200
_MOST_HALVINGS = 30
_WELL_CONDITIONED = 1e-6  # the least eigenvalue of a correlation matrix, over the largest
_SINGULAR = 1e-12
_ROWS_TO_START_FROM = 20_000
_CANONICAL = {("Gaussian", "identity"), ("Binomial", "logit"), ("Poisson", "log")}


def well_conditioned(matrix: Matrix, rows: Array, names: pd.Index) -> tuple[Matrix, Array]:
    """Predictors that a cross-product can take, and the map back to the user's coefficients."""
    require_room_to_fit(len(names), 6)
    observed = matrix if rows.all() else matrix[rows]
    if _reciprocal_condition(gram(observed, np.ones(observed.shape[0]))) > _WELL_CONDITIONED:
        return matrix, np.eye(len(names))
    if isinstance(observed, np.ndarray):  # in the order of the terms, so that the last is blamed
        triangle, own = cast(Array, np.linalg.qr(observed, mode="r")), np.zeros(len(names))
        own[: len(triangle)] = np.abs(np.diagonal(triangle))
        _require_independent(names[own <= 1e-9 * np.linalg.norm(triangle, axis=0)])
        basis = scipy.linalg.solve_triangular(triangle, np.eye(len(names)))
        return matrix @ basis, basis
    matrix, basis, is_redundant = orthogonalised(matrix, rows)
    _require_independent(names[is_redundant])
    return matrix, basis


def _require_independent(redundant: pd.Index) -> None:
    if len(redundant):
        raise BigsError(
            f"Expected independent predictors; found {first_few(redundant)} collinear with the "
            "other terms in the observed motifs. Remove a term or merge levels."
        )


def _reciprocal_condition(cross: Array) -> float:
    scale = divide(1, np.sqrt(np.abs(np.diagonal(cross))))
    values = np.abs(np.linalg.eigvalsh(cross * np.outer(scale, scale)))
    return float(divide(values.min(), values.max()))


def _inverse(cross: Array) -> Array | None:
    if not np.isfinite(cross).all() or _reciprocal_condition(cross) <= _SINGULAR:
        return None
    scale = np.outer(*[1 / np.sqrt(np.abs(np.diagonal(cross)))] * 2)
    return np.linalg.inv(cross * scale) * scale


@dataclass(frozen=True)
class _Solution:
    coefficients: Array
    scores: Array  # per row, to be multiplied by its predictors
    inverse: Array  # of the information


@dataclass(frozen=True)
class _Equations:
    x: Matrix
    y: Array
    offset: Array
    family: Any

    def take(self, rows: Any) -> _Equations:
        return _Equations(self.x[rows], self.y[rows], self.offset[rows], self.family)

    @property
    def _kind(self) -> tuple[str, str]:
        return family_name(self.family), link_name(self.family)

    def _at(self, eta: Array) -> tuple[Array, Array] | None:
        """Each row's score and information; None where a mean is out of range."""
        if self._kind == ("Gaussian", "identity"):
            return self.y - eta, np.ones(len(eta))
        if self._kind == ("Binomial", "logit"):
            mean = 1 / (1 + np.exp(-eta))
            return self.y - mean, mean * (1 - mean)
        mean, slope = self.family.link.inverse(eta), self.family.link.inverse_deriv(eta)
        if not allows(self.family, mean).all():
            return None
        gain = divide(slope, self.family.variance(mean))
        return gain * (self.y - mean), gain * slope

    def scores(self, coefficients: Array) -> Array:
        eta, link = self.x @ coefficients + self.offset, self.family.link
        with np.errstate(all="ignore"):
            mean = link.inverse(eta)
            gain = divide(link.inverse_deriv(eta), self.family.variance(mean))
            return np.nan_to_num(gain * (self.y - mean), posinf=0, neginf=0)

    def deviance(self, coefficients: Array, weights: Array) -> float:
        with np.errstate(all="ignore"):
            mean = self.family.link.inverse(self.x @ coefficients + self.offset)
            return float(self.family.deviance(self.y, mean, var_weights=weights))

    def _starts(self, weights: Array) -> Iterator[Array]:
        """Coefficients to try: from some of the rows, from the responses, and from their mean."""
        stride = len(self.y) // _ROWS_TO_START_FROM
        if stride > 4 and (rough := self.take(np.s_[::stride]).solve(weights[::stride])):
            yield rough.coefficients
        size = np.abs(weights)
        overall = size @ self.y / size.sum()
        centre = 0.5 if self._kind[0] == "Binomial" else overall
        for mean in (self.y, np.full(len(self.y), overall)):
            eta = self.family.link((mean + centre) / 2)
            here = self._at(eta)
            if here and (inverse := _inverse(gram(self.x, size * here[1]))) is not None:
                yield inverse @ (self.x.T @ (size * here[1] * (eta - self.offset)))

    def solve(self, weights: Array, start: Array | None = None) -> _Solution | None:
        if self._kind == ("Gaussian", "identity"):
            return self._least_squares(weights)
        with np.errstate(all="ignore"):
            starts = itertools.chain([] if start is None else [start], self._starts(weights))
            return next(filter(None, (self._iterate(weights, each) for each in starts)), None)

    def _least_squares(self, weights: Array) -> _Solution | None:
        inverse = _inverse(gram(self.x, weights))
        if inverse is None:
            return None
        coefficients, residuals = np.zeros(len(inverse)), self.y - self.offset
        for _ in range(2):  # the second pass removes the rounding of the first
            coefficients = coefficients + inverse @ (self.x.T @ (weights * residuals))
            residuals = self.y - self.offset - self.x @ coefficients
        return _Solution(coefficients, residuals, inverse)

    def _iterate(self, weights: Array, coefficients: Array) -> _Solution | None:
        """Fisher scoring. Under separation the steps never shrink, or the information vanishes."""
        eta, size = self.x @ coefficients + self.offset, np.abs(weights)
        here, done = self._at(eta), False
        tolerance = 1e-6 if self._kind in _CANONICAL else 1e-11  # canonical steps square the error
        for _ in iterations(_MOST_STEPS, "Model"):
            if here is None:
                return None
            scores, information = here
            cross = gram(self.x, weights * information)
            inverse = _inverse(cross)
            if inverse is None:
                return None
            if done:
                saturated = self._is_saturated(cross, weights, information)
                return None if saturated else _Solution(coefficients, scores, inverse)
            step = inverse @ (self.x.T @ (weights * scores))
            change = self.x @ step
            unit = (size @ np.abs(scores)) / (size @ information) + np.abs(eta).mean()
            done = np.abs(change).max() <= tolerance * unit
            for _ in range(_MOST_HALVINGS):
                here = self._at(eta + change)
                if here is not None:
                    break
                step, change, done = step / 2, change / 2, False
            coefficients, eta = coefficients + step, eta + change
        return None

    def _is_saturated(self, cross: Array, weights: Array, information: Array) -> bool:
        """Whether some direction has only means at the edge of their range."""
        floor = 1e-2 if self._kind[0] == "Binomial" else 0
        at_edge = self._kind[0] != "Gaussian" and (floor or not self.y.all())
        if not at_edge or information.min() > _SINGULAR * max(information.max(), floor):
            return False
        spread = np.abs(scipy.linalg.eigvalsh(cross, gram(self.x, np.abs(weights))))
        return bool(spread.min() <= _SINGULAR * max(spread.max(), floor))


class Model(Statistic):
    """The coefficients. ``x``, ``y`` and ``offset`` hold only the ``rows`` that are kept."""

    def __init__(
        self, rows: Array, x: Matrix, y: Array, offset: Array, family: Any, basis: Array
    ) -> None:
        self._rows, self._basis = rows, basis
        self._equations = _Equations(x, y, offset, family)
        self._first: tuple[Array, _Solution | None] | None = None

    def _solve(self, weights: Array) -> tuple[Array, _Equations, _Solution | None]:
        """The sample's own solution is remembered, and replicates start from it."""
        rows, equations = self._rows, self._equations
        used = weights[rows] != 0
        if not used.all():
            rows, equations = rows[used], equations.take(used)
        if self._first is not None and self._first[0] is weights:
            return rows, equations, self._first[1]
        start = self._first[1].coefficients if self._first and self._first[1] else None
        solution = equations.solve(weights[rows], start) if len(rows) else None
        self._first = self._first or (weights, solution)
        return rows, equations, solution

    def value(self, weights: Array) -> Array:
        solution = self._solve(weights)[2]
        failed = np.full(len(self._basis), np.nan)
        return failed if solution is None else self._basis @ solution.coefficients

    def explained_share(self, weights: Array) -> Array:
        """One less the weighted deviance over that of a model with only an intercept."""
        rows, equations, solution = self._solve(weights)
        constant = replace(equations, x=np.ones((len(rows), 1)))
        fits = [(equations, solution), (constant, constant.solve(weights[rows]))]
        own, null = (e.deviance(s.coefficients, weights[rows]) if s else np.nan for e, s in fits)
        return np.atleast_1d(1 - divide(own, null, np.nan))

    def influence(self, weights: Array, value: Array) -> Influence:
        """The scores times the inverse information, kept apart so that they can stay sparse."""
        rows, equations, solution = self._solve(weights)
        if solution is None:
            return Influence(scipy.sparse.csr_array((len(weights), len(self._basis))))
        if len(rows) < len(self._rows):  # a motif can have no weight, and still add variance
            rows, equations = self._rows, self._equations
            solution = replace(solution, scores=equations.scores(solution.coefficients))
        scores = placed(scale_rows(equations.x, solution.scores), rows, len(weights))
        return Influence(scores, (self._basis @ solution.inverse).T)
