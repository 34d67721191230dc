"""Each fast way of summing over pairs, against the matrix of all of them."""

import itertools
from math import perm, prod

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from bigsframe.pairs import blocks, expansion, sums
from tests.worlds import estimate

UNITS = 36
PATHS = {
    "as chosen": {},
    "small blocks alone": {(expansion, "LARGEST_SET"): 0, (blocks, "BLOCK_PAIRS"): 40},
    "mixed": {(expansion, "LARGEST_SET"): 2, (sums, "_REMEMBERED_PAIRS"): 0},
    "short of memory": {(expansion, "MOST_SUBSETS"): 100},
}


def population(seed, kind):
    """Hubs, and multiplicities from 1 to 14; with the chance of any drawn and missed units."""
    rng = np.random.default_rng(seed)
    pull = rng.dirichlet(np.full(UNITS, 0.7))
    sizes = [*rng.integers(1, 5, 40), *rng.integers(5, 15, 4)]
    graph = [set(rng.choice(UNITS, size, replace=False, p=pull).tolist()) for size in sizes]
    strata, p = {"srs": 1, "strata": 3, "poisson": 1}[kind], rng.uniform(0.05, 0.6, UNITS)
    take = {h: 2 + h if strata > 1 else 7 for h in range(strata)}

    def chance(drawn, missed):
        if drawn & missed:
            return 0
        if kind == "poisson":
            return prod(p[list(drawn)]) * prod(1 - p[list(missed)])
        size, result = UNITS // strata, 1
        for h, m in take.items():
            t, u = (sum(unit % strata == h for unit in units) for units in (drawn, missed))
            result *= perm(m, t) * perm(size - m, u) / perm(size, t + u)
        return result

    edges = pd.DataFrame([(u, k) for k, units in enumerate(graph) for u in units])
    big = edges.set_axis(["unit", "motif"], axis=1).big(
        pd.DataFrame({"unit": range(UNITS), "h": np.arange(UNITS) % strata, "p": p}),
        pd.DataFrame({"motif": range(len(graph)), "y": rng.normal(1, 2, len(graph))}).assign(
            g=rng.integers(3, size=len(graph))
        ),
        population=True,
    )
    plan = {"probs": "p", "pps": "poisson"} if kind == "poisson" else {"strata": "h", "n": take}
    return graph, chance, bf.svydesign(big, **plan).draw(seed)


def ht_terms(graph, chance, sample):
    """The motif of each term, whether it is seen, and the true and estimating coefficients."""
    q = np.array([[chance(set(), a | b) for b in graph] for a in graph])
    seen = 1 - np.diag(q)
    both = seen[:, None] + seen - 1 + q
    true = both / np.outer(seen, seen) - 1
    return np.arange(len(graph)), [bool(a & sample) for a in graph], true, true / both


def priority_terms(graph, chance, sample):
    links = [(i, k, {u for u in units if u < i}) for k, units in enumerate(graph) for i in units]
    pairs = list(itertools.product(links, repeat=2))
    shape = (len(links), len(links))
    both = np.reshape([chance({i, j}, a | b) for (i, _, a), (j, _, b) in pairs], shape)
    drawn = np.reshape([chance({i, j}, set()) for (i, _, _), (j, _, _) in pairs], shape)
    first, motif = np.diag(both), np.array([k for _, k, _ in links])
    weight = np.array([1 / len(graph[k]) for k in motif]) / np.where(first > 0, first, np.inf)
    true = (both - np.outer(first, first)) * np.outer(weight, weight)
    return motif, [i in sample for i, _, _ in links], true, true / drawn


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["srs", "strata", "poisson"])
@pytest.mark.parametrize(("weights", "terms"), [("ht", ht_terms), ("priority", priority_terms)])
def test_every_path_is_exact(weights, terms, kind, seed):
    graph, chance, design = population(seed, kind)
    sample = set(design.data.units.query("sampled")["unit"])
    motif, seen, true, estimating = terms(graph, chance, sample)
    motifs = design.data.motifs
    values = (pd.get_dummies(motifs["g"]).to_numpy() * motifs[["y"]].to_numpy())[motif]
    found = values * np.array(seen)[:, None]
    for settings in PATHS.values():
        with pytest.MonkeyPatch.context() as patch:
            for (module, name), value in settings.items():
                patch.setattr(module, name, value)
            result, _ = estimate(design.subset("motif >= 0"), weights, "y ~ g")
            shown = result.estimate.index
            expected = (found.T @ estimating @ found)[np.ix_(shown, shown)]
            assert result.vcov().to_numpy() == pytest.approx(expected, rel=1e-9)
            expected = np.diag(values.T @ true @ values)[shown]
            assert result.variance.to_numpy() == pytest.approx(expected, rel=1e-9)


def test_ht_type_spans_ht_and_multiplicity_with_hubs_and_large_sets():
    design = population(0, "srs")[2]
    for eta, same in [(lambda hits, size: 1, "ht"), (lambda hits, size: hits, "multiplicity")]:
        ours, theirs = (estimate(design, weights)[0] for weights in (bf.HTType(eta), same))
        assert ours.estimate == pytest.approx(theirs.estimate, rel=1e-9)
        assert ours.variance == pytest.approx(theirs.variance, rel=1e-9)


def test_past_the_limit_it_refuses_and_names_an_estimator_that_works(monkeypatch):
    design = population(0, "srs")[2]
    monkeypatch.setattr(sums, "MOST_PAIRS", 10)
    with pytest.raises(bf.BigsError, match='the limit is 1e.01. Use weights="multiplicity"'):
        bf.svyiwe("y ~ 1", design, weights="ht")
    assert bf.svyiwe("y ~ 1", design, weights="multiplicity").se > 0


def test_printing_never_starts_a_long_true_variance(monkeypatch):
    result, _ = estimate(population(0, "srs")[2], "ht")
    monkeypatch.setattr(sums, "QUICK_PAIRS", 10)
    assert "slow to compute" in repr(result)
    assert result.variance > 0
    assert "(exact)" in repr(result)
