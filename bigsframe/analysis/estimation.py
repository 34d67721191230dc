"""From a statistic, a design and an estimator to a Result."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import scipy

from bigsframe.analysis.design import Design
from bigsframe.analysis.fit import Fit
from bigsframe.analysis.result import Result
from bigsframe.analysis.selection import Selection
from bigsframe.analysis.statistic import Statistic, Uncertainty
from bigsframe.analysis.truth import TrueCovariance
from bigsframe.arrays import Array, divide, sum_by
from bigsframe.errors import (
    BigsError,
    BigsWarning,
    Caveat,
    UnsupportedError,
    VarianceWarning,
    first_few,
)
from bigsframe.weighting.rule import Estimator


@dataclass(frozen=True)
class Question:
    """A statistic, with what labels it."""

    title: str
    statistic: Statistic
    selection: Selection
    index: pd.Index
    scalar: bool = False
    tested: bool = False  # the summary shows t and p


def answer(question: Question, design: Design, estimator: Estimator) -> Result:
    rule, statistic, size = design._rule(estimator), question.statistic, len(question.index)
    caveats = list(rule.caveats)
    value, simple = np.full((2, size), np.nan)
    uncertainty = Uncertainty(np.full((size, size), np.nan))
    if design._graph.sampled is None:
        caveats.append(Caveat("No sample has been drawn, so there is no estimate yet."))
    else:
        fit = design._fit(estimator)
        value = statistic.value(fit.weights)
        if fit.obstacle is None:
            uncertainty = statistic.uncertainty(fit, value, design.degf)
            simple = _simple_variance(question, fit, value) * uncertainty.slope**2
        else:
            text = f"There is no unbiased variance estimate: {fit.obstacle}."
            caveats.append(Caveat(text, VarianceWarning))
        caveats += [*uncertainty.caveats, *_remarks(question, value)]
        caveats += _variance_remarks(question, uncertainty.covariance, design, estimator)
    for caveat in caveats:
        caveat.emit()
    return Result(
        _title=question.title,
        _index=question.index,
        _scalar=question.scalar,
        _value=value,
        _covariance=uncertainty.covariance,
        _truth=true_covariance(question, design, estimator),
        _degf=design.degf,
        _facts=(*design._facts(), ("Estimator", estimator._label)),
        _notes=(*design._notes(), *(caveat.text for caveat in caveats)),
        _details=rule.details,
        _simple_variance=simple,
        _interval=uncertainty.interval,
        _tested=question.tested,
    )


def _remarks(question: Question, value: Array) -> list[Caveat]:
    remarks = []
    if question.selection.removed:
        remarks.append(
            Caveat(
                f"na_rm left out {question.selection.removed:,} observed motif(s) with missing "
                "values: the estimate is for the domain that has values."
            )
        )
    if (undefined := np.isnan(value)).any():
        remarks.append(
            Caveat(
                f"The estimate for {first_few(question.index[undefined])} is undefined: the domain "
                "is empty or the denominator is zero.",
                BigsWarning,
            )
        )
    return remarks


def _variance_remarks(
    question: Question, covariance: Array, design: Design, estimator: Estimator
) -> list[Caveat]:
    remarks = []
    if (negative := np.diagonal(covariance) < 0).any():
        remarks.append(
            Caveat(
                f"The variance estimate for {first_few(question.index[negative])} "
                f"({estimator._label}) is negative, as an unbiased one can be, so there is no "
                "standard error. With constant weights under simple, stratified or Poisson "
                "sampling it never is.",
                VarianceWarning,
            )
        )
    if (zero := np.diagonal(covariance) == 0).any() and not design._scheme.is_census:
        remarks.append(
            Caveat(
                f"The variance estimate for {first_few(question.index[zero])} is zero: this sample "
                "shows no variation, which need not mean that the estimate is exact."
            )
        )
    return remarks


def true_covariance(question: Question, design: Design, estimator: Estimator) -> TrueCovariance:
    if not design._graph.population:
        return TrueCovariance(
            refusal=UnsupportedError("It needs the whole graph (population=True).")
        )
    if not question.selection.known:
        return TrueCovariance(
            refusal=UnsupportedError("It needs the values of every motif, observed or not.")
        )
    linearised = bool(design._margins) or not question.statistic.linear
    return TrueCovariance(
        partial(_over_population, question.statistic, design, estimator), linearised=linearised
    )


def _over_population(
    statistic: Statistic, design: Design, estimator: Estimator
) -> tuple[Array, Array]:
    rule = design._rule(estimator)
    try:
        fit = Fit(rule, design._margins, census=True)
    except BigsError as error:  # the sample could be calibrated, but the whole population cannot
        raise UnsupportedError(str(error)) from error
    value = statistic.value(fit.weights)
    return value, statistic.uncertainty(fit, value, np.inf).covariance


def _simple_variance(question: Question, fit: Fit, value: Array) -> Array:
    """The variance under simple random sampling of as many motifs from each column's domain."""
    selection, weights = question.selection, fit.weights
    influence = question.statistic.influence(weights, value)
    squares = influence.power(2) if scipy.sparse.issparse(influence) else influence**2
    rows = selection.kept & fit.seen
    codes = selection.domain[rows]
    n = np.resize(np.bincount(codes, minlength=selection.count), len(value))
    size = np.resize(sum_by(codes, weights[rows], selection.count), len(value))
    mean, mean_square = (divide(x.T @ weights, size, np.nan) for x in (influence, squares))
    spread = mean_square - mean**2
    variance = size * (size - n) * divide(spread, n - 1, np.nan)
    return np.where((spread > 1e-12 * mean_square) & (size > n), variance, np.nan)
