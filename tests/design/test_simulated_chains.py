"""A seeded corner of tests/benchmarks/chains.py, and small inputs for what it found."""

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests.benchmarks import chains, second_phase


@pytest.mark.parametrize(
    "case",
    [
        chains.Case("linked", (chains.classes,), "jackknife", replace=True),
        chains.Case("clustered", (chains.refusing_clusters, chains.calibrate), "jackknife", False),
    ],
    ids=str,
)
def test_the_mean_variance_estimate_is_near_the_variance(case):
    cells = chains.measure(case, plain_samples=1500, samples=25, replicated=2)
    assert cells["ratio"].between(chains.LOW, chains.HIGH).all(), cells
    assert not cells["warned"].any()


@pytest.mark.parametrize("size", [{"weights": "w"}, {"fpc": 1000}], ids=["with", "without"])
def test_trimming_a_class_brings_back_its_response_variance(size):
    """The young are capped at twice the weight, so the estimate is twice their share of answers."""
    place = np.arange(500)
    data = pd.DataFrame({"young": place < 150, "r": (place < 45) | (place >= 220), "w": 2.0})
    design = bf.trim_weights(bf.nonresponse(bf.svydesign(data, **size), "r ~ young"), upper=4)
    share, fraction = 0.09, 500 / size.get("fpc", np.inf)
    sampling, response = share * (1 - share) / 499, share * (1 - 45 / 150) / 500
    expected = 2 * np.sqrt((1 - fraction) * sampling + fraction * response)
    for form in (design, bf.as_svrepdesign(design, "jackknife")):
        assert bf.svymean("young", form).se == pytest.approx(expected, rel=0.01)


def test_trimming_a_second_phase_leaves_its_size_fixed():
    """Of the young who are found, 30% are taken and capped: the estimate is 0.6 of their share."""
    place = np.arange(500)
    data = pd.DataFrame({"young": place < 150, "taken": (place < 45) | (place >= 220), "w": 2.0})
    design = bf.poststratify(bf.svydesign(data, weights="w"), "young", {True: 300, False: 700})
    design = bf.trim_weights(bf.twophase(design, "taken", strata="young"), upper=4)
    for form in (design, bf.as_svrepdesign(design, "jackknife")):
        assert bf.svymean("young", form).se == pytest.approx(0.6 * np.sqrt(0.21 / 499), rel=0.01)


@pytest.mark.parametrize("first", second_phase.FIRST_PHASES)
def test_a_total_after_a_second_phase_covers(first):
    negative, _, coverage = second_phase.measure(first, "linearised", samples=40)
    assert negative == 0
    assert coverage >= 100 * 33 / 40  # 95% intervals fall short of this under once in a thousand
