"""Text ids such as P00042 are coded by their digits, which must change no answer."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bigsframe as bf

IN_ARROW = ["string[pyarrow]", pd.ArrowDtype(pa.string()), pd.ArrowDtype(pa.large_string())]
IDS = [
    ["P03", "P01", "P10", "P00"],
    ["007", "001", "900", "070"],
    ["P01", "Q01", "P02", "Q02"],
    ["P1", "P10", "P2", "P100"],
    ["P-1", "P-2", "P11", "P12"],
    ["P01", "P0x", "P02", "P-3"],
    ["P01", "P٠٢", "P03", "P04"],
    [f"P{10**18 - step}" for step in (1, 3, 2, 10**17)],
    [f"P{10**19 + step}" for step in range(4)],
]


def weights(ids, dtype):
    motifs = pd.Series(np.array(ids, object)[[0, 1, 0, 2, 3, 2, 0]], dtype=dtype)
    edges = pd.DataFrame({"unit": list("aabbccd"), "motif": motifs})
    units = pd.DataFrame({"unit": list("abcd"), "sampled": [1, 0, 1, 0]})
    return bf.svydesign(edges.big(units), fpc=4).motif_weights(weights="multiplicity")


@pytest.mark.parametrize("dtype", IN_ARROW)
@pytest.mark.parametrize("ids", IDS)
def test_each_id_keeps_its_own_label_and_weight(ids, dtype):
    found = weights(ids, dtype)
    assert list(found.index) == ids
    assert found.tolist() == pytest.approx([2 / 3, 2, 1, 2])


@pytest.mark.parametrize("dtype", IN_ARROW)
@pytest.mark.parametrize("blank", [None, "   "])
@pytest.mark.parametrize("place", [0, 3])
def test_a_blank_among_them_is_refused(dtype, blank, place):
    ids = ["P01", "P02", "P03", "P04"]
    ids[place] = blank
    with pytest.raises(bf.BigsError, match="a blank"):
        weights(ids, dtype)
