"""Applying estimators to a batch of samples from a population."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np
import scipy

from bigsframe.arrays import Array, Matrix, dense, divide
from bigsframe.design.degrees import Reach
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError, UnsupportedError
from bigsframe.planning.effort import effort_of_samples
from bigsframe.sampling.schemes.capabilities import Drawing
from bigsframe.sampling.schemes.parts import Parts, cumulants, leverage
from bigsframe.sampling.schemes.scheme import DomainUnits
from bigsframe.statistics.estimation import Estimand, cumulants_of, leverage_of
from bigsframe.statistics.statistic import Ratio, Total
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
    is_plain = not survey.steps and not survey.graph.is_subsampled
    if is_plain and isinstance(estimand.statistic, Total | Ratio):
        shared = _sizes(survey, estimand, samples) if coverage else None
        found = [_at_once(w, estimand.statistic, samples, shared) for w in weightings]
        return np.array(found).transpose(1, 2, 0), effort
    each = []
    for place, counts in enumerate(samples.T):
        sample = survey.with_sample(counts, rng)
        each.append([_one(sample, estimand, weighting, coverage) for weighting in weightings])
        effort["motifs"][place] = sample.seen.sum()  # a subsample observes fewer
    return np.array(each).transpose(2, 0, 1), effort


def _sizes(survey: Survey, estimand: Estimand, samples: Array) -> list[Array]:
    """Each sample's degrees of freedom, and its count of rows in the domain."""
    graph = survey.graph
    rows = graph.pool(1.0 * estimand.selection.kept)
    holding = scipy.sparse.csr_array(samples.T * (graph.ancestors.T @ rows > 0))
    df = survey.scheme.degrees_of_freedom(DomainUnits(holding, estimand.statistic.linear, samples))
    n = weighted_sum(rows, graph.ancestors @ samples > 0)
    return [df + (np.inf if survey.is_census else 0), n]


def _at_once(
    weighting: Weighting, statistic: Total | Ratio, samples: Array, sizes: list[Array] | None
) -> list[Array]:
    def pooled(values: Matrix) -> Array:
        return weighting.graph.pool(dense(values))

    y = pooled(statistic.values if isinstance(statistic, Total) else statistic.top)
    estimates = weighting.estimates(samples, y[:, 0])
    if isinstance(statistic, Ratio):
        x = pooled(statistic.bottom)
        size = weighting.estimates(samples, x[:, 0])
        estimates = divide(estimates, size, np.nan)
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
    return [estimates, variances, *sizes, *cumulants(residuals), *levers]


def _one(survey: Survey, estimand: Estimand, weighting: Weighting, coverage: bool) -> Array:
    """NaN for a sample that cannot be calibrated."""
    figures = np.full(len(FIGURES) if coverage else 1, np.nan)
    graph = survey.graph
    if graph.edge_units is not None:
        graph = replace(graph, edge_units=weighting.graph.edge_units)
    weighting = weighting.for_sample(graph, survey.scheme)
    try:
        sample = survey.chain(weighting)
    except UnsupportedError:
        raise
    except BigsError:
        return figures
    statistic, selection = estimand.statistic, estimand.selection
    value = statistic.value(sample.weights)
    figures[0] = value[0]
    if coverage and sample.why_no_variance is None and not np.isnan(value[0]):
        influence = statistic.seen_influence(sample, value)
        reach = Reach(survey, np.where(survey.seen, selection.domain, -1))
        df = reach.degrees_of_freedom(statistic.linear)
        figures[1] = sample.linearised(influence).variances[0]
        figures[2:4] = np.inf if survey.is_census else df[0], (selection.kept & survey.seen).sum()
        with contextlib.suppress(UnsupportedError):
            figures[4:6] = cumulants_of(statistic, sample, value, None)[:, 0]
            if isinstance(statistic, Ratio):
                figures[6:] = leverage_of(statistic, sample, value)[:, 0]
    return figures
