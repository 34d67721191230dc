"""Statistics as functions of the weights, each with its linearisation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, cast

import numpy as np

from bigsframe.arrays import Array, Matrix, divide, gram, scale_columns, scale_rows, times
from bigsframe.caveats import Caveat
from bigsframe.design.adjustments.influence import Influence
from bigsframe.design.weights import Replicates, SampleWeights
from bigsframe.errors import VarianceWarning
from bigsframe.results.covariances import Averaged, Covariances
from bigsframe.results.estimates import Interval
from bigsframe.sparse import from_entries, side_by_side

_FEW_LEVELS = 8  # whose residuals can be written out in every row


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

    def seen_influence(self, sample: SampleWeights, value: Array) -> Influence:
        influence = self.influence(sample.weights, value)
        if sample.seen.all():
            return influence
        return influence.mapped(partial(scale_rows, factors=sample.seen))

    def uncertainty(self, sample: SampleWeights, value: Array, df: Array | float) -> Uncertainty:
        influence = cache(partial(self.seen_influence, sample, value))
        if sample.replicates is None:
            uncertainty = Uncertainty(sample.linearised(influence()))
        else:
            found = self.replicates(sample.replicates, len(value))
            phases = partial(sample.covariance, influence(), True) if sample.has_phases else None
            uncertainty = from_replicates(sample.replicates, found, value, phases)
        covariance = uncertainty.covariance.scaled(np.where(np.isnan(value), np.nan, 1))
        if sample.domains:
            covariance = Averaged.within(covariance, partial(sample.domain_factors, influence()))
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


@dataclass(frozen=True)
class Total(Statistic):
    values: Matrix
    linear = True

    def value(self, weights: Array) -> Array:
        return self.values.T @ weights

    def replicates(self, replicates: Replicates, size: int) -> Array:
        return replicates.totals(self.values)

    def influence(self, weights: Array, value: Array) -> Influence:
        return Influence(self.values)


@dataclass(frozen=True)
class Ratio(Statistic):
    """Column by column. A mean is a ratio to the domain's size.

    The shares of a category's levels all have one denominator, which is held once: the columns of
    ``bottom`` are used in turn, and again from the first.
    """

    top: Matrix
    bottom: Matrix

    def _over(self, tops: Array, bottoms: Array) -> Array:
        turns = np.arange(tops.shape[-1]) % max(bottoms.shape[-1], 1)
        return divide(tops, bottoms[..., turns], np.nan)

    def value(self, weights: Array) -> Array:
        return self._over(self.top.T @ weights, self.bottom.T @ weights)

    def replicates(self, replicates: Replicates, size: int) -> Array:
        totals = replicates.totals(side_by_side(self.top, self.bottom))
        return self._over(totals[:, :size], totals[:, size:])

    def residuals(self, value: Array) -> Matrix:
        return cast(Matrix, self.top - scale_columns(self.bottom, np.nan_to_num(value)))

    def influence(self, weights: Array, value: Array) -> Influence:
        sizes = self.bottom.T @ weights
        if len(sizes) == len(value):
            return Influence(scale_columns(self.residuals(value), divide(1, sizes)))
        places = np.arange(len(value))
        inverse = divide(1, sizes)[places % len(sizes)]
        shape = (len(sizes), len(value))
        slopes = from_entries(places % len(sizes), places, shape, np.nan_to_num(value) * inverse)
        top = Influence(scale_columns(self.top, inverse))
        if isinstance(self.top, np.ndarray) or len(value) > _FEW_LEVELS * len(sizes):
            return top.less(self.bottom, slopes)
        return top.plus(Influence(-times(self.bottom, slopes)))
