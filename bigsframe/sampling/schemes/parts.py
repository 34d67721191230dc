"""The parts that the primary sampling units play in an estimate: their skewness and leverage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bigsframe.arrays import Array, divide
from bigsframe.sparse import membership


@dataclass(frozen=True)
class Parts:
    """A row per primary sampling unit, and a column per estimate or per sample."""

    values: Array  # weighted totals, for one draw of the unit
    times_drawn: Array  # as many columns, or one
    stratum: Array | None  # None under Poisson sampling, whose parts are not centred
    fraction: Array  # the sampling fraction

    def _by_stratum(self, values: Array) -> Array:
        assert self.stratum is not None
        strata = membership(self.stratum, int(self.stratum.max(initial=0)) + 1)
        return (strata.T @ values)[self.stratum]

    @property
    def deviations(self) -> Array:
        if self.stratum is None:
            return self.values
        totals = self._by_stratum(self.values * self.times_drawn)
        return self.values - divide(totals, self._by_stratum(self.times_drawn))

    @property
    def variance(self) -> Array:
        """The first stage's variance estimate."""
        squares = (1 - self.fraction[:, None]) * self.times_drawn * self.deviations**2
        if self.stratum is not None:
            n = self._by_stratum(self.times_drawn)
            squares = squares * divide(n, n - 1)
        return squares.sum(axis=0)


def cumulants(samples: Sequence[Parts]) -> Array:
    """Hall's K and A for each column: third cumulants, added over strata and standardised."""
    deviations = [parts.deviations * (parts.times_drawn > 0) for parts in samples]
    largest = np.max([np.abs(own).max(axis=0, initial=0) for own in deviations], axis=0)
    variance, thirds = 0.0, np.zeros((2, len(largest)))
    for parts, own in zip(samples, deviations, strict=True):
        own = divide(own, largest)  # so that no cube overflows
        squares = (1 - parts.fraction[:, None]) * parts.times_drawn * own**2
        variance += squares.sum(axis=0)
        thirds += [np.einsum("i,ij->j", 1 - k * parts.fraction, squares * own) for k in (2, 1)]
    return divide(thirds, variance**1.5)


def leverage(residuals: Sequence[Parts], denominators: Sequence[Parts]) -> Array:
    """For each ratio: a factor for its standard error, and its effective number of units less one.

    A unit with a large share h of the denominator pulls the ratio towards its own, so its residual
    is too small by a factor of about √(1 - h). Only units that were drawn at random count, and only
    in those samples that the domain lies in.
    """
    drawn = [parts.times_drawn * (parts.fraction[:, None] < 1) for parts in residuals]
    sizes = [own.values * (times > 0) for own, times in zip(denominators, drawn, strict=True)]
    m = sum(t.sum(axis=0) * s.any(axis=0) for s, t in zip(sizes, drawn, strict=True))
    total = sum((s * t).sum(axis=0) for s, t in zip(sizes, drawn, strict=True))
    plain, raised, concentration = np.zeros((3, residuals[0].values.shape[1]))
    for parts, size, times in zip(residuals, sizes, drawn, strict=True):
        h = divide(size, total)
        factor = np.sqrt(divide(1 - divide(1, m), (1 - h).clip(0), 1))
        plain += parts.variance
        raised += replace(parts, values=parts.values * factor).variance
        concentration += (times * h**2).sum(axis=0)
    return np.array([np.sqrt(divide(raised, plain, 1)), divide(1, concentration, np.inf) - 1])
