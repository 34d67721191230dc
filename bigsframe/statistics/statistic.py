"""Statistics as functions of the weights, each with its linearisation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from bigsframe.arrays import Array, Matrix, divide, gram, scale_columns, scale_rows, side_by_side
from bigsframe.design.weights import SampleWeights
from bigsframe.errors import Caveat, VarianceWarning
from bigsframe.results.covariances import Covariances
from bigsframe.results.estimates import Interval


@dataclass(frozen=True)
class Uncertainty:
    covariance: Covariances
    caveats: tuple[Caveat, ...] = ()
    interval: Interval | None = None  # in place of the estimate ± t × se
    slope: Array | float = 1.0  # what the influence values must be multiplied by


class Statistic(ABC):
    linear = False

    @abstractmethod
    def value(self, weights: Array) -> Array:
        """The statistic under a weight per row; NaN where it is undefined."""

    @abstractmethod
    def influence(self, weights: Array, value: Array) -> Matrix:
        """Its derivative by each row's weight: rows by components."""

    def replicates(self, sample: SampleWeights, size: int) -> Array:
        """Its value in each replicate (a row)."""
        return sample.each_replicate(self.value, size)

    def seen_influence(self, sample: SampleWeights, value: Array) -> Matrix:
        influence = self.influence(sample.weights, value)
        return influence if sample.seen.all() else scale_rows(influence, sample.seen)

    def uncertainty(self, sample: SampleWeights, value: Array, df: Array | float) -> Uncertainty:
        defined, size = np.where(np.isnan(value), np.nan, 1), len(value)
        if sample.replicated is None:
            influence = self.seen_influence(sample, value)
            if sample.is_by_domain:
                return Uncertainty(Covariances.whole(sample.covariance(influence)).scaled(defined))
            among = partial(_among, sample.covariance, influence)
            return Uncertainty(Covariances.of(among, size).scaled(defined))
        replicates, scales = self.replicates(sample, size), sample.replicated.scales
        deviations = sample.replicated.deviations(replicates, value)
        among = partial(_among, partial(gram, weights=scales), deviations)
        lost = np.isnan(replicates[:, ~np.isnan(value)]).any(axis=1).sum()
        caveat = Caveat(
            f"The statistic is undefined in {lost} of {len(scales)} replicates (an empty domain, "
            "or a model that cannot be fitted). They add nothing, so the variance may be too low.",
            VarianceWarning,
        )
        covariance = Covariances.of(among, size, scales @ deviations**2).scaled(defined)
        return Uncertainty(covariance, (caveat,) if lost else ())


def _among(covariance: Callable[[Matrix], Array], values: Matrix, places: Array) -> Array:
    return covariance(values if len(places) == values.shape[1] else values[:, places])


@dataclass(frozen=True)
class Total(Statistic):
    values: Matrix
    linear = True

    def value(self, weights: Array) -> Array:
        return self.values.T @ weights

    def replicates(self, sample: SampleWeights, size: int) -> Array:
        return sample.replicate_totals(self.values)

    def influence(self, weights: Array, value: Array) -> Matrix:
        return self.values


@dataclass(frozen=True)
class Ratio(Statistic):
    """Column by column. A mean is a ratio to the domain's size."""

    top: Matrix
    bottom: Matrix

    def value(self, weights: Array) -> Array:
        return divide(self.top.T @ weights, self.bottom.T @ weights, np.nan)

    def replicates(self, sample: SampleWeights, size: int) -> Array:
        totals = sample.replicate_totals(side_by_side(self.top, self.bottom))
        return divide(totals[:, :size], totals[:, size:], np.nan)

    def residuals(self, value: Array) -> Matrix:
        return cast(Matrix, self.top - scale_columns(self.bottom, np.nan_to_num(value)))

    def influence(self, weights: Array, value: Array) -> Matrix:
        return scale_columns(self.residuals(value), divide(1, self.bottom.T @ weights))
