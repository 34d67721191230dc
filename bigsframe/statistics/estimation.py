"""From a statistic, a design and an estimator to a Result."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, divide, sum_by
from bigsframe.design.survey import Survey
from bigsframe.design.weights import SampleWeights
from bigsframe.errors import (
    BigsError,
    BigsWarning,
    Caveat,
    UnsupportedError,
    VarianceWarning,
    first_few,
)
from bigsframe.results.estimates import Estimates
from bigsframe.results.result import Result
from bigsframe.results.truth import TrueCovariance
from bigsframe.statistics.selection import Selection
from bigsframe.statistics.statistic import Statistic, Uncertainty
from bigsframe.weighting.estimator import Estimator


@dataclass(frozen=True)
class Estimand:
    """A statistic, with what labels it."""

    title: str
    statistic: Statistic
    selection: Selection
    index: pd.Index
    scalar: bool = False
    tested: bool = False  # the summary shows t and p


def answer(estimand: Estimand, survey: Survey, estimator: Estimator) -> Result:
    weighting, statistic, size = (
        survey.weighting(estimator),
        estimand.statistic,
        len(estimand.index),
    )
    caveats = list(weighting.caveats)
    value, simple = np.full((2, size), np.nan)
    uncertainty = Uncertainty(np.full((size, size), np.nan))
    if survey.graph.sampled is None:
        caveats.append(Caveat("No sample has been drawn, so there is no estimate yet."))
    else:
        sample = survey.weights(estimator)
        value = statistic.value(sample.weights)
        if sample.obstacle is None:
            uncertainty = statistic.uncertainty(sample, value, survey.degf)
            simple = _simple_variance(estimand, sample, value) * uncertainty.slope**2
        else:
            text = f"There is no unbiased variance estimate: {sample.obstacle}."
            caveats.append(Caveat(text, VarianceWarning))
        caveats += [*uncertainty.caveats, *_remarks(estimand, value)]
        caveats += _variance_remarks(estimand, uncertainty.covariance, survey, estimator)
    for caveat in caveats:
        caveat.emit()
    estimates = Estimates(
        title=estimand.title,
        index=estimand.index,
        scalar=estimand.scalar,
        value=value,
        covariance=uncertainty.covariance,
        truth=true_covariance(estimand, survey, estimator),
        degf=survey.degf,
        facts=(*survey.facts(), ("Estimator", estimator._label)),
        notes=(*survey.notes(), *(caveat.text for caveat in caveats)),
        details=weighting.details,
        simple_variance=simple,
        interval=uncertainty.interval,
        tested=estimand.tested,
    )
    return Result(estimates)


def _remarks(estimand: Estimand, value: Array) -> list[Caveat]:
    remarks = []
    if estimand.selection.removed:
        remarks.append(
            Caveat(
                f"na_rm left out {estimand.selection.removed:,} observed motif(s) with missing "
                "values: the estimate is for the domain that has values."
            )
        )
    if (undefined := np.isnan(value)).any():
        remarks.append(
            Caveat(
                f"The estimate for {first_few(estimand.index[undefined])} is undefined: the domain "
                "is empty or the denominator is zero.",
                BigsWarning,
            )
        )
    return remarks


def _variance_remarks(
    estimand: Estimand, covariance: Array, survey: Survey, estimator: Estimator
) -> list[Caveat]:
    remarks = []
    if (negative := np.diagonal(covariance) < 0).any():
        remarks.append(
            Caveat(
                f"The variance estimate for {first_few(estimand.index[negative])} "
                f"({estimator._label}) is negative, as an unbiased one can be, so there is no "
                "standard error. With constant weights under simple, stratified or Poisson "
                "sampling it never is.",
                VarianceWarning,
            )
        )
    if (zero := np.diagonal(covariance) == 0).any() and not survey.scheme.is_census:
        remarks.append(
            Caveat(
                f"The variance estimate for {first_few(estimand.index[zero])} is zero: this sample "
                "shows no variation, which need not mean that the estimate is exact."
            )
        )
    return remarks


def true_covariance(estimand: Estimand, survey: Survey, estimator: Estimator) -> TrueCovariance:
    if not survey.graph.population:
        return TrueCovariance(
            refusal=UnsupportedError("It needs the whole graph (population=True).")
        )
    if not estimand.selection.known:
        return TrueCovariance(
            refusal=UnsupportedError("It needs the values of every motif, observed or not.")
        )
    linearised = bool(survey.adjustments) or not estimand.statistic.linear
    return TrueCovariance(
        partial(_over_population, estimand.statistic, survey, estimator), linearised=linearised
    )


def _over_population(
    statistic: Statistic, survey: Survey, estimator: Estimator
) -> tuple[Array, Array]:
    weighting = survey.weighting(estimator)
    try:
        sample = SampleWeights(weighting, survey.adjustments, census=True)
    except BigsError as error:  # the sample could be calibrated, but the whole population cannot
        raise UnsupportedError(str(error)) from error
    value = statistic.value(sample.weights)
    return value, statistic.uncertainty(sample, value, np.inf).covariance


def _simple_variance(estimand: Estimand, sample: SampleWeights, value: Array) -> Array:
    """The variance under simple random sampling of as many motifs from each column's domain."""
    selection, weights = estimand.selection, sample.weights
    influence = estimand.statistic.influence(weights, value)
    squares = influence.power(2) if scipy.sparse.issparse(influence) else influence**2
    rows = selection.kept & sample.seen
    codes = selection.domain[rows]
    n = np.resize(np.bincount(codes, minlength=selection.count), len(value))
    size = np.resize(sum_by(codes, weights[rows], selection.count), len(value))
    mean, mean_square = (divide(x.T @ weights, size, np.nan) for x in (influence, squares))
    spread = mean_square - mean**2
    variance = size * (size - n) * divide(spread, n - 1, np.nan)
    return np.where((spread > 1e-12 * mean_square) & (size > n), variance, np.nan)
