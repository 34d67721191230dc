"""What code means, for missing values and for each kind of column."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bigsframe as bf
from tests.worlds import close, survey

DAYS = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-04", "2020-01-08"])
COLUMNS = {
    "y": [1, 10, 100, 1000],
    "a": [1, 1, 0, None],
    "b": [None, 1, 1, 0],
    "band": pd.cut([10, 30, 31, 70], [0, 30, 100]),
    "stamp": DAYS,
    "day": DAYS.date,
    "s": [b"F", b"M", b"F", b"M"],
    "f": np.float32([0.1, 0.2, 0.3, 0.2]),
    "k": [1, 2, 1, 11],
    "g": ["1) yes", "2) no", "2) no", "1) yes"],
    "zip": ["01234", "10234", "01999", "02000"],
}


@pytest.mark.parametrize(
    ("condition", "total"),
    [
        ("a == 1 | b == 1", 111),
        ("not (a == 1 & b == 1)", 1100),
        ("a.notna() and b > 0", 110),
        ("a.fillna(1) == 1", 1011),
        ("pd.isna(a)", 1000),
        ("a not in [1]", 100),
        ("band != '(0, 30]'", 1100),
        ("band in ['(0, 30]']", 11),
        ("band > '(0, 30]'", 1100),
        ("day == '2020-01-01'", 1),
        ("stamp in ['2020-01-01', '2020-01-04']", 101),
        ("day == stamp", 1111),
        ("s == 'F'", 101),
        ("s in ['M']", 1010),
        ("f > 0.2", 100),
        ("f == 0.2", 1010),
        ("f in [0.1, 0.3]", 101),
        ("k.astype(str) == '1'", 101),
        ("a.astype(str) == '1'", 11),
        ("Q('k') == 1", 101),
        ("g == '1) yes'", 1001),
        ("zip.str[:2] == '01'", 101),
    ],
)
def test_a_condition_as_a_subset_an_outcome_and_a_term(condition, total):
    used = survey(**COLUMNS)
    assert bf.svytotal("y", used.subset(condition, na_rm=True)).estimate == total
    assert bf.svytotal(f"~I(({condition}) * y)", used, na_rm=True).estimate == total
    model = bf.svyglm(f"y ~ 0 + I(1 * ({condition}))", used, na_rm=True)
    assert model.estimate.item() == close(total / str(total).count("1"))


@pytest.mark.parametrize("test", ["a.notna()", "not a.isna()", "a.fillna(0) > 0", "pd.notna(a)"])
def test_a_check_for_gaps_covers_its_own_operand_only(test):
    used, formula = survey(a=[1, 1, 1, 1], b=[None, 1, 1, 1]), f"~I({test} and b > 0)"
    with pytest.raises(bf.BigsError, match="missing"):
        bf.svymean(formula, used)
    assert bf.svymean(formula, used, na_rm=True).estimate == 1


def test_true_or_missing_is_true():
    used = survey(y=[1, 10, 100], a=[1, 1, 0], b=[None, 1, 1])
    for na_rm in (False, True):
        assert bf.svytotal("y", used.subset("a == 1 | b == 1", na_rm=na_rm)).estimate == 111


def test_subset_says_where_na_rm_goes():
    with pytest.raises(bf.BigsError, match=r"subset\(condition, na_rm=True\)"):
        survey(**COLUMNS).subset("a > 0")


@pytest.mark.parametrize(
    "condition",
    ["band == '(0, 31]'", "band == 30", "day == 2020", "day == 'soon'", "s == 1", "k == '1'"]
    + ["k in ['1']", "zip == 1234", "a == None", "a != np.nan", "stamp == k"],
)
def test_a_comparison_that_cannot_hold_is_refused(condition):
    with pytest.raises(bf.BigsError):
        survey(**COLUMNS).subset(condition, na_rm=True)


@pytest.mark.parametrize("index", [None, [3, 2, 1, 0], [1, 2, 3, 0], list("dacb")])
@pytest.mark.parametrize("order", [lambda f: f.sort_values("y"), lambda f: f[::-1]])
def test_a_function_is_matched_by_label(index, order):
    used = bf.svydesign(pd.DataFrame({"y": [1000, 10, 1, 100]}, index), fpc=4)
    assert bf.svytotal("y", used.subset(lambda f: order(f).y > 50)).estimate == 1100


@pytest.mark.parametrize("na_rm", [False, True])
@pytest.mark.parametrize(
    ("term", "x"),
    [
        ("I(a.fillna(0))", [1, 1, 0, 0]),
        ("np.where(a.isna(), 5, a)", [1, 1, 0, 5]),
        ("pd.isna(a)", [0, 0, 0, 1]),
        ("Q('k')", [1, 2, 1, 11]),
        ("I(g == '1) yes')", [1, 0, 0, 1]),
        ("factor(s)", [0, 1, 0, 1]),
        ("factor(k > 1)", [0, 1, 0, 1]),
        ("C(g, levels=['2) no', '1) yes'])", [1, 0, 0, 1]),
        ("stamp", [18262, 18263, 18265, 18269]),
    ],
)
def test_model_terms_are_fitted_on_all_rows(term, x, na_rm):
    model = bf.svyglm(f"y ~ {term}", survey(**COLUMNS), na_rm=na_rm)
    line = stats.linregress(x, COLUMNS["y"])
    assert model.estimate.tolist() == close([line.intercept, line.slope])


def test_factor_counts_the_levels_of_numbers():
    assert bf.svytotal("~factor(k)", survey(**COLUMNS)).estimate.tolist() == [2, 1, 1]


@pytest.mark.parametrize(
    "formula", ["y ~ C(g, levels=['a','b'])", "y ~ factor(g, levels=('a','b'))"]
)
def test_a_level_that_is_not_listed_is_named(formula):
    with pytest.raises(bf.BigsError, match="'c'"):
        bf.svyglm(formula, survey(y=range(6), g=list("abcabc")))


def test_a_scale_labelled_only_at_its_ends():
    used = survey(q=pd.Categorical(["low", 2, 3, 4, "high"], ["low", 2, 3, 4, "high"], True))
    with pytest.raises(bf.BigsError, match="convert_categoricals=False"):
        bf.svymean("q", used)
