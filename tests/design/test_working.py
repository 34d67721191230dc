"""``assign``, ``using`` and ``pipe``."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bigsframe as bf
from bigsframe.adjustments.greg import Calibration
from tests.worlds import close

EDGES, UNITS, MOTIFS = bf.datasets.hospitals()
MOTIFS = MOTIFS.assign(answered=MOTIFS["patient"] % 4 > 0)
LINKED = bf.svydesign(EDGES.big(UNITS, MOTIFS, unit="hospital", motif="patient"), fpc=54)
ROWS = pd.DataFrame({"y": [1.0, 4, 9, 16], "w": 10, "sex": list("FFMM")}, index=[7, 3, 5, 1])
PLAIN = bf.svydesign(ROWS, weights="w")
SEXES = {"F": 1040, "M": 960}


@pytest.mark.parametrize(
    "given",
    [
        lambda rows: 2 * rows["y"],
        lambda rows: 2 * rows["y"].sort_values(ascending=False),
        2 * ROWS["y"].sort_index(),
        (2 * ROWS["y"]).to_dict(),
        [2, 8, 18, 32],
        np.array([2, 8, 18, 32], "float32"),
        pl.Series([2, 8, 18, 32]),
    ],
)
def test_each_kind_of_value_lands_on_its_row(given):
    assert PLAIN.assign(z=given).data.motifs["z"].tolist() == [2, 8, 18, 32]
    assert "z" not in PLAIN.data.motifs and "z" not in ROWS


def test_later_columns_see_earlier_ones_and_a_scalar_fills_every_row():
    design = PLAIN.assign(one=1, text="a", z=lambda rows: rows["y"] + rows["one"])
    assert bf.svytotal("z ~ text", design).estimate["a"] == close(340)


def test_the_values_are_copied():
    values = np.array([1.0, 2, 3, 4])
    design = PLAIN.assign(z=values)
    values[:] = 0
    assert bf.svytotal("z", design).estimate == 100


def test_a_series_is_matched_by_the_motifs_ids():
    cost = MOTIFS.set_index("patient")["cost"].sample(frac=1, random_state=0)
    assert bf.svytotal("z", LINKED.assign(z=cost)).se == close(bf.svytotal("cost", LINKED).se)


def test_motifs_that_have_no_table_of_their_own_take_a_column():
    edges = pd.DataFrame({"unit": list("AAB"), "motif": [1, 2, 2], "y": [5, 3, 3], "n": [1, 2, 3]})
    design = bf.svydesign(edges.big(pd.DataFrame({"unit": ["A", "C"]})), fpc=4)
    assert bf.svytotal("z", design.assign(z=lambda rows: 2 * rows["y"])).estimate == close(26)


@pytest.mark.parametrize(
    ("design", "given", "message"),
    [
        (PLAIN, pd.Series([1, 2, 3, 4]), "no value for 7, 5, and 0, 2, which no row has"),
        (PLAIN, ROWS["y"].iloc[:3], "no value for 1\\."),
        (PLAIN, pd.Series(1, [7, 3, 5, 1, 1]), "each id once.*found 1 again"),
        (PLAIN, [1, 2], "4 values; found list of length 2"),
        (PLAIN, ROWS, "found DataFrame"),
        (PLAIN, {1, 2, 3, 4}, "found set"),
        (LINKED, MOTIFS["cost"], "an index with no name.*Index it by 'patient'"),
        (LINKED, UNITS.set_index("hospital")["beds"], "found 'hospital', which lacks"),
    ],
    ids=range(8),
)
def test_values_that_do_not_match_the_rows(design, given, message):
    with pytest.raises(bf.BigsError, match=message):
        design.assign(z=given)


def test_ids_cannot_be_replaced_and_design_columns_warn():
    with pytest.raises(bf.BigsError, match="identifies the rows"):
        LINKED.assign(patient=0)
    for design in (PLAIN, bf.stack({1: PLAIN})):
        with pytest.warns(bf.BigsWarning, match="assign set 'w'"):
            assert bf.svytotal("y", design.assign(w=20)).estimate == 300


def test_earlier_steps_keep_what_they_saw_and_are_not_fitted_again(monkeypatch):
    design = bf.poststratify(LINKED, "sex", SEXES).subset("age > 50")
    expected = [bf.svytotal("cost", design, weights=w).se for w in ("multiplicity", "pida")]
    monkeypatch.setattr(Calibration, "solve", None)
    changed = design.assign(sex="F", age=0)
    assert [
        bf.svytotal("cost", changed, weights=w).se for w in ("multiplicity", "pida")
    ] == expected


def test_a_further_step_does_not_fit_the_earlier_ones_again(monkeypatch):
    design = bf.poststratify(LINKED, "sex", SEXES)
    monkeypatch.setattr(Calibration, "solve", None)
    stacked = bf.stack({1: design, 2: bf.nonresponse(design, "answered ~ sex")})
    assert bf.svytotal("1 ~ wave", stacked).estimate.tolist() == close([2000, 2000])


def test_an_estimator_that_reads_a_column_sees_its_new_values():
    rows = ROWS.assign(share=1.0)
    design, weights = bf.svydesign(rows, weights="w"), bf.LinkWeights("share")
    assert bf.svytotal("y", design, weights=weights).estimate == 300
    with pytest.raises(bf.BigsError, match="sum to 1"):
        bf.svytotal("y", design.assign(share=0.5), weights=weights)


def test_an_assigned_design_stacks_with_its_relatives():
    first = bf.nonresponse(LINKED, "answered ~ sex")
    both = bf.stack({"a": first, "b": first.assign(cost=lambda rows: rows["cost"] + 5)})
    change = bf.svycontrast(bf.svymean("cost ~ wave", both), "b - a")
    assert [change.estimate, change.variance_estimate] == close([5, 0])


@pytest.mark.parametrize("arguments", [("pida", 0.5), ("ht",), (bf.PIDA(2),)])
def test_the_default_estimator_reaches_statistics_weights_and_joins(arguments):
    named = dict(zip(["weights", "gamma"], arguments, strict=False))
    design = bf.poststratify(LINKED.using(*arguments), "sex", SEXES)
    plain = bf.poststratify(LINKED, "sex", SEXES)
    expected = bf.svytotal("cost", plain, **named).to_dict()
    same = MOTIFS.assign(multiplicity=1)
    shared = bf.share_weights(design, same[["patient"]], same, unit="patient", motif="patient")
    for each in (design, bf.stack({1: design}), bf.stack({1: plain}).using(*arguments), shared):
        found = bf.svytotal("cost", each).to_dict()
        assert [found["estimate"], found["se"]] == close([expected["estimate"], expected["se"]])
        assert found["estimator"] == expected["estimator"] or each is shared
    assert design.motif_weights().equals(plain.motif_weights(**named))
    assert bf.svytotal("cost", design, weights="multiplicity").se == bf.svytotal("cost", plain).se


def test_exported_replicates_use_the_default_estimator():
    replicated = bf.as_svrepdesign(LINKED.using("pida"), "jackknife")
    expected = bf.as_svrepdesign(LINKED, "jackknife").motif_weights("pida", replicates=True)
    assert replicated.motif_weights(replicates=True).equals(expected)
    assert "PIDA" in replicated.summary().as_text()


@pytest.mark.parametrize("weights", [None, "w", "ht"])
def test_an_estimator_that_cannot_be_the_default_is_refused_at_once(weights):
    with pytest.raises(bf.BigsError):
        PLAIN.using(weights)


def test_pipe():
    design = LINKED.data.pipe(bf.svydesign, fpc=54).pipe(bf.poststratify, "sex", population=SEXES)
    assert design.motif_weights().sum() == close(2000)
    with pytest.raises(bf.BigsError, match="to be a function"):
        design.pipe("rake")
