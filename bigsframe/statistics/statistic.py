"""Statistics as functions of the weights, each with its linearisation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigsframe.arrays import Array, Matrix, divide, scale_columns, scale_rows
from bigsframe.design.weights import SampleWeights
from bigsframe.errors import Caveat, VarianceWarning
from bigsframe.progress import track
from bigsframe.results.estimates import Interval


@dataclass(frozen=True)
class Uncertainty:
    covariance: Array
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

    def uncertainty(self, sample: SampleWeights, value: Array, df: Array | float) -> Uncertainty:
        if sample.replicated is None:
            influence = self.influence(sample.weights, value)
            covariance = sample.covariance(
                influence if sample.seen.all() else scale_rows(influence, sample.seen)
            )
            return Uncertainty(_undefined_where(np.isnan(value), covariance))
        count = len(sample.replicated.scales)
        replicates = np.zeros((count, len(value)))
        for row, weights in enumerate(track(sample.replicate_weights(), count, "Replicates")):
            replicates[row] = self.value(weights)
        covariance = _undefined_where(np.isnan(value), sample.replicated.combine(replicates, value))
        lost = np.isnan(replicates[:, ~np.isnan(value)]).any(axis=1).sum()
        caveat = Caveat(
            f"The statistic is undefined in {lost} of {count} replicates (an empty domain, or a "
            "model that cannot be fitted). They add nothing, so the variance may be too small.",
            VarianceWarning,
        )
        return Uncertainty(covariance, (caveat,) if lost else ())


def _undefined_where(undefined: Array, covariance: Array) -> Array:
    return np.where(undefined[:, None] | undefined, np.nan, covariance)


@dataclass(frozen=True)
class Total(Statistic):
    values: Any
    linear = True

    def value(self, weights: Array) -> Array:
        return self.values.T @ weights

    def influence(self, weights: Array, value: Array) -> Matrix:
        return self.values


@dataclass(frozen=True)
class Ratio(Statistic):
    """Column by column. A mean is a ratio to the domain's size."""

    top: Any
    bottom: Any

    def value(self, weights: Array) -> Array:
        return divide(self.top.T @ weights, self.bottom.T @ weights, np.nan)

    def influence(self, weights: Array, value: Array) -> Matrix:
        residuals = self.top - scale_columns(self.bottom, np.nan_to_num(value))
        return scale_columns(residuals, divide(1, self.bottom.T @ weights))
