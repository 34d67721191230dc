"""Repeated sampling from a population."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, Seed
from bigsframe.caveats import warn
from bigsframe.design.design import Design, survey_of
from bigsframe.design.prepared import prepare
from bigsframe.display import estimate_plots
from bigsframe.display.canvas import Axes
from bigsframe.display.summary import Summarised, Summary
from bigsframe.errors import BigsError, check_count, check_flag, check_seed, first_few, is_number
from bigsframe.planning import study
from bigsframe.planning.repeats import FIGURES, run_batch
from bigsframe.progress import track
from bigsframe.results.intervals import (
    beta_interval,
    critical_value,
    leverage_interval,
    log_interval,
    logit_interval,
    skew_interval,
    standard_error,
    wald_interval,
)
from bigsframe.results.result import Result
from bigsframe.statistics.totals import svytotal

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
    _allocations: list[str] | None
    _statistic: str
    _is_proportion: bool
    _figures: dict[str, Array]  # each sizes by replicates by estimators
    _effort: dict[str, Array]  # each sizes by replicates

    @property
    def _estimates(self) -> Array:
        return self._figures["estimate"]

    @property
    def truth(self) -> float:
        """The population's total, mean or ratio."""
        return self._truth

    @property
    def estimates(self) -> pd.DataFrame:
        """A column per estimator and a row per replicate (and ``n``, where there are several)."""
        columns = pd.Index(self._labels, name="estimator", tupleize_cols=False)
        values = self._estimates.reshape(-1, len(columns))
        return pd.DataFrame(values, self._index, columns, copy=True)

    @property
    def effort(self) -> pd.DataFrame:
        """The final size of each sample, with the rows of ``estimates``.

        ``motifs`` is the number observed. An adaptive cluster sample also has ``visited``, the
        number of cells with the edge units included. A crew must budget for its upper quantiles.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
        >>> int(bf.simulate("y ~ 1", design, replicates=50, seed=1).effort["motifs"].max())
        7
        """
        counts = {name: values.ravel().astype(int) for name, values in self._effort.items()}
        return pd.DataFrame(counts, self._index)

    @property
    def _index(self) -> pd.Index:
        index = pd.RangeIndex(self._estimates.shape[1], name="replicate")
        if len(self._sizes) == 1:
            return index
        sizes = self._allocations or self._sizes
        return pd.MultiIndex.from_product([sizes, index], names=["n", "replicate"])

    def to_frame(self) -> pd.DataFrame:
        """A row per estimator and ``n``; each ``*_mc_se`` is a Monte Carlo standard error.

        ``coverage`` is that of the 95% t interval, beside the normal, log and skew intervals. A
        proportion also has the logit and beta, and a mean or ratio the leverage interval. A
        replicate with no interval counts as a miss. Any with no estimate
        are counted in ``undefined``, and left out of the mean and variance.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
        >>> list(bf.simulate("y ~ 1", design, replicates=50, seed=1).to_frame())
        ['estimator', 'n', 'mean', 'bias', 'bias_mc_se', 'variance', 'variance_mc_se', 'mse']
        """
        estimates = np.ma.masked_invalid(self._estimates)
        count, total = estimates.count(axis=1), estimates.shape[1]
        mean, variance = estimates.mean(axis=1), estimates.var(axis=1, ddof=1)
        fourth = ((estimates - mean[:, None]) ** 4).mean(axis=1)
        scatter = fourth - variance**2 * (count - 3) / (count - 1)
        figures = {
            "mean": mean,
            "bias": mean - self._truth,
            "bias_mc_se": np.ma.sqrt(variance / count),
            "variance": variance,
            "variance_mc_se": np.ma.sqrt(np.abs(scatter) / count),
            "mse": ((estimates - self._truth) ** 2).mean(axis=1),
        }
        if "variance" in self._figures:
            of_defined = np.ma.masked_invalid(self._figures["variance"] + 0 * self._estimates)
            figures["mean_variance_estimate"] = of_defined.mean(axis=1)
            shares = {name: self._coverage(*ends) for name, ends in self._intervals()}
            figures["coverage"] = share = shares.pop("wald")
            figures["coverage_mc_se"] = np.sqrt(share * (1 - share) / total)
            figures |= {f"coverage_{name}": share for name, share in shares.items()}
        if (count < total).any():
            figures["undefined"] = total - count
        table = pd.DataFrame({name: np.ma.filled(v, np.nan).ravel() for name, v in figures.items()})
        table.insert(0, "estimator", self._labels * len(self._sizes))
        table.insert(1, "n", np.repeat(self._sizes, len(self._labels)))
        if self._allocations:
            table["allocation"] = np.repeat(self._allocations, len(self._labels))
        return table

    def _intervals(self) -> Iterator[tuple[str, tuple[Array, Array]]]:
        found = self._figures
        wald = self._estimates, standard_error(found["variance"]), critical_value(0.95, found["df"])
        yield "wald", wald_interval(*wald)
        yield "normal", wald_interval(*wald[:2], critical_value(0.95, np.inf))
        yield "log", log_interval(*wald)
        yield "skew", skew_interval(*wald, found["skewness"], found["association"])
        if self._is_proportion:
            yield "logit", logit_interval(*wald)
            yield "beta", beta_interval(*wald, found["n"], 0.95)
        if not np.isnan(found["leverage"]).all():
            levers = found["df"], found["leverage"], np.nan_to_num(found["effective_df"])
            yield "leverage", leverage_interval(*wald[:2], 0.95, *levers)

    def _coverage(self, lower: Array, upper: Array) -> Array:
        rounding = 1e-12 * abs(self._truth)  # a census covers with an interval of no width
        share = ((lower - rounding <= self._truth) & (self._truth <= upper + rounding)).mean(axis=1)
        return np.where(np.isnan(lower).all(axis=1), np.nan, share)

    def summary(self) -> Summary:
        """The bias, variance and coverage from ``to_frame()``, as a report."""
        shown = ["n", "allocation", "bias", "bias_mc_se", "variance", "variance_mc_se", "coverage"]
        table = self.to_frame().set_index("estimator")
        suited = "coverage_leverage" if "coverage_leverage" in table else "coverage_skew"
        table = table.filter([*shown, suited, "undefined"])
        facts = [
            (self._statistic.capitalize(), f"{self._truth:,.6g}"),
            ("Replicates", f"{self._estimates.shape[1]:,}"),
        ]
        for name, values in self._effort.items():
            texts = []
            for n, own in zip(self._allocations or self._sizes, values, strict=True):
                most = np.quantile(own, 0.95, method="higher")
                text = f"{own.mean():,.1f} on average, and at most {most:,.0f} in 95% of samples"
                texts.append(text if len(values) == 1 else f"n = {n}: {text}")
            heading = "Cells visited" if name == "visited" else "Motifs observed"
            facts.append((heading, "; ".join(texts)))
        return Summary("Simulation", facts, table)

    def plot(self, n: Any = None, *, ax: Axes | None = None) -> Axes:
        """Draw the sampling distributions at one sample size (by default the first).

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.simulation_graph(), n=5)
        >>> ax = bf.simulate("y ~ 1", design, replicates=200, seed=1).plot()
        """
        names: list[Any] = self._allocations or self._sizes
        if n is not None and not (isinstance(n, Hashable) and n in names):
            raise BigsError(f"Expected n to be one of {first_few(names)}; found {n!r}.")
        at = 0 if n is None else names.index(n)
        estimates = pd.DataFrame(self._estimates[at], columns=self._labels)
        return estimate_plots.distributions(estimates, self._truth, self._statistic, names[at], ax)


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
    statistic: Callable[..., Result] | str = svytotal,
    denominator: Any = None,
) -> Simulation:
    """Draw many samples from a population, and apply each estimator to the same ones.

    Parameters
    ----------
    formula : str
        One numeric variable.
    design, estimators, n, statistic, denominator
        As in :func:`compare`. Any calibration or subsample is done anew, a sample at a time.
    replicates : int
    seed : int or numpy.random.Generator, optional
    coverage : bool
        Also estimate each sample's variance, and report how often 95% intervals cover the truth.
    n_jobs : int
        joblib's number of workers, -1 for all. The numbers do not depend on it.
    progress : bool, optional
        By default, a bar appears once a run has taken a few seconds.

    Returns
    -------
    Simulation

    See Also
    --------
    compare : The true variances, with no simulation.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
    >>> bf.simulate("y ~ 1", design, {"HT": "ht"}, replicates=500, seed=1).estimates.shape
    (500, 1)
    """
    from joblib import Parallel, delayed

    surveys = study.at_sizes(survey_of(design), n)
    replicates = check_count("replicates", replicates, 2)
    coverage = check_flag("coverage", coverage)
    if progress is not None and not is_number(progress):
        check_flag("progress", progress)
    if n_jobs is not None and not check_count("n_jobs", n_jobs, -1024):
        raise BigsError("Expected n_jobs to be a number of workers, or -1 for all; found 0.")
    chosen = study.read_estimators(estimators, surveys[0])
    estimand = study.single(study.asker(formula, statistic, denominator)(surveys[0]), "simulate")
    study.require_values(estimand, "simulate")
    graph = surveys[0].graph
    weightings = [
        [prepare(sized, estimator).weighting for estimator in chosen.values()] for sized in surveys
    ]
    sizes = [study.size_of(sized) for sized in surveys]

    # Batches and their seeds depend on the graph alone, never on the number of workers.
    most = min(max(_BATCH_ENTRIES // max(len(graph.links), graph.n_units), 1), _LARGEST_BATCH)
    batches = np.diff([*range(0, replicates, most), replicates])
    streams = iter(_streams(seed, len(batches) * len(surveys)))
    tasks = [
        delayed(run_batch)(sized, estimand, bound, int(count), next(streams), coverage)
        for sized, bound in zip(surveys, weightings, strict=True)
        for count in batches
    ]
    try:
        workers = Parallel(n_jobs=n_jobs, return_as="generator", max_nbytes=None)
    except ValueError:  # the multiprocessing backend returns everything at the end
        workers = Parallel(n_jobs=n_jobs, max_nbytes=None)
    done = workers(tasks)
    figures, efforts = zip(*track(done, len(tasks), "Simulating", progress), strict=True)
    found = np.concatenate(figures, axis=1)
    found = found.reshape(len(found), len(surveys), replicates, len(chosen))

    flags = {label: [bool(w[k].bias.any()) for w in weightings] for k, label in enumerate(chosen)}
    study.warn_of_bias(sizes, flags)
    if undefined := int(np.isnan(found[0]).any(axis=2).sum()):
        warn(
            f"{undefined:,} sample(s) gave no estimate, for an empty domain or a calibration that "
            "could not be met. They are left out of the means and variances, and never cover."
        )
    return Simulation(
        float(estimand.statistic.value(np.ones(len(graph.members)))[0]),
        list(chosen),
        sizes,
        study.allocations(surveys),
        estimand.labels.title.removeprefix("Estimated "),
        bool(estimand.kinds.is_proportion[0]),
        dict(zip(FIGURES, found, strict=False)),
        {k: np.concatenate([e[k] for e in efforts]).reshape(len(surveys), -1) for k in efforts[0]},
    )


def _streams(seed: Seed, count: int) -> list[np.random.Generator]:
    """Independent generators that depend on a generator's state, as its own draws would."""
    rng = check_seed(seed)
    if isinstance(seed, np.random.SeedSequence):
        return np.random.default_rng(copy.deepcopy(seed)).spawn(count)
    if isinstance(seed, np.random.Generator | np.random.BitGenerator):
        # spawn follows the seed that a generator was made from, which may not be what it holds now.
        sequence = rng.bit_generator.seed_seq
        is_seeded = isinstance(sequence, np.random.SeedSequence)
        fresh = type(rng.bit_generator)(cast(Any, sequence)).state if is_seeded else None
        if repr(fresh) != repr(rng.bit_generator.state):
            rng = np.random.default_rng(rng.integers(2**63, size=4))
    return rng.spawn(count)
