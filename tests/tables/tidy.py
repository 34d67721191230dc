"""Clean tables, and everything that we compute from them."""

import numpy as np
import pandas as pd

import bigsframe as bf
from tests import worlds


def clean(seed=2):
    """Whole-number ids on both sides, with out-of-sample ancestors and two strata."""
    edges, units, motifs = worlds.world(seed).tables((3, 5, 8, 10), {"h": worlds.STRATUM})
    number = {name: 100 + k for k, name in enumerate(motifs["motif"])}
    edges, motifs = (t.assign(motif=t["motif"].map(number).astype(int)) for t in (edges, motifs))
    motifs["y"] = np.round(motifs["y"] * 4).clip(-25, 25) / 4
    motifs["g"] = np.resize(["north", "south"], len(motifs))
    return [edges.drop(columns="share"), units.drop(columns="place").assign(N=9), motifs]


def answers(edges, units, motifs, **names):
    """Figures that do not depend on the ids. The tables must come back unchanged."""
    before = [table.copy(deep=True) for table in (edges, units, motifs)]
    design = bf.svydesign(edges.big(units, motifs, **names), strata="h", fpc="N")
    figures = []
    for weights in ["multiplicity", "pida", "ht"]:
        result, warned = worlds.estimate(design, weights, "y ~ g")
        assert warned <= {bf.VarianceWarning}
        figures += [*result.estimate, *result.vcov().to_numpy().ravel()]
    for table, copy in zip((edges, units, motifs), before, strict=True):
        pd.testing.assert_frame_equal(table, copy, check_exact=True)
    return figures


def recode(tables, column, change, only=(0, 1, 2)):
    return [
        table.assign(**{column: change(table[column])}) if column in table and k in only else table
        for k, table in enumerate(tables)
    ]
