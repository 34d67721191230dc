"""Exclusion probabilities under stratified simple random sampling.

In a stratum of M atoms with m drawn, t given atoms are drawn and u others missed with
probability (m)_t (M - m)_u / (M)_{t+u}, in falling factorials. Its logarithm is kept as
t log(m/M) + u log(1 - m/M) plus a small remainder. The first two terms cancel exactly in a
covariance, so the remainder alone carries it, to full precision at any M.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bigsframe.arrays import Array, Sparse, divide
from bigsframe.codes import compress, distinct_rows, ragged_ranges, representatives, sum_by
from bigsframe.pairs.kernel import MISSED, Kernel, Overlap
from bigsframe.sampling.laws.exclusion import AtomEvents, AtomLaw
from bigsframe.sparse import entry_rows, from_entries, lookup, membership

_DENSE_ENTRIES = 20_000_000


@dataclass(frozen=True, eq=False)
class StratifiedLaw(AtomLaw):
    stratum: Array  # per atom
    population_size: Array  # per stratum
    sample_size: Array

    def over_atoms(self, sets: Sparse, drawn: Array | None) -> AtomEvents:
        return _StratifiedEvents(self, sets, drawn)

    def remainders(self, longest: int) -> Array:
        """The remainder by t (0 to 2), stratum and u; minus infinity for what cannot happen."""
        size, sample_size = self.population_size[:, None], self.sample_size[:, None]
        u = np.arange(longest + 1.0)
        possible = u <= size - sample_size
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.log1p(-sample_size * u / ((size - u) * (size - sample_size)))
            none = np.zeros(possible.shape)
            none[:, 1:] = np.cumsum(steps[:, :-1], axis=1)
            one = none - np.log1p(-u / size)
            two = one + np.log1p(-1 / sample_size) - np.log1p(-(u + 1) / size)
        tables = np.stack([none, one, two])
        return np.where(possible & (np.arange(3)[:, None, None] <= sample_size), tables, -np.inf)


class _StratifiedEvents(AtomEvents):
    """A class is a count, per stratum, of the atoms to be missed and drawn."""

    def __init__(self, law: StratifiedLaw, sets: Sparse, drawn: Array | None) -> None:
        self.atom_type, self._strata = law.stratum, len(law.population_size)
        self.classes, self.reach = _classify(sets, law.stratum, self._strata)
        self._fraction = law.sample_size / law.population_size
        self._second = divide(law.sample_size - 1, law.population_size - 1)
        self._log_in = np.log(np.where(law.sample_size > 0, self._fraction, 1))
        self._log_out = np.log1p(-np.where(self._fraction < 1, self._fraction, 0))
        missed, needed = np.divmod(self.reach.data, MISSED)
        self._table = law.remainders(2 * int(missed.max(initial=0)))
        small = self.reach.shape[0] * self._strata <= _DENSE_ENTRIES
        self._counts = self.reach.toarray() if small else self.reach

        stratum = self.reach.indices
        logs = self._table[needed, stratum, missed]
        logs = logs + missed * self._log_out[stratum] + needed * self._log_in[stratum]
        by_class = sum_by(entry_rows(self.reach), logs, self.reach.shape[0])
        super().__init__(law, sets, drawn, by_class[self.classes])

    def log_ratio(self, left: Array, right: Array, overlap: Overlap) -> Array:
        left, right = self.classes[left], self.classes[right]
        if self._strata == 1:
            counts = self.reach.toarray()[:, 0]
            return self._in_stratum(0, counts[left], counts[right], overlap.shared, overlap.same)
        total = np.zeros(len(left))
        starts, width = self.reach.indptr[:-1], np.diff(self.reach.indptr)
        for slot in range(int(width[left].max(initial=0))):
            entry = np.minimum(starts + slot, self.reach.nnz - 1)
            stratum_by_class = np.where(slot < width, self.reach.indices[entry], -1)
            pairs = np.flatnonzero((slot < width)[left])
            theirs = lookup(self._counts, right[pairs], stratum_by_class[left[pairs]])
            pairs, theirs = pairs[theirs > 0], theirs[theirs > 0]
            ours = self.reach.data[entry][left[pairs]]
            shared = np.broadcast_to(overlap.of_type(stratum_by_class), len(left))[pairs]
            same = np.broadcast_to(overlap.same, len(left))[pairs] & (ours % MISSED == 1)
            stratum = stratum_by_class[left[pairs]]
            total[pairs] += self._in_stratum(stratum, ours, theirs, shared, same)
        return total

    def quickened(self, kernel: Kernel, estimate: bool) -> Kernel:
        """A log ratio adds up over strata, so one sparse product gives it for every pair."""
        if self._strata == 1 or not self.reach.nnz:
            return kernel
        owner, stratum, count = entry_rows(self.reach), self.reach.indices, self.reach.data
        base = int(count.max()) + 1
        kinds, kind = np.unique(stratum * np.int64(base) + count, return_inverse=True)
        starts, ends = (np.searchsorted(kinds // base, stratum, side) for side in ("left", "right"))
        entry, other = ragged_ranges(starts, ends - starts)
        none = np.zeros(len(entry), int)
        ratios = self._in_stratum(stratum[entry], kinds[other] % base, count[entry], none, none)
        shape = (self.reach.shape[0], len(kinds))
        ours = from_entries(owner, kind, shape)
        theirs = from_entries(other, owner[entry], shape[::-1], ratios)
        return replace(kernel, log_ratios=(ours, theirs))

    def _in_stratum(
        self, stratum: Array | int, ours: Array, theirs: Array, shared: Array, same: Array
    ) -> Array:
        table, length = self._table.ravel(), self._table.shape[2]
        plane, start = self._strata * length, stratum * length

        def remainder(counts: Array) -> Array:
            return table[(counts & 1) * plane + start + (counts >> 1)]

        both_missed = np.subtract(shared, same, dtype=int)
        missed = np.maximum((ours >> 1) + (theirs >> 1) - both_missed, 0)
        needed = (ours & 1) + (theirs & 1) - same
        together = table[needed * plane + start + missed]
        ratio = together - remainder(ours) - remainder(theirs)
        return ratio - both_missed * self._log_out[stratum] - same * self._log_in[stratum]

    def both_drawn(self, left: Array, right: Array, same: Array | bool) -> Array:
        assert self.drawn is not None and self.atom_type is not None
        ours, theirs = self.atom_type[self.drawn[left]], self.atom_type[self.drawn[right]]
        second = np.where(ours == theirs, self._second[theirs], self._fraction[theirs])
        return self._fraction[ours] * np.where(same, 1.0, second)


def _classify(sets: Sparse, stratum: Array, strata: int) -> tuple[Array, Sparse]:
    """Each set's class, and each class's counts: twice the atoms missed, plus those drawn."""
    if strata > 1:
        counts = sets @ membership(stratum, strata).astype(np.int64)
        classes, first = distinct_rows(counts)
        return classes, counts[first]
    totals = sets.sum(axis=1)
    classes, size = compress(totals)
    values = totals[representatives(classes, size)]
    rows = np.flatnonzero(values)
    return classes, from_entries(rows, np.zeros_like(rows), (size, 1), values[rows])
