"""Weights that are zero, rescaled, rounded or negative."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

import bigsframe as bf
from tests.worlds import close, noted

DATA = pd.DataFrame(
    {
        "y": [1.0, 4, 2, 8, 5, 9, 3, 7],
        "w": [2.0, 3, 5, 4, 6, 2, 8, 10],
        "c": [0, 0, 1, 1, 2, 2, 3, 3],
        "sex": list("FMFMFFMM"),
        "old": list("aabbabab"),
    }
)


@pytest.mark.parametrize("zeros", [[0], [0, 1], [0, 1, 7]])
@pytest.mark.parametrize("statistic", [bf.svytotal, bf.svymean, bf.svyglm])
@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ sex"])
def test_a_weight_of_zero_is_outside_every_domain(zeros, statistic, formula):
    kept = ~DATA.index.isin(zeros)
    data = DATA.assign(w=DATA["w"] * kept, y=DATA["y"].where(kept), sex=DATA["sex"].where(kept))
    used = bf.svydesign(data, ids="c", weights="w")
    domain = bf.svydesign(DATA, ids="c", weights="w").subset(kept)
    ours, theirs = (statistic(formula, d).to_frame().to_numpy() for d in (used, domain))
    assert ours == close(theirs) and used.degf == 3


def test_weights_below_one_may_be_probabilities():
    with pytest.warns(bf.BigsWarning, match="probs="):
        used = bf.svydesign(DATA.assign(w=DATA["w"] / 20), weights="w")
    assert bf.svytotal("y", used).estimate == close(DATA["y"] @ DATA["w"] / 20)


@pytest.mark.parametrize("average", [1, 1 + 1e-15, 1 - 1e-15, 0.9, 1.01])
def test_deff_of_rescaled_weights_is_against_replacement(average):
    share, y = DATA["w"] / DATA["w"].sum(), DATA["y"]
    result = bf.svymean("y", bf.svydesign(DATA.assign(w=8 * average * share), weights="w"))
    squares = (y - share @ y) ** 2
    assert result.deff == close(8 * (share**2 @ squares) / (share @ squares))
    assert noted(result, "with replacement")


@pytest.mark.parametrize("store", [np.float32, lambda w: round(w, 5)])
def test_rounded_weights_agree_with_fpc(store):
    data = DATA[:7].assign(w=store(1000 / 7))
    result = bf.svymean("y", bf.svydesign(data, weights="w", fpc=1000))
    assert result.variance_estimate == close(0.993 * data["y"].var() / 7)


def test_margins_that_differ_by_rounding():
    used, sex = bf.svydesign(DATA, weights="w"), {"F": 1_300_000, "M": 1_100_000}
    result = bf.svytotal("sex", bf.rake(used, {"sex": sex, "old": {"a": 1e6, "b": 1_400_001}}))
    assert result.estimate.tolist() == close(list(sex.values())) and noted(result, "rounding")
    with pytest.raises(bf.BigsError, match="same total"):
        bf.rake(used, {"sex": sex, "old": {"a": 1e6, "b": 1_401_000}})


@pytest.mark.parametrize(
    "counts",
    [
        lambda t, name: t[name].value_counts(),
        lambda t, name: t.value_counts([name]),
        lambda t, name: t[name].value_counts().reset_index(),
    ],
)
def test_raking_to_a_list_of_counts(counts):
    frame = pd.DataFrame({"sex": ["F"] * 30 + ["M"] * 20, "old": ["a"] * 15 + ["b"] * 35})
    raked = bf.rake(bf.svydesign(DATA, weights="w"), [counts(frame, name) for name in frame])
    assert bf.svytotal("sex + old", raked).estimate.tolist() == close([30, 20, 15, 35])


@pytest.mark.parametrize(("total", "negative"), [(220, 0), (340, 2)])
def test_negative_calibrated_weights_are_counted(total, negative):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.BigsWarning)
        used = bf.calibrate(bf.svydesign(DATA, fpc=44), "~y", {"Intercept": 44, "y": total})
        result, weights = bf.svymean("c", used), used.motif_weights()
    assert (weights < 0).sum() == negative
    assert noted(result, f"{negative} weight(s) negative") == bool(negative)


@pytest.mark.parametrize(("scale", "variance"), [(None, 100), (0.5, 200)])
def test_brr_takes_a_given_scale(scale, variance):
    data = pd.DataFrame({"y": [1, 3], "w": 5})
    halves = np.array([[10, 0, 10, 0], [0, 10, 0, 10]])
    used = bf.svrepdesign(data, weights="w", repweights=halves, type="BRR", scale=scale)
    assert bf.svytotal("y", used).variance_estimate == close(variance)


def test_replicate_weights_of_a_row_of_weight_zero_are_not_dropped_silently():
    data = pd.DataFrame({"y": [1, 3, 10], "w": [5, 5, 0], "r1": [10, 0, 9], "r2": [0, 10, 0]})
    options = {"weights": "w", "repweights": ["r1", "r2"], "type": "JK1"}
    with pytest.warns(bf.VarianceWarning, match="some replicate weights are not, for 2"):
        result = bf.svytotal("y", bf.svrepdesign(data, **options))
    assert result.se == close(10)
    assert noted(result, "left out of every replicate")
    kept = bf.svrepdesign(data.assign(w=[5, 5, 1e-12]), **options)
    assert bf.svytotal("y", kept).se == close(35)  # as R gives


@pytest.mark.parametrize("form", [pd.DataFrame, np.array])
def test_separate_replicates_may_share_the_blank_rows_of_the_data(form):
    data = pd.DataFrame({"y": [1, None, 3], "w": [5, None, 5]})
    rows = [[10, 0], [np.nan, np.nan], [0, 10]]
    used = bf.svrepdesign(data, weights="w", repweights=form(rows), type="JK1")
    assert bf.svytotal("y", used).se == close(10)
    with pytest.raises(bf.BigsError, match="Expected repweights"):
        bf.svrepdesign(data, weights="w", repweights=form([*rows[::2], rows[1]]), type="JK1")


@pytest.mark.parametrize("decimals", [0, 2, 12])
def test_rounding_fay_replicates_adds_no_degree_of_freedom(decimals):
    psu, w = np.arange(140) % 14, np.random.default_rng(0).uniform(5, 99, 140)
    signs = hadamard(8)[1:][psu // 2] * (1 - 2 * (psu % 2))[:, None]
    replicates = (w[:, None] * (1 + 0.7 * signs)).round(decimals)
    data = pd.DataFrame({"y": np.arange(140), "w": w, "psu": psu})
    used = bf.svrepdesign(data, weights="w", repweights=replicates, type="Fay", rho=0.3)
    part = used.subset("psu < 6")
    assert bf.svytotal("y", part).df == bf.svymean("y", part).df == 3
