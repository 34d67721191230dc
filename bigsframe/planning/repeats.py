"""Applying estimators to a batch of samples from a population.

Each sample's figures are those that ``measure`` gives any statistic. Where they have a closed form
in the units' counts, a whole batch is worked out at once.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import cast

import numpy as np
import scipy

from bigsframe.arrays import Array, Matrix, dense, divide
from bigsframe.design.drawing import with_sample
from bigsframe.design.prepared import Prepared, prepare
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError, UnsupportedError
from bigsframe.planning.effort import effort_of_samples
from bigsframe.sampling.schemes.capabilities import Drawing
from bigsframe.sampling.schemes.parts import Parts, cumulants, leverage
from bigsframe.sampling.schemes.scheme import DomainUnits
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.measuring import is_rounding, measure, rounded_to_one
from bigsframe.statistics.ratios import Ratio
from bigsframe.statistics.totals import Total
from bigsframe.weighting.estimator import Weighting, weighted_sum

# All but the first are for coverage, and the last two for means and ratios alone.
FIGURES = ("estimate", "variance", "df", "n", "skewness", "association", "leverage", "effective_df")


def run_batch(
    survey: Survey,
    estimand: Estimand,
    weightings: list[Weighting],
    count: int,
    rng: np.random.Generator,
    coverage: bool,
) -> tuple[Array, dict[str, Array]]:
    """Figures by samples by estimators, and each sample's effort."""
    samples = np.ascontiguousarray(Drawing.of(survey.scheme).draw(rng, count))
    effort = effort_of_samples(survey.graph, samples)
    if _has_closed_form(survey, estimand, weightings, coverage):
        sizes = _sizes(survey, estimand, samples) if coverage else None
        found = [_at_once(weighting, estimand, samples, sizes) for weighting in weightings]
        return np.array(found).transpose(1, 2, 0), effort
    each = []
    for place, counts in enumerate(samples.T):
        sample = with_sample(survey, counts, rng)
        each.append([_one(sample, estimand, weighting, coverage) for weighting in weightings])
        effort["motifs"][place] = sample.rows.used.sum()  # a subsample observes fewer
    return np.array(each).transpose(2, 0, 1), effort


def _has_closed_form(
    survey: Survey, estimand: Estimand, weightings: list[Weighting], coverage: bool
) -> bool:
    """A total or a ratio with no steps is a function of sums over the units.

    So are its variance estimate and its df, unless a lonely stratum makes them depend on the
    domain, or edge units are counted that no unit leads to.
    """
    is_plain = not survey.steps and not survey.graph.is_subsampled
    if not is_plain or type(estimand.statistic) not in (Total, Ratio):
        return False
    has_edge_units = any(w.estimator and w.estimator._uses_edge_cells for w in weightings)
    return not coverage or not (survey.scheme.has_lonely_strata or has_edge_units)


def _sizes(survey: Survey, estimand: Estimand, samples: Array) -> list[Array]:
    """Each sample's degrees of freedom, and its count of rows in the domain."""
    graph = survey.graph
    rows = graph.cluster_totals(1.0 * estimand.selection.kept)
    holding = scipy.sparse.csr_array(samples.T * (graph.ancestors.T @ rows > 0))
    df = survey.scheme.degrees_of_freedom(DomainUnits(holding, estimand.statistic.linear, samples))
    n = weighted_sum(rows, graph.ancestors @ samples > 0)
    return [df + (np.inf if survey.is_census else 0), n]


def _at_once(
    weighting: Weighting, estimand: Estimand, samples: Array, sizes: list[Array] | None
) -> list[Array]:
    statistic = cast(Total | Ratio, estimand.statistic)

    def by_motif(values: Matrix) -> Array:
        return weighting.graph.cluster_totals(dense(values))

    y = by_motif(statistic.values if isinstance(statistic, Total) else statistic.top)
    estimates = weighting.estimates(samples, y[:, 0])
    if isinstance(statistic, Ratio):
        x = by_motif(statistic.bottom)
        size = weighting.estimates(samples, x[:, 0])
        estimates = divide(estimates, size, np.nan)
        estimates = rounded_to_one(estimates, estimand.kinds.is_proportion)
    if sizes is None:
        return [estimates]
    if isinstance(statistic, Ratio):
        y = (y - x * np.nan_to_num(estimates)) * divide(1, size)

    def parts(values: Array) -> list[Parts]:
        by_unit = weighting.unit_parts(samples, values)
        return [weighting.scheme.primary_parts(by_unit, np.arange(len(samples)), samples)]

    residuals, levers = parts(y), np.full((2, samples.shape[1]), np.nan)
    if isinstance(statistic, Ratio):
        levers = leverage(residuals, parts(x))
    variances = weighting.variance_estimates(samples, y)
    variances = np.where(
        np.isnan(estimates), np.nan, variances * ~is_rounding(variances, estimates)
    )
    return [estimates, variances, *sizes, *cumulants(residuals), *levers]


def _one(survey: Survey, estimand: Estimand, weighting: Weighting, coverage: bool) -> Array:
    """NaN for a sample that cannot be calibrated."""
    figures = np.full(len(FIGURES) if coverage else 1, np.nan)
    survey = prepare(survey, weighting.estimator).survey
    ready = Prepared(survey, weighting.estimator, weighting.for_sample(survey.graph, survey.scheme))
    try:
        sample = ready.weights()
    except UnsupportedError:
        raise
    except BigsError:
        return figures
    used = estimand.selection.kept & survey.rows.used
    estimand = replace(estimand, statistic=estimand.statistic.in_sample(used))
    if not coverage:
        return estimand.statistic.value(sample.weights)
    measured = measure(estimand, ready)
    numbers, diagnostics = measured.numbers, measured.diagnostics
    figures[:4] = numbers.value[0], numbers.variances[0], numbers.df_for_t()[0], used.sum()
    with contextlib.suppress(UnsupportedError):
        if diagnostics.skewness is not None:
            figures[4:6] = diagnostics.skewness.get()[:, 0]
        if diagnostics.leverage is not None:
            figures[6:] = diagnostics.leverage.get()[:, 0]
    return figures
