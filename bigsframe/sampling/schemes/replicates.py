"""Replicate weights: given by the user, or made by the bootstrap or the jackknife."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bigsframe.arrays import Array, Matrix, dense, divide, gram
from bigsframe.errors import TooLargeError
from bigsframe.sampling.schemes.scheme import Holding, PrimaryUnits, Scheme, SumOfSquares

MOST_WEIGHTS = 200_000_000
_ROWS_PER_REPLICATE = 16


def rank_of(weights: Array) -> int:
    """The rank of some replicate weights, which rounding to 32 bits does not raise."""
    if not weights.size:
        return 0
    square = weights.T @ weights if len(weights) > weights.shape[1] else weights @ weights.T
    values = np.linalg.eigvalsh(square)
    return int((values > 1e-13 * values[-1]).sum())


@dataclass(frozen=True, eq=False)
class Replicated(Scheme):
    kind: str
    weights: Array  # drawn units by replicates
    scales: Array  # per replicate
    mse: bool
    rank: int
    base: Scheme | None = None  # the design that the replicates were made from
    given_degf: int | None = None

    @property
    def description(self) -> str:
        made_from = "" if self.base is None else f" of {self.base.description}"
        return f"{len(self.scales):,} {self.kind} replicates{made_from}"

    @property
    def degf(self) -> int:
        return max(self.rank - 1, 0) if self.given_degf is None else self.given_degf

    def cumulants(self, parts: Array, units: Array, samples: Array) -> Array:
        if self.base is None:
            self.refuse('the primary units that method="skew" needs', 'Use "wald" or "log".')
        return self.base.cumulants(parts, units, samples)

    def degrees_of_freedom(self, holding: Holding) -> Array:
        if self.base is not None:
            return np.minimum(self.base.degrees_of_freedom(holding), len(self.scales) - 1)
        rows = np.searchsorted(self.drawn, holding.units.indices)
        domains = np.split(rows, holding.units.indptr[1:])[:-1]
        return np.array([self._degrees(rows, holding.counts_zeros) for rows in domains], float)

    def _degrees(self, rows: Array, zeros: bool) -> int:
        """Strata and clusters are hidden in given replicates, but their rank tells the count."""

        def found(rows: Array) -> int:
            held = self.weights[rows]
            return rank_of(held - self.unit_weights[rows, None]) if zeros else rank_of(held) - 1

        few = rows[:: max(len(rows) // (_ROWS_PER_REPLICATE * len(self.scales)), 1)]
        degrees = found(few)  # a few rows usually show the full rank
        if degrees < self.rank - 1 and len(few) < len(rows):
            degrees = found(rows)
        return self.degf if degrees >= self.rank - 1 else min(max(degrees, 0), self.degf)

    @property
    def misses_later_phases(self) -> bool:
        return False

    @property
    def mean_square_weight(self) -> Array:
        return super().mean_square_weight if self.base is None else self.base.mean_square_weight

    @property
    def has_true_weights(self) -> bool:
        return self.base is not None and self.base.has_true_weights

    @property
    def inclusion(self) -> Array:
        return self.probability if self.base is None else self.base.inclusion

    @property
    def expected(self) -> Array:
        return self.probability if self.base is None else self.base.expected

    @property
    def is_uniform(self) -> bool:
        return self.base is not None and self.base.is_uniform

    @property
    def units_depend_on_sample(self) -> bool:
        return self.base is not None and self.base.units_depend_on_sample

    @property
    def notes(self) -> list[str]:
        if self.kind in ("ACS", "successive-difference") and not self.mse:
            return ["Successive-difference replicates are meant for mse=True, which was not set."]
        return [] if self.base is None else self.base.notes

    def deviations(self, replicates: Array, estimate: Array) -> Array:
        """Of each replicate's estimate (a row); NaN ones add nothing."""
        usable = ~np.isnan(replicates) & (self.scales > 0)[:, None]
        mean = divide(np.where(usable, replicates, 0).sum(axis=0), usable.sum(axis=0))
        return np.where(usable, replicates - (estimate if self.mse else mean), 0)

    def totals(self, totals: Matrix) -> Array:
        """Replicates by columns."""
        return dense(totals.T @ self.weights).T

    def variance_estimate(self, totals: Matrix) -> Array:
        return gram(self.deviations(self.totals(totals), totals.T @ self.unit_weights), self.scales)

    def variance(self, totals: Matrix) -> Array:
        return super().variance(totals) if self.base is None else self.base.variance(totals)

    def sum_of_squares(self) -> SumOfSquares:
        return super().sum_of_squares() if self.base is None else self.base.sum_of_squares()


def _refuse_too_many(primary: PrimaryUnits, replicates: int) -> None:
    if primary.weights.shape[0] * replicates > MOST_WEIGHTS:
        raise TooLargeError(
            f"{replicates:,} replicates of {primary.weights.shape[0]:,} units pass the limit of "
            f"{MOST_WEIGHTS:,} weights. Use the bootstrap with fewer replicates, or the design "
            "itself."
        )


def jackknife(primary: PrimaryUnits) -> tuple[Array, Array]:
    """Weights and scales that leave out each primary unit of a stratum that has variance."""
    stratum = primary.stratum
    n = np.bincount(stratum)[stratum]
    left_out = np.flatnonzero(primary.correction[stratum] > 0)
    _refuse_too_many(primary, len(left_out))
    factors = np.where(stratum[:, None] == stratum[left_out], divide(n, n - 1)[:, None], 1.0)
    factors[left_out, np.arange(len(left_out))] = 0
    return primary.weights @ factors, (primary.correction[stratum] * (n - 1) / n)[left_out]


def bootstrap(
    primary: PrimaryUnits, replicates: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Rao and Wu's rescaled bootstrap: n - 1 draws from the n primary units of each stratum."""
    _refuse_too_many(primary, replicates)
    stratum, sizes = primary.stratum, np.bincount(primary.stratum)
    order, starts = np.argsort(stratum, kind="stable"), np.cumsum(sizes) - sizes
    slots = np.repeat(np.arange(len(sizes)), np.maximum(sizes - 1, 0))
    picks = starts[slots, None] + rng.integers(sizes[slots, None], size=(len(slots), replicates))
    cells = (order[picks] * replicates + np.arange(replicates)).ravel()
    times = np.bincount(cells, minlength=len(stratum) * replicates).reshape(-1, replicates)
    # A correction above one (from lonely_psu="average") goes in the scale: weights stay positive.
    inflation = max(primary.correction.max(), 1)
    n, shrink = sizes[stratum, None], np.sqrt(primary.correction / inflation)[stratum, None]
    factors = 1 + shrink * (divide(n, n - 1) * times - 1)
    return primary.weights @ factors, np.full(replicates, inflation / (replicates - 1))
