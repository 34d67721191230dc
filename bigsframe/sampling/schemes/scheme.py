"""What every sampling scheme answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import scipy

from bigsframe.arrays import (
    Array,
    Matrix,
    Sparse,
    dense,
    divide,
    gram,
    membership,
    pattern,
    pooled,
    row_slices,
    scale_rows,
    settle,
    times,
)
from bigsframe.errors import UnsupportedError
from bigsframe.graph.graph import Graph
from bigsframe.sampling.laws.exclusion import ExclusionLaw
from bigsframe.sampling.laws.spaces import SampleSpace
from bigsframe.sampling.schemes.skewness import cumulants

NEVER_TOGETHER = "some pairs can never be seen together under this design"
_DENSE_ENTRIES = 4_000_000


@dataclass(frozen=True)
class SumOfSquares:
    """A true variance of the form Σ scale × (atom total - its stratum's mean)²."""

    atom: Array  # per unit
    scale: Array  # per atom
    stratum: Array | None = None  # per atom; None where totals are not centred


@dataclass(frozen=True)
class PrimaryUnits:
    """What replicate weights resample."""

    weights: Sparse  # drawn units by primary units: the part of each unit's weight
    stratum: Array  # per primary unit
    correction: Array  # per stratum: the share of the with-replacement variance that counts
    omits_stages: bool = False  # later stages add variance that resampling these misses


@dataclass(frozen=True)
class Holding:
    """Which drawn units hold each of some domains, or one domain in each of some samples."""

    units: Sparse  # a row for each; an entry is how often the unit was drawn
    counts_zeros: bool  # a total also learns from the units that do not hold its domain
    samples: Array  # units by samples, or by one
    later: Array | None = None  # units within which there was subsampling or nonresponse


@dataclass(frozen=True, eq=False)
class Scheme(ABC):
    """A way of drawing units, with the sample that it gave.

    ``totals`` are unweighted values per unit, one column per study variable: a row per drawn
    unit for an estimate, and a row per unit of the population for a true variance.
    """

    probability: Array  # of inclusion, or per draw; NaN where unknown
    counts: Array | None  # how often each unit was drawn; None before drawing

    @property
    @abstractmethod
    def description(self) -> str: ...

    @abstractmethod
    def variance_estimate(self, totals: Matrix) -> Array: ...

    @property
    def expected(self) -> Array:
        """The expected number of times that each unit is drawn."""
        return self.probability

    @property
    def n(self) -> float:
        """The sample size that planning tables show."""
        return float(self.expected.sum())

    @property
    def allocation(self) -> str:
        """The sample size in full."""
        return f"{self.n:.10g}"

    @property
    def inclusion(self) -> Array:
        """The probability that each unit is in the sample."""
        return self.probability

    @property
    def degf(self) -> int:
        counts = self.probability if self.counts is None else self.counts
        return max(round(counts[self.probability < 1].sum()) - 1, 0)

    def degrees_of_freedom(self, holding: Holding) -> Array:
        """For each row: the primary units that hold it, less the strata. Certain ones add none."""
        varies = self.probability < 1
        if holding.later is not None:
            varies = varies | holding.later
        held = pattern(holding.units) @ varies
        if holding.counts_zeros:
            held = (varies @ holding.samples) * (held > 0)
        return np.maximum(held - 1, 0)

    @property
    def misses_later_phases(self) -> bool:
        """Whether the variance estimate lacks part of that of subsampling and nonresponse.

        An unbiased one does, as it takes each unit's total as fixed. One that treats the units as
        drawn with replacement, each with its own subsample, already holds it all.
        """
        return True

    @property
    def mean_square_weight(self) -> Array:
        """The expected square of each unit's weight."""
        return 1 / self.probability

    @property
    def has_true_weights(self) -> bool:
        """Whether the weights are known to be inverse probabilities, and not rescaled."""
        return True

    @property
    def averages_strata(self) -> bool:
        """Whether some strata borrow the variance of others, so that ``touching`` matters."""
        return False

    def touching(self, units: Array) -> Scheme:
        """The scheme as it estimates the variance for a domain that only some units hold."""
        return self

    @property
    def is_census(self) -> bool:
        """Whether every unit of the frame is known to be in the sample."""
        return False

    @property
    def is_uniform(self) -> bool:
        """Whether all units, known or not, have the same probability."""
        return False

    @property
    def draws_clusters(self) -> bool:
        return False

    @property
    def units_depend_on_sample(self) -> bool:
        return False

    @property
    def notes(self) -> list[str]:
        return []

    @cached_property
    def drawn(self) -> Array:
        assert self.counts is not None
        return np.flatnonzero(self.counts)

    @cached_property
    def unit_weights(self) -> Array:
        """The design weight of each drawn unit."""
        assert self.counts is not None
        return self.counts[self.drawn] / self.expected[self.drawn]

    def with_counts(self, counts: Array | None) -> Self:
        return replace(self, counts=counts)

    def require_size(self) -> None:  # noqa: B027
        """Fail if the scheme is still waiting for its sample size."""

    def obstacle(self, units: Array | None) -> str | None:
        """Why no variance estimate is unbiased, for an estimator that pairs these units."""
        return None

    def estimating_law(self) -> ExclusionLaw:
        """The law under which variances are estimated; see ``completed``."""
        return self.law()

    def completed(self, covariance: Array, totals: Callable[[], Matrix]) -> Array:
        """Add what ``estimating_law`` leaves out of a variance estimate."""
        return covariance

    @property
    def has_plain_estimate(self) -> bool:
        """Whether ``law`` alone gives the variance estimate."""
        return True

    def variance_estimates(self, totals: Array, samples: Array) -> Array:
        """The variance estimate in each sample (column), of its own total or of a common one."""
        units = scipy.sparse.eye_array(len(totals), format="csr")
        form = self.law().events(units).covariance(estimate=True, expand=False)
        return form.variances(samples * scale_rows(totals, 1 / self.expected))

    def cumulants(self, parts: Array, units: Array, samples: Array) -> Array:
        """For the skew interval, from some units' weighted totals and how often each was drawn."""
        return cumulants(parts, samples, np.zeros(len(units), int), self.probability[units])

    def refuse(self, wanted: str, remedy: str) -> NoReturn:
        raise UnsupportedError(f"This design ({self.description}) does not give {wanted}. {remedy}")

    def variance(self, totals: Matrix) -> Array:
        self.refuse("the joint inclusion probabilities that a true variance needs", _USE_EXACT)

    def law(self) -> ExclusionLaw:
        self.refuse(
            "the probability that a set of units is missed, which HT and the priority rule need",
            'Use constant weights: weights="multiplicity" or "pida".',
        )

    def ordered_law(self) -> ExclusionLaw:
        """A law that also has events in which a given unit is drawn."""
        return self.law()

    def draw(self, rng: np.random.Generator, replicates: int) -> Array:
        """Counts, units by replicates."""
        self.refuse("a way to draw samples", _USE_EXACT)

    def resized(self, n: Any) -> Scheme:
        self.refuse("a sample size that n= can change", "Leave n out.")

    def space(self) -> SampleSpace:
        self.refuse("a list of its possible samples", _USE_EXACT)

    def sum_of_squares(self) -> SumOfSquares:
        self.refuse(
            "a variance that Optimal can minimise",
            "Use simple, stratified, one-stage cluster or Poisson sampling.",
        )

    def primary_units(self) -> PrimaryUnits:
        self.refuse(
            "primary units to resample",
            "Replicates need stratified, cluster or multistage sampling, or independent draws.",
        )


_USE_EXACT = "Use simple, stratified, cluster or Poisson sampling, single draws or listed samples."


def require_probabilities(scheme: Scheme, graph: Graph, user: str = "This estimator") -> None:
    graph.require_of_ancestors(
        np.isfinite(scheme.probability),
        user,
        "the selection probability",
        "List those units with their design columns (probs, or strata and ids) and a 'sampled' "
        'column, or use weights="multiplicity".',
    )


def centred_gram(totals: Matrix, group: Array, scale: Array) -> Array:
    """Σ scale × (row - its group's mean)(row - its group's mean)ᵀ."""
    sizes = np.bincount(group, minlength=1)
    members = membership(group, len(sizes)).T
    means = scale_rows(pooled(members, totals), 1 / np.maximum(sizes, 1))
    if not scipy.sparse.issparse(totals) or np.prod(totals.shape) <= _DENSE_ENTRIES:
        totals, means, parts = dense(totals), dense(means), row_slices(*totals.shape)
        grams = (gram(totals[part] - means[group[part]], scale[part]) for part in parts)
        return settle(sum(grams, np.zeros((totals.shape[1],) * 2)))
    # A mean that most of a group's rows share would cancel digits below, so it comes off first.
    totals, means = scipy.sparse.csr_array(totals), scipy.sparse.csr_array(means)
    is_shared = scale_rows(times(members.tocsr(), pattern(totals)), divide(1, sizes)) > 0.5
    if (shared := scipy.sparse.csr_array(means * is_shared)).nnz:
        totals, means = totals - shared[group], means - shared
    cross = dense(times(members, scale_rows(totals, scale)).T @ means)
    return settle(gram(totals, scale), -2 * cross, gram(means, members @ scale))
