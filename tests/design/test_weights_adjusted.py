"""Calibration and replicate weights, beyond the comparison with R."""

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests import worlds
from tests.worlds import close

_, HOSPITALS, PATIENTS = bf.datasets.hospitals(population=True)
SEXES = PATIENTS["sex"].value_counts()
TOTALS = {"Intercept": 2000, "sex[T.M]": SEXES["M"], "age": PATIENTS["age"].sum()}


@pytest.mark.parametrize("weights", ["multiplicity", "pida", "ht", "priority"])
@pytest.mark.parametrize("calfun", ["linear", "raking", "logit"])
def test_calibrated_totals_are_met_and_have_no_variance(weights, calfun):
    bounds = (0.2, 4) if calfun == "logit" else None
    design = bf.calibrate(
        worlds.hospital_design(), "~sex + age", TOTALS, calfun=calfun, bounds=bounds
    )
    result, _ = worlds.estimate(design, weights, "1 + I(sex == 'M') + age ~ 1")
    assert result.estimate.tolist() == close(list(TOTALS.values()))
    assert (result.variance_estimate / result.estimate**2).tolist() == close([0, 0, 0])


@pytest.mark.parametrize("weights", ["pida", "ht", "priority"])
def test_poststratifying_on_one_cell_is_the_mean_times_the_count(weights):
    design = worlds.hospital_population()
    total, _ = worlds.estimate(bf.calibrate(design, "~1", {"Intercept": 2000}), weights, "~cost")
    residual = f"~I(cost - {total.estimate / 2000})"
    size, spread = (worlds.estimate(design, weights, f)[0] for f in ("~1", residual))
    assert spread.estimate == pytest.approx(0, abs=1e-9 * total.estimate)
    assert total.variance_estimate == close(spread.variance_estimate * (2000 / size.estimate) ** 2)


def test_calibrating_units():
    design = bf.calibrate(
        worlds.hospital_design(), "~0 + degree", {"degree": HOSPITALS["degree"].sum()}, on="units"
    )
    links = design.incidence_weights()
    assert links["unit_weight"].sum() == close(HOSPITALS["degree"].sum())
    assert design.motif_weights().sum() == close((links["unit_weight"] * links["weight"]).sum())
    with pytest.raises(bf.BigsError, match="need constant incidence weights"):
        bf.svytotal("cost", design, weights="ht")


def test_the_bootstrap_nears_the_design_variance():
    design = worlds.hospital_design(strata="region", fpc={"north": 18, "centre": 18, "south": 18})
    boot = bf.as_svrepdesign(design, replicates=4000, seed=1)
    exact, resampled = (bf.svytotal("cost", d, weights="pida") for d in (design, boot))
    assert resampled.estimate == close(exact.estimate)
    assert resampled.variance_estimate == pytest.approx(exact.se**2, rel=4 * (2 / 4000) ** 0.5)
    with pytest.raises(bf.BigsError, match="Use constant weights"):
        bf.svytotal("cost", boot, weights="ht")


@pytest.mark.parametrize("kind", ["bootstrap", "jackknife"])
@pytest.mark.parametrize("first", [True, False])
def test_exported_replicates_are_recalibrated_and_give_our_variance(kind, first):
    steps = [
        lambda d: bf.poststratify(d, "sex", SEXES),
        lambda d: bf.as_svrepdesign(d, kind, replicates=40, seed=1),
    ]
    design = steps[first](steps[not first](worlds.hospital_design()))
    motifs = design.data.motifs.set_index("patient")
    replicates = design.motif_weights("pida", replicates=True)
    assert replicates[motifs["sex"] == "F"].sum().tolist() == close(
        [SEXES["F"]] * replicates.shape[1]
    )
    totals = motifs["cost"] @ replicates
    expected = (totals - totals.mean()) ** 2 @ np.array(replicates.attrs["rscales"])
    assert bf.svytotal("cost", design, weights="pida").variance_estimate == close(expected)


def test_a_table_of_replicates_follows_the_index_or_says_that_it_cannot():
    data = pd.DataFrame({"y": [1, 3, 8], "w": 2})
    replicates = pd.DataFrame([[0, 3, 6], [3, 0, 0], [3, 3, 0]])

    def se(rows, table):
        return bf.svytotal("y", bf.svrepdesign(rows, weights="w", repweights=table, type="JK1")).se

    expected = se(data, replicates)
    assert se(data[::-1], replicates[::-1]) == close(expected)
    assert se(data, replicates[::-1]) == close(expected)
    assert se(data[::-1], replicates[::-1].to_numpy()) == close(expected)
    assert se(data.iloc[[1, 2, 0]], replicates.iloc[[2, 1, 0]]) == close(expected)
    with pytest.raises(bf.BigsError, match="by position or by index"):
        se(data[::-1], replicates)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda d: bf.calibrate(d, "~sex + age", TOTALS, bounds=(0.99, 1.01)),
            "converge.* margin '",
        ),
        (lambda d: bf.calibrate(d, "~sex + age", TOTALS, calfun="logit"), "Expected bounds"),
        (lambda d: bf.calibrate(d, "~sex", TOTALS), "found 'age'"),
        (lambda d: bf.calibrate(d, "~age", {"(Intercept)": 1, "age": 9}), "mean 'Intercept'"),
        (lambda d: bf.calibrate(d, "~age", {"age": 9}), "none for 'Intercept'"),
        (lambda d: bf.calibrate(d, "~age", [2000, 9]), "mapping or Series"),
        (lambda d: bf.calibrate(d, "~1", {"Intercept": "2,000"}), "thousands"),
        (lambda d: bf.poststratify(d, "sex", {"F": 5}), "none for 'M'"),
        (lambda d: bf.poststratify(d, "sex", {"F": 5, "M": 5, "X": 1}), "found 'X'"),
        (lambda d: bf.poststratify(d, "sex", {"f": 5, "M": 5}), "differ only by case"),
        (lambda d: bf.rake(d, {"sex": SEXES, "age": {}}), "found none for"),
        (lambda d: bf.rake(d, {"sex": SEXES, ("sex",): SEXES + 1}), "same total"),
        (lambda d: d.motif_weights(replicates=True), "as_svrepdesign"),
        (lambda d: bf.as_svrepdesign(d, "boostrap"), "Did you mean 'bootstrap'"),
    ],
)
def test_bad_adjustments(call, message):
    with pytest.raises(bf.BigsError, match=message):
        call(worlds.hospital_design())


def test_replicates_that_omit_a_stage_or_lose_a_domain_say_so():
    data = pd.DataFrame({"c": [1, 1, 2, 2, 3, 3], "k": range(6), "y": [1, 5, 2, 8, 3, 4]})
    with pytest.warns(bf.VarianceWarning, match="omit part of the later stages"):
        design = bf.as_svrepdesign(bf.svydesign(data, ids="~c + k", fpc=[9, 5]), "jackknife")
    with pytest.warns(bf.VarianceWarning, match="undefined in 3 of 3 replicates"):
        bf.svymean("y ~ c", design)


def test_the_jackknife_of_a_total_is_the_designs_variance():
    plan = worlds.PLANS["draws"]
    for design in [plan.on_population(worlds.world(1), (3, 8, 8)), worlds.hospital_population()]:
        ours, theirs = (bf.svytotal("~1", d) for d in (bf.as_svrepdesign(design, "JK1"), design))
        assert ours.to_frame().to_numpy() == close(theirs.to_frame().to_numpy())
