import joblib
import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests import oracle, worlds
from tests.worlds import PLANS, close


@pytest.mark.parametrize(("degrees", "first_biased"), [("even", 46), ("skewed", 47)])
def test_the_papers_study(degrees, first_biased):
    big = bf.datasets.simulation_graph(degrees)
    assert (len(big.units), len(big.motifs), len(big.edges)) == (54, 310, 1200)
    assert first_biased == 54 - big.multiplicities.max() + 2
    with pytest.warns(bf.BiasWarning, match=f"priority random at n = {first_biased}, "):
        table = bf.compare("y ~ 1", bf.svydesign(big), n=range(2, 54))
    assert table.groupby("estimator").size().tolist() == [52] * 7
    assert table["variance"].notna().all()
    priority = table["estimator"].str.startswith("priority")
    assert ((table["bias"] != 0) == (priority & (table["n"] >= first_biased))).all()

    found = bf.simulate("y ~ 1", bf.svydesign(big), n=[5, 11], replicates=4000, seed=1).to_frame()
    both = found.merge(table, on=["estimator", "n"], suffixes=("", "_exact"))
    assert len(both) == 14
    for name in ["bias", "variance"]:
        assert ((both[name] - both[f"{name}_exact"]).abs() < 4 * both[f"{name}_mc_se"]).all()


def test_exact_bias_and_efficiency():
    world, plan = worlds.world(1), PLANS["srs4"]
    equal = oracle.multiplicity_shares(world.graph)
    estimates, _ = oracle.priority(world.graph, plan.design, equal, world.y, lambda unit: unit)
    ht = oracle.variance(plan.design, oracle.ht_type(world.graph, plan.design, world.y))
    with pytest.warns(bf.BiasWarning):
        (row,) = bf.compare("y ~ 1", plan.on_population(world), {"p": "priority"}).itertuples()
    assert row.bias == close(oracle.mean(plan.design, estimates) - world.total)
    assert row.relative_efficiency == close(oracle.variance(plan.design, estimates) / ht)
    table = bf.compare("y ~ 1", plan.on_population(world), ["ht", "pida"], baseline="pida")
    assert table["relative_efficiency"][1] == 1


def test_compare_on_a_sample():
    design = worlds.hospital_design()
    table = bf.compare("cost ~ 1", design, {"mine": bf.PIDA(0.5), "HT": "ht"})
    assert list(table) == ["estimator", "n", "estimate", "variance_estimate", "se", "cv"]
    result = bf.svyiwe("cost ~ 1", design, weights="ht")
    assert table.iloc[1].drop("cv").tolist() == [
        "HT",
        12,
        result.estimate,
        result.variance_estimate,
        result.se,
    ]


@pytest.mark.parametrize("name", ["srs2", "stratified", "clustered", "poisson", "draws", "listed"])
def test_simulation_draws_from_the_design_and_estimates_as_svyiwe_does(name):
    world, plan = worlds.world(2), PLANS[name]
    estimators = {"pida": "pida", "ht": "ht", "rb": bf.RaoBlackwell("pida")}
    if name == "srs2":
        estimators |= {"priority": "priority", "type": bf.HTType(lambda hits, size: hits + 1)}
    run = bf.simulate(
        "y ~ 1", plan.on_population(world), estimators, replicates=2000, seed=0, coverage=True
    )
    designs = [plan.on_population(world, sample) for sample, _ in plan.design]
    for row, (label, weights) in zip(run.to_frame().itertuples(), estimators.items(), strict=True):
        results = [worlds.estimate(design, weights)[0] for design in designs]
        possible = np.array([result.estimate for result in results])
        assert np.abs(run.estimates[[label]].to_numpy() - possible).min(axis=1).max() < 1e-9
        assert abs(row.bias) < 4 * row.bias_mc_se
        assert abs(row.variance - results[0].variance) < 4 * row.variance_mc_se
        spread = oracle.variance(plan.design, [r.variance_estimate for r in results]) / 2000
        assert abs(row.mean_variance_estimate - results[0].variance) < 4 * spread**0.5
        limits = [r.confint().iloc[0] for r in results]
        share = oracle.mean(plan.design, [low <= world.total <= high for low, high in limits])
        assert abs(row.coverage - share) <= 4 * (share * (1 - share) / 2000) ** 0.5 + 1e-9


def study(**arguments):
    design = bf.svydesign(bf.datasets.simulation_graph())
    estimators = {"ht": "ht", "pida": "pida", "random": bf.Priority("random", seed=1)}
    run = bf.simulate("y ~ 1", design, estimators, n=[3, 6], replicates=3500, seed=5, **arguments)
    return run.estimates


def test_the_same_numbers_for_any_number_of_jobs(capsys):
    alone = study(progress=True)
    assert "Simulating" in capsys.readouterr().err
    pd.testing.assert_frame_equal(study(n_jobs=2), alone, check_exact=True)


def test_the_same_numbers_on_a_dask_cluster():
    from dask.distributed import Client, LocalCluster

    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            spread = study(n_jobs=-1)
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 0
    pd.testing.assert_frame_equal(spread, study(), check_exact=True)


def test_tune_gamma():
    population = worlds.hospital_population()
    curve = bf.tune_gamma("cost ~ 1", population, bounds=(0, 4))
    at = [
        bf.svyiwe("cost ~ 1", population, weights="pida", gamma=curve.gamma + step).variance
        for step in (-0.01, 0, 0.01)
    ]
    assert at[0] > at[1] < at[2]
    assert curve.to_frame()["variance"].min() == close(at[1])
    with pytest.warns(bf.BiasWarning, match="not exactly unbiased"):
        curve = bf.tune_gamma("cost ~ 1", worlds.hospital_design())
    assert "not exactly unbiased" in " ".join(repr(curve).split())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: bf.simulate("cost ~ 1", worlds.hospital_design()), "population=True"),
        (lambda d: bf.compare("cost ~ 1", worlds.hospital_design(), n=5), "population=True"),
        (lambda d: bf.simulate("cost ~ sex", d), "one numeric total"),
        (lambda d: bf.simulate("cost ~ 1", d, replicates=1), "at least 2"),
        (lambda d: bf.simulate("cost ~ 1", d, n_jobs=0), "found 0"),
        (lambda d: bf.compare("cost ~ 1", d, n=55), "at least the sample size"),
        (lambda d: bf.compare("cost ~ 1", d, n=2.5), "whole number"),
        (lambda d: bf.compare("cost ~ 1", d, {}), "distinct labels"),
        (lambda d: bf.compare("cost ~ 1", d, baseline="PIDA 3"), "Did you mean"),
        (lambda d: bf.tune_gamma("cost ~ 1", d, bounds=(2, 1)), "upper bound"),
    ],
)
def test_bad_studies(call, message):
    with pytest.raises(bf.BigsError, match=message):
        call(worlds.hospital_population())


def test_exact_variances_hold_next_to_a_census():
    big = bf.datasets.simulation_graph()
    graph = big.edges.groupby("motif")["unit"].agg(set).to_dict()
    design, y = oracle.srs(range(1, 55), 53), dict.fromkeys(graph, 1)
    priority, _ = oracle.priority(graph, design, oracle.multiplicity_shares(graph), y, int)
    for weights, estimates in [("ht", oracle.ht_type(graph, design, y)), ("priority", priority)]:
        result, _ = worlds.estimate(bf.svydesign(big, n=53), weights)
        assert result.variance == close(oracle.variance(design, estimates))


@pytest.mark.parametrize(
    ("before", "n", "after"),
    [
        (worlds.poisson([0.1, 0.2, 0.3] * 2), 2.4, worlds.poisson([0.2, 0.4, 0.6] * 2)),
        (worlds.draws(2), 3, worlds.draws(3)),
        (PLANS["stratified"], {"a": 1, "b": 2}, worlds.stratified({"a": 1, "b": 2})),
    ],
)
def test_other_sizes_of_other_designs(before, n, after):
    world = worlds.world(0)
    table = bf.compare("y ~ 1", before.on_population(world), ["ht"], n=n)
    expected = oracle.ht_type(world.graph, after.design, world.y)
    assert table["variance"].item() == close(oracle.variance(after.design, expected))


def test_a_design_without_ht_is_compared_with_its_first_estimator():
    edges, units, motifs = worlds.world(0).tables(None, {"h": worlds.STRATUM})
    design = bf.svydesign(edges.big(units, motifs, population=True), ids="~h + unit", n=[2, 2])
    table = bf.compare("y ~ 1", design)
    assert table["estimator"].tolist() == ["multiplicity", "PIDA 0", "PIDA 1", "PIDA 2"]
    assert set(table["baseline"]) == {"multiplicity"}
    custom = {"custom": bf.Custom(lambda links: 1 / links["multiplicity"])}
    for plan, estimators in [
        (design, ["pida"]),
        (PLANS["srs2"].on_population(worlds.world(0)), custom),
    ]:
        run = bf.simulate("y ~ 1", plan, estimators, replicates=3000, seed=0, coverage=True)
        exact = bf.compare("y ~ 1", plan, estimators)["variance"].item()
        assert run.to_frame()["mean_variance_estimate"].item() == pytest.approx(exact, rel=0.1)
