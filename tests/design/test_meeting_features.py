"""Where two features meet: small inputs, each with its right answer. All data are simulated."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests.worlds import close

RNG = np.random.default_rng(0)
HEIGHTS = pd.DataFrame({"y": RNG.normal(170, 10, 400), "t": RNG.permutation(400) < 100})
HEIGHTS = HEIGHTS.assign(w=250.0, id=range(400))


def figures(result):
    return np.ravel([result.estimate, result.variance_estimate, result.df]).tolist()


def one_to_one(design, rows):
    return bf.share_weights(
        design, rows[["id"]], rows.assign(multiplicity=1), unit="id", motif="id"
    )


def test_a_second_phase_of_a_simple_sample_is_a_smaller_simple_sample():
    design = bf.twophase(bf.svydesign(HEIGHTS, fpc=100_000), "t")
    direct = bf.svytotal("y", bf.svydesign(HEIGHTS[HEIGHTS["t"]], fpc=100_000))
    assert bf.svytotal("y", design).se == pytest.approx(direct.se, rel=0.005)
    for seed in range(3):  # 500 replicates leave a relative error of about 3%
        replicated = bf.as_svrepdesign(design, seed=seed)
        assert bf.svytotal("y", replicated).se == pytest.approx(direct.se, rel=0.1)


@pytest.mark.parametrize(
    "spellings",
    [
        (lambda d: bf.twophase(d, "t"), lambda d: bf.twophase(d, "t == 1")),
        (lambda d: bf.nonresponse(d, "t ~ 1"), lambda d: bf.nonresponse(d, "I(t == 1) ~ C(w)")),
    ],
)
def test_two_spellings_of_one_phase_are_one_step(spellings):
    design = bf.svydesign(HEIGHTS, weights="w")
    first, second = (step(design) for step in spellings)
    both = bf.svytotal("y", bf.stack({"a": first, "b": second}))
    assert both.se == close(2 * bf.svytotal("y", first).se)


def test_the_same_refusals_under_two_models_warn_however_they_are_spelled():
    design = bf.svydesign(HEIGHTS, fpc=800)
    waves = {"a": bf.nonresponse(design, "t ~ 1"), "b": bf.nonresponse(design, "I(t == 1) ~ id")}
    with pytest.warns(bf.VarianceWarning, match="taken as independent"):
        bf.stack(waves)


CLUSTER = np.arange(800) // 20
PUPILS = pd.DataFrame({"id": range(800), "c": CLUSTER, "r": (RNG.random(40) < 0.6)[CLUSTER]})
PUPILS["y"] = RNG.normal(size=40)[CLUSTER] + RNG.normal(size=800)
JOINS = {
    "stack": lambda design, rows: bf.stack({"a": design}),
    "links": one_to_one,
    "both": lambda design, rows: bf.stack({"a": one_to_one(design, rows)}),
}


@pytest.mark.parametrize("join", JOINS.values(), ids=JOINS)
def test_a_join_keeps_the_clusters_of_its_rows(join):
    design = bf.svydesign(PUPILS, ids="c", fpc=50)
    alone, joined = (
        bf.svymean("y", bf.nonresponse(each, "r ~ 1", on="clusters"))
        for each in (design, join(design, PUPILS))
    )
    assert figures(joined) == close(figures(alone))
    with pytest.warns(bf.VarianceWarning, match='on="clusters"'):
        bf.nonresponse(join(design, PUPILS), "r ~ 1")


@pytest.mark.parametrize("join", JOINS.values(), ids=JOINS)
def test_a_join_keeps_its_interviews(join):
    design = bf.svydesign(HEIGHTS.assign(m=4), fpc=500, multiplicity="m")
    alone, joined = (
        bf.svymean("y", bf.nonresponse(each, "t ~ 1")) for each in (design, join(design, HEIGHTS))
    )
    assert figures(joined) == close(figures(alone))


def test_a_row_that_comes_from_two_clusters_has_none_to_refuse_with():
    links = pd.DataFrame(
        {"id": [0, 20, 40], "motif": ["x", "x", "z"], "multiplicity": 2, "r": True}
    )
    shared = bf.share_weights(bf.svydesign(PUPILS, ids="c", fpc=50), links, unit="id")
    with pytest.raises(bf.BigsError, match="one cluster.*several for 'x'"):
        bf.nonresponse(shared, "r ~ 1", on="clusters")


LONELY = HEIGHTS.assign(h=np.where(HEIGHTS["id"] < 397, HEIGHTS["id"] // 133, HEIGHTS["id"]))
LONELY["t"] |= LONELY["id"] >= 397


@pytest.mark.parametrize("replicates", [None, "jackknife", "bootstrap"])
@pytest.mark.parametrize(
    "step",
    [
        lambda d: d,
        lambda d: bf.nonresponse(d, "t ~ C(h)"),
        lambda d: bf.twophase(d, "t", strata="h"),
    ],
    ids=["none", "classes", "second phase"],
)
def test_a_domain_with_no_lonely_stratum_borrows_nothing(step, replicates):
    found = []
    for rule in ("average", "remove"):
        design = step(bf.svydesign(LONELY, strata="h", weights="w", lonely_psu=rule))
        if replicates:
            design = bf.as_svrepdesign(design, replicates, replicates=20, seed=1)
        found.append(figures(bf.svymean("y", design.subset("h < 3"))))
    assert found[0] == close(found[1])


def test_a_stack_of_a_subset_averages_over_the_subsets_strata():
    rows = pd.DataFrame({"h": list("aabbcde"), "y": [1, 5, 2, 9, 4, 3, 8], "w": 10})
    design = bf.svydesign(rows, strata="h", weights="w", lonely_psu="average").subset("h < 'c'")
    assert bf.svytotal("y", bf.stack({"a": design})).variance_estimate == close(40**2 + 70**2)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda d: pickle.loads(pickle.dumps(d))])
def test_waves_that_were_copied_apart_keep_their_covariance(copied):
    first = bf.svydesign(pd.DataFrame({"id": [1, 2, 3], "y": [10, 20, 60]}), fpc=300)
    second = one_to_one(first, pd.DataFrame({"id": [1, 2, 3], "y": [11, 23, 62]}))
    other = bf.svydesign(pd.DataFrame({"y": [12, 25, 50]}), fpc=300)

    def change(before, after):
        return bf.svycontrast(bf.svymean("y ~ wave", bf.stack({"a": before, "b": after})), "b - a")

    def with_other(design):
        return bf.multiframe({"P": copied(design), "Q": other}, {"P": "True", "Q": "True"})

    se = np.sqrt(0.99 * np.var([1, 3, 2], ddof=1) / 3)
    assert change(copied(first), copied(second)).se == close(se)
    assert change(with_other(first), with_other(second)).se == close(se / 2)


def test_a_new_draw_is_another_sample():
    plan = bf.svydesign(bf.datasets.four_units(), n=2)
    with pytest.raises(bf.BigsError, match="independent=True"):
        bf.stack({1: plan.draw(1), 2: plan.draw(2)})


def test_a_take_all_domain_has_the_degrees_of_freedom_of_its_imputations():
    rng, sizes = np.random.default_rng(0), [20] * 20 + [400] * 20
    tables = [pd.DataFrame({"y": rng.normal(5, 1, 40), "N": sizes}) for _ in range(5)]
    results = [bf.svytotal("y ~ N", bf.svydesign(t, strata="N", fpc="N")) for t in tables]
    pooled = bf.pool(results)
    assert pooled.df[20] == close(4) and pooled.confint().notna().all(axis=None)
    assert not any("no degrees of freedom" in note or "is zero" in note for note in pooled.notes)
    whole = bf.pool([bf.svytotal("y", bf.svydesign(t, strata="N", fpc="N")) for t in tables])
    assert figures(bf.svycontrast(pooled, [1, 1])) == close(figures(whole))


def test_pooling_takes_the_fewest_degrees_of_freedom_of_any_imputation():
    """The estimates agree, which leaves only Barnard and Rubin's small-sample term."""
    tables = [pd.DataFrame({"y": [1, 3] * pairs}) for pairs in (5, 2, 9)]
    pooled = bf.pool([bf.svymean("y", bf.svydesign(table, fpc=1000)) for table in tables])
    assert pooled.df == close(3 * (3 + 1) / (3 + 3))


MEANS = bf.svymean("y ~ k", bf.svydesign(HEIGHTS.assign(k=list("ab") * 200), weights="w"))


@pytest.mark.parametrize(
    ("code", "is_tested"),
    [(code, True) for code in ["log(a / b)", "-log(b / a)", "a / b - 1", "-1 + a / b", "-5 + a"]]
    + [(code, True) for code in ["a / b - 1000", "a * a - b * b", "(a - b) / (a + b)"]]
    + [(code, False) for code in ["log(a)", "log(a * b)", "-log(1 / a)", "(a - b) ^ 2", "a + 5"]]
    + [(code, False) for code in ["a - -b", "a * a - 2 * a * b + b * b", "exp(log(a) - log(b))"]],
)
def test_a_contrast_is_tested_by_its_meaning(code, is_tested):
    assert np.isnan(bf.svycontrast(MEANS, code).pvalues) != is_tested


def test_trimming_weights_that_are_sums_warns_and_its_advice_does_not():
    edges, units, motifs = bf.datasets.hospitals()
    design = bf.svydesign(edges.big(units, motifs, unit="hospital", motif="patient"), fpc=54)
    with pytest.warns(bf.VarianceWarning, match="sums over several primary sampling units"):
        bf.svytotal("cost", bf.trim_weights(design, upper=4))
    bounded = bf.calibrate(design, "~1", {"Intercept": 2000}, bounds=(0.5, 2))
    assert bf.svytotal("~1", bounded).estimate == close(2000)


def test_trimming_a_households_weights_within_one_cluster_does_not_warn():
    rows = HEIGHTS.assign(home=HEIGHTS["id"] // 4, w=np.where(HEIGHTS["id"] < 8, 900, 250))
    first = bf.svydesign(rows, ids="home", weights="w")
    homes = rows.assign(multiplicity=4)
    second = bf.share_weights(first, rows[["id"]], homes, unit="id", motif="id", cluster="home")
    alone, shared = (bf.svymean("y", bf.trim_weights(d, upper=400)) for d in (first, second))
    assert figures(shared) == close(figures(alone))
