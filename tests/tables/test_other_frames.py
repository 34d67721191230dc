"""Eager Polars and Arrow tables stand in for pandas ones; lazy frames are refused."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bigsframe as bf

ROWS = pd.DataFrame(
    {
        "y": [3.0, 1, 4, 1, 5, 9, 2, 6],
        "sex": list("FMFFMMFM"),
        "old": pd.Categorical(list("nnyynyyn")),
        "w": [4.0, 5, 6, 5, 4, 5, 6, 5],
    }
)
REPLICATES = pd.DataFrame((1 - np.eye(8)) * ROWS[["w"]].to_numpy() * 8 / 7).add_prefix("r")
SEX = pd.DataFrame({"sex": ["F", "M"], "count": [22, 18]})
OLD = pd.DataFrame({"old": ["n", "y"], "count": [25, 15]})
EDGES = pd.DataFrame({"unit": list("aabcc"), "motif": [1, 2, 2, 2, 3]})
UNITS = pd.DataFrame({"unit": list("abc"), "sampled": [True, False, True], "p": [0.2, 0.1, 0.3]})
MOTIFS = pd.DataFrame({"motif": [1, 2, 3], "y": [2.0, 5, 7]})
DRAWS = pd.DataFrame({"draw": [1, 2, 3], "unit": list("aca")})
CELLS = pd.DataFrame({"row": range(5), "col": 0, "y": [1, 0, 2, 10, 0], "sampled": [1, 0, 0, 1, 0]})
PAIRS = pd.DataFrame({"one": range(4), "other": range(1, 5)})
REGION = pd.DataFrame({"row": range(6), "col": 0})
LINKS = pd.DataFrame({"source": [1, 1, 2, 3], "target": [2, 3, 3, 4]})
NODES = pd.DataFrame({"node": [1, 9]})
TRACKS, LINES = bf.datasets.wolverines()


def survey():
    return bf.svydesign(ROWS, weights="w")


def total(design, formula="~y"):
    return bf.svytotal(formula, design)


def linked(big, formula="~y"):
    return total(bf.svydesign(big, fpc=6), formula)


def replicated(data, repweights):
    return total(bf.svrepdesign(data, weights="w", repweights=repweights, type="JK1"))


def lines(tracks, draws):
    return total(bf.line_intercept(tracks, draws, baseline=36, interval=12), "~wolverines")


def traced(sample):
    edges, units = bf.trace_links(EDGES, sample)
    return linked(edges.big(units, MOTIFS))


CALLS = {
    "edges": (EDGES, lambda t: linked(bf.SampleBIG(t, UNITS, MOTIFS))),
    "units": (UNITS, lambda t: linked(EDGES.big(t, MOTIFS))),
    "motifs": (MOTIFS, lambda t: linked(EDGES.big(UNITS, t))),
    "svydesign": (ROWS, lambda t: bf.svymean("y ~ old", bf.svydesign(t, weights="w"))),
    "draws": (DRAWS, lambda t: total(bf.svydesign(EDGES.big(UNITS, MOTIFS), probs="p", draws=t))),
    "svrepdesign": (ROWS.join(REPLICATES), lambda t: replicated(t, list(REPLICATES))),
    "repweights": (REPLICATES, lambda t: replicated(ROWS, t)),
    "poststratify": (SEX, lambda t: total(bf.poststratify(survey(), "sex", t))),
    "rake, list": (SEX, lambda t: total(bf.rake(survey(), [t, OLD]))),
    "rake, mapping": (SEX, lambda t: total(bf.rake(survey(), {"sex": t, "old": OLD}))),
    "predict": (ROWS[:3], lambda t: bf.svyglm("y ~ sex + old + w", survey()).predict(t)),
    "cells": (CELLS, lambda t: linked(bf.adaptive_cluster(t, "y > 1", region=REGION))),
    "region": (REGION, lambda t: linked(bf.adaptive_cluster(CELLS, "y > 1", region=t))),
    "neighbours": (
        PAIRS,
        lambda t: linked(bf.adaptive_cluster(CELLS, "y > 1", coords="row", neighbours=t)),
    ),
    "tracks": (TRACKS, lambda t: lines(t, LINES)),
    "lines": (LINES, lambda t: lines(TRACKS, t)),
    "links": (LINKS, lambda t: linked(bf.snowball(t, NODES, waves=2), "~1")),
    "nodes": (NODES, lambda t: linked(bf.snowball(LINKS, t, waves=2), "~1")),
    "trace_links": (UNITS, traced),
}
EAGER = {"polars": pl.from_pandas, "arrow": pa.Table.from_pandas}
LAZY = {"polars": lambda t: pl.from_pandas(t).lazy(), "duckdb": duckdb.from_df}


@pytest.mark.parametrize("library", EAGER)
@pytest.mark.parametrize("name", CALLS)
def test_an_eager_table_gives_the_same_answer(name, library):
    table, call = CALLS[name]
    expected = call(table).to_frame()
    assert (expected["se"] > 0).all()
    found = call(EAGER[library](table)).to_frame()
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("name", CALLS)
def test_a_lazy_frame_is_refused_with_advice(name):
    table, call = CALLS[name]
    for convert in LAZY.values():
        with pytest.raises(bf.BigsError, match="Collect a lazy frame"):
            call(convert(table))


@pytest.mark.parametrize("library", EAGER)
def test_nulls_are_missing_values(library):
    rows = ROWS.assign(y=pd.array([3, None, 4, 1, 5, 9, 2, 6]), yes=pd.array([None, *[True] * 7]))
    design = bf.svydesign(EAGER[library](rows), weights="w")
    assert bf.svytotal("~y", design, na_rm=True).estimate == pytest.approx(148)
    assert bf.svytotal("y ~ yes", design, na_rm=True).estimate.tolist() == pytest.approx([136])


def test_arrow_categories_with_unsigned_codes_keep_their_order():
    codes = pa.array(ROWS["old"] == "n").cast(pa.uint8())
    old = pa.DictionaryArray.from_arrays(codes, ["y", "n"], ordered=True)
    design = bf.svydesign(pa.table({"old": old, "w": ROWS["w"]}), weights="w")
    assert bf.svytotal("~1", design.subset("old < 'n'")).estimate == pytest.approx(6 + 5 + 5 + 6)
