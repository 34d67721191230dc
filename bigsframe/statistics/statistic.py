"""What a statistic must give: its value under any weights, and its influence values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from bigsframe.arrays import Array, Matrix, gram, scale_rows
from bigsframe.caveats import Caveat
from bigsframe.chain.influence import Influence
from bigsframe.chain.lonely import Borrowing
from bigsframe.chain.replicates import Replicates
from bigsframe.chain.weights import SampleWeights
from bigsframe.errors import VarianceWarning
from bigsframe.results.covariances import Averaged, Covariances
from bigsframe.results.numbers import Interval


@dataclass(frozen=True)
class Uncertainty:
    covariance: Covariances
    caveats: tuple[Caveat, ...] = ()
    interval: Interval | None = None  # in place of the estimate ± t × se
    slope: Array | float = 1.0  # what the influence values must be multiplied by
    details: Mapping[str, Any] = field(default_factory=dict)


class Statistic(ABC):
    linear = False
    has_influence = True
    is_smooth = True  # its influence values are its derivatives, and not only in proportion to them

    @abstractmethod
    def value(self, weights: Array) -> Array:
        """The statistic under a weight per row; NaN where it is undefined."""

    @abstractmethod
    def influence(self, weights: Array, value: Array) -> Influence:
        """Its derivative by each row's weight, for Taylor linearisation: rows by components."""

    def replicates(self, replicates: Replicates, size: int) -> Array:
        """Its value in each replicate (a row)."""
        return replicates.each(self.value, size)

    def observed_influence(self, sample: SampleWeights, value: Array) -> Influence:
        influence = self.influence(sample.weights, value)
        if sample.observed.all():
            return influence
        return influence.mapped(partial(scale_rows, factors=sample.observed))

    def in_sample(self, used: Array) -> Statistic:
        """The same for another sample from its population, which uses these rows."""
        return self

    def denominators(self) -> Matrix | None:
        """If it is a ratio: the values whose total it divides by, which give units leverage."""
        return None

    def uncertainty(
        self,
        sample: SampleWeights,
        value: Array,
        df: Array | float,
        borrowing: Borrowing | None = None,
    ) -> Uncertainty:
        influence = cache(partial(self.observed_influence, sample, value))
        if not sample.has_replicates:
            uncertainty = Uncertainty(sample.linearised(influence()))
        else:
            replicates, phases = Replicates(sample), None
            if sample.has_phases:
                phases = partial(sample.covariance, influence(), by_replicates=True)
            found = self.replicates(replicates, len(value))
            uncertainty = from_replicates(replicates, found, value, phases)
        covariance = uncertainty.covariance.scaled(np.where(np.isnan(value), np.nan, 1))
        if borrowing is not None:
            covariance = Averaged.within(covariance, partial(borrowing.factors, influence()))
        return replace(uncertainty, covariance=covariance)


def from_replicates(
    replicates: Replicates,
    found: Array,
    value: Array,
    phases: Callable[[Array], Array] | None,
    causes: str = "an empty domain, or a model that cannot be fitted",
) -> Uncertainty:
    """From the value in each replicate, and what later phases add among any of the estimates."""
    deviations, scales = replicates.deviations(found, value), replicates.scales
    variances = scales @ deviations**2 if phases is None else None
    covariance = Covariances.of(partial(_among, deviations, scales, phases), len(value), variances)
    lost = np.isnan(found[:, ~np.isnan(value)]).any(axis=1).sum()
    if not lost:
        return Uncertainty(covariance)
    text = (
        f"The statistic is undefined in {lost} of {len(scales)} replicates ({causes}). They add "
        "nothing, so the variance may be too low."
    )
    return Uncertainty(covariance, (Caveat(text, VarianceWarning),))


def _among(
    deviations: Array, scales: Array, phases: Callable[[Array], Array] | None, places: Array
) -> Array:
    return gram(deviations[:, places], scales) + (0 if phases is None else phases(places))
