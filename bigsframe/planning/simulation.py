"""Repeated sampling from a population."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, Seed, dense
from bigsframe.design.design import Design, survey_of
from bigsframe.display.summary import Summarised, Summary
from bigsframe.errors import (
    BigsError,
    UnsupportedError,
    check_count,
    check_flag,
    check_seed,
    first_few,
)
from bigsframe.planning import study
from bigsframe.progress import track
from bigsframe.results.intervals import critical_value, interval, standard_error
from bigsframe.sampling.schemes.scheme import Holding
from bigsframe.weighting.estimator import Weighting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BATCH_ENTRIES = 2_000_000
_LARGEST_BATCH = 2_000


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Summarised):
    """The estimates from repeated samples, as :func:`simulate` returns them.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
    >>> bf.simulate("y ~ 1", design, {"HT": "ht"}, replicates=50, seed=1).truth
    7.0
    """

    _truth: float
    _labels: list[Any]
    _sizes: list[Any]
    _df: Array | None
    _estimates: Array  # sizes by replicates by estimators
    _variances: Array | None

    @property
    def truth(self) -> float:
        """The population total."""
        return self._truth

    @property
    def estimates(self) -> pd.DataFrame:
        """A column per estimator and a row per replicate (and ``n``, where there are several)."""
        index = pd.RangeIndex(self._estimates.shape[1], name="replicate")
        if len(self._sizes) > 1:
            index = pd.MultiIndex.from_product([self._sizes, index], names=["n", "replicate"])
        columns = pd.Index(self._labels, name="estimator", tupleize_cols=False)
        return pd.DataFrame(self._estimates.reshape(-1, len(columns)), index, columns, copy=True)

    def to_frame(self) -> pd.DataFrame:
        """A row per estimator and ``n``; each ``*_mc_se`` is a Monte Carlo standard error.

        ``coverage`` is that of the 95% t interval, beside the normal and the log interval. A
        replicate with no interval counts as a miss.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
        >>> list(bf.simulate("y ~ 1", design, replicates=50, seed=1).to_frame())
        ['estimator', 'n', 'mean', 'bias', 'bias_mc_se', 'variance', 'variance_mc_se', 'mse']
        """
        estimates, count = self._estimates, self._estimates.shape[1]
        mean, variance = estimates.mean(axis=1), estimates.var(axis=1, ddof=1)
        fourth = ((estimates - mean[:, None]) ** 4).mean(axis=1)
        figures = {
            "mean": mean,
            "bias": mean - self._truth,
            "bias_mc_se": np.sqrt(variance / count),
            "variance": variance,
            "variance_mc_se": np.sqrt(
                np.abs(fourth - variance**2 * (count - 3) / (count - 1)) / count
            ),
            "mse": ((estimates - self._truth) ** 2).mean(axis=1),
        }
        if self._variances is not None and self._df is not None:
            se, covered = standard_error(self._variances), self._coverage
            figures |= {
                "mean_variance_estimate": self._variances.mean(axis=1),
                "coverage": (share := covered(se, self._df, "wald")),
                "coverage_mc_se": np.sqrt(share * (1 - share) / count),
                "coverage_normal": covered(se, np.array(np.inf), "wald"),
                "coverage_log": covered(se, self._df, "log"),
            }
        labels = {
            "estimator": self._labels * len(self._sizes),
            "n": np.repeat(self._sizes, len(self._labels)),
        }
        return pd.DataFrame(labels | {name: values.ravel() for name, values in figures.items()})

    def _coverage(self, se: Array, df: Array, method: str) -> Array:
        lower, upper = interval(self._estimates, se, critical_value(0.95, df), method)
        rounding = 1e-12 * abs(self._truth)  # a census covers with an interval of no width
        share = ((lower - rounding <= self._truth) & (self._truth <= upper + rounding)).mean(axis=1)
        return np.where(np.isnan(se).all(axis=1), np.nan, share)

    def summary(self) -> Summary:
        """The bias, variance and coverage from ``to_frame()``, as a report."""
        shown = ["n", "bias", "bias_mc_se", "variance", "variance_mc_se", "coverage"]
        facts = [("Total", f"{self._truth:,.6g}"), ("Replicates", f"{self._estimates.shape[1]:,}")]
        return Summary("Simulation", facts, self.to_frame().set_index("estimator").filter(shown))

    def plot(self, n: Any = None, *, ax: Axes | None = None) -> Axes:
        """Draw the sampling distributions at one sample size (by default the first).

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.simulation_graph(), n=5)
        >>> ax = bf.simulate("y ~ 1", design, replicates=200, seed=1).plot()
        """
        from bigsframe.display import estimate_plots

        if n is not None and n not in self._sizes:
            raise BigsError(f"Expected n to be one of {first_few(self._sizes)}; found {n!r}.")
        at = 0 if n is None else self._sizes.index(n)
        estimates = pd.DataFrame(self._estimates[at], columns=self._labels)
        return estimate_plots.distributions(estimates, self._truth, self._sizes[at], ax)


def simulate(
    formula: str,
    design: Design,
    estimators: Any = None,
    *,
    n: Any = None,
    replicates: int = 10_000,
    seed: Seed = None,
    coverage: bool = False,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Simulation:
    """Draw many samples from a population, and apply each estimator to the same ones.

    Parameters
    ----------
    formula : str
        One numeric total.
    design, estimators, n
        As in :func:`compare`.
    replicates : int
    seed : int or numpy.random.Generator, optional
    coverage : bool
        Also estimate each sample's variance, and report how often 95% intervals cover the total.
    n_jobs : int
        joblib's number of workers, -1 for all. The numbers do not depend on it.
    progress : bool, optional
        By default, a bar appears once a run has taken a few seconds.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
    >>> bf.simulate("y ~ 1", design, {"HT": "ht"}, replicates=500, seed=1).estimates.shape
    (500, 1)
    """
    from joblib import Parallel, delayed

    survey = survey_of(design)
    surveys = study.at_sizes(survey, n)
    if survey.adjustments:
        raise UnsupportedError(
            "simulate does not recalibrate each sample; found a calibrated design. Loop over "
            "design.draw(seed), which does, or use the linearised variance from compare."
        )
    replicates, coverage = (
        check_count("replicates", replicates, 2),
        check_flag("coverage", coverage),
    )
    if n_jobs is not None and not check_count("n_jobs", n_jobs, -1024):
        raise BigsError("Expected n_jobs to be a number of workers, or -1 for all; found 0.")
    chosen = study.read_estimators(estimators, surveys[0])
    estimand = study.single_total(formula, surveys[0], "simulate")
    study.require_values(estimand, "simulate")
    graph = surveys[0].graph
    y = graph.pool(dense(estimand.statistic.influence(np.ones(0), np.ones(0))))[:, 0]
    holds = graph.ancestors.T @ graph.pool(1.0 * estimand.selection.kept) > 0
    weightings = [
        [sized.seen_by(estimator).weighting(estimator) for estimator in chosen.values()]
        for sized in surveys
    ]
    sizes = [study.size_of(sized) for sized in surveys]

    # Batches and their seeds depend on the graph alone, never on the number of workers.
    most = min(max(_BATCH_ENTRIES // max(len(graph.links), graph.n_units), 1), _LARGEST_BATCH)
    batches = np.diff([*range(0, replicates, most), replicates])
    streams = iter(check_seed(seed).spawn(len(batches) * len(surveys)))
    tasks = [
        delayed(_batch)(bound, y, holds, int(count), next(streams), coverage)
        for bound in weightings
        for count in batches
    ]
    try:
        workers = Parallel(n_jobs=n_jobs, return_as="generator", max_nbytes=None)
    except ValueError:  # the multiprocessing backend returns everything at the end
        workers = Parallel(n_jobs=n_jobs, max_nbytes=None)
    done = workers(tasks)
    found = np.concatenate(list(track(done, len(tasks), "Simulating", progress)), axis=1)
    found = found.reshape(len(found), len(surveys), replicates, len(chosen))

    flags = {label: [bool(w[k].bias.any()) for w in weightings] for k, label in enumerate(chosen)}
    study.warn_of_bias(sizes, flags)
    df, variances = (found[2], found[1]) if coverage else (None, None)
    return Simulation(float(y.sum()), list(chosen), sizes, df, found[0], variances)


def _batch(
    weightings: list[Weighting],
    y: Array,
    holds: Array,
    count: int,
    rng: np.random.Generator,
    coverage: bool,
) -> Array:
    """Estimates, and optionally variance estimates and df: each replicates by estimators."""
    samples = np.ascontiguousarray(weightings[0].scheme.draw(rng, count))
    found = [[weighting.estimates(samples, y) for weighting in weightings]]
    if coverage:
        found.append([weighting.variance_estimates(samples, y) for weighting in weightings])
        scheme, holding = weightings[0].scheme, scipy.sparse.csr_array(samples.T * holds)
        df = scheme.degrees_of_freedom(Holding(holding, True, samples))
        found.append([df + (np.inf if scheme.is_census else 0)] * len(weightings))
    return np.array(found).transpose(0, 2, 1)
