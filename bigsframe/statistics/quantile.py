"""Quantiles, with Woodruff's intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bigsframe.arrays import Array, Matrix, coded, divide, pattern
from bigsframe.design.weights import SampleWeights
from bigsframe.errors import BigsError, Caveat, VarianceWarning, is_number
from bigsframe.results.intervals import critical_value, standard_error
from bigsframe.statistics.selection import Selection
from bigsframe.statistics.statistic import Ratio, Statistic, Uncertainty

_ROUNDING = 1e-12


def read_levels(quantiles: Any) -> Array:
    levels = list(quantiles) if np.ndim(quantiles) == 1 else [quantiles]
    if not levels or not all(is_number(level) and 0 <= level <= 1 for level in levels):
        raise BigsError(
            f"Expected quantiles from 0 to 1, such as [0.25, 0.5]; found {quantiles!r:.80}."
        )
    return np.array(list(dict.fromkeys(levels)), dtype=float)


@dataclass(frozen=True)
class _Distribution:
    values: Array  # distinct, ascending
    shares: Array  # at or below each

    def at(self, level: float) -> float:
        if not len(self.values) or not -_ROUNDING <= level <= 1 + _ROUNDING:
            return np.nan
        return self.values[np.searchsorted(self.shares, level - _ROUNDING)]


def _distribution(values: Array, weights: Array) -> _Distribution:
    values, cumulative = values[weights != 0], np.cumsum(weights[weights != 0])
    if not len(values) or cumulative[-1] <= 0:
        return _Distribution(values[:0], values[:0])
    last = np.append(values[1:] != values[:-1], True)
    # With negative calibrated weights, take the first value at which a level is reached.
    return _Distribution(values[last], np.maximum.accumulate(cumulative[last] / cumulative[-1]))


def _limits(
    distributions: list[_Distribution], shares: Array, se: Array, critical: Array
) -> tuple[Array, Array]:
    """Woodruff's idea: map an interval for the share below a quantile through the distribution."""
    lower, upper = (
        np.array([found.at(level) for found, level in zip(distributions, levels, strict=True)])
        for levels in (shares - critical * se, shares + critical * se)
    )
    return lower, upper


class Quantile(Statistic):
    """Components run over variables, then levels, then domains."""

    def __init__(self, variables: list[Array], levels: Array, selection: Selection) -> None:
        self._size, self._levels, self._count = len(selection.domain), levels, selection.count
        rows = np.flatnonzero(selection.kept)
        domain = selection.domain[rows]
        ends = np.cumsum(np.bincount(domain, minlength=selection.count))
        self._sorted = [
            (values, np.split(rows[np.lexsort((values[rows], domain))], ends)[:-1])
            for values in variables
        ]

    def _distributions(self, weights: Array) -> list[_Distribution]:
        found = [
            [_distribution(values[rows], weights[rows]) for rows in domains]
            for values, domains in self._sorted
        ]
        return [each for domains in found for _ in self._levels for each in domains]

    def value(self, weights: Array) -> Array:
        levels = np.tile(np.repeat(self._levels, self._count), len(self._sorted))
        pairs = zip(self._distributions(weights), levels, strict=True)
        return np.array([found.at(level) for found, level in pairs], dtype=float)

    def _share_below(self, value: Array) -> Ratio:
        parts = [
            (values[rows], rows)
            for values, domains in self._sorted
            for _ in self._levels
            for rows in domains
        ]
        rows = np.concatenate([np.zeros(0, int), *(rows for _, rows in parts)])
        values = np.concatenate([[], *(values for values, _ in parts)])
        column = np.repeat(np.arange(len(parts)), [len(rows) for _, rows in parts])
        below = coded(rows, column, (self._size, len(parts)), 1.0 * (values <= value[column]))
        return Ratio(below, pattern(below))

    def influence(self, weights: Array, value: Array) -> Matrix:
        """That of the share below the quantile; ``uncertainty`` supplies the missing slope."""
        share = self._share_below(value)
        return share.influence(weights, share.value(weights))

    def uncertainty(self, sample: SampleWeights, value: Array, df: Array | float) -> Uncertainty:
        share = self._share_below(value)
        shares = share.value(sample.weights)
        found = share.uncertainty(sample, shares, df)
        se = standard_error(found.covariance.variances)
        limits = partial(_limits, self._distributions(sample.weights), shares, se)
        critical = critical_value(0.95, df)
        lower, upper = limits(critical)
        slope = np.where(np.isnan(critical), np.nan, divide((upper - lower) / (2 * critical), se))
        caveats = found.caveats
        if (np.isnan(slope) & ~np.isnan(value)).any():
            caveats += (
                Caveat(
                    "Some quantiles have no standard error: Woodruff's interval runs past the "
                    "smallest or largest value observed, or cannot be had. It needs a larger "
                    "sample.",
                    VarianceWarning,
                ),
            )
        covariance = found.covariance.scaled(slope)
        return replace(found, covariance=covariance, caveats=caveats, interval=limits, slope=slope)
