"""Clusters, the Markov chain, custom and optimal weights."""

import numpy as np
import pandas as pd
import pytest
import scipy

import bigsframe as bf
from bigsframe.weighting import equivalent
from tests import oracle, worlds
from tests.worlds import PLANS, close, estimate, prove

HOME = {"k0": 1, "k1": 1, "k2": 2, "k3": 2, "k4": 2, "k5": 3, "k6": 4, "twin": 4, "lodger": 3}


@pytest.mark.parametrize("name", ["srs2", "stratified", "poisson"])
@pytest.mark.parametrize("seed", [0, 2, 3])
def test_households(name, seed):
    """The lodger has no link of their own, and is found with the household."""
    world, plan = worlds.world(seed), PLANS[name]
    y = world.y | {"lodger": 4.0}
    homes = {
        h: {u for k in world.graph if HOME[k] == h for u in world.graph[k]} for h in range(1, 5)
    }
    totals = {h: sum(y[k] for k in y if HOME[k] == h) for h in homes}
    edges, units, _ = world.tables(None, plan.columns)
    units["degree"] = units["unit"].map(oracle.degrees(homes))
    people = pd.DataFrame({"motif": list(y), "y": y.values(), "home": [HOME[k] for k in y]})
    people["multiplicity"] = [len(homes[HOME[k]]) for k in y]
    designs = []
    for sample, _ in plan.design:
        found = people[people["home"].isin(oracle.observed(homes, sample))]
        big = edges[edges["motif"].isin(found["motif"])].big(
            units.assign(sampled=units["unit"].isin(sample)), found, cluster="home"
        )
        designs.append(bf.svydesign(big, **plan.arguments, **plan.sizes))
    whole = edges.big(units, people, cluster="home", population=True)
    population = bf.svydesign(whole, **plan.arguments, **plan.planned)
    by_links = oracle.shares(
        homes, lambda u, h: sum(u in world.graph[k] for k in world.graph if HOME[k] == h)
    )
    for weights, omega in [
        ("gwsm", by_links),
        ("multiplicity", oracle.multiplicity_shares(homes)),
        ("pida", oracle.pida_shares(homes, plan.design, 1)),
        ("ht", None),
    ]:
        expected = (
            oracle.constant(plan.design, omega, totals)
            if omega
            else oracle.ht_type(homes, plan.design, totals)
        )
        variance = prove(plan, designs, weights, expected, sum(y.values()))
        assert bf.svyiwe("y ~ 1", population, weights=weights).variance == close(variance)
    sample = plan.design[1][0]
    observed = bf.svydesign(whole.observe(sample), **plan.arguments, **plan.sizes)
    for weights in ["gwsm", "pida"]:
        found = observed.motif_weights(weights)
        assert found.to_dict() == close(designs[1].motif_weights(weights).to_dict())
        assert (found.groupby(HOME).nunique() == 1).all()


@pytest.mark.parametrize("name", ["srs2", "srs4", "stratified", "poisson", "draws"])
def test_a_short_markov_chain_is_unbiased(name, monkeypatch):
    """To four Monte Carlo errors over the seeds, though a chain this short never mixes."""
    world, plan = worlds.world(1), PLANS[name]
    settings = {"MOST_CANDIDATES": 0, "CHAIN_STATES": 3, "CHAIN_THINNING": 2}
    for setting, value in settings.items():
        monkeypatch.setattr(equivalent, setting, value)
    designs = [plan.on_sample(world, sample) for sample, _ in plan.design]
    errors = []
    for seed in range(16):
        results = [estimate(design, bf.RaoBlackwell("pida", seed))[0] for design in designs]
        assert "chain" in {result.details["rao_blackwell"] for result in results}
        misses = [result.estimate - world.total for result in results]
        gaps = [r.variance_estimate - miss**2 for r, miss in zip(results, misses, strict=True)]
        errors.append([oracle.mean(plan.design, misses), oracle.mean(plan.design, gaps)])
    assert np.std(errors, axis=0).all()
    assert (np.abs(np.mean(errors, axis=0)) < 4 * scipy.stats.sem(errors)).all()


def test_the_papers_rao_blackwell_example():
    """Samples {1, 2} and {2, 4} yield the same motifs, so they share one estimate."""
    edges, units = (getattr(bf.datasets.paper_example(), name) for name in ("edges", "units"))
    motifs = pd.DataFrame({"motif": [1, 2, 3], "y": 1})
    base, mean = [], []
    for sample in [(1, 2), (2, 4)]:
        big = edges.big(units.assign(sampled=units["unit"].isin(sample)), motifs, population=True)
        base.append(bf.svydesign(big).motif_weights("multiplicity").tolist())
        mean.append(bf.svydesign(big).motif_weights(bf.RaoBlackwell("multiplicity")).tolist())
    assert base == [[2, 2], [1, 2]]
    assert mean == [[1.5, 2], [1.5, 2]]


def test_custom_weights_that_depend_on_the_sample():
    """HT written as a function of the links has HT's estimate and variances."""
    design = bf.svydesign(bf.datasets.four_units(), n=2).draw(3)
    seen = {1: 1 / 2, 2: 5 / 6, 3: 1}
    custom = bf.Custom(lambda t: t["probability"] / t["multiplicity"].map(seen) / t["hits"])
    ours, theirs = (bf.svyiwe("y ~ 1", design, weights=w).to_frame() for w in (custom, "ht"))
    assert ours.to_numpy() == close(theirs.to_numpy())


def test_custom_names_the_motifs_with_a_bias():
    design = bf.svydesign(bf.datasets.four_units(), n=2)
    with pytest.warns(bf.BiasWarning, match="motifs 7, 9, 10, 11: .* 2.0, 3.0, 3.0, 2.0"):
        bf.svyiwe("y ~ 1", design, weights=bf.Custom(lambda links: 1))


def test_custom_refuses_a_large_design_before_calling_the_function():
    design = bf.svydesign(bf.datasets.simulation_graph(), n=10)
    with pytest.raises(bf.BigsError, match="lists every sample, and can take 20,000"):
        bf.svyiwe("y ~ 1", design, weights=bf.Custom(lambda links: 1 / 0))


@pytest.mark.parametrize("name", ["srs2", "stratified", "empty poisson"])
def test_optimal_weights_reach_a_general_solvers_minimum(name):
    world, plan = worlds.world(3), PLANS[name]
    links = list(world.link_weights)

    def variance(shares):
        omega = dict(zip(links, shares, strict=True))
        return oracle.variance(plan.design, oracle.constant(plan.design, omega, world.y))

    sums = [[link[1] == motif for link in links] for motif in world.graph]
    best = scipy.optimize.minimize(
        variance,
        list(world.link_weights.values()),
        method="SLSQP",
        bounds=[(0, 1)] * len(links),
        constraints=scipy.optimize.LinearConstraint(sums, 1, 1),
    )
    result = bf.svyiwe("y ~ 1", plan.on_population(world), weights=bf.Optimal("y"))
    assert result.variance - result.details["optimality_gap"] <= best.fun + 1e-9
    assert result.variance == pytest.approx(best.fun, rel=1e-4, abs=1e-6)
    assert "optimality gap" in result.summary().as_text()


def test_optimal_needs_y_only_for_observed_motifs():
    edges, units, motifs = bf.datasets.hospitals(population=True)
    known = motifs["patient"].isin(bf.datasets.hospitals()[2]["patient"])
    motifs["cost"] = motifs["cost"].where(known)
    big = edges.big(units, motifs, unit="hospital", motif="patient", population=True)
    ours, whole = (
        bf.svyiwe("cost ~ 1", design, weights=bf.Optimal("age"))
        for design in (bf.svydesign(big), worlds.hospital_population())
    )
    assert (ours.estimate, ours.se, ours.variance) == (whole.estimate, whole.se, None)
    with pytest.raises(bf.BigsError, match="finite proxy for every motif"):
        bf.svyiwe("cost ~ 1", bf.svydesign(big), weights=bf.Optimal("cost"))


def test_two_frames_give_hartleys_and_the_single_frame_estimator():
    """Frame A lists persons 1 to 40 and frame B 31 to 50; 10 and 8 entries are drawn."""
    rng = np.random.default_rng(0)
    y = pd.Series(rng.gamma(2, 3, 50), range(1, 51))
    drawn = {"A": [2, 5, 9, 14, 20, 27, 31, 33, 36, 40], "B": [31, 34, 38, 41, 43, 46, 47, 50]}
    size, theta = {"A": 40, "B": 20}, {"A": 0.3, "B": 0.7}
    both = y.index.isin(range(31, 41))
    entries = pd.DataFrame(
        [("A", k) for k in range(1, 41)] + [("B", k) for k in range(31, 51)],
        columns=["frame", "person"],
    )
    entries["sampled"] = [k in drawn[f] for f, k in entries.to_numpy()]
    entries["share"] = entries["frame"].map(theta).where(entries["person"].between(31, 40), 1)
    entries = entries[entries["person"].isin(drawn["A"] + drawn["B"])]
    entries = entries.assign(y=entries["person"].map(y), entry=entries["person"])
    units = entries[["frame", "entry", "sampled"]]
    big = entries.big(units, unit=["frame", "entry"], motif="person")
    design = bf.svydesign(big, strata="frame", fpc=size)
    single = {"A": 0.25 / 0.65, "B": 0.4 / 0.65}
    for weights, share in [(bf.LinkWeights("share"), theta), (bf.PIDA(0), single)]:
        z = {f: (y * np.where(both, share[f], 1))[drawn[f]] for f in drawn}
        result = bf.svyiwe("y ~ 1", design, weights=weights)
        assert result.estimate == close(sum(size[f] * z[f].mean() for f in z))
        parts = [size[f] * (size[f] - len(z[f])) * z[f].var() / len(z[f]) for f in z]
        assert result.variance_estimate == close(sum(parts))
