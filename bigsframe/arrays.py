"""Types and small operations for dense, sparse and ragged arrays."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
import scipy  # loads scipy.sparse on first use, which keeps importing this package quick
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = "csr_array[Any, tuple[int, int]]"
Matrix: TypeAlias = "Array | Sparse | csc_array[Any]"  # two-dimensional
AnyMatrix = TypeVar("AnyMatrix", Array, Sparse, Matrix)
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


_BLOCK_ENTRIES = 2**17
_NARROW = 64  # columns
_BAND_ENTRIES = 2**22  # for one thread
_TURNED_ROWS = 5000  # that can be turned round within the cache
_THREADS = 4  # more would wait for memory


def dense(matrix: object) -> Array:
    return cast(Sparse, matrix).toarray() if scipy.sparse.issparse(matrix) else np.asarray(matrix)


def times(left: Matrix, right: Matrix) -> Matrix:
    """A product of two matrices. SciPy's stubs lose the type where either may be sparse."""
    return cast(Matrix, left @ right)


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


def with_data(matrix: Sparse, data: Array) -> Sparse:
    """A CSR array with the same pattern and other values."""
    # SciPy sorts indices in place when it likes, so only sorted ones are safe to share.
    indices = matrix.indices if matrix.has_canonical_format else matrix.indices.copy()
    return scipy.sparse.csr_array((data, indices, matrix.indptr), shape=matrix.shape)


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


def scale_rows(matrix: AnyMatrix, factors: Array) -> AnyMatrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    rows = scipy.sparse.csr_array(matrix)
    return with_data(rows, rows.data * np.repeat(factors, np.diff(rows.indptr)))


def scale_columns(matrix: AnyMatrix, factors: Array) -> AnyMatrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    rows = scipy.sparse.csr_array(matrix)
    return with_data(rows, rows.data * factors[rows.indices])


def gram(matrix: Matrix, weights: Array) -> Array:
    """The weighted cross-product of the columns."""
    rows, width = matrix.shape
    is_thin = not isinstance(matrix, np.ndarray) and (width > _NARROW or matrix.nnz < 2 * rows)
    if is_thin or width == 1 or rows * width <= 8 * _BLOCK_ENTRIES:
        return dense(matrix.T @ scale_rows(matrix, weights))
    matrix = matrix if isinstance(matrix, np.ndarray) else matrix.tocsr()
    total = np.zeros((width, width))
    for part in row_slices(rows, width):  # which stay in the cache, and need no copy of the whole
        block = dense(matrix[part])
        total += block.T @ (block * weights[part, None])
    return total


def _in_bands(work: Callable[[slice], Any], rows: int, width: int) -> list[Any]:
    """Work on bands of rows, in threads. The bands, and so the rounding, depend on shape alone."""
    step = max(_BAND_ENTRIES // max(width, 1), 1)
    if rows <= step:
        return [work(slice(0, rows))]
    bands = [slice(at, min(at + step, rows)) for at in range(0, rows, step)]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _THREADS)) as pool:
        return list(pool.map(work, bands))


def by_row(columns: list[Array]) -> Array:
    """Columns of floats as a matrix in which each row lies together."""
    matrix = np.empty((len(columns[0]), len(columns)))

    def fill(band: slice) -> None:
        for at in range(band.start, band.stop, _TURNED_ROWS):
            part = slice(at, min(at + _TURNED_ROWS, band.stop))
            np.stack([column[part] for column in columns], axis=1, out=matrix[part])

    _in_bands(fill, *matrix.shape)
    return matrix


def crossed(left: Matrix, right: Array) -> Array:
    """``left.T @ right``, for a tall ``right`` that is held by row."""
    rows = left if isinstance(left, np.ndarray) else left.tocsr()
    return reduce(np.add, _in_bands(lambda band: rows[band].T @ right[band], *right.shape))


def row_slices(rows: int, width: int) -> Iterator[slice]:
    step = max(_BLOCK_ENTRIES // max(width, 1), 2048)
    return (slice(start, start + step) for start in range(0, rows, step))


def sum_by(codes: Array, values: Array, size: int) -> Array:
    """Totals by code, as floats even where there are no values."""
    return np.bincount(codes, values, size).astype(float, copy=False)


def divide(top: Any, bottom: Any, otherwise: float = 0.0) -> Array:
    """A quotient, with a stand-in wherever the denominator is zero."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise, dtype=float)
    return np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0))


def ragged_ranges(starts: Array, lengths: Array) -> tuple[Array, Array]:
    """Concatenated ranges, as the range that each element came from and its value."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) + (starts - (np.cumsum(lengths) - lengths))[owner]


def compress(keys: Array) -> tuple[Array, int]:
    """Codes from zero for integer keys, and how many there are."""
    if len(keys) and keys.min() >= 0 and keys.max() < 4 * len(keys):
        seen = np.zeros(int(keys.max()) + 1, bool)
        seen[keys] = True
        numbers = np.cumsum(seen) - 1
        return numbers[keys], int(numbers[-1]) + 1
    codes, distinct = pd.factorize(keys)
    return codes, len(distinct)


def repeated(keys: Array) -> tuple[Array, Array]:
    """Where the integer keys that occur more than once are, and codes from zero for them."""
    if keys.max(initial=0) < 4 * len(keys):
        is_repeated = np.bincount(keys) > 1
        places = np.flatnonzero(is_repeated[keys])
        return places, (np.cumsum(is_repeated) - 1)[keys[places]]
    ordered = np.sort(keys)  # several times quicker than hashing them all
    codes = pd.Index(pd.unique(ordered[1:][ordered[1:] == ordered[:-1]])).get_indexer(keys)
    places = np.flatnonzero(codes >= 0)
    return places, codes[places]


def representatives(codes: Array, size: int) -> Array:
    """For each code, the first position that has it; -1 where none does."""
    first = np.full(size, -1)
    first[codes[::-1]] = np.arange(len(codes) - 1, -1, -1)
    return first


def distinct_rows(matrix: Sparse) -> tuple[Array, Array]:
    """Codes that are equal for equal rows of an integer CSR array, and a row for each code."""
    rng = np.random.default_rng(0)
    while True:
        salt = rng.integers(0, 2**64, matrix.shape[1], dtype=np.uint64)
        codes, size = compress(with_data(matrix, matrix.data.astype(np.uint64)) @ salt)
        first = representatives(codes, size)
        later = np.flatnonzero(first[codes] != np.arange(len(codes)))
        # Rows are told apart by a hash; this check makes the result exact.
        if (matrix[later] - matrix[first[codes[later]]]).count_nonzero() == 0:
            return codes, first


def add_covariances(*parts: Array) -> Array:
    """Add the parts of a covariance matrix; a variance that is only rounding becomes zero."""
    total = reduce(np.add, parts)
    total = (total + total.T) / 2
    variances = np.diagonal(total)
    size = np.sum([np.abs(np.diagonal(part)) for part in parts], axis=0)
    is_rounding = (variances >= -1e-12 * size) & (variances <= 2e-15 * size)
    np.fill_diagonal(total, np.where(is_rounding, 0, variances))
    return total


def placed(values: Matrix, rows: Array, size: int) -> Matrix:
    """Some rows, given in order, among rows of zeros."""
    return values if len(rows) == size else pooled(membership(rows, size).T, values)


def side_by_side(left: Matrix, right: Matrix) -> Matrix:
    """Dense only if both are."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return np.hstack([left, right])
    a, b = (scipy.sparse.csr_array(part) for part in (left, right))
    if np.diff(a.indptr).max(initial=0) > 1 or not np.array_equal(a.indptr, b.indptr):
        return scipy.sparse.csr_array(scipy.sparse.hstack([a, b], format="csr"))
    columns, width = [a.indices, b.indices + a.shape[1]], a.shape[1] + b.shape[1]
    return in_rows(np.diff(a.indptr), columns, [a.data, b.data], width)


def absolute(matrix: Matrix) -> Matrix:
    return cast(Matrix, abs(matrix))


def squared(matrix: Matrix) -> Matrix:
    return matrix**2 if isinstance(matrix, np.ndarray) else matrix.power(2)


def pooled(pool: csc_array[Any], values: Matrix) -> Matrix:
    """``pool @ values``, without the copy that SciPy makes of values held by column."""
    if not isinstance(values, np.ndarray):
        return times(pool.tocsr(), values)
    if values.flags.c_contiguous or not values.size:
        return pool @ values
    return np.array([pool @ column for column in values.T]).T
