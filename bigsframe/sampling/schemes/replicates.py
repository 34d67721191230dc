"""Replicate weights, and the variances that they give."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from bigsframe.arrays import Array, Matrix, crossed, divide, gram
from bigsframe.sampling.schemes.scheme import Holding, Scheme, SumOfSquares

_ROWS_PER_REPLICATE = (2, 32)  # to look at, before all the rows
_ROUNDING = 1e-13  # of the largest eigenvalue


def _rank(weights: Array) -> int:
    """The rank of some replicate weights, which rounding to 32 bits does not raise."""
    if not weights.size:
        return 0
    square = weights.T @ weights if len(weights) > weights.shape[1] else weights @ weights.T
    with suppress(np.linalg.LinAlgError):  # a quick proof of full rank
        np.linalg.cholesky(square - _ROUNDING * square.trace() * np.eye(len(square)))
        return len(square)
    values = np.linalg.eigvalsh(square)
    return int((values > _ROUNDING * values[-1]).sum())


@dataclass(frozen=True, eq=False)
class Replicated(Scheme):
    kind: str
    weights: Array  # drawn units by replicates
    scales: Array  # per replicate
    mse: bool
    base: Scheme | None = None  # the design that the replicates were made from
    given_degf: int | None = None

    @property
    def description(self) -> str:
        made_from = "" if self.base is None else f" of {self.base.description}"
        return f"{len(self.scales):,} {self.kind} replicates{made_from}"

    @property
    def degf(self) -> int:
        return self._most_degrees if self.given_degf is None else self.given_degf

    @cached_property
    def _most_degrees(self) -> int:
        rows = np.arange(len(self.weights))
        return max(self._rank_among(rows, len(self.scales), False) - 1, 0)

    def cumulants(self, parts: Array, units: Array, samples: Array) -> Array:
        if self.base is None:
            self.refuse('the primary units that method="skew" needs', 'Use "wald" or "log".')
        return self.base.cumulants(parts, units, samples)

    def degrees_of_freedom(self, holding: Holding) -> Array:
        if self.base is not None:
            return np.minimum(self.base.degrees_of_freedom(holding), len(self.scales) - 1)
        rows, is_drawn = holding.units.indices, cast(Array, self.counts) > 0
        rows = rows if is_drawn.all() else (np.cumsum(is_drawn) - 1)[rows]
        # Strata and clusters are hidden in given replicates, but their rank tells the count.
        zeros, most = holding.counts_zeros, self._most_degrees
        domains = np.split(rows, holding.units.indptr[1:])[:-1]
        lost = 0 if zeros else 1
        found = np.array([self._rank_among(d, most + lost, zeros) for d in domains]) - lost
        return np.where(found >= most, self.degf, found.clip(0, self.degf))

    def _rank_among(self, rows: Array, most: int, of_deviations: bool) -> int:
        """A few rows usually show the most that the rank can be."""
        for share in (*_ROWS_PER_REPLICATE, len(rows) + 1):
            few = rows[:: max(len(rows) // (share * len(self.scales)), 1)]
            held = self.weights if len(few) == len(self.weights) else self.weights[few]
            rank = _rank(held - held[:, :1] if of_deviations else held)
            if rank >= most or len(few) == len(rows):
                break
        return rank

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
        return crossed(totals, self.weights).T

    def variance_estimate(self, totals: Matrix) -> Array:
        return gram(self.deviations(self.totals(totals), totals.T @ self.unit_weights), self.scales)

    def variance(self, totals: Matrix) -> Array:
        return super().variance(totals) if self.base is None else self.base.variance(totals)

    def sum_of_squares(self) -> SumOfSquares:
        return super().sum_of_squares() if self.base is None else self.base.sum_of_squares()
