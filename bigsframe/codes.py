"""Grouping rows by integer codes, with no loop over the rows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, Sparse, with_data


def sum_by(codes: Array, values: Array, size: int) -> Array:
    """Totals by code, as floats even where there are no values."""
    return np.bincount(codes, values, size).astype(float, copy=False)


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
