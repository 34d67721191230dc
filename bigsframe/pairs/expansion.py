"""Overlaps among small sets, by totals over their shared subsets.

A coefficient f(O) that depends on the overlap O is the sum, over the subsets S of O, of its
alternating differences g(S). So the sum over pairs is a sum over subsets S of products of
totals among the sets that contain S, whatever the number of pairs. ``bigsframe.pairs`` has a
worked example.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from bigsframe.arrays import Array, Matrix, Sparse, with_data
from bigsframe.codes import compress, ragged_ranges, repeated, representatives, sum_by
from bigsframe.pairs.blocks import row_blocks, row_work
from bigsframe.pairs.kernel import DRAWN, Kernel, Overlap
from bigsframe.sparse import entry_rows, from_entries, from_ordered, lookup

LARGEST_SET = 10
MOST_SUBSETS = 50_000_000
MOST_CLASS_PAIRS = 20_000_000


def choose(kernel: Kernel, work: Array) -> Array:
    """The sets that are cheaper to expand than to pair off, within the memory limits."""
    sets = kernel.sets
    if kernel.atom_type is None:
        return np.zeros(sets.shape[0], bool)
    users = np.bincount(sets.indices, minlength=sets.shape[1]).astype(float)
    size = with_data(sets, np.ones(sets.nnz, np.int32)) @ (users > 1)
    subsets = 2.0 ** np.minimum(size, LARGEST_SET + 1)
    chosen = (size <= LARGEST_SET) & (subsets <= 4 * work)
    affordable = np.cumsum(sum_by(size[chosen], subsets[chosen], LARGEST_SET + 1)) <= MOST_SUBSETS
    chosen &= size < affordable.sum()
    small = np.unique(kernel.classes[chosen])
    classes = np.bincount(kernel.reach[small].indices, minlength=kernel.reach.shape[1])
    pairs = np.minimum(sum_by(kernel.atom_type, users**2, len(classes)), (2.0 * classes) ** 2)
    return chosen if pairs.sum() <= MOST_CLASS_PAIRS else np.zeros_like(chosen)


@dataclass(frozen=True)
class Level:
    """The shared subsets of one size. A cell is the sets of one context that hold one subset."""

    cells: Sparse  # sets by cells
    subset: Array  # per cell
    context: Array  # per cell: a class, the subset's types, and where in it the DRAWN atom is
    differences: Sparse  # contexts by contexts
    own: Array  # per set: what its pairing with itself adds here

    def __call__(self, values: Matrix) -> Array:
        width = values.shape[1]
        totals = scipy.sparse.coo_array(self.cells.T @ values)
        place = self.context[totals.row] * width + totals.col
        shape = (int(self.subset.max()) + 1, self.differences.shape[0] * width)
        wide = from_entries(self.subset[totals.row], place, shape, totals.data)
        tall = wide.T.tocsr()
        total = np.zeros(width * width)
        for rows in row_blocks(np.arange(shape[1]), row_work(tall), shape[1]):
            product = tall[rows] @ wide
            left, first = np.divmod(rows[entry_rows(product)], width)
            right, second = np.divmod(product.indices, width)
            terms = product.data * lookup(self.differences, left, right)
            total += sum_by(first * width + second, terms, len(total))
        return total.reshape(width, width)


class _SubsetOverlap(Overlap):
    """The overlap that is some positions of a subset."""

    def __init__(
        self, classes: Array, types: Array, flags: tuple[Array, Array], kept: tuple[int, ...]
    ) -> None:
        self.classes, self.types, self.shared = classes, types[:, list(kept)], len(kept)
        holds = np.isin(np.arange(-1, types.shape[1]), kept)
        left, right = holds[flags[0] + 1], holds[flags[1] + 1]
        self.same = left & (flags[0] == flags[1])
        self.clash = (left | right) & ~self.same

    def of_type(self, type_by_class: Array) -> Any:
        return (self.types == type_by_class[self.classes][:, None]).sum(axis=1)


def levels(kernel: Kernel, chosen: Array) -> Iterator[Level]:
    """Subsets of growing size; one that a single set holds is not extended."""
    if kernel.atom_type is None or not chosen.any():
        return
    sets, types = _shared_by_type(kernel.sets, chosen, kernel.atom_type)
    owner, n_types = entry_rows(sets), int(types.max(initial=0)) + 1
    entry, key = np.arange(sets.nnz), sets.indices.astype(np.int64)
    signature, flag = np.zeros(sets.nnz, np.int64), np.full(sets.nnz, -1, np.int8)
    signatures = np.zeros((1, 0), int)
    for size in itertools.count(1):
        shared, subset = repeated(key)
        if not len(shared):
            return
        entry = entry[shared]
        flag = np.where(sets.data[entry] == DRAWN, np.int8(size - 1), flag[shared])
        before, last = signature[shared], types[sets.indices[entry]]
        signature, count = compress(before * n_types + last)
        first = representatives(signature, count)
        signatures = np.column_stack([signatures[before[first]], last[first]])
        yield _level(kernel, owner[entry], subset, signature, flag, signatures)

        source, entry = ragged_ranges(entry + 1, sets.indptr[owner[entry] + 1] - entry - 1)
        key = subset[source] * sets.shape[1] + sets.indices[entry]
        signature, flag = signature[source], flag[source]


def _shared_by_type(sets: Sparse, chosen: Array, atom_type: Array) -> tuple[Sparse, Array]:
    """The chosen sets' shared atoms, renumbered so that each row is in order of type."""
    owner = entry_rows(sets)
    kept = chosen[owner]
    kept &= (np.bincount(sets.indices[kept], minlength=sets.shape[1]) > 1)[sets.indices]
    order = np.argsort(atom_type, kind="stable")
    number = np.empty_like(order)
    number[order] = np.arange(len(order))
    shared = from_ordered(owner[kept], number[sets.indices[kept]], sets.shape, sets.data[kept])
    shared.sort_indices()
    return shared, atom_type[order]


def _level(
    kernel: Kernel, item: Array, subset: Array, signature: Array, flag: Array, signatures: Array
) -> Level:
    size, n_items = signatures.shape[1], kernel.sets.shape[0]
    context = (kernel.classes[item] * len(signatures) + signature) * (size + 1) + flag + 1
    context, n_contexts = compress(context)
    cell, n_cells = compress(subset * n_contexts + context)
    first, example = representatives(cell, n_cells), representatives(context, n_contexts)
    present = from_entries(subset[first], context[first], (int(subset.max()) + 1, n_contexts))
    pairs = scipy.sparse.triu(present.T @ present, format="coo")
    left, right = example[pairs.row], example[pairs.col]
    types, flags = signatures[signature[left]], (flag[left], flag[right])
    values = _differences(kernel, item[left], item[right], types, flags)
    upper = from_entries(pairs.row, pairs.col, (n_contexts, n_contexts), values)
    return Level(
        cells=from_ordered(item, cell, (n_items, n_cells)),
        subset=subset[first],
        context=context[first],
        differences=scipy.sparse.csr_array(upper + scipy.sparse.triu(upper, 1).T),
        own=sum_by(item, upper.diagonal()[context], n_items),
    )


def _differences(
    kernel: Kernel, left: Array, right: Array, types: Array, flags: tuple[Array, Array]
) -> Array:
    size, total = types.shape[1], np.zeros(len(left))
    for count in range(size + 1):
        for kept in itertools.combinations(range(size), count):
            overlap = _SubsetOverlap(kernel.classes[left], types, flags, kept)
            total += (-1) ** (size - count) * kernel.coefficient(left, right, overlap)
    return total
