"""From a statistic, a design and an estimator to a Result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, divide, sum_by
from bigsframe.design.adjustments.adjustment import Adjustment
from bigsframe.design.survey import Survey
from bigsframe.design.weights import SampleWeights
from bigsframe.errors import BigsError, Caveat, UnsupportedError, VarianceWarning
from bigsframe.results.estimates import Estimates
from bigsframe.results.result import Result
from bigsframe.results.truth import TrueCovariance
from bigsframe.statistics import remarks
from bigsframe.statistics.selection import Selection
from bigsframe.statistics.statistic import Statistic
from bigsframe.weighting.estimator import Estimator, Weighting

_ROUNDING = 3e-14  # a standard error below this share of its estimate is only rounding
_RESCALED = 1.05  # weights that average less are not inverse probabilities


@dataclass(frozen=True)
class Estimand:
    """A statistic, with what labels it."""

    title: str
    statistic: Statistic
    selection: Selection
    index: pd.Index
    scalar: bool = False
    is_model: bool = False

    def by_component(self, by_domain: Array) -> Array:
        return np.resize(by_domain, len(self.index))


def answer(estimand: Estimand, survey: Survey, estimator: Estimator) -> Result:
    return Result(estimate(estimand, survey, survey.weighting(estimator), estimator._label))


def estimate(estimand: Estimand, survey: Survey, weighting: Weighting, label: str) -> Estimates:
    size = len(estimand.index)
    found = Estimates(
        title=estimand.title,
        index=estimand.index,
        scalar=estimand.scalar,
        value=np.full(size, np.nan),
        covariance=np.full((size, size), np.nan),
        truth=true_covariance(estimand, survey, weighting),
        degf=survey.degf,
        df=np.full(size, float(survey.degf)),
        facts=(*survey.facts(), ("Estimator", label)),
        notes=(),
        simple_variance=np.full(size, np.nan),
        details=weighting.details,
        tested=np.ones(size, bool) if estimand.is_model else None,
        census=survey.is_census,
    )
    caveats = [Caveat("No sample has been drawn, so there is no estimate yet.")]
    if survey.graph.sampled is not None:
        found, caveats = _from_sample(found, estimand, survey, survey.weights(weighting))
    caveats = [*weighting.caveats, *estimand.selection.caveats, *caveats]
    for caveat in caveats:
        caveat.emit()
    return replace(found, notes=(*survey.notes(), *(caveat.text for caveat in caveats)))


def _from_sample(
    found: Estimates, estimand: Estimand, survey: Survey, sample: SampleWeights
) -> tuple[Estimates, list[Caveat]]:
    statistic, selection = estimand.statistic, estimand.selection
    holding = survey.holding(selection.domain, selection.count, statistic.linear)
    df = estimand.by_component(survey.scheme.degrees_of_freedom(holding)).astype(float)
    certain = df == 0
    if certain.any():
        in_strata = survey.scheme.degrees_of_freedom(replace(holding, counts_zeros=True))
        certain = estimand.by_component((in_strata == 0) & (np.diff(holding.units.indptr) > 0))
    if survey.adjustments:  # which bring in the chance of the other strata
        df = np.where(certain, survey.degf, df)
    found = replace(found, value=statistic.value(sample.weights), df=df, certain=certain)
    caveats = [*map(Caveat, sample.notes), *survey.variance_caveats()]
    if sample.obstacle is not None:
        text = f"There is no unbiased variance estimate: {sample.obstacle}."
        return found, [
            *caveats,
            Caveat(text, VarianceWarning),
            *remarks.on_values(found, selection, statistic.linear),
        ]
    if selection.count > 1 or (survey.counted & ~selection.kept).any():
        sample = sample.for_domains(holding.units)
    uncertainty = statistic.uncertainty(sample, found.value, found.degrees())
    rescaled = not survey.scheme.has_true_weights and _are_rescaled(sample, survey)
    found = replace(
        found,
        covariance=_without_rounding(uncertainty.covariance, found.value),
        interval=uncertainty.interval,
        simple_variance=_simple_variance(
            estimand, sample.weights, survey.seen, found.value, rescaled
        )
        * uncertainty.slope**2,
    )
    caveats += [*uncertainty.caveats, *remarks.on_values(found, selection, statistic.linear)]
    return found, caveats + remarks.on_variances(found, estimand.is_model, rescaled)


def _are_rescaled(sample: SampleWeights, survey: Survey) -> bool:
    rows = int(survey.seen.sum())
    return bool(rows and sample.weights.sum() < _RESCALED * rows and not survey.scheme.is_census)


def _without_rounding(covariance: Array, value: Array) -> Array:
    noise = np.sqrt(np.abs(np.diagonal(covariance))) < _ROUNDING * np.abs(value)
    return (
        np.where(noise[:, None] | noise, 0 * covariance, covariance) if noise.any() else covariance
    )


def true_covariance(estimand: Estimand, survey: Survey, weighting: Weighting) -> TrueCovariance:
    if not survey.graph.population:
        return TrueCovariance(
            refusal=UnsupportedError("It needs the whole graph (population=True).")
        )
    if not survey.has_truth:
        return TrueCovariance(refusal=UnsupportedError("It is not known after this adjustment."))
    if not estimand.selection.known:
        return TrueCovariance(
            refusal=UnsupportedError("It needs the values of every motif, observed or not.")
        )
    linearised = bool(survey.adjustments) or not estimand.statistic.linear
    compute = partial(_over_population, estimand.statistic, weighting, survey.adjustments)
    return TrueCovariance(compute, linearised=linearised)


def _over_population(
    statistic: Statistic, weighting: Weighting, adjustments: Sequence[Adjustment]
) -> tuple[Array, Array]:
    try:
        sample = SampleWeights(weighting, adjustments, census=True)
    except BigsError as error:  # the sample could be calibrated, but the whole population cannot
        raise UnsupportedError(str(error)) from error
    value = statistic.value(sample.weights)
    return value, statistic.uncertainty(sample, value, np.inf).covariance


def _simple_variance(
    estimand: Estimand, weights: Array, seen: Array, value: Array, with_replacement: bool
) -> Array:
    """The variance under simple random sampling of as many motifs from each column's domain."""
    selection = estimand.selection
    influence = estimand.statistic.influence(weights, value)
    squares = influence**2 if isinstance(influence, np.ndarray) else influence.power(2)
    rows = selection.kept & seen
    codes = selection.domain[rows]
    n = estimand.by_component(np.bincount(codes, minlength=selection.count))
    size = estimand.by_component(sum_by(codes, weights[rows], selection.count))
    mean, mean_square = (divide(x.T @ weights, size, np.nan) for x in (influence, squares))
    spread, unsampled = mean_square - mean**2, size if with_replacement else size - n
    variance = size * unsampled * divide(spread, n - 1, np.nan)
    return np.where((spread > 1e-12 * mean_square) & (unsampled > 1e-9 * size), variance, np.nan)
