"""Calibrating with the ineligible rows equals calibrating the whole sample, and taking a domain."""

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf

RNG = np.random.default_rng(4)
ROW = np.arange(120)
DATA = pd.DataFrame(
    {"g": np.where(ROW % 3, "a", "b"), "ok": ROW % 5 > 0, "r": True, "y": RNG.gamma(2, 3, 120)}
)


@pytest.mark.parametrize("statistic", [bf.svytotal, bf.svymean])
def test_with_full_response_the_eligible_are_a_domain(statistic):
    design, totals = bf.svydesign(DATA, fpc=1200), {"a": 780, "b": 420}
    screened = bf.nonresponse(design, "r ~ 1", eligible="ok")
    found = statistic("y ~ 1", bf.poststratify(screened, "g", totals, with_ineligible=True))
    expected = statistic("y ~ 1", bf.poststratify(design, "g", totals).subset("ok"))
    assert found.estimate == pytest.approx(expected.estimate)
    assert found.se == pytest.approx(expected.se)
