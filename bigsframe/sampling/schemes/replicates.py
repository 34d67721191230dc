"""Replicate weights, and the variances that they give."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from bigsframe.arrays import Array, Matrix, crossed, divide, gram, row_slices
from bigsframe.pairs.forms import Form, Operator
from bigsframe.sampling.schemes.capabilities import Resampling, SumOfSquares, TrueVariance
from bigsframe.sampling.schemes.parts import Parts
from bigsframe.sampling.schemes.scheme import DomainUnits, Scheme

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
class Replicated(TrueVariance):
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
        return self._most_df if self.given_degf is None else self.given_degf

    @cached_property
    def _most_df(self) -> int:
        rows = np.arange(len(self.weights))
        return max(self._rank_among(rows, len(self.scales), False) - 1, 0)

    def primary_parts(self, parts: Array, units: Array, samples: Array) -> Parts:
        if self.base is None:
            self.refuse('the primary units that "skew" and "leverage" need', 'Use "wald" or "log".')
        return self.base.primary_parts(parts, units, samples)

    def degrees_of_freedom(self, domains: DomainUnits) -> Array:
        if self.base is not None:
            # Few replicates limit what the sample gives, but not what the later phases add.
            found = before = self.base.degrees_of_freedom(domains)
            if np.any(domains.later):
                before = self.base.degrees_of_freedom(replace(domains, later=False))
            return found - np.maximum(before - max(len(self.scales) - 1, 0), 0)
        rows, is_drawn = domains.units.indices, cast(Array, self.counts) > 0
        rows = rows if is_drawn.all() else (np.cumsum(is_drawn) - 1)[rows]
        # Strata and clusters are hidden in given replicates, but their rank tells the count.
        zeros, most = domains.counts_zeros, self._most_df
        by_domain = np.split(rows, domains.units.indptr[1:])[:-1]
        lost = 0 if zeros else 1
        found = np.array([self._rank_among(d, most + lost, zeros) for d in by_domain]) - lost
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
    def origin(self) -> Scheme:
        return self.base or self

    @property
    def phase_weights(self) -> Array | None:
        if self.base is None or Resampling.of(self.base).primary_units().omits_stages:
            return None
        return self.base.phase_weights

    @property
    def mean_square_weight(self) -> Array:
        return self._made_from.mean_square_weight

    @property
    def _made_from(self) -> TrueVariance:
        return TrueVariance.refuse_for(self) if self.base is None else TrueVariance.of(self.base)

    @property
    def is_census(self) -> bool:
        return self.base is not None and self.base.is_census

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

    @property
    def variance_estimator(self) -> Callable[[Matrix], Array]:
        """The replicates' own. A bootstrap's is ``variance_form`` only on average."""
        return self._estimate

    def _estimate(self, totals: Matrix) -> Array:
        return gram(self.deviations(self.totals(totals), totals.T @ self.unit_weights), self.scales)

    def variance_form(self) -> Form:
        if self.base is not None:
            return Resampling.of(self.base).primary_units().variance_form()
        own = [  # the replicate variance of each unit's own weight
            self.scales @ self.deviations(self.weights[rows].T, self.unit_weights[rows]) ** 2
            for rows in row_slices(*self.weights.shape)
        ]
        return Operator(self._estimate, np.concatenate(own))

    def variance(self, totals: Matrix) -> Array:
        return self._made_from.variance(totals)

    def sum_of_squares(self) -> SumOfSquares:
        return self._made_from.sum_of_squares()
