"""The one way from a statistic and a sample to its estimate, variance and degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bigsframe.arrays import Array, Matrix, divide, scale_rows
from bigsframe.caveats import Caveat
from bigsframe.chain.influence import Influence
from bigsframe.chain.lonely import Borrowing, averages_strata
from bigsframe.chain.reach import Freedom, Reach
from bigsframe.chain.weights import SampleWeights
from bigsframe.design.prepared import Prepared
from bigsframe.results.covariances import Covariances
from bigsframe.results.deferred import Deferred
from bigsframe.results.numbers import Diagnostics, Numbers, skewness_from
from bigsframe.sampling.schemes.parts import cumulants, leverage
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.selection import Selection
from bigsframe.statistics.statistic import Statistic

_ROUNDING = 3e-14  # a standard error below this share of its estimate is only rounding
_BLOCK_ENTRIES = 5_000_000
_RESCALED = 1.05  # weights that average less are not inverse probabilities


@dataclass(frozen=True)
class Measured:
    numbers: Numbers
    diagnostics: Diagnostics
    caveats: tuple[Caveat, ...] = ()  # on the variance


def measure(estimand: Estimand, ready: Prepared) -> Measured:
    """With an unknown covariance, if the design has no variance estimate."""
    statistic, selection, survey = estimand.statistic, estimand.selection, ready.survey
    sample = ready.weights(selection.kept)
    freedom, borrowing = _in_first_samples(selection, ready, sample, counts_zeros=statistic.linear)
    value = rounded_to_one(statistic.value(sample.weights), estimand.kinds.is_proportion)
    numbers = Numbers(
        value,
        Covariances.unknown(estimand.size),
        df=estimand.by_component(freedom.df),
        is_certain=estimand.by_component(freedom.is_certain),
        is_census=survey.is_census,
    )
    if sample.why_no_variance is not None:
        return Measured(numbers, Diagnostics(details=ready.weighting.details))
    uncertainty = statistic.uncertainty(sample, value, numbers.df_for_t(), borrowing)
    covariance = uncertainty.covariance
    covariance = covariance.scaled(1.0 * ~is_rounding(covariance.variances, value))
    used, is_rescaled = survey.rows.used, are_rescaled(ready)
    simple = partial(_simple_variance, estimand, sample.weights, used, value, uncertainty.slope)
    skew = partial(_cumulants, statistic, sample, value) if statistic.is_smooth else None
    bottom = statistic.denominators()
    diagnostics = Diagnostics(
        simple_variance=Deferred(partial(simple, is_rescaled)) if statistic.has_influence else None,
        skewness=skewness_from(skew),
        cumulants=skew,
        leverage=None
        if bottom is None
        else Deferred(partial(_leverage, statistic, bottom, sample, value)),
        details={**ready.weighting.details, **uncertainty.details},
    )
    numbers = replace(numbers, covariance=covariance, interval=uncertainty.interval)
    return Measured(numbers, diagnostics, uncertainty.caveats)


def rounded_to_one(value: Array, is_proportion: Array) -> Array:
    """A proportion of all is 1, and not 1 ± rounding."""
    return np.where(is_proportion & (np.abs(value - 1) < 1e-12), 1, value)


def is_rounding(variances: Array, value: Array) -> Array:
    return np.sqrt(np.abs(variances)) < _ROUNDING * np.abs(value)


def are_rescaled(ready: Prepared) -> bool:
    schemes = ready.survey.first_samples.values()
    if all(scheme.has_true_weights or scheme.is_census for scheme in schemes):
        return False
    rows = int(ready.survey.rows.used.sum())
    return bool(rows and ready.built.sample.weights.sum() < _RESCALED * rows)


def _in_first_samples(
    selection: Selection, ready: Prepared, sample: SampleWeights, *, counts_zeros: bool
) -> tuple[Freedom, Borrowing | None]:
    """What the units that lead to each domain tell: its df, and which strata it lies in."""
    survey, rows = ready.survey, ready.survey.rows
    if selection.count == 1 and selection.kept.all() and survey.has_no_idle_units and ready.degf:
        return Freedom(np.array([float(ready.degf)]), np.zeros(1, bool)), None  # as below, quickly
    reach = Reach(sample.last, np.where(rows.used, selection.domain, -1), selection.count)
    cover_all = sample.last.history.is_whole and not (rows.used & ~selection.kept).any()
    borrowing = None
    if any(map(averages_strata, sample.starts)) and (selection.count > 1 or not cover_all):
        borrowing = Borrowing(sample, reach, selection.count, cover_all)
    return reach.freedom(counts_zeros), borrowing


def _cumulants(
    statistic: Statistic, sample: SampleWeights, value: Array, gradient: Array | None
) -> Array:
    influence = statistic.observed_influence(sample, value)
    size = len(value if gradient is None else gradient)
    blocks = (
        influence.take(places) if gradient is None else influence.combined(gradient[places])
        for places in _blocks(size, sample)
    )
    return np.hstack([cumulants(sample.primary_parts(block)) for block in blocks])


def _leverage(ratio: Statistic, bottom: Matrix, sample: SampleWeights, value: Array) -> Array:
    influence, bottom = ratio.observed_influence(sample, value), scale_rows(bottom, sample.observed)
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


def _simple_variance(
    estimand: Estimand,
    weights: Array,
    used: Array,
    value: Array,
    slope: Array | float,
    with_replacement: bool,
) -> Array:
    """The variance under simple random sampling of as many motifs from each column's domain."""
    selection, n = estimand.selection, estimand.by_component(estimand.selection.sizes(used))
    influence = estimand.statistic.influence(weights, value)
    size = estimand.by_component(selection.totals(weights))
    mean = divide(influence.totals(weights), size, np.nan)
    mean_square = divide(influence.sums_of_squares(weights), size, np.nan)
    spread, unsampled = mean_square - mean**2, size if with_replacement else size - n
    variance = size * unsampled * divide(spread, n - 1, np.nan) * slope**2
    return np.where((spread > 1e-12 * mean_square) & (unsampled > 1e-9 * size), variance, np.nan)
