"""Building sparse matrices, and reading their entries."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy

from bigsframe.arrays import Array, Matrix, Sparse, dense, summed, with_data


def from_entries(rows: Array, columns: Array, shape: tuple[int, int], values: Any = 1.0) -> Sparse:
    """A CSR array from coordinates; repeated coordinates add up."""
    data = np.broadcast_to(values, len(rows))
    # SciPy 1.13.0's csr_array, given coordinates, neither sorts them nor adds up repeats.
    return scipy.sparse.coo_array((data, (rows, columns)), shape=shape).tocsr()


def from_ordered(rows: Array, columns: Array, shape: tuple[int, int], values: Any = 1.0) -> Sparse:
    """The same for distinct coordinates that come in order of row, and so need no sorting."""
    starts = np.append(0, np.cumsum(np.bincount(rows, minlength=shape[0])))
    data = np.full(len(rows), values) if np.isscalar(values) else values
    return scipy.sparse.csr_array((data, narrow(columns), narrow(starts)), shape=shape)


def narrow(positions: Array) -> Array:
    """In 32 bits where they fit, which halves the memory of a large sparse array's indices."""
    return positions.astype(np.int32, copy=False) if positions.max(initial=0) < 2**31 else positions


def in_rows(filled: Array, columns: list[Array], values: list[Array], width: int) -> Sparse:
    """A CSR array in which each filled row has one entry from each list, in order of column."""
    index = np.int32 if max(len(filled) * len(columns), width) < 2**31 else np.int64
    starts = np.zeros(len(filled) + 1, index)
    np.cumsum(filled, out=starts[1:])
    entries = (np.stack(values, axis=1).ravel(), np.stack(columns, axis=1, dtype=index).ravel())
    return scipy.sparse.csr_array((*entries, starts * len(columns)), shape=(len(filled), width))


def regroup(matrix: Sparse, codes: Array, size: int) -> Sparse:
    """How many entries each row has in each group of columns."""
    rows, columns, shape = entry_rows(matrix), codes[matrix.indices], (matrix.shape[0], size)
    if math.prod(shape) > matrix.nnz:
        return from_entries(rows, columns, shape)
    counts = np.bincount(rows * size + columns, minlength=math.prod(shape))  # with no sorting
    return scipy.sparse.csr_array(counts.reshape(shape).astype(float))


def membership(codes: Array, size: int) -> Sparse:
    """The indicator matrix with one row per code and ``size`` columns."""
    n = len(codes)
    return scipy.sparse.csr_array((np.ones(n), codes, np.arange(n + 1)), shape=(n, size))


def identity(size: int) -> Sparse:
    return membership(np.arange(size), size)


def pattern(matrix: Sparse) -> Sparse:
    """Ones wherever a sparse array has an entry."""
    matrix = scipy.sparse.csr_array(matrix)
    matrix.sum_duplicates()
    return with_data(matrix, np.ones(matrix.nnz))


def entry_rows(matrix: Sparse) -> Array:
    """The row of each stored entry of a CSR array."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def lookup(matrix: Matrix, rows: Array, columns: Array) -> Array:
    """The entries at pairs of coordinates."""
    if not len(rows):
        return np.zeros(0, matrix.dtype)
    return dense(matrix[rows, columns]).ravel()


def placed(values: Matrix, rows: Array, size: int) -> Matrix:
    """Some rows, given in order, among rows of zeros."""
    return values if len(rows) == size else summed(membership(rows, size).T, values)


def side_by_side(left: Matrix, right: Matrix) -> Matrix:
    """Dense only if both are."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return np.hstack([left, right])
    a, b = (scipy.sparse.csr_array(part) for part in (left, right))
    if np.diff(a.indptr).max(initial=0) > 1 or not np.array_equal(a.indptr, b.indptr):
        return scipy.sparse.csr_array(scipy.sparse.hstack([a, b], format="csr"))
    columns, width = [a.indices, b.indices + a.shape[1]], a.shape[1] + b.shape[1]
    return in_rows(np.diff(a.indptr), columns, [a.data, b.data], width)
