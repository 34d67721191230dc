"""Second phases and weighting classes against R's twophase (survey 4.1.1), from phases.R."""

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests.r_survey.test_against_r import DATA, HERE

ANSWERS = pd.read_csv(HERE / "phases.csv").groupby(["first", "classes"])
ROWS = DATA.assign(taken=DATA["row"] * 7 % 11 < 7, one=1).groupby("h").head(32)
ROWS = ROWS.assign(y=ROWS["y"].where(ROWS["taken"]))
FIRST_PHASES = {
    "simple": {"fpc": "all"},
    "stratified": {"strata": "h", "fpc": "N"},
    "clustered": {"ids": "psu", "strata": "h", "fpc": "N1"},
}
STATISTICS = {
    "total": lambda design: bf.svytotal("y", design),
    "mean": lambda design: bf.svymean("y", design),
    "ratio": lambda design: bf.svyratio("y", "x", design),
    "domain": lambda design: bf.svytotal("y", design.subset("x > 6")),
    "model": lambda design: bf.svyglm("y ~ x", design),
}


def compare(design, first, classes, columns=("estimate", "variance")):
    answers = ANSWERS.get_group((first, classes))
    for name, statistic in STATISTICS.items():
        result, expected = statistic(design), answers[answers["statistic"] == name]
        found = {"estimate": result.estimate, "variance": result.variance_estimate}
        for column in columns:
            np.testing.assert_allclose(found[column], expected[column], 1e-9, err_msg=name)


@pytest.mark.parametrize("strata", ["one", "h", "g"])
@pytest.mark.parametrize("first", FIRST_PHASES)
def test_a_second_phase(first, strata):
    """R's variance is the exactly unbiased one. Ours is that too, within simple random samples."""
    design = bf.twophase(bf.svydesign(ROWS, **FIRST_PHASES[first]), "taken", strata=strata)
    is_within_simple_samples = first == "simple" or (first, strata) == ("stratified", "h")
    compare(design, first, strata, ["estimate", "variance"][: 1 + is_within_simple_samples])


@pytest.mark.parametrize("strata", ["one", "h", "g"])
@pytest.mark.parametrize(
    ("first", "unit", "size"), [("stratified", "row", "N"), ("clustered", "psu", "N1")]
)
def test_its_variance_is_the_formula_of_the_help(first, unit, size, strata):
    h, units = ROWS["h"].to_numpy(), ROWS[unit].to_numpy()
    n, frame = ROWS.groupby("h")[unit].transform("nunique").to_numpy(), ROWS[size].to_numpy()
    w, is_beside = frame / n, h[:, None] == h
    centred = is_beside * ((units[:, None] == units) - 1 / n)
    q = np.outer(w, w) * (1 - n / frame) * n / (n - 1) * centred

    taken, in_stratum = ROWS["taken"].to_numpy(), ROWS.groupby(strata)["taken"]
    p, m = in_stratum.transform("mean").to_numpy(), in_stratum.transform("sum").to_numpy()
    b = (w * ROWS["y"]).groupby(ROWS[strata]).transform("mean").to_numpy()
    e, c = np.where(taken, (ROWS["y"] - b / w) / p, 0), (1 - p) / (m - 1)
    is_together = np.equal.outer(*[ROWS[strata].to_numpy()] * 2)
    expected = (b / w + e) @ q @ (b / w + e) + (c * e) @ (q * is_together) @ e
    expected += (1 - p + c) * (w**2 - np.diagonal(q)) @ e**2

    design = bf.twophase(bf.svydesign(ROWS, **FIRST_PHASES[first]), "taken", strata=strata)
    assert bf.svytotal("y", design).variance_estimate == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("first", "classes"), [("simple", "one"), ("simple", "h"), ("simple", "g"), ("stratified", "h")]
)
def test_weighting_classes(first, classes):
    """R's rates are unweighted, so the estimators are one only if a class has equal weights."""
    design = bf.svydesign(ROWS, **FIRST_PHASES[first])
    compare(bf.nonresponse(design, f"taken ~ C({classes})"), first, classes)
