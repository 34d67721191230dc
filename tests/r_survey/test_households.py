"""Household calibration against R's survey 4.1.1. households.R wrote households.csv."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests.r_survey.test_against_r import DATA, HERE

TABLE = pd.read_csv(HERE / "households.csv")
ANSWERS = dict(iter(TABLE.groupby(["design", "statistic"])["value"]))
HOME = 3 * (DATA["row"] // 8) + np.array([0, 1, 1, 2, 2, 2, 2, 2])[DATA["row"] % 8]
ROWS = DATA.assign(home=HOME, w=DATA["w"].groupby(HOME).transform("mean"), owns=HOME % 2 == 0)
TOTALS = {"Intercept": 1700, "sex[T.M]": 800, "x": 13400}
SEX = {"F": 900, "M": 800}
MARGINS = {"sex": SEX, "g": {"u": 540, "v": 560, "w": 600}}
CASES = {
    "linear": (bf.calibrate, ["~sex + x", TOTALS], {}),
    "raking": (bf.calibrate, ["~sex + x", TOTALS], {"calfun": "raking"}),
    "logit": (bf.calibrate, ["~sex + x", TOTALS], {"calfun": "logit", "bounds": (0.4, 1.9)}),
    "poststratified": (bf.poststratify, ["sex", SEX], {}),
    "raked": (bf.rake, [MARGINS], {}),
    "bounded": (bf.rake, [MARGINS], {"bounds": (0.6, 1.5)}),
    "group_margins": (
        bf.rake,
        [{"sex": SEX}],
        {"group_margins": {"owns": {True: 340, False: 300}}},
    ),
}
every_case = pytest.mark.parametrize("name", CASES)


@cache
def design(name):
    adjust, arguments, options = CASES[name]
    homes = bf.svydesign(ROWS, ids="home", strata="h", weights="w")
    return adjust(homes, *arguments, equal_within="home", **options)


def assert_as_in_r(result, *key):
    assert np.append(result.estimate, result.se) == pytest.approx(ANSWERS[key].to_numpy(), rel=1e-8)


@every_case
def test_every_member_has_the_households_weight(name):
    expected = ANSWERS[name, "weights"].to_numpy()[HOME]
    assert design(name).motif_weights().to_numpy() == pytest.approx(expected, rel=1e-8)


@every_case
@pytest.mark.filterwarnings("ignore:.*negative:bigsframe.BigsWarning")  # as in R
def test_totals_and_domain_means(name):
    assert_as_in_r(bf.svytotal("y", design(name)), name, "total")
    assert_as_in_r(bf.svymean("y ~ g", design(name)), name, "means")


@pytest.mark.filterwarnings("ignore:.*negative:bigsframe.BigsWarning")  # as in R
def test_the_jackknife():
    result = bf.svytotal("y", bf.as_svrepdesign(design("linear"), "jackknife"))
    assert_as_in_r(result, "linear", "jackknife")


def test_the_bounds_bind():
    factors = design("bounded").motif_weights() / ROWS["w"]
    assert [factors.min(), factors.max()] == pytest.approx([0.6, 1.5])
