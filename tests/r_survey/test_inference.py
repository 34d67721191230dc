"""Intervals, tests and predictions against R's survey 4.1.1. inference.R wrote inference.csv."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests.r_survey.test_against_r import DATA, HERE, TOTALS

ANSWERS = dict(iter(pd.read_csv(HERE / "inference.csv").groupby(["design", "statistic"])["value"]))
ROWS = DATA.assign(
    rare=(DATA["k"] > 5).astype(int),
    merged=DATA["g"].mask((DATA["g"] == "w") & (DATA["sex"] == "M"), "v"),
)
NEW = pd.DataFrame({"x": [2, 7.5, 15], "g": ["w", "u", "v"], "sex": ["M", "F", "M"]})
MODELS = {
    "poly": ("y ~ poly(x, 2) + g", "gaussian", None),
    "interaction": ("b ~ x * sex + g", "binomial", None),
    "offset": ("k ~ g", "poisson", "log(x)"),
}


@cache
def design(name):
    def replicated(type, **more):
        return lambda: bf.svrepdesign(ROWS, weights="w", repweights="rep[0-9]", type=type, **more)

    return {
        "stratified": lambda: bf.svydesign(ROWS, strata="h", fpc="N"),
        "clustered": lambda: bf.svydesign(ROWS, ids="psu", strata="h", fpc="N1"),
        "weights": lambda: bf.svydesign(ROWS, weights="w"),
        "weights_clustered": lambda: bf.svydesign(ROWS, ids="~psu + ssu", strata="h", weights="w"),
        "linear": lambda: bf.calibrate(design("weights"), "~x + sex", TOTALS),
        "stratified_subset": lambda: design("stratified").subset("x > 4"),
        "weights_clustered_subset": lambda: design("weights_clustered").subset("x > 4 & psu != 1"),
        "bootstrap": replicated("bootstrap"),
        "fay": replicated("Fay", rho=0.3),
        "acs": replicated("ACS"),
        "successive": replicated("successive-difference"),
        "jk2": replicated("JK2"),
        "given_degf": replicated("bootstrap", degf=30),
    }[name]()


@cache
def model(sample, kind):
    formula, family, offset = MODELS[kind]
    return bf.svyglm(formula, sample, family, offset=offset)


def with_se(result):
    return [result.estimate, result.se]


def figures(test):
    return [test.statistic, *test.df, test.pvalue]


def limits(sample, method):
    levels = {"~b": 0.95, "~rare": 0.9}
    return [bf.svymean(x, sample).confint(level, method=method) for x, level in levels.items()]


STATISTICS = {
    "mean": lambda d: with_se(bf.svymean("~y", d)),
    "total": lambda d: with_se(bf.svytotal("~y", d)),
    "xlogit": lambda d: limits(d, "logit"),
    "logit": lambda d: limits(d, "logit"),
    "beta": lambda d: limits(d, "beta"),
    "table": lambda d: bf.svytable("~g + sex", d),
    "table_empty": lambda d: bf.svytable("~merged + sex", d),
    "chisq": lambda d: figures(bf.svychisq("~g + sex", d)),
    "chisq_2x2": lambda d: figures(bf.svychisq("~b + sex", d)),
    "chisq_empty": lambda d: figures(bf.svychisq("~merged + sex", d)),
    "var": lambda d: np.transpose(with_se(bf.svyvar("~y + x", d))),
    "var_by": lambda d: np.transpose(with_se(bf.svyby("~y", "~g", d, bf.svyvar))),
    "offset": lambda d: with_se(model(d, "offset")),
    "two_terms": lambda d: figures(model(d, "interaction").wald_test(["g", "sex:x"])),
    **{f"{k}_t": lambda d, k=k: [model(d, k).tvalues, model(d, k).pvalues] for k in MODELS},
    **{f"{k}_term": lambda d, k=k: figures(model(d, k).wald_test("g")) for k in MODELS},
    **{f"{k}_link": lambda d, k=k: with_se(model(d, k).predict(NEW, type="link")) for k in MODELS},
    **{f"{k}_response": lambda d, k=k: with_se(model(d, k).predict(NEW)) for k in MODELS},
}


@pytest.mark.parametrize(("name", "statistic"), [k for k in ANSWERS if k[1] != "residual_df_p"])
@pytest.mark.filterwarnings(
    "ignore:With this type and scale:bigsframe.VarianceWarning"
)  # they are random
def test_agrees_with_r(name, statistic):
    found = np.ravel(STATISTICS[statistic](design(name)))
    np.testing.assert_allclose(found, ANSWERS[name, statistic], rtol=1e-6)


@pytest.mark.parametrize("name", [name for name, kind in ANSWERS if kind == "residual_df_p"])
def test_rs_residual_df_gives_rs_own_p_values(name):
    df, *expected = ANSWERS[name, "residual_df_p"]
    found = model(design(name), "poly").summary(df=df).to_frame()["p"]
    assert found.astype(float).tolist() == [float(f"{p:.2g}") for p in expected]
    np.testing.assert_allclose(
        model(design(name), "poly").to_frame(df=df)["p"], expected, rtol=1e-6
    )
