"""A variance estimator as a quadratic form, v' Q v, and the parts of Q that a later phase needs.

A second phase of sampling adds a variance that involves Q only between rows of one stratum of that
phase. Q itself, rows by rows, is never built. Most designs write it as a signed sum of squares, and
keeping only the pairs within groups then splits each square. For a simple random sample of three,

    v' Q v = s (a² + b² + c²) - s/3 (a + b + c)²

and with the groups {a, b} and {c} the last square becomes (a + b)² + c². Any other estimator is
applied to one group's values at a time.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from bigsframe.arrays import (
    Array,
    Matrix,
    Sparse,
    add_covariances,
    dense,
    divide,
    gram,
    row_slices,
    scale_columns,
    scale_rows,
    squared,
    summed,
    times,
)
from bigsframe.codes import compress, representatives, sum_by
from bigsframe.progress import track
from bigsframe.sparse import entry_rows, from_entries, membership, pattern

_COLUMNS_AT_ONCE = 500
_MIXED_ENTRIES = 2**21
_DENSE_ENTRIES = 4_000_000


class Form(ABC):
    """A quadratic form in one value per row."""

    @abstractmethod
    def __call__(self, values: Matrix) -> Array:
        """The matrix v' Q u, for each pair of columns."""

    @abstractmethod
    def diagonal(self) -> Array:
        """Each row's coefficient with itself."""

    def of_product(self, values: Matrix, mix: Matrix) -> Array:
        """For the columns of ``values @ mix``, which may be too many and too full to hold."""
        return add_covariances(dense(mix.T @ (mix.T @ self(values)).T))

    def through(self, matrix: Sparse) -> Form:
        """The form of ``matrix @ values``."""
        return _Mapped(self, matrix)

    def of_rows(self, chosen: Sparse) -> Form:
        """As ``through``, for a matrix that picks some rows. The form is left as it is."""
        return _Mapped(self, chosen)

    def within(self, group: Array, factor: Array) -> Form:
        """Only the pairs of rows in one group, each multiplied by its group's factor."""
        return _Within(self, group, factor)


@dataclass(frozen=True, eq=False)
class Squares(Form):
    """Σ scale × (terms @ values)², where a scale may be negative."""

    terms: Sparse
    scale: Array

    def __call__(self, values: Matrix) -> Array:
        return gram(times(self.terms, values), self.scale)

    def of_product(self, values: Matrix, mix: Matrix) -> Array:
        terms, width = times(self.terms, values), mix.shape[1]
        if terms.shape[0] <= width:  # so the mixed terms are no larger than the result
            return gram(dense(times(terms, mix)), self.scale)
        weighted, found = scale_rows(terms, self.scale).T, np.empty((width, width))
        # Terms of a few entries each have a sparse cross-product, which is quicker to mix.
        is_short = not isinstance(terms, np.ndarray) and terms.nnz <= 4 * terms.shape[0]
        cross = times(weighted, terms) if is_short else None
        step = max(_MIXED_ENTRIES // (terms.shape[1] if is_short else max(terms.shape)), 1)
        for start in track(range(0, width, step), -(-width // step), "Covariances"):
            block = np.ascontiguousarray(dense(mix[:, start : start + step]))
            product = weighted @ (terms @ block) if cross is None else cross @ block
            found[:, start : start + step] = mix.T @ product
        return found

    def diagonal(self) -> Array:
        return squared(self.terms).T @ self.scale

    def through(self, matrix: Sparse) -> Form:
        return Squares(scipy.sparse.csr_array(self.terms @ matrix), self.scale)

    def within(self, group: Array, factor: Array) -> Form:
        used = np.flatnonzero(factor[group[self.terms.indices]])
        term, row = entry_rows(self.terms)[used], self.terms.indices[used]
        piece, count = compress(term * len(factor) + group[row])
        first = representatives(piece, count)
        pieces = from_entries(piece, row, (count, len(group)), self.terms.data[used])
        return Squares(pieces, self.scale[term[first]] * factor[group[row[first]]])


@dataclass(frozen=True, eq=False)
class CentredSquares(Form):
    """Σ scale × (term - the mean of its group's terms)², for the ``terms @ values``."""

    terms: Any  # sparse, by row or by column
    group: Array
    scale: Array

    def __call__(self, values: Matrix) -> Array:
        """Centred before it is squared, which keeps the digits of a large mean."""
        return _centred_gram(summed(self.terms, values), self.group, self.scale)

    @cached_property
    def _multiplied_out(self) -> Form:
        terms, group, scale = self.terms.tocsr(), self.group, self.scale
        sizes = np.bincount(group)
        groups, total = membership(group, len(sizes)).T.tocsr(), sum_by(group, scale, len(sizes))
        weighted_mean = scale_rows(groups @ scale_rows(terms, scale), divide(1, total))
        parts = [Squares(terms, scale), Squares(weighted_mean, -total)]
        if (scale != scale[representatives(group, len(sizes))][group]).any():
            plain_mean = scale_rows(groups @ terms, divide(1, sizes))
            parts.append(Squares(plain_mean - weighted_mean, total))
        return Sum(parts)

    def of_product(self, values: Matrix, mix: Matrix) -> Array:
        return self._multiplied_out.of_product(values, mix)

    def diagonal(self) -> Array:
        return self._multiplied_out.diagonal()

    def through(self, matrix: Sparse) -> Form:
        return self._multiplied_out.through(matrix)

    def within(self, group: Array, factor: Array) -> Form:
        return self._multiplied_out.within(group, factor)


def _centred_gram(totals: Matrix, group: Array, scale: Array) -> Array:
    """Σ scale × (row - its group's mean)(row - its group's mean)ᵀ."""
    sizes = np.bincount(group, minlength=1)
    members = membership(group, len(sizes)).T
    means = scale_rows(summed(members, totals), 1 / np.maximum(sizes, 1))
    if not scipy.sparse.issparse(totals) or np.prod(totals.shape) <= _DENSE_ENTRIES:
        totals, means, parts = dense(totals), dense(means), row_slices(*totals.shape)
        grams = (gram(totals[part] - means[group[part]], scale[part]) for part in parts)
        return add_covariances(sum(grams, np.zeros((totals.shape[1],) * 2)))
    # A mean that most of a group's rows share would cancel digits below, so it comes off first.
    totals, means = scipy.sparse.csr_array(totals), scipy.sparse.csr_array(means)
    is_shared = scale_rows(times(members.tocsr(), pattern(totals)), divide(1, sizes)) > 0.5
    shared = scipy.sparse.csr_array(means * is_shared)
    if shared.nnz:
        totals, means = totals - shared[group], means - shared
    squares, sums = gram(totals, scale), times(scale_columns(members.tocsr(), scale), totals)
    centring = scale_rows(means, members @ scale) - 2 * sums
    if np.prod(means.shape) <= _DENSE_ENTRIES:  # a few strata, whose products are full
        centring, means = dense(centring), dense(means)
    return add_covariances(squares, dense(centring.T @ means))


@dataclass(frozen=True, eq=False)
class Sum(Form):
    """Some forms added up, less some others."""

    added: Sequence[Form]
    subtracted: Sequence[Form] = ()

    def _signed(self, part: Callable[[Form], Array]) -> list[Array]:
        return [*map(part, self.added), *(-part(form) for form in self.subtracted)]

    def _each(self, operation: Callable[[Form], Form]) -> Form:
        return Sum(list(map(operation, self.added)), list(map(operation, self.subtracted)))

    def __call__(self, values: Matrix) -> Array:
        return add_covariances(*self._signed(lambda form: form(values)))

    def of_product(self, values: Matrix, mix: Matrix) -> Array:
        return add_covariances(*self._signed(lambda form: form.of_product(values, mix)))

    def diagonal(self) -> Array:
        return np.sum(self._signed(lambda form: form.diagonal()), axis=0)

    def through(self, matrix: Sparse) -> Form:
        return self._each(lambda form: form.through(matrix))

    def within(self, group: Array, factor: Array) -> Form:
        return self._each(lambda form: form.within(group, factor))


@dataclass(frozen=True, eq=False)
class Operator(Form):
    """A form that is known only as a function, with its diagonal."""

    function: Callable[[Matrix], Array]
    coefficients: Array

    def __call__(self, values: Matrix) -> Array:
        return self.function(values)

    def diagonal(self) -> Array:
        return self.coefficients


@dataclass(frozen=True, eq=False)
class _Mapped(Form):
    form: Form
    matrix: Sparse

    def __call__(self, values: Matrix) -> Array:
        return self.form(times(self.matrix, values))

    def diagonal(self) -> Array:
        found, columns = squared(self.matrix).T @ self.form.diagonal(), self.matrix.tocsc()
        several = np.flatnonzero(np.diff(columns.indptr) > 1)  # these have cross terms too
        for start in range(0, len(several), _COLUMNS_AT_ONCE):
            block = several[start : start + _COLUMNS_AT_ONCE]
            found[block] = np.diagonal(self.form(columns[:, block].tocsr()))
        return found


@dataclass(frozen=True, eq=False)
class _Within(Form):
    form: Form
    group: Array
    factor: Array

    def __call__(self, values: Matrix) -> Array:
        """Each group's values get columns of their own, and the diagonal blocks are added up."""
        entries, width = scipy.sparse.coo_array(values), values.shape[1]
        total, groups = np.zeros((width, width)), np.flatnonzero(self.factor)
        step = max(_COLUMNS_AT_ONCE // max(width, 1), 1)
        for start in range(0, len(groups), step):
            block, place = groups[start : start + step], np.full(len(self.factor), -1)
            place[block] = np.arange(len(block))
            place = place[self.group[entries.row]]
            columns, inside = place * width + entries.col, place >= 0
            shape = (values.shape[0], len(block) * width)
            apart = from_entries(entries.row[inside], columns[inside], shape, entries.data[inside])
            found = self.form(apart).reshape(len(block), width, len(block), width)
            total += np.einsum("g,gigj->ij", self.factor[block], found)
        return total

    def diagonal(self) -> Array:
        return self.form.diagonal() * self.factor[self.group]
