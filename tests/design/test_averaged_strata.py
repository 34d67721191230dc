"""Under lonely_psu="average", a contrast of domains has the variance it would have by itself."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests.worlds import close

DATA = pd.DataFrame({"h": list("aaaabbbbccccddddeeeef"), "g": list("uvuvuvuuwvwvwwxxxwxwu")})
DATA = DATA.assign(y=np.random.default_rng(0).normal(10, 3, 21), w=10, one=1)
DATA["r"] = np.arange(21) % 4 != 1


def sample(data=DATA):
    return bf.svydesign(data, strata="h", weights="w", lonely_psu="average")


CHAINS = {
    "plain": lambda design: design,
    "jackknife": lambda design: bf.as_svrepdesign(design, "jackknife"),
    "calibrated": lambda design: bf.poststratify(design, "r", {True: 150, False: 70}),
    "nonresponse": lambda design: bf.nonresponse(design, "r ~ 1"),
}


def by_hand(values, inside):
    """The strata of the domain that have a variance stand in for the one that has none."""
    strata = (10 * values).groupby(DATA["h"])
    variances = (strata.var() * strata.size())[DATA["h"][inside].unique()]
    return variances.mean() * len(variances)


@pytest.mark.parametrize("signs", [{"u": 1, "v": 1}, {"u": 1, "x": -1}, {"v": 2, "w": -1}])
def test_a_contrast_averages_over_the_strata_of_its_domains(signs):
    found = bf.svycontrast(bf.svytotal("y ~ g", sample()), signs)
    factors = DATA["g"].map(signs)
    assert found.variance_estimate == close(by_hand(DATA["y"] * factors.fillna(0), factors.notna()))


@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
@pytest.mark.parametrize("levels", ["u", "uv", "uwx", "uvwx"])
def test_a_sum_of_domains_is_the_total_of_their_union(chain, levels):
    design = chain(sample())
    found = bf.svycontrast(bf.svytotal("y ~ g", design), dict.fromkeys(levels, 1))
    assert found.se == close(bf.svytotal("y", design.subset(f"g in {list(levels)}")).se)


def test_domain_sizes_add_up_to_a_size_that_is_known():
    assert bf.svycontrast(bf.svytotal("one ~ g", sample()), [1, 1, 1, 1]).se == close(0)


def test_a_difference_of_means_is_a_coefficient_however_it_is_reached():
    means = bf.svymean("y ~ g", sample())
    expected = bf.svyglm("y ~ g", sample().subset("g in ['u', 'x']")).se.iloc[1]
    assert bf.svycontrast(means, "x - u").se == close(expected)
    doubled = bf.svycontrast(means, {"a": "2 * x", "b": "2 * u", "none": "0 * v"})
    assert bf.svycontrast(doubled, "(a - b) / 2").se == close(expected)


def test_pooling_and_a_contrast_come_in_either_order():
    filled = [DATA.assign(y=DATA["y"] + shift * DATA["r"]) for shift in (0, 1, 3)]
    totals = [bf.svytotal("y ~ g", sample(data)) for data in filled]
    expected = bf.pool([bf.svycontrast(total, "u + x") for total in totals])
    found = bf.svycontrast(bf.pool(totals), "u + x")
    assert (found.se, found.df) == close((expected.se, expected.df))


def test_a_pickled_result_says_what_it_can_no_longer_do():
    totals = bf.svytotal("y ~ g", sample())
    stored = pickle.loads(pickle.dumps(totals))
    assert stored.vcov().to_numpy() == close(totals.vcov().to_numpy())
    with pytest.warns(bf.VarianceWarning, match="Take contrasts before pickling"):
        assert bf.svycontrast(stored, "u").se == close(totals.se["u"])


def test_exported_replicates_say_that_they_borrow_a_later_phases_variance():
    design = bf.as_svrepdesign(bf.nonresponse(sample(), "r ~ 1"), "jackknife")
    with pytest.warns(bf.VarianceWarning) as caught:
        design.motif_weights(replicates=True)
    assert any("borrow a lonely stratum's variance" in str(each.message) for each in caught)
