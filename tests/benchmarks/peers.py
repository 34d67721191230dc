"""The steps after the estimate, against the package svy, on a simulated ordinary survey."""

from functools import partial

import numpy as np
import pandas as pd

import bigsframe as bf

ROWS, STRATA, REPLICATES = 10**6, 500, 80
NUMBERS = ["x0", "x1"]
FORMULA = " ~ x0 + x1 + g"  # 22 coefficients


def table(replicates=0):
    rng = np.random.default_rng(0)
    stratum = rng.integers(STRATA, size=ROWS)
    columns = {"h": stratum, "psu": 20 * stratum + rng.integers(20, size=ROWS)}
    columns |= {name: rng.normal(size=ROWS) for name in NUMBERS}
    columns |= {"w": rng.uniform(10, 90, ROWS), "domain": rng.integers(50, size=ROWS)}
    level = rng.integers(20, size=ROWS)
    columns["g"] = pd.Categorical.from_codes(level, [f"g{k:02d}" for k in range(20)])
    columns["y"] = columns["x0"] - columns["x1"] / 2 + level / 20 + rng.normal(size=ROWS)
    columns["b"] = 1.0 * (columns["y"] + rng.logistic(size=ROWS) > 1)
    # In one block: columns made one by one leave a gap in the heap that a copy of just those
    # columns fits, with no page faults, and anything larger does not.
    block = columns["w"] * rng.uniform(0.5, 1.5, (replicates, ROWS))
    columns |= {f"rep{r + 1}": weights for r, weights in enumerate(block)}
    return pd.DataFrame(columns)


def _replicated(data):
    return bf.svrepdesign(data, weights="w", repweights="rep[0-9]+", type="BRR")


def _designs(replicates=0):
    import polars as pl
    import svy

    data = table(replicates)
    frame = pl.from_pandas(data)
    if not replicates:
        theirs = svy.Sample(frame, svy.Design(stratum="h", psu="psu", wgt="w"))
        return bf.svydesign(data, strata="h", ids="psu", weights="w"), theirs
    design = svy.Design(wgt="w", rep_wgts=svy.BrrWgts(prefix="rep", n_reps=replicates))
    return _replicated(data), svy.Sample(frame, design)


def _agree(result, theirs, digits=6):
    found = theirs.to_polars()
    name = next(column for column in ("std_err", "se") if column in found.columns)
    np.testing.assert_allclose(
        np.sort(np.atleast_1d(result.se)), np.sort(found[name]), 10.0**-digits
    )


def model(response, family):
    import svy

    ours, theirs = _designs()
    ours = partial(bf.svyglm, response + FORMULA, ours, family)
    theirs = partial(theirs.glm.fit, response, x=[*NUMBERS, svy.Cat("g")], family=family)
    _agree(ours(), theirs(), 4)
    return ours, theirs


def replicate_means(by=None):
    ours, theirs = _designs(REPLICATES)
    ours = partial(bf.svymean, f"y ~ {by or 1}", ours)
    theirs = partial(theirs.estimation.mean, "y", by=by, method="replication")
    _agree(ours(), theirs())
    return ours, theirs


def median():
    ours, theirs = _designs()
    return partial(bf.svyquantile, "y", ours, 0.5), partial(theirs.estimation.median, "y")


def declaring():
    """Against copying the replicates' columns once."""
    data = table(REPLICATES)
    columns = data.filter(like="rep")
    return partial(_replicated, data), partial(np.array, columns.to_numpy(), order="K")
