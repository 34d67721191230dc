"""Waves that were declared apart, against a dense formula for their covariance."""

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf


def wave(seed, clusters):
    rng = np.random.default_rng(seed)
    rows = [(h, 10 * h + c) for h in range(3) for c in clusters for _ in range(4)]
    data = pd.DataFrame(rows, columns=["h", "psu"])
    y = data["psu"] % 10 + rng.normal(size=len(data))
    return data.assign(y=y, w=rng.uniform(5, 9, len(data)))


def declared(data):
    return bf.svydesign(data, ids="psu", strata="h", weights="w")


def centred_totals(data):
    totals = (data["w"] * data["y"]).groupby([data["h"], data["psu"]]).sum()
    n = totals.groupby("h").transform("size")
    return (totals - totals.groupby("h").transform("mean")) * np.sqrt(n / (n - 1))


@pytest.mark.parametrize("later", [range(6), range(2, 7)], ids=["whole", "in part"])
def test_the_covariance_of_matched_waves(later):
    waves = {"a": wave(1, range(6)), "b": wave(2, later)}
    both = bf.stack({name: declared(data) for name, data in waves.items()}, matched=True)
    totals = bf.svytotal("y ~ wave", both)
    dense = pd.concat(map(centred_totals, waves.values()), axis=1).fillna(0).to_numpy()
    alone = [bf.svytotal("y ~ 1", declared(data)).se for data in waves.values()]
    np.testing.assert_allclose(totals.se, alone)
    change = bf.svycontrast(totals, "b - a")
    assert change.se == pytest.approx(np.linalg.norm(dense[:, 1] - dense[:, 0]))
