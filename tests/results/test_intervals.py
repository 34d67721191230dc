"""The beta and skew intervals, against their formulas written out, and the latter's coverage."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import comb, expit

import bigsframe as bf
from tests.r_survey.test_against_r import DATA, LINKS
from tests.weighting.test_reference_values import lecturers
from tests.worlds import close

ROWS = DATA.assign(cost=np.exp(DATA["y"] / 8), none=0, every=1, rare=(DATA["k"] > 7).astype(int))
ROWS["p1"] = ROWS["p"] / 40
ALONE, ZERO = ROWS["row"], np.zeros(120)
FRACTION = ROWS.groupby("h")["h"].transform("size") / ROWS["N"]
CLUSTERS = ROWS.groupby("h")["psu"].transform("nunique")
TIMES = 1 + (ALONE % 7 == 0) + (ALONE % 21 == 0)
DRAWN = np.repeat(ALONE, TIMES).to_numpy()

# svydesign's arguments, then by row: the weight, primary unit, stratum and sampling fraction.
PLANS = {
    "simple": ({"fpc": 400}, ZERO + 400 / 120, ALONE, ZERO, ZERO + 0.3),
    "most of the frame": ({"fpc": 150}, ZERO + 1.25, ALONE, ZERO, ZERO + 0.8),
    "stratified": ({"strata": "h", "fpc": "N"}, 1 / FRACTION, ALONE, ROWS["h"], FRACTION),
    "cluster": (
        {"ids": "psu", "strata": "h", "fpc": "N1"},
        ROWS["N1"] / CLUSTERS, ALONE // 8, ROWS["h"], CLUSTERS / ROWS["N1"],
    ),
    "weights": ({"ids": "ssu", "weights": "w"}, ROWS["w"], ROWS["ssu"], ZERO, ZERO),
    "poisson": ({"probs": "p", "pps": "poisson"}, 1 / ROWS["p"], ALONE, None, ROWS["p"]),
    "draws": (
        {"probs": "p1", "draws": pd.DataFrame({"draw": range(len(DRAWN)), "row": DRAWN})},
        TIMES / (len(DRAWN) * ROWS["p1"]), None, None, None,
    ),
}  # fmt: skip


def declared(name):
    data = ROWS
    if name == "draws":
        motifs = ROWS.drop(columns=["row", "p1"]).assign(motif=ALONE, multiplicity=1)
        data = ROWS[["row"]].assign(motif=ALONE).big(ROWS[["row", "p1"]], motifs, unit="row")
    return bf.svydesign(data, **PLANS[name][0])


def deviations(name, parts):
    """The primary units' centred totals of the rows' weighted parts, and their fractions."""
    parts = np.asarray(parts)
    if name == "draws":
        each = (parts / TIMES.to_numpy())[DRAWN]
        return each - each.mean(), 0
    _, _, unit, stratum, fraction = PLANS[name]
    if stratum is None:
        return parts, fraction
    rows = pd.DataFrame({"d": parts, "h": stratum, "f": fraction})
    units = rows.groupby(unit).agg({"d": "sum", "h": "first", "f": "first"})
    return units["d"] - units.groupby("h")["d"].transform("mean"), units["f"]


def assert_hall(result, at, d, f, level=0.95):
    v = ((1 - f) * d**2).sum()
    K, A = ((1 - f) * (1 - 2 * f) * d**3).sum() / v**1.5, ((1 - f) ** 2 * d**3).sum() / v**1.5
    a, b = (3 * A - K) / 6, K / 6
    estimate, se, df = (np.atleast_1d(x)[at] for x in (result.estimate, result.se, result.df))
    t = stats.t.ppf((1 + level) / 2, df)
    ends = [estimate - se * (np.cbrt(1 + 3 * a * (x - b)) - 1) / a for x in (t, -t)]
    assert result.confint(level, method="skew").iloc[at].tolist() == close(ends)


@pytest.mark.parametrize("name", PLANS)
def test_skew_interval_of_totals_means_domains_and_contrasts(name):
    design, w, y, x = declared(name), PLANS[name][1], ROWS["cost"], ROWS["x"]
    totals = bf.svytotal("~cost + x", design)
    assert totals.estimate.tolist() == close([w @ y, w @ x])
    assert_hall(totals, 0, *deviations(name, w * y), level=0.9)
    assert_hall(bf.svymean("~cost", design), 0, *deviations(name, w * (y - w @ y / w.sum())))
    ratio = deviations(name, w * (y / (w @ y) - x / (w @ x)))
    assert_hall(bf.svyratio("~cost", "~x", design), 0, *ratio)
    assert_hall(bf.svycontrast(totals, "log(cost / x)"), 0, *ratio)
    assert_hall(bf.svycontrast(totals, {"x": 2, "cost": -1}), 0, *deviations(name, w * (2 * x - y)))
    by, inside = bf.svyby("~cost", "~g", design, bf.svymean), [w * (ROWS["g"] == g) for g in "uv"]
    u, v = (own * (y - own @ y / own.sum()) / own.sum() for own in inside)
    assert_hall(by, 1, *deviations(name, v))
    assert_hall(bf.svycontrast(by, [1, -1, 0]), 0, *deviations(name, u - v))


@pytest.mark.parametrize("name", PLANS)
def test_skew_interval_of_coefficients_and_predictions(name):
    w, x = np.asarray(PLANS[name][1]), np.column_stack([ZERO + 1, ROWS["x"]])
    for outcome, family in [("cost", "gaussian"), ("b", "binomial")]:
        model = bf.svyglm(f"{outcome} ~ x", declared(name), family)
        mean, slope = x @ model.coef().to_numpy(), 1
        if family == "binomial":
            mean, slope = expit(mean), expit(mean) * expit(-mean)
        scores = (w * (ROWS[outcome].to_numpy() - mean))[:, None] * x
        parts = scores @ np.linalg.inv(x.T * (w * slope) @ x)
        assert_hall(model, 1, *deviations(name, parts[:, 1]))
        assert_hall(model.predict(pd.DataFrame({"x": [12]})), 0, *deviations(name, parts @ [1, 12]))


@pytest.mark.parametrize("weights", ["multiplicity", "ht"])
def test_skew_interval_on_a_linked_sample(weights):
    links = LINKS.assign(cost=np.exp(LINKS["y"] / 8))
    design = bf.svydesign(links.big(DATA[["row"]], unit="row"), fpc=400)
    seen, y = links["row"] < 120, links["cost"]
    ancestors, hits = (seen.groupby(links["motif"]).transform(how) for how in ("size", "sum"))
    chance = 1 - comb(400 - ancestors, 120) / comb(400, 120)
    w = seen / (hits * chance if weights == "ht" else 0.3 * ancestors)
    for statistic, values in [(bf.svytotal, y), (bf.svymean, y - w @ y / w.sum())]:
        parts = (w * values).groupby(links["row"]).sum().reindex(ALONE, fill_value=0)
        assert_hall(statistic("~cost", design, weights=weights), 0, *deviations("simple", parts))


def test_skew_interval_is_walds_for_symmetric_parts_and_is_suggested_for_lopsided_ones():
    values = pd.DataFrame({"even": np.arange(60.0), "lopsided": 1.3 ** np.arange(60)})
    even, lopsided = (bf.svytotal(name, bf.svydesign(values, fpc=900)) for name in values)
    assert even.confint(method="skew").to_numpy() == close(even.confint().to_numpy())
    assert (lopsided.confint(method="skew") > lopsided.confint()).all(axis=None)
    assert 'method="skew"' in lopsided.summary().as_text()
    assert 'method="skew"' not in f"{even.summary()}{lopsided.summary(method='skew')}"


def test_skew_interval_refuses_without_influence_values_or_primary_units():
    replicated = bf.svrepdesign(ROWS, weights="w", repweights="rep[0-9]", type="ACS")
    with pytest.raises(bf.BigsError, match="primary units"):
        bf.svymean("~y", replicated).confint(method="skew")
    with pytest.raises(bf.BigsError, match="influence values"):
        bf.svyquantile("~y", declared("simple"), 0.5).confint(method="skew")


def test_skew_interval_covers_on_lecturers_of_very_unequal_degree():
    design = bf.svydesign(lecturers()[0], n=30)
    for weights, replicates in [("multiplicity", 4000), ("ht", 1000)]:
        run = bf.simulate("y ~ 1", design, [weights], replicates=replicates, seed=1, coverage=True)
        found = run.to_frame().iloc[0]
        assert found["coverage"] < 0.93 <= found["coverage_skew"] < 0.975


@pytest.mark.parametrize("name", PLANS)
def test_beta_interval_at_zero_and_one(name):
    level, tail = 0.9, 0.95
    for design, n in [(declared(name), 120), (declared(name).subset("k > 2"), sum(ROWS["k"] > 2))]:
        result = bf.svymean("~none + every", design)
        size = n * (stats.t.ppf(tail, n - 1) / stats.t.ppf(tail, result.df.iloc[0])) ** 2
        edge = (1 - tail) ** (1 / size)
        expected = np.array([[0, 1 - edge], [edge, 1]])
        assert result.confint(level, method="beta").to_numpy() == close(expected)


@pytest.mark.parametrize("weight", [2.1, 3.3])
def test_beta_interval_at_one_does_not_depend_on_how_the_weights_round(weight):
    design = bf.svydesign(pd.DataFrame({"none": 0, "every": 1, "w": [weight] * 6}), weights="w")
    found = bf.svymean("~none + every", design).confint(method="beta")
    assert found.loc["every"].tolist() == close([0.025 ** (1 / 6), 1])


def test_intervals_for_proportions_say_when_to_use_another():
    design = declared("weights")
    assert 'method="logit" or "beta"' in " ".join(bf.svymean("~rare", design).notes)
    assert not bf.svymean("~b", design).notes
    with pytest.warns(bf.BigsWarning, match='method="beta"'):
        assert bf.svymean("~none", design).confint(method="logit").isna().all(axis=None)
    with pytest.raises(bf.BigsError, match="Expected a proportion"):
        bf.svytotal("~b", design).confint(method="beta")
