"""The quadratic form of a kernel: all pairs as if disjoint, corrected for their overlaps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from bigsframe.arrays import Array, Matrix, Sparse, add_covariances, dense, gram, times
from bigsframe.codes import representatives
from bigsframe.errors import TooLargeError
from bigsframe.pairs import expansion
from bigsframe.pairs.blocks import Block, disjoint_blocks, overlap_blocks, row_work
from bigsframe.pairs.kernel import Kernel, Overlap
from bigsframe.sparse import membership

MOST_PAIRS = 10**10
QUICK_PAIRS = 2 * 10**8
_REMEMBERED_PAIRS = 10**7
_quick: ContextVar[bool] = ContextVar("quick", default=False)


class SlowError(Exception):
    """Inside ``only_quick_sums``, a sum that could be done but would take minutes."""


@contextmanager
def only_quick_sums() -> Iterator[None]:
    """For printing, which should never start a long calculation."""
    token = _quick.set(True)
    try:
        yield
    finally:
        _quick.reset(token)


def refuse_beyond_limit(pairs: float) -> None:
    if pairs > MOST_PAIRS:
        raise TooLargeError(
            f"The exact variance would visit about {pairs:.1e} pairs of motifs or links; the limit "
            f'is {MOST_PAIRS:.0e}. Use weights="multiplicity" or "pida", whose variances take '
            "linear time."
        )
    if pairs > QUICK_PAIRS and _quick.get():
        raise SlowError


class PairSum:
    """The sum of coefficient × value × value over all ordered pairs of sets.

    ``grouping`` adds the caller's rows into the kernel's sets.
    ``variances`` needs ``expand=False``.
    """

    def __init__(self, kernel: Kernel, grouping: Sparse, expand: bool = True) -> None:
        self._kernel, self._grouping = kernel, grouping
        self._example = representatives(kernel.classes, kernel.reach.shape[0])
        self._classes = membership(kernel.classes, len(self._example)).T
        self._work = row_work(kernel.sets)
        expanded = expansion.choose(kernel, self._work) & expand
        size = np.diff(kernel.sets.indptr)
        paired = np.flatnonzero(~expanded & (self._work > size))
        self._paired = paired[np.argsort(-size[paired], kind="stable")]

        width = np.maximum(np.diff(kernel.reach.indptr), 1)
        pairs = self._work[paired] @ width[kernel.classes[paired]]
        visited = np.ones(len(width), bool) if kernel.smooth is None else ~kernel.smooth.covered
        pairs += np.minimum(row_work(kernel.reach), len(width)) @ (width * visited)
        refuse_beyond_limit(float(pairs))

        self._levels = list(expansion.levels(kernel, expanded))
        self._within_class = kernel.coefficient(self._example, self._example, Overlap())
        self._counted_already = self._within_class[kernel.classes]
        self._within_class = self._within_class * visited
        for level in self._levels:
            self._counted_already += level.own
        self._remembered: list[Iterable[Block]] | None = None
        if pairs <= _REMEMBERED_PAIRS:
            self._remembered = [list(blocks) for blocks in self._blocks()]

    def _blocks(self) -> list[Iterable[Block]]:
        return self._remembered or [
            disjoint_blocks(self._kernel, self._example),
            overlap_blocks(self._kernel, self._paired, self._work),
        ]

    def __call__(self, values: Matrix) -> Array:
        values = times(self._grouping, values)
        totals = times(self._classes, values)
        parts = [
            gram(values, self._kernel.diagonal),
            gram(values, -self._counted_already),
            gram(totals, self._within_class),
            *(level(values) for level in self._levels),
            *([self._kernel.smooth(totals)] if self._kernel.smooth else []),
        ]
        for blocks, held in zip(self._blocks(), (totals, values), strict=True):
            parts.append(np.zeros_like(parts[0]))
            for rows, coefficients in blocks:
                parts[-1] += 2 * dense(held[rows].T @ (coefficients @ held))
        return add_covariances(*parts)

    def variances(self, values: Array) -> Array:
        assert not self._levels
        values = self._grouping @ values
        totals = self._classes @ values
        own = self._kernel.diagonal - self._counted_already
        total = np.einsum("i,ij,ij->j", own, values, values)
        total += np.einsum("i,ij,ij->j", self._within_class, totals, totals)
        if self._kernel.smooth:
            total += self._kernel.smooth.variances(totals)
        for blocks, held in zip(self._blocks(), (totals, values), strict=True):
            for rows, coefficients in blocks:
                total += 2 * np.einsum("ij,ij->j", held[rows], coefficients @ held)
        return total
