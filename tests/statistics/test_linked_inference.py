"""Tables, tests and predictions on linked samples: under every estimator, and the tests' size."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import bigsframe as bf
from tests.worlds import close

ESTIMATORS = {
    "multiplicity": "multiplicity",
    "pida": bf.PIDA(1),
    "ht": "ht",
    "priority": "priority",
    "gwsm": "gwsm",
    "balanced": "balanced",
    "optimal": "optimal",
    "link weights": bf.LinkWeights("strength", normalize=True),
    "ht type": bf.HTType(lambda hits, multiplicity: hits**0.5),
    "rao-blackwell": bf.RaoBlackwell("multiplicity", seed=1),
    "custom": bf.Custom(lambda links: 1 / links["multiplicity"]),
}


def linked(units, motifs, seed):
    """Each motif has one to three units, and values that follow those of its first."""
    rng = np.random.default_rng(seed)
    first = rng.integers(units, size=motifs)
    links = {(u, k) for k in range(motifs) for u in [first[k], *rng.choice(units, rng.integers(3))]}
    edges = pd.DataFrame(sorted(links), columns=["unit", "motif"])
    table = pd.DataFrame({"motif": range(motifs), "t": rng.uniform(1, 4, motifs)})
    shared = rng.normal(size=(2, units))[:, first] + rng.normal(size=(2, motifs))
    table["g"] = np.array(list("uvw"))[np.digitize(shared[0], [-0.6, 0.6])]
    table["b"], table["k"] = (shared[1] > 0).astype(int), rng.poisson(table["t"])
    return edges.assign(strength=rng.uniform(1, 2, len(edges))), table


EDGES, MOTIFS = linked(40, 160, 0)
POPULATION = EDGES.big(motifs=MOTIFS, population=True)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator(name):
    edges, motifs = linked(8, 80, 0) if name == "custom" else (EDGES, MOTIFS)  # it lists samples
    population = edges.big(motifs=motifs, population=True)
    design = bf.svydesign(population, n=6 if name == "custom" else 14).draw(1)
    by = {"weights": ESTIMATORS[name]}
    w = design.motif_weights(**by)
    w = w[w != 0]
    rows = motifs.set_index("motif").loc[w.index]
    counts = w.groupby([rows["g"], rows["b"]]).sum().unstack().to_numpy()
    assert bf.svytable("~g + b", design, **by).to_numpy() == close(counts)

    share = bf.svymean("~b", design, **by)
    p, t, n = share.estimate, stats.t.ppf(0.975, share.df), share.n
    ends = expit(logit(p) + np.array([-t, t]) * share.se / (p * (1 - p)))
    assert share.confint(method="logit").iloc[0].tolist() == close(ends.tolist())
    size = p * (1 - p) / share.se**2 * (stats.t.ppf(0.975, n - 1) / t) ** 2
    ends = stats.beta.ppf(
        [0.025, 0.975], size * p + np.array([0, 1]), size * (1 - p) + np.array([1, 0])
    )
    assert share.confint(method="beta").iloc[0].tolist() == close(ends.tolist())
    lower, upper = share.confint(method="skew").iloc[0]
    assert lower < p < upper

    centre = float(w @ rows["t"] / w.sum())
    squares = bf.svymean(f"~I((t - {centre!r}) * (t - {centre!r}))", design, **by)
    spread = bf.svyvar("~t", design, **by)
    assert [spread.estimate, spread.se] == close(
        [x * n / (n - 1) for x in (squares.estimate, squares.se)]
    )

    rates = bf.svyglm("k ~ g", design, "poisson", offset="log(t)", **by)
    events, exposure = ((w * rows[x]).groupby(rows["g"]).sum() for x in "kt")
    predicted = rates.predict(pd.DataFrame({"g": list("uvw"), "t": 2}))
    ratios = bf.svyby("~k", "~g", design, bf.svyratio, denominator="~t", **by)
    np.testing.assert_allclose(predicted.estimate, 2 * events / exposure, rtol=1e-6)
    np.testing.assert_allclose(predicted.se, 2 * ratios.se, rtol=1e-6)
    b, test = rates.coef().to_numpy()[1:], rates.wald_test("g")
    f = b @ np.linalg.solve(rates.vcov().to_numpy()[1:, 1:], b) / 2
    assert [test.statistic, test.pvalue] == close([f, stats.f.sf(f, 2, rates.df.min())])

    # In a two-by-two table, Rao and Scott's F needs only the log odds ratio's variance.
    cells = bf.svytotal("1 ~ I(g == 'u') + b", design, **by)
    shares = (cells.coef() / cells.coef().sum()).to_numpy()
    slope = np.array([1, -1, -1, 1]) / cells.coef().to_numpy()
    effect = slope @ cells.vcov().to_numpy() @ slope / (1 / shares).sum()
    pearson = stats.chi2_contingency(shares.reshape(2, 2), correction=False).statistic
    assert bf.svychisq("~I(g == 'u') + b", design, **by).statistic == close(pearson / effect)


@pytest.mark.parametrize("function", [bf.svytable, bf.svychisq])
def test_refusals_give_their_reason(function):
    design = bf.svydesign(POPULATION, n=14)
    with pytest.raises(bf.BigsError, match="draw"):
        function("~g + b", design)
    with pytest.raises(bf.BigsError, match="lists every sample"):
        function("~g + b", design.draw(1), weights=ESTIMATORS["custom"])


def test_size_of_the_two_tests():
    edges, motifs = linked(1500, 9000, 1)
    # Within each level of g, the same share of motifs has b: independence holds exactly.
    kept = motifs.groupby(["g", "b"]).head(1300)
    assert (pd.crosstab(kept["g"], kept["b"]) == 1300).all(axis=None)
    population = edges[edges["motif"].isin(kept["motif"])].big(motifs=kept, population=True)
    design, pvalues = bf.svydesign(population, n=80), []
    for seed in range(250):
        sample = design.draw(seed)
        tests = bf.svychisq("~g + b", sample), bf.svyglm("b ~ g", sample).wald_test("g")
        pvalues.append([test.pvalue for test in tests])
    for found in np.transpose(pvalues):
        assert stats.binomtest(int((found < 0.05).sum()), len(found), 0.05).pvalue > 0.01
        assert stats.kstest(found, "uniform").pvalue > 0.01
