"""From a statistic, a design and an estimator to a Result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, divide, scale_rows
from bigsframe.caveats import Caveat, emit
from bigsframe.design.adjustments.influence import Influence
from bigsframe.design.degrees import Reach
from bigsframe.design.survey import Survey
from bigsframe.design.weights import SampleWeights
from bigsframe.errors import BigsError, UnsupportedError, VarianceWarning
from bigsframe.results.covariances import Covariances
from bigsframe.results.deferred import Deferred, TrueCovariance
from bigsframe.results.estimates import Estimates, Predictor, skewness_from
from bigsframe.sampling.schemes.parts import cumulants as hall_cumulants
from bigsframe.sampling.schemes.parts import leverage
from bigsframe.statistics import remarks
from bigsframe.statistics.selection import Selection
from bigsframe.statistics.statistic import Ratio, Statistic
from bigsframe.tables.values import Column
from bigsframe.weighting.estimator import Estimator, Weighting

_ROUNDING = 3e-14  # a standard error below this share of its estimate is only rounding
_BLOCK_ENTRIES = 5_000_000
_RESCALED = 1.05  # weights that average less are not inverse probabilities


@dataclass(frozen=True)
class Estimand:
    """A statistic, with what labels it."""

    title: str
    statistic: Statistic
    selection: Selection
    index: pd.Index
    scalar: bool = False
    variables: Sequence[Column] = ()  # where each level of a category is a component
    is_proportion: Array | None = None
    model: Predictor | None = None
    for_readers: Mapping[Any, str] = field(default_factory=dict)
    caveats: Sequence[Caveat] = ()  # from reading its variables

    def by_component(self, by_domain: Array) -> Array:
        return np.resize(by_domain, len(self.index))


def estimate(
    estimand: Estimand, survey: Survey, estimator: Estimator, weighting: Weighting | None = None
) -> Estimates:
    """A caller that has bound the estimator passes its ``weighting``, since that can be slow."""
    weighting, size = weighting or survey.weighting(estimator), len(estimand.index)
    graph, selection = survey.graph, estimand.selection
    used = selection.kept & survey.seen
    rows = int(used.sum())
    n = estimand.by_component(np.bincount(selection.domain[used], minlength=selection.count))
    found = Estimates(
        title=estimand.title,
        index=estimand.index,
        scalar=estimand.scalar,
        value=np.full(size, np.nan),
        covariance=Covariances.unknown(size),
        truth=true_covariance(estimand, survey, weighting),
        degf=survey.degf,
        df=np.full(size, float(survey.degf)),
        n=n,
        rows=rows,
        facts=tuple(survey.facts(rows)),
        estimator=estimator._label,
        is_linked=graph.has_links,
        details=weighting.details,
        cases=selection.cases(estimand.variables, used),
        is_proportion=estimand.is_proportion,
        tested=None if estimand.model is None else np.ones(size, bool),
        census=survey.is_census,
        is_total=estimand.statistic.linear,
        for_readers=estimand.for_readers,
        model=estimand.model,
    )
    caveats = [Caveat("No sample has been drawn, so there is no estimate yet.")]
    if survey.graph.sampled is not None:
        sample = survey.weights(weighting, selection.kept)
        found, caveats = _from_sample(found, estimand, survey, sample)
    caveats = [*weighting.caveats, *estimand.caveats, *caveats]
    caveats = [caveat for caveat in caveats if found.is_total or not caveat.is_about_totals]
    emit(caveats)
    return replace(found, notes=tuple(survey.notes(found.is_total))).with_caveats(caveats)


def _from_sample(
    found: Estimates, estimand: Estimand, survey: Survey, sample: SampleWeights
) -> tuple[Estimates, list[Caveat]]:
    statistic, selection = estimand.statistic, estimand.selection
    if not survey.has_every_unit(selection.domain):
        reach = Reach(survey, np.where(survey.seen, selection.domain, -1), selection.count)
        found = _with_own_df(found, estimand, reach, sample.last.is_linear)
        if selection.count > 1 or (survey.counted & ~selection.kept).any():
            sample = sample.for_domains(reach.units)
    value = statistic.value(sample.weights)
    value = np.where(found.proportions & (np.abs(value - 1) < 1e-12), 1, value)  # not 1 ± rounding
    found = replace(found, value=value)
    caveats = sample.caveats
    caveats += remarks.on_removed(selection, survey, statistic.linear)
    caveats += remarks.on_values(found, not statistic.has_influence)
    if sample.why_no_variance is not None:
        text = f"There is no unbiased variance estimate: {sample.why_no_variance}."
        return found, [Caveat(text, VarianceWarning), *caveats]
    uncertainty = statistic.uncertainty(sample, found.value, found.degrees())
    rescaled = _are_rescaled(sample, survey)
    is_noise = np.sqrt(np.abs(uncertainty.covariance.variances)) < _ROUNDING * np.abs(found.value)
    simple = partial(_simple_variance, estimand, sample.weights, found, uncertainty.slope, rescaled)
    cumulants = partial(cumulants_of, statistic, sample, value) if statistic.is_smooth else None
    levers = partial(leverage_of, cast(Ratio, statistic), sample, value)
    found = replace(
        found,
        covariance=uncertainty.covariance.scaled(1.0 * ~is_noise),
        interval=uncertainty.interval,
        simple_variance=Deferred(simple) if statistic.has_influence else None,
        cumulants=cumulants,
        skewness=skewness_from(cumulants),
        leverage=Deferred(levers) if isinstance(statistic, Ratio) else None,
        details={**found.details, **uncertainty.details},
    )
    caveats += uncertainty.caveats
    return found, caveats + remarks.on_variances(found, rescaled, statistic.is_smooth)


def _with_own_df(found: Estimates, estimand: Estimand, reach: Reach, is_linear: bool) -> Estimates:
    df = estimand.by_component(reach.degrees_of_freedom(estimand.statistic.linear))
    certain = df == 0
    if certain.any():
        in_strata = reach.degrees_of_freedom(counts_zeros=True, count_lost=True)
        certain = estimand.by_component((in_strata == 0) & reach.is_reached)
    if certain.any() and not is_linear:  # a fitted step brings in the variance of the other strata
        whole = np.minimum(estimand.by_component(reach.of_whole_samples()), found.degf)
        df = np.where(certain, whole, df)
    return replace(found, df=df, certain=certain)


def cumulants_of(
    statistic: Statistic, sample: SampleWeights, value: Array, gradient: Array | None
) -> Array:
    influence = statistic.seen_influence(sample, value)
    size = len(value if gradient is None else gradient)
    blocks = (
        influence.take(places) if gradient is None else influence.combined(gradient[places])
        for places in _blocks(size, sample)
    )
    return np.hstack([hall_cumulants(sample.primary_parts(block)) for block in blocks])


def leverage_of(ratio: Ratio, sample: SampleWeights, value: Array) -> Array:
    influence, bottom = ratio.seen_influence(sample, value), scale_rows(ratio.bottom, sample.seen)
    found = []
    for places in _blocks(len(value), sample):
        denominators = Influence(bottom[:, places % max(bottom.shape[1], 1)])
        shares = sample.primary_parts(denominators, as_fixed=True)
        found.append(leverage(sample.primary_parts(influence.take(places)), shares))
    return np.hstack(found)


def _blocks(size: int, sample: SampleWeights) -> list[Array]:
    """Of estimates, few enough to be held for every row."""
    rows = max(len(point.rows) for point in sample.last.chain)
    width = max(_BLOCK_ENTRIES // max(rows, 1), 1)
    return np.split(np.arange(size), range(width, size, width))


def _are_rescaled(sample: SampleWeights, survey: Survey) -> bool:
    if all(scheme.has_true_weights or scheme.is_census for scheme in survey.first_samples):
        return False
    rows = int(survey.seen.sum())
    return bool(rows and sample.weights.sum() < _RESCALED * rows)


def true_covariance(estimand: Estimand, survey: Survey, weighting: Weighting) -> TrueCovariance:
    if not survey.graph.population:
        return TrueCovariance.unknown("It needs the whole graph (population=True).")
    if not survey.has_truth:
        return TrueCovariance.unknown("It is not known after this adjustment.")
    if not estimand.selection.known:
        return TrueCovariance.unknown("It needs the values of every motif, observed or not.")
    linearised = bool(survey.steps) or not estimand.statistic.linear
    compute = partial(_over_population, estimand.statistic, weighting, survey)
    return TrueCovariance(compute, linearised=linearised)


def _over_population(
    statistic: Statistic, weighting: Weighting, survey: Survey
) -> tuple[Array, Covariances]:
    try:
        sample = survey.chain(weighting, census=True)
    except BigsError as error:  # the sample could be calibrated, but the whole population cannot
        raise UnsupportedError(str(error)) from error
    value = statistic.value(sample.weights)
    return value, statistic.uncertainty(sample, value, np.inf).covariance


def _simple_variance(
    estimand: Estimand, weights: Array, found: Estimates, slope: Any, with_replacement: bool
) -> Array:
    """The variance under simple random sampling of as many motifs from each column's domain."""
    selection, n = estimand.selection, found.n
    influence = estimand.statistic.influence(weights, found.value)
    size = estimand.by_component(selection.totals(weights))
    mean = divide(influence.totals(weights), size, np.nan)
    mean_square = divide(influence.sums_of_squares(weights), size, np.nan)
    spread, unsampled = mean_square - mean**2, size if with_replacement else size - n
    variance = size * unsampled * divide(spread, n - 1, np.nan) * slope**2
    return np.where((spread > 1e-12 * mean_square) & (unsampled > 1e-9 * size), variance, np.nan)
