"""Contrasts written as code: their labels, and which have a p-value."""

import pandas as pd
import pytest

import bigsframe as bf
from tests.worlds import close

DATA = pd.DataFrame({"y": [1, 3, 2, 6, 9, 6], "year": [2019] * 3 + [2020] * 3, "b": range(6)})
DESIGN = bf.svydesign(DATA, fpc=60)


def test_labels_that_are_numbers():
    means = bf.svymean("y ~ year", DESIGN)
    for code in ["2020 - 2019", "`2020` - 2019", "2020 / 2019"]:
        with pytest.raises(bf.BigsError, match="backticks"):
            bf.svycontrast(means, code)
    for contrast in ["`2020` - `2019`", {2020: 1, 2019: -1}]:
        gap = bf.svycontrast(means, contrast)
        assert [gap.estimate, gap.variance_estimate] == close([5, 0.9 * 6 / 5 * 8 / 9])


@pytest.mark.parametrize(
    ("code", "tested"),
    [("exp(b)", False), ("b / Intercept", False), ("b^2", False), ("100 * exp(b)", False)]
    + [("exp(b) - 1", True), ("2 * b", True), ("log(b)", True), ("b - Intercept", True)],
)
def test_a_p_value_needs_a_null_of_no_difference(code, tested):
    result = bf.svycontrast(bf.svyglm("y ~ b", DESIGN), code)
    assert ("p" in result.summary().to_frame()) == tested


@pytest.mark.parametrize("code", ["[y,b]", "(y, b)", "y > b", "'y'", "log(y, b)", "y[0]", "", "1"])
def test_code_that_is_not_a_number(code):
    with pytest.raises(bf.BigsError):
        bf.svycontrast(bf.svymean("~y + b", DESIGN), code)
