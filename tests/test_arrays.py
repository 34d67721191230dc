"""The shortcuts for large arrays give what dense algebra gives."""

import numpy as np
import pytest
import scipy

from bigsframe import arrays, sparse

FORMS = {
    "by row": np.ascontiguousarray,
    "by column": np.asfortranarray,
    "csr": scipy.sparse.csr_array,
    "csc": scipy.sparse.csc_array,
}


def integers(rows, width, density, seed=0):
    """Small whole numbers, whose products and sums are exact in any order."""
    rng = np.random.default_rng(seed)
    return 1.0 * rng.integers(-9, 10, (rows, width)) * (rng.random((rows, width)) < density)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rows", [2048, 2049, 5000])
def test_a_cross_product_in_blocks(monkeypatch, form, rows):
    monkeypatch.setattr(arrays, "_BLOCK_ENTRIES", 1)
    matrix, weights = integers(rows, 6, 0.6), integers(rows, 1, 1, seed=1)[:, 0]
    expected = matrix.T @ np.diag(weights) @ matrix
    assert np.array_equal(arrays.gram(FORMS[form](matrix), weights), expected)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(7, 3), (14, 6), (50, 7), (3, 11)])
def test_a_product_in_bands(monkeypatch, form, order, shape):
    monkeypatch.setattr(arrays, "_BAND_ENTRIES", 42)
    left, right = integers(shape[0], 5, 0.3), np.array(integers(*shape, 1, seed=1), order=order)
    assert np.array_equal(arrays.crossed(FORMS[form](left), right), left.T @ right)


@pytest.mark.parametrize("shape", [(0, 3), (1, 1), (7, 6), (8, 6), (50, 7), (3, 50)])
def test_columns_turned_into_rows(monkeypatch, shape):
    monkeypatch.setattr(arrays, "_BAND_ENTRIES", 42)
    monkeypatch.setattr(arrays, "_TURNED_ROWS", 4)
    matrix = integers(*shape, 1)
    turned = arrays.by_row(list(matrix.T))
    assert turned.flags.c_contiguous
    assert np.array_equal(turned, matrix)


@pytest.mark.parametrize("seed", range(20))
def test_columns_side_by_side(seed):
    rng = np.random.default_rng(seed)
    filled = rng.random((12, 1)) < seed / 19
    left, right = (np.eye(width)[rng.integers(width, size=12)] * filled for width in (4, 3))
    for other in (right * 7, right[::-1], integers(12, 3, 0.5, seed)):
        joined = sparse.side_by_side(*map(scipy.sparse.csr_array, (left, other)))
        joined.check_format(full_check=True)
        assert np.array_equal(joined.toarray(), np.hstack([left, other]))
