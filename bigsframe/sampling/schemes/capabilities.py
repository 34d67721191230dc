"""What only some sampling schemes can do. A caller asks for it, as in ``Exclusion.of(scheme)``."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from bigsframe.arrays import Array, Matrix, Sparse, divide, scale_rows
from bigsframe.pairs.forms import CentredSquares, Form
from bigsframe.sampling.laws.exclusion import ExclusionLaw
from bigsframe.sampling.laws.spaces import SampleSpace
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.sparse import identity

USE_EXACT = "Use simple, stratified, cluster or Poisson sampling, single draws or listed samples."


class Capability(Scheme):
    refusal: ClassVar[tuple[str, str]]  # what a scheme without it lacks, and what to do

    @classmethod
    def of(cls, scheme: Scheme) -> Self:
        return scheme if isinstance(scheme, cls) else cls.refuse_for(scheme)

    @classmethod
    def refuse_for(cls, scheme: Scheme) -> NoReturn:
        scheme.refuse(*cls.refusal)


class Exclusion(Capability):
    """The probability that no unit of a set is drawn, for HT and the priority rule."""

    refusal = (
        "the probability that a set of units is missed, which HT and the priority rule need: that "
        "is not implemented for multistage sampling, and given weights or replicates cannot "
        "tell it",
        'Use constant weights: weights="multiplicity" or "pida".',
    )

    @abstractmethod
    def law(self) -> ExclusionLaw: ...

    def ordered_law(self) -> ExclusionLaw:
        """A law that also has events in which a given unit is drawn."""
        return self.law()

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

    @property
    def draws_clusters(self) -> bool:
        return False

    def variance_estimates(self, totals: Array, samples: Array) -> Array:
        """The variance estimate in each sample (column), of its own total or of a common one."""
        units = identity(len(totals))
        form = self.law().events(units).covariance(estimate=True, expand=False)
        return form.variances(samples * scale_rows(totals, 1 / self.expected))


class Drawing(Capability):
    """New samples from a population: one at random, at another size, or all of them."""

    refusal = ("a way to draw or list its samples", USE_EXACT)

    @abstractmethod
    def draw(self, rng: np.random.Generator, replicates: int) -> Array:
        """Counts, units by replicates."""

    @abstractmethod
    def space(self) -> SampleSpace: ...

    def resized(self, n: Any) -> Scheme:
        self.refuse("a sample size that n= can change", "Leave n out.")

    @property
    def allocation(self) -> str:
        """The sample size in full."""
        return f"{self.n:.10g}"


@dataclass(frozen=True)
class SumOfSquares:
    """A true variance of the form Σ scale × (atom total - its stratum's mean)²."""

    atom: Array  # per unit
    scale: Array  # per atom
    stratum: Array | None = None  # per atom; None where totals are not centred


class TrueVariance(Capability):
    """The variance of a total over all possible samples from a known population."""

    refusal = ("the joint inclusion probabilities that a true variance needs", USE_EXACT)

    @abstractmethod
    def variance(self, totals: Matrix) -> Array: ...

    @property
    def mean_square_weight(self) -> Array:
        """The expected square of each unit's weight."""
        return 1 / self.probability

    def sum_of_squares(self) -> SumOfSquares:
        self.refuse(
            "a variance that Optimal can minimise",
            "Use simple, stratified, one-stage cluster or Poisson sampling.",
        )


@dataclass(frozen=True)
class PrimaryUnits:
    """The primary sampling units, which replicate weights resample."""

    weights: Sparse  # drawn units by PSUs: the part of each unit's weight
    stratum: Array  # per PSU
    correction: Array  # per stratum: the finite population correction
    omits_stages: bool = False  # later stages add variance that resampling these misses

    def variance_form(self) -> Form:
        """What the replicates' variance of a total is, or for the bootstrap is on average."""
        n = np.bincount(self.stratum)[self.stratum]
        scale = self.correction[self.stratum] * divide(n, n - 1)
        return CentredSquares(self.weights.T, self.stratum, scale)


class Resampling(Capability):
    """Primary sampling units in strata, for the jackknife and the bootstrap."""

    refusal = (
        "primary sampling units to resample",
        "Replicates need stratified, cluster or multistage sampling, or independent draws.",
    )

    @abstractmethod
    def primary_units(self) -> PrimaryUnits: ...

    def for_domain(self, units: Array) -> Scheme:
        """The scheme as it estimates the variance for a domain that has only these units."""
        return self

    @property
    def averages_strata(self) -> bool:
        """Whether some strata borrow the variance of others, so that ``for_domain`` matters."""
        return False
