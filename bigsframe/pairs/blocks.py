"""Visiting the pairs of sets that overlap, in blocks of bounded memory."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from bigsframe.arrays import Array, Sparse, with_data
from bigsframe.pairs.kernel import DRAWN, Kernel, Overlap
from bigsframe.progress import track
from bigsframe.sparse import entry_rows, from_ordered

BLOCK_PAIRS = 1_000_000
_FIELD = 30  # bits per count, when one integer product holds three counts

Block = tuple[Array, Sparse]  # some rows, and their coefficients with all later rows


def ones(matrix: Sparse) -> Sparse:
    return with_data(matrix, np.ones(matrix.nnz))


def row_work(matrix: Sparse) -> Array:
    """The multiplications that each row adds to the product with the transpose."""
    return ones(matrix) @ np.bincount(matrix.indices, minlength=matrix.shape[1]).astype(float)


def row_blocks(rows: Array, work: Array, width: int, label: str = "Pairs") -> Iterator[Array]:
    """Split rows so that each block's product has a bounded number of entries."""
    filled = np.cumsum(np.minimum(work, width)) // BLOCK_PAIRS
    blocks = np.split(rows, np.flatnonzero(np.diff(filled)) + 1) if len(rows) else []
    yield from track(blocks, len(blocks), label)


def disjoint_blocks(kernel: Kernel, example: Array) -> Iterator[Block]:
    """The coefficients between different classes, as if no sets overlapped."""
    reach = ones(kernel.reach)
    ours, theirs = kernel.log_ratios or (reach, reach.T.tocsr())
    size = reach.shape[0]
    covered = np.zeros(size, bool) if kernel.smooth is None else kernel.smooth.covered
    for rows in row_blocks(np.flatnonzero(~covered), row_work(reach)[~covered], size):
        start = 0 if covered.any() else rows[0]
        product = ours[rows] @ theirs[:, start:]
        left, right = entry_rows(product), product.indices + start
        later = np.flatnonzero((right > rows[left]) | covered[right])
        left, right, disjoint = left[later], right[later], Overlap()
        if kernel.log_ratios is not None:
            disjoint.log_ratio = product.data[later]
        values = kernel.coefficient(example[rows][left], example[right], disjoint)
        yield rows, from_ordered(left, right, (len(rows), size), values)


class _ProductOverlap(Overlap):
    """Overlaps read off a sparse product of some sets with all of them."""

    def __init__(self, kernel: Kernel, rows: Array, transpose: Sparse, place: Array) -> None:
        self.kernel, self.rows, self.transpose = kernel, rows, transpose
        self.sets = _with_roles(kernel.sets[rows])
        product = self.sets @ transpose
        left = entry_rows(product)
        self.later = np.flatnonzero(place[product.indices] > place[rows][left])
        self.left, self.right = left[self.later], product.indices[self.later]
        counts = product.data[self.later]
        if kernel.drawn is None:
            self.shared = counts
        else:
            mask = (1 << _FIELD) - 1
            self.same, self.clash = counts >> 2 * _FIELD > 0, counts >> _FIELD & mask > 0
            self.shared = (counts & mask) + self.same

    @cached_property
    def _plain_transpose(self) -> Sparse:
        return with_data(self.transpose, np.ones(self.transpose.nnz, complex))

    def _sum(self, value_by_entry: Array) -> Array:
        # SciPy drops zeros from a product. A real part of one keeps every pair in its place.
        product = with_data(self.sets, 1 + 1j * value_by_entry) @ self._plain_transpose
        return product.data.imag[self.later]

    def of_type(self, type_by_class: Array) -> Any:
        assert self.kernel.atom_type is not None
        wanted = type_by_class[self.kernel.classes[self.rows]][entry_rows(self.sets)]
        return self._sum(self.kernel.atom_type[self.sets.indices] == wanted).astype(int)

    def total(self, value_by_atom: Array) -> Any:
        return self._sum(value_by_atom[self.sets.indices])


def _with_roles(sets: Sparse) -> Sparse:
    return with_data(sets, np.where(sets.data == DRAWN, np.int64(1) << _FIELD, np.int64(1)))


def overlap_blocks(kernel: Kernel, rows: Array, work: Array) -> Iterator[Block]:
    """What overlap adds to the coefficient, for each pair with a set among ``rows``."""
    if not len(rows):
        return
    size = kernel.sets.shape[0]
    place = np.full(size, size)
    place[rows] = np.arange(len(rows))
    transpose = _with_roles(kernel.sets).T.tocsr()
    for block in row_blocks(rows, work[rows], size):
        overlap = _ProductOverlap(kernel, block, transpose, place)
        left, right = block[overlap.left], overlap.right
        values = kernel.coefficient(left, right, overlap)
        values = values - kernel.coefficient(left, right, Overlap())
        yield block, from_ordered(overlap.left, right, (len(block), size), values)
