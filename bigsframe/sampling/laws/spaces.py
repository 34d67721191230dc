"""The samples that a scheme can give: counting them, listing them, and moving among them.

Each method looks at the samples that add counts on some ``free`` atoms to ``fixed`` counts.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from bigsframe.arrays import Array, Sparse
from bigsframe.codes import sum_by

Move = list[tuple[int, int]]  # positions among the free atoms, and changes to their counts
Proposer = Callable[[Array, np.random.Generator], Move]


@dataclass(frozen=True, eq=False)
class SampleSpace(ABC):
    cover: Sparse | None  # units by atoms; None where they are the same

    @property
    def replaces(self) -> bool:
        """Whether an atom can be drawn more than once."""
        return False

    def to_units(self, counts: Array) -> Array:
        return counts if self.cover is None else self.cover @ counts

    @abstractmethod
    def count(self, free: Array, fixed: Array) -> float: ...

    @abstractmethod
    def samples(self, free: Array, fixed: Array) -> tuple[Array, Array]:
        """Counts (free atoms by samples), and numbers proportional to their probabilities."""

    def proposer(self, free: Array) -> Proposer | None:
        """Moves that are reversible under the design; None where the samples are a given list."""
        return None


def _choices(size: int, picks: int, replace: bool = False) -> Array:
    """Every way to make some picks, as columns of counts."""
    choose = itertools.combinations_with_replacement if replace else itertools.combinations
    chosen = np.array(list(choose(range(size), picks)), dtype=int)
    counts = np.zeros((size, len(chosen)), np.int32)
    np.add.at(counts, (chosen, np.arange(len(chosen))[:, None]), 1)
    return counts


@dataclass(frozen=True, eq=False)
class StratifiedSpace(SampleSpace):
    stratum: Array
    sample_size: Array

    def _sizes(self, free: Array, fixed: Array) -> tuple[Array, Array]:
        needed = self.sample_size - sum_by(self.stratum, fixed, len(self.sample_size))
        return np.bincount(self.stratum[free], minlength=len(self.sample_size)), needed.astype(int)

    def count(self, free: Array, fixed: Array) -> float:
        with np.errstate(over="ignore"):
            return float(np.prod(scipy.special.comb(*self._sizes(free, fixed))))

    def samples(self, free: Array, fixed: Array) -> tuple[Array, Array]:
        available, needed = self._sizes(free, fixed)
        counts = (needed == available)[self.stratum[free]].astype(np.int32)[:, None]
        for stratum in np.flatnonzero((needed > 0) & (needed < available)):
            choices, so_far = _choices(available[stratum], needed[stratum]), counts.shape[1]
            counts = np.repeat(counts, choices.shape[1], axis=1)
            counts[self.stratum[free] == stratum] = np.tile(choices, so_far)
        return counts, np.ones(counts.shape[1])

    def proposer(self, free: Array) -> Proposer:
        stratum = self.stratum[free]
        order, sizes = np.argsort(stratum, kind="stable"), np.bincount(stratum)
        starts = np.cumsum(sizes) - sizes

        def swap(state: Array, rng: np.random.Generator) -> Move:
            drawn = np.flatnonzero(state > 0)
            old = drawn[rng.integers(len(drawn))]
            new = order[starts[stratum[old]] + rng.integers(sizes[stratum[old]])]
            return [] if state[new] else [(old, -1), (new, 1)]

        return swap


@dataclass(frozen=True, eq=False)
class PoissonSpace(SampleSpace):
    probability: Array

    def count(self, free: Array, fixed: Array) -> float:
        return 2.0 ** min(int((self.probability[free] < 1).sum()), 1000)

    def samples(self, free: Array, fixed: Array) -> tuple[Array, Array]:
        probability = self.probability[free][:, None]
        uncertain = np.flatnonzero(probability < 1)
        counts = np.ones((len(free), 2 ** len(uncertain)), np.int32)
        counts[uncertain] = np.arange(counts.shape[1]) >> np.arange(len(uncertain))[:, None] & 1
        return counts, np.where(counts, probability, 1 - probability).prod(axis=0)

    def proposer(self, free: Array) -> Proposer:
        def redraw(state: Array, rng: np.random.Generator) -> Move:
            at = int(rng.integers(len(free)))
            return [(at, int(rng.random() < self.probability[free[at]]) - int(state[at]))]

        return redraw


@dataclass(frozen=True, eq=False)
class DrawSpace(SampleSpace):
    probability: Array
    draws: int

    @property
    def replaces(self) -> bool:
        return True

    def count(self, free: Array, fixed: Array) -> float:
        left = self.draws - fixed.sum()
        return float(scipy.special.comb(len(free) + left - 1, left)) if left else 1.0

    def samples(self, free: Array, fixed: Array) -> tuple[Array, Array]:
        counts = _choices(len(free), int(self.draws - fixed.sum()), replace=True)
        log_factorials = scipy.special.gammaln(counts + 1).sum(axis=0)
        logs = np.log(self.probability[free]) @ counts - log_factorials
        return counts, np.exp(logs - logs.max())

    def proposer(self, free: Array) -> Proposer:
        edges = np.cumsum(self.probability[free])

        def redraw(state: Array, rng: np.random.Generator) -> Move:
            old = np.searchsorted(np.cumsum(state), rng.integers(state.sum()), side="right")
            new = np.searchsorted(edges, rng.random() * edges[-1])
            return [(int(old), -1), (int(new), 1)]

        return redraw


@dataclass(frozen=True, eq=False)
class ListedSpace(SampleSpace):
    listed: Array  # units by samples
    probabilities: Array

    def _fits(self, free: Array, fixed: Array) -> Array:
        return np.delete(self.listed == fixed[:, None], free, axis=0).all(axis=0)

    def count(self, free: Array, fixed: Array) -> float:
        return float(self._fits(free, fixed).sum())

    def samples(self, free: Array, fixed: Array) -> tuple[Array, Array]:
        fits = self._fits(free, fixed)
        return self.listed[free][:, fits], self.probabilities[fits]
