"""Small inputs on which two steps meet. Each value comes from a textbook formula, given here."""

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests.worlds import close, noted


def weighted(data, **arguments):
    return bf.svydesign(data, weights="w", **arguments)


def test_trimming_undoes_the_variance_reduction_of_post_stratification():
    data = pd.DataFrame({"young": np.arange(500) < 75, "w": 200})
    design = bf.poststratify(weighted(data), "young", {True: 40000, False: 60000})
    trimmed = bf.trim_weights(design, upper=400)
    expected = 2 * np.sqrt(0.15 * 0.85 / 499)  # the estimate is twice the sample's share
    assert bf.svymean("young", trimmed).se == close(expected)
    assert bf.svymean("young", bf.as_svrepdesign(trimmed, "jackknife")).se == close(expected)
    bootstrap = bf.as_svrepdesign(trimmed, seed=1)
    assert bf.svymean("young", bootstrap).se == pytest.approx(expected, rel=0.1)


def test_a_graph_keeps_its_response_variance_with_replacement_and_replicates():
    g = np.random.default_rng(0)
    y = g.normal(10, 2, 400)
    links = [(u, k) for k in range(400) for u in g.choice(200, 20, replace=False)]
    edges = pd.DataFrame(links, columns=["unit", "motif"])
    units = pd.DataFrame({"unit": g.choice(200, 40, replace=False), "w": 5})
    edges = edges[edges["unit"].isin(units["unit"])]
    motifs = pd.DataFrame(
        {"motif": range(400), "y": y, "multiplicity": 20, "r": g.random(400) < 0.5}
    )
    big = edges.big(units, motifs[motifs["motif"].isin(edges["motif"])])
    exact, replaced = (
        bf.nonresponse(d, "r ~ 1") for d in (bf.svydesign(big, fpc=200), weighted(big))
    )
    jackknife = bf.as_svrepdesign(exact, "jackknife")
    shares = pd.crosstab(edges["unit"], edges["motif"]).to_numpy() / 20
    y, r = (big.motifs[name].to_numpy() for name in ("y", "r"))
    w, form = 5 * shares.sum(axis=0), 200 * 160 / 40 * np.cov(shares.T)
    p = w @ r / w.sum()
    e = r * (y - np.average(y, weights=w * r)) / p / w.sum()
    expected = np.sqrt(e @ form @ e + (1 - p) * (w**2 - np.diag(form)) @ e**2)
    assert expected == pytest.approx(0.118, rel=0.05)  # the SD over simulated samples
    for design in (exact, jackknife):
        assert bf.svymean("y", design).se == pytest.approx(expected, rel=0.005)
    assert 1 < bf.svymean("y", replaced).se / expected < 1.05  # it ignores the sampling fraction
    missing = (1 - p) * r @ (w**2 - np.diag(form))
    share = missing / (missing + r @ np.diag(form))
    with pytest.warns(bf.VarianceWarning, match=f"omit {share:.1%} of the variance"):
        jackknife.motif_weights(replicates=True)


@pytest.mark.parametrize("w", [100, 1, 1 / 400])
@pytest.mark.filterwarnings("ignore:No weight is above 1")
def test_the_scale_of_the_weights_leaves_a_means_standard_error(w):
    g = np.random.default_rng(0)
    data = pd.DataFrame({"y": g.normal(10, 2, 400), "r": g.random(400) < 0.5, "w": w})
    y = data["y"][data["r"]]
    result = bf.svymean("y", bf.nonresponse(weighted(data, fpc=40000), "r ~ 1"))
    assert result.variance_estimate == close((1 - len(y) / 40000) * y.var() / len(y))


def small_classes(**changes):
    y = np.random.default_rng(0).normal(10, 2, 40)
    data = pd.DataFrame({"h": np.repeat(list("ABCDEFGHIJ"), 4), "N": 100, "r": [1, 1, 0, 0] * 10})
    return data.assign(y=y, **changes)


def test_small_classes_are_a_stratified_sample_of_their_respondents():
    data = small_classes()
    design = bf.nonresponse(bf.svydesign(data, strata="h", fpc="N"), "r ~ h")
    result = bf.svytotal("y", design)
    alone = bf.svytotal("y", bf.svydesign(data[data["r"] == 1], strata="h", fpc="N"))
    assert result.variance_estimate == close(alone.variance_estimate)
    assert (result.df, result.degf, design.degf) == (10, 10, 10)
    with pytest.warns(bf.VarianceWarning, match="replicates overstate"):
        bf.svytotal("y", bf.as_svrepdesign(design, "jackknife"))


def test_a_class_of_one_respondent_warns():
    data = small_classes(r=[1, 0, 0, 0] + [1, 1, 0, 0] * 9)
    with pytest.warns(bf.VarianceWarning, match="one respondent in class 'A'"):
        bf.svytotal("y", bf.nonresponse(bf.svydesign(data, strata="h", fpc="N"), "r ~ h"))


@pytest.mark.parametrize("trim", [False, True])
def test_a_step_keeps_nothing_of_the_last_sample(trim):
    ids = np.arange(200)
    motifs = pd.DataFrame({"motif": ids, "r": ids % 4 > 0, "g": ids % 3 == 0})
    edges = pd.DataFrame({"unit": ids // 2, "motif": ids})
    units = pd.DataFrame({"unit": range(100), "agreed": ids[:100] % 5 > 0})
    design = bf.svydesign(edges.big(units, motifs, population=True), n=40).draw(1)
    design = bf.nonresponse(bf.nonresponse(design, "agreed ~ 1", on="units"), "r ~ 1")
    design = bf.poststratify(design, "g", {True: 67, False: 133})
    design = bf.trim_weights(design, upper=4.3) if trim else design
    for seed in range(2, 6):
        weights = design.draw(seed).motif_weights()
        assert weights.sum() == close(200) and (not trim or weights.max() <= 4.3 + 1e-9)


@pytest.mark.parametrize(
    "step",
    [
        lambda d: bf.trim_weights(d, upper=1e9),
        lambda d: bf.nonresponse(d, "everyone ~ g"),
        lambda d: bf.nonresponse(d, "everyone ~ 1", probs=1),
        lambda d: bf.twophase(d, "everyone"),
        lambda d: bf.as_svrepdesign(d, "jackknife"),
    ],
)
def test_a_step_that_changes_no_weight_changes_no_variance_under_averaged_strata(step):
    data = pd.DataFrame({"h": list("aaabbbcccd"), "g": list("uuuvvvvvvu"), "w": 10, "everyone": 1})
    data["y"] = np.random.default_rng(0).normal(10, 2, 10)
    design = weighted(data, strata="h", lonely_psu="average")
    before, after = (bf.svytotal("y ~ g", d) for d in (design, step(design)))
    assert after.to_frame().to_numpy() == close(before.to_frame().to_numpy())
    with pytest.warns(bf.VarianceWarning, match="only in strata with one primary"):
        assert np.isnan(bf.svytotal("y ~ h", step(design)).se["d"])


def test_whole_primary_units_refuse():
    data = pd.DataFrame({"psu": np.repeat(range(12), 10)})
    data = data.assign(y=1.0 * data["psu"], r=data["psu"] % 3 > 0)
    design = bf.svydesign(data, ids="psu", fpc=15)
    result = bf.svymean("y", bf.nonresponse(design, "r ~ 1", on="clusters"))
    alone = bf.svymean("y", bf.svydesign(data[data["r"]], ids="psu", fpc=15))
    assert (result.se, result.df) == close((alone.se, 7))
    with pytest.warns(bf.VarianceWarning, match='on="clusters"'):
        bf.nonresponse(design, "r ~ 1", on="units")


def test_the_ineligible_give_no_weight_away():
    data = pd.DataFrame({"w": 10.0, "st": ["done"] * 6 + ["refused"] * 2 + ["ineligible"] * 2})
    formula, inside = "I(st == 'done') ~ 1", "st != 'ineligible'"
    with pytest.warns(bf.BiasWarning, match="eligible="):
        bf.nonresponse(weighted(data).subset(inside), formula)
    result = bf.svytotal("~1", bf.nonresponse(weighted(data), formula, eligible=inside))
    domain = bf.svytotal("~1", weighted(data).subset(inside))
    assert (result.estimate, result.se) == close((80, domain.se))


def test_calibrating_a_subset_leaves_the_other_rows():
    data = small_classes(w=10.0, g=np.arange(40) % 3 > 0)
    inside = weighted(data).subset("g")
    free, bounded = (
        bf.nonresponse(bf.calibrate(inside, "~1", {"Intercept": 400}, bounds=b), "r ~ 1")
        for b in (None, (0.01, 100))
    )
    assert free.motif_weights().tolist() == close(bounded.motif_weights().tolist())


def test_a_refusal_needs_no_multiplicity():
    n = None
    data = pd.DataFrame({"v": list("aaabbbccc"), "w": 10.0, "ok": [1, 1, 0, 1, 0, 1, 1, 1, 0]})
    data = data.assign(k=[1, 2, n, 3, n, 1, 2, 2, n], y=[1, 0, n, 1, n, 1, 0, 1, n])
    design = weighted(data, ids="v", multiplicity="k")
    result, of_units = (
        bf.svytotal("y", bf.nonresponse(design, "ok ~ 1", on=on)) for on in ("motifs", "units")
    )
    assert (result.estimate, result.se) == close((42.5, of_units.se))
    assert noted(result, "before the sharing")
    for call in (lambda: bf.svytotal("~1", design), lambda: bf.trim_weights(design, upper=9)):
        with pytest.raises(bf.BigsError, match="missing value for 2, 4, 8"):
            call()


@pytest.mark.parametrize("weights", ["balanced", bf.RaoBlackwell("balanced", seed=0)])
def test_a_contrast_is_floored_as_its_total_is(weights):
    graph = bf.datasets.simulation_graph("skewed")
    motifs = graph.motifs[["motif", "y"]].assign(g=lambda d: np.arange(len(d)) % 3)
    design = bf.svydesign(graph.edges.big(graph.units, motifs, population=True), n=12).draw(8)
    parts = bf.svyby("y", "g", design, bf.svytotal, weights=weights)
    whole = bf.svytotal("y", design, weights=weights).variance_estimate
    assert bf.svycontrast(parts, [1, 1, 1]).variance_estimate == close(whole)


def test_a_census_with_nonresponse_has_one_number_of_degrees_of_freedom():
    data = small_classes()
    design = bf.nonresponse(bf.svydesign(data, fpc=40), "r ~ 1")
    alone = bf.svytotal("y", bf.svydesign(data[data["r"] == 1], fpc=40))
    result, jackknife = (bf.svytotal("y", d) for d in (design, bf.as_svrepdesign(design, "JK1")))
    assert (design.degf, result.degf, result.df, jackknife.df) == (19, 19, 19, 19)
    assert (result.se, jackknife.se) == close((alone.se, alone.se))


def test_any_number_is_a_response_probability():
    design = bf.nonresponse(weighted(small_classes(w=3)), "r ~ 1", probs=np.float32(0.6))
    assert design.motif_weights().max() == close(5)


@pytest.mark.parametrize("probs", [None, 0.75])
def test_a_person_answers_at_all_interviews_or_at_none(probs):
    """Each of a person's 3 interviews then carries w/3 of the response variance, and not w/9."""
    y, r = np.random.default_rng(0).normal(10, 2, 24), np.arange(24) % 4 > 0
    design = bf.svydesign(pd.DataFrame({"y": y, "r": r, "m": 3}), fpc=60, multiplicity="m")
    person, interview = (
        bf.svytotal("y", bf.nonresponse(design, "r ~ 1", probs=probs, on=on)).variance_estimate
        for on in ("motifs", "units")
    )
    squares = (y[r] ** 2).sum() if probs else 18 * y[r].var(ddof=1)
    assert person - interview == close(2.5 * (1 / 3 - 1 / 9) * 0.25 * squares / 0.75**2)
