"""The members of a result, its intervals and its contrasts."""

import json

import numpy as np
import pytest
from scipy import stats

import bigsframe as bf
from tests import worlds
from tests.worlds import close, estimate
from tests.worlds import hospitals_with as design


def test_a_linearised_variance_says_so_and_is_near_the_real_one():
    population = worlds.hospital_population()
    result = bf.svymean("~cost", population)
    assert "(linearised)" in result.summary().as_text()
    means = [bf.svymean("~cost", population.draw(seed)).estimate for seed in range(600)]
    assert np.var(means) == pytest.approx(result.variance, rel=4 * (2 / 600) ** 0.5)


def test_intervals():
    result = bf.svyiwe("cost ~ 1", design())
    value, se, t = result.estimate, result.se, stats.t.ppf(0.95, 11)
    assert result.cv == close(se / value)
    assert result.confint(0.9).iloc[0].tolist() == close([value - t * se, value + t * se])
    assert result.confint(df=np.inf)["upper"].item() == close(value + stats.norm.ppf(0.975) * se)
    factor = np.exp(t * np.sqrt(np.log(1 + (se / value) ** 2)))
    log = result.confint(0.9, method="log")
    assert log.iloc[0].tolist() == close([value / factor, value * factor])


def test_a_negative_variance_estimate_is_kept_with_a_warning():
    world, plan = worlds.world(2), worlds.PLANS["srs2"]
    found = [estimate(plan.on_sample(world, sample), "priority") for sample, _ in plan.design]
    assert any(result.variance_estimate < 0 for result, _ in found)
    for result, warned in found:
        assert (result.variance_estimate < 0) == (bf.VarianceWarning in warned)
        assert (result.variance_estimate < 0) == np.isnan(result.se)


def test_summary_and_dict():
    result = bf.svyiwe("cost ~ 1", weights="pida", gamma=0.5, design=design())
    text = result.summary().as_text()
    for part in ["simple random sampling of 12 of 54", "PIDA (gamma = 0.5)", "t on 11 df"]:
        assert part in text
    assert f"{result.estimate:,.0f}" in text and "unknown. It needs the whole graph" in text
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (stored["estimate"], stored["variance"]) == (result.estimate, None)
    planned = bf.svyiwe("y ~ I(motif > 7)", bf.svydesign(bf.datasets.four_units(), n=2))
    stored = json.loads(json.dumps(planned.to_dict(), allow_nan=False))
    assert stored["estimate"] == [None, None] and stored["labels"] == [False, True]
    assert stored["variance"] == planned.variance.tolist()


def test_contrasts_carry_the_true_variance():
    population = worlds.hospital_population()
    gap = bf.svycontrast(bf.svyiwe("cost ~ sex", population), {"F": 1, "M": -1})
    direct = bf.svyiwe("I(cost * (2 * (sex == 'F') - 1)) ~ 1", population)
    assert gap.to_frame().to_numpy() == close(direct.to_frame().to_numpy())
    assert bf.svycontrast(bf.svyiwe("cost ~ sex", design()), [1, -1]).variance is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: bf.svyiwe("cost ~ 1", d).confint(95), "below 1"),
        (lambda d: bf.svycontrast(bf.svymean("cost ~ sex", d), {"W": 1}), "found 'W'"),
    ],
)
def test_bad_questions(call, message):
    with pytest.raises(bf.BigsError, match=message):
        call(design())
