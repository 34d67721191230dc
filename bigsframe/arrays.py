"""Types and arithmetic for matrices that may be dense or sparse."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

import numpy as np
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


def with_data(matrix: Sparse, data: Array) -> Sparse:
    """A CSR array with the same pattern and other values."""
    # SciPy sorts indices in place when it likes, so only sorted ones are safe to share.
    indices = matrix.indices if matrix.has_canonical_format else matrix.indices.copy()
    return scipy.sparse.csr_array((data, indices, matrix.indptr), shape=matrix.shape)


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
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _THREADS)) as threads:
        return list(threads.map(work, bands))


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


def divide(top: Any, bottom: Any, otherwise: float = 0.0) -> Array:
    """A quotient, with a stand-in wherever the denominator is zero."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise, dtype=float)
    return np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0))


def add_covariances(*parts: Array) -> Array:
    """Add the parts of a covariance matrix; a variance that is only rounding becomes zero."""
    total = reduce(np.add, parts)
    total = (total + total.T) / 2
    variances = np.diagonal(total)
    size = np.sum([np.abs(np.diagonal(part)) for part in parts], axis=0)
    is_rounding = (variances >= -1e-12 * size) & (variances <= 2e-15 * size)
    np.fill_diagonal(total, np.where(is_rounding, 0, variances))
    return total


def absolute(matrix: Matrix) -> Matrix:
    return cast(Matrix, abs(matrix))


def squared(matrix: Matrix) -> Matrix:
    return matrix**2 if isinstance(matrix, np.ndarray) else matrix.power(2)


def summed(terms: csc_array[Any], values: Matrix) -> Matrix:
    """``terms @ values``, without the copy that SciPy makes of values held by column."""
    if not isinstance(values, np.ndarray):
        return times(terms.tocsr(), values)
    if values.flags.c_contiguous or not values.size:
        return terms @ values
    return np.array([terms @ column for column in values.T]).T
