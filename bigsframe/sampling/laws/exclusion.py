"""The probability that a set of units is missed, and the covariances that follow from it.

An *atom* is what a scheme really draws: a unit, a cluster of units, or a stretch of baseline.
An *event* says that some atoms are missed and, optionally, that one other is drawn. A motif
goes unobserved in an event of the first kind, and a link is prioritised in one of the second.

Draw 2 of 4 units at random. A motif with ancestors {1, 2} is missed in one sample of the six, and
so is one with {2, 3}. No sample misses both, so their inclusions have covariance 0 - 1/36.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from bigsframe.arrays import Array, Sparse, divide, with_data
from bigsframe.codes import distinct_rows, sum_by
from bigsframe.pairs.kernel import DRAWN, MISSED, Kernel, Overlap, QuadraticForm
from bigsframe.pairs.sums import PairSum
from bigsframe.sparse import entry_rows, from_entries, from_ordered, pattern

_LARGEST_LOG = 700


class Events(Protocol):
    @property
    def probability(self) -> Array: ...

    @property
    def complement(self) -> Array:
        """One minus the probability, to full precision."""

    def covariance(self, estimate: bool, expand: bool = True) -> QuadraticForm:
        """The covariance of Σ value × indicator, or its estimate from the items seen."""

    def never_together(self) -> bool:
        """Whether a pair of these sets is never reached together, beyond what the scheme says."""


class ExclusionLaw(Protocol):
    def events(self, missed: Sparse, drawn: Array | None = None) -> Events:
        """One event per row of a 0/1 array over the units."""


@dataclass(frozen=True, eq=False)
class AtomLaw(ABC):
    """A law with a closed form."""

    cover: Sparse | None  # units by atoms; None where they are the same

    def events(self, missed: Sparse, drawn: Array | None = None) -> Events:
        if self.cover is not None:
            missed = pattern(missed @ self.cover)
            drawn = None if drawn is None else self.cover.indices[drawn]
        sets = with_data(missed, np.full(missed.nnz, MISSED, np.int32))
        if drawn is not None:
            sets = sets + from_ordered(np.arange(len(drawn)), drawn, sets.shape, np.int32(DRAWN))
        return self.over_atoms(sets, drawn)

    @abstractmethod
    def over_atoms(self, sets: Sparse, drawn: Array | None) -> AtomEvents: ...


class AtomEvents(ABC):
    """Subclasses give each event's log probability and each pair's log ratio to independence."""

    classes: Array
    reach: Sparse
    atom_type: Array | None = None

    def __init__(self, law: AtomLaw, sets: Sparse, drawn: Array | None, logs: Array) -> None:
        self.law, self.sets, self.drawn = law, sets, drawn
        contradictory = np.flatnonzero(sets.data == MISSED + DRAWN)
        logs[np.searchsorted(sets.indptr, contradictory, side="right") - 1] = -np.inf
        self.log_probability = logs

    @abstractmethod
    def log_ratio(self, left: Array, right: Array, overlap: Overlap) -> Array:
        """log Pr(both) / (Pr(left) Pr(right)), for events that can each occur."""

    def both_drawn(self, left: Array, right: Array, same: Array | bool) -> Array:
        """The joint inclusion probability of the atoms that two events need drawn."""
        raise AssertionError("This law has no events that need an atom drawn.")

    @cached_property
    def probability(self) -> Array:
        return np.exp(self.log_probability)

    @cached_property
    def complement(self) -> Array:
        return -np.expm1(self.log_probability)

    def never_together(self) -> bool:
        return False

    def covariance(self, estimate: bool, expand: bool = True) -> QuadraticForm:
        events, grouping = self.distinct()
        rows = np.arange(grouping.shape[0])
        diagonal = events.probability * events.complement
        if estimate:
            seen = events.complement if self.drawn is None else events.both_drawn(rows, rows, True)
            diagonal = divide(diagonal, seen)
        kernel = events.kernel(diagonal, partial(events.pair, estimate))
        return PairSum(events.quickened(kernel, estimate), grouping, expand)

    def quickened(self, kernel: Kernel, estimate: bool) -> Kernel:
        """The kernel with any shortcut that this law has for disjoint pairs."""
        return kernel

    def distinct(self, impossible_too: bool = False) -> tuple[AtomEvents, Sparse]:
        """The different events that can occur, and the array that adds rows into them."""
        rows = np.flatnonzero((self.probability > 0) | impossible_too)
        everything = len(rows) == len(self.probability)
        codes, first = distinct_rows(self.sets if everything else self.sets[rows])
        grouping = from_entries(codes, rows, (len(first), len(self.probability)))
        drawn = None if self.drawn is None else self.drawn[rows[first]]
        return self.law.over_atoms(self.sets[rows[first]], drawn), grouping

    def kernel(self, diagonal: Array, coefficient: partial[Array]) -> Kernel:
        return Kernel(
            self.sets, self.drawn, self.classes, self.reach, self.atom_type, diagonal, coefficient
        )

    def pair_covariance(self, left: Array, right: Array, overlap: Overlap) -> Array:
        known = overlap.log_ratio
        ratio = self.log_ratio(left, right, overlap) if known is None else known
        excess = np.where(overlap.clash, -1.0, np.expm1(np.minimum(ratio, _LARGEST_LOG)))
        return self.probability[left] * (self.probability[right] * excess)

    def pair(self, estimate: bool, left: Array, right: Array, overlap: Overlap) -> Array:
        covariance = self.pair_covariance(left, right, overlap)
        if not estimate:
            return covariance
        if self.drawn is not None:
            return divide(covariance, self.both_drawn(left, right, overlap.same))
        return divide(covariance, self.complement[left] * self.complement[right] + covariance)

    @staticmethod
    def missed_total(sets: Sparse, value_by_atom: Array) -> Array:
        """The sum of a value over the atoms that each event needs missed."""
        missed = sets.data >= MISSED
        return sum_by(entry_rows(sets)[missed], value_by_atom[sets.indices[missed]], sets.shape[0])
