"""``compare`` and ``simulate`` for means, ratios, calibration and subsamples."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from bigsframe.errors import UnsupportedError
from tests import oracle, worlds
from tests.fields.test_adaptive_options import FIVE, GRID, VISITED
from tests.worlds import UNITS, close

PLANS = worlds.PLANS | {"poisson": worlds.poisson([0.2, 1, 0.5, 0.35, 1, 0.6])}
RNG = np.random.default_rng(4)
GRAPH = {k: {UNITS[k % 6], *RNG.choice(UNITS, k // 6).tolist()} for k in range(18)}
EDGES = pd.DataFrame([(u, k) for k in GRAPH for u in sorted(GRAPH[k])], columns=["unit", "motif"])
MOTIFS = pd.DataFrame({"motif": list(GRAPH), "x": RNG.uniform(1, 3, 18), "one": 1.0})
MOTIFS = MOTIFS.assign(y=RNG.lognormal(MOTIFS["x"]), ill=RNG.random(18) < 0.4)
ASKED = {
    "total": {"statistic": bf.svytotal},
    "mean": {"statistic": bf.svymean},
    "ratio": {"statistic": bf.svyratio, "denominator": "x"},
}


def population(plan, sample=None, calibrated=False, **more):
    units = pd.DataFrame({"unit": UNITS})
    units = units.assign(**{name: units["unit"].map(v) for name, v in plan.columns.items()})
    if sample is not None:
        units["sampled"] = units["unit"].isin(sample)
    big = EDGES.big(units, MOTIFS, population=True)
    design = bf.svydesign(big, **plan.arguments, **plan.planned, **more)
    totals = {"Intercept": len(MOTIFS), "x": MOTIFS["x"].sum()}
    return bf.calibrate(design, "~ x", totals) if calibrated else design


def ask(kind, variable, design, weights):
    over = ["x"] if kind == "ratio" else []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.BigsWarning)
        return ASKED[kind]["statistic"](variable, *over, design, weights=weights)


def linearised(kind, calibrated):
    """The population's value, and each motif's influence on it."""
    value, u = MOTIFS["y"].sum(), MOTIFS["y"]
    if kind != "total":
        x = MOTIFS["x" if kind == "ratio" else "one"]
        value /= x.sum()
        u = (u - value * x) / x.sum()
    if calibrated:
        u = u - np.polyval(np.polyfit(MOTIFS["x"], u, 1), MOTIFS["x"])
    return value, u.to_dict()


@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize("kind", ASKED)
@pytest.mark.parametrize("name", ["srs2", "stratified", "clustered", "poisson"])
def test_compare_gives_the_variance_of_the_influence_values(name, kind, calibrated):
    plan, (value, u) = PLANS[name], linearised(kind, calibrated)
    ht = oracle.variance(plan.design, oracle.ht_type(GRAPH, plan.design, u))
    shares = oracle.multiplicity_shares(GRAPH), oracle.pida_shares(GRAPH, plan.design, 1)
    variances = np.array(
        [oracle.variance(plan.design, oracle.constant(plan.design, w, u)) for w in shares]
    )
    design = population(plan, calibrated=calibrated)
    table = bf.compare("y ~ 1", design, ["multiplicity", "pida"], **ASKED[kind])
    assert table["variance"].tolist() == close(variances)
    assert table["relative_efficiency"].tolist() == close(variances / ht)
    assert table["cv"].tolist() == close(variances**0.5 / value)
    assert table["bias"].isna().tolist() == [calibrated or kind != "total"] * 2
    assert np.isnan(ask(kind, "y", design, "pida").cv)


@pytest.mark.parametrize("kind", ASKED)
def test_compare_on_a_sample_reports_its_estimates(kind):
    design = bf.svydesign(EDGES.big(None, MOTIFS, population=True).observe(UNITS[:3]), fpc=6)
    for row in bf.compare("y ~ 1", design, ["ht", "pida", "balanced"], **ASKED[kind]).itertuples():
        result = ask(kind, "y", design, row.estimator)
        assert (row.estimate, row.se) == close((result.estimate, result.se))
        assert row.cv == close(result.se / result.estimate)


def replay(run, results):
    """Recognise each simulated sample by its estimates, and work out the table from ``results``.

    They have a row per possible sample and a column per estimator.
    """
    table = run.to_frame()
    methods = {"coverage": {}, "coverage_normal": {"df": np.inf}}
    for method in ["log", "skew", "logit", "beta"]:
        if f"coverage_{method}" in table:
            methods[f"coverage_{method}"] = {"method": method}

    def covers(result, how):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bf.BigsWarning)
            try:
                low, high = result.confint(**how).to_numpy()[0]
            except UnsupportedError:
                return np.nan
        return np.nan if np.isnan(low) else low <= run.truth <= high

    possible = np.array([[result.estimate for result in row] for row in results])
    distance = np.abs(run.estimates.to_numpy()[:, None] - possible).max(axis=2)
    assert distance.min(axis=1).max() < 1e-9
    used, counts = np.unique(distance.argmin(axis=1), return_counts=True)
    for at, row in table.iterrows():
        mine = [results[sample][at] for sample in used]
        estimates = np.repeat(possible[used, at], counts)
        expected = {
            "bias": estimates.mean() - run.truth,
            "variance": estimates.var(ddof=1),
            "mean_variance_estimate": np.repeat([r.variance_estimate for r in mine], counts).mean(),
        }
        for name, how in methods.items():
            hits = np.repeat([covers(result, how) for result in mine], counts).astype(float)
            expected[name] = np.nan if np.isnan(hits).all() else np.nan_to_num(hits).mean()
        assert row[list(expected)].to_dict() == pytest.approx(expected, 1e-9, 1e-9, nan_ok=True)


@pytest.mark.parametrize(
    ("name", "kind", "variable", "calibrated"),
    [
        ("srs2", "mean", "y", False),
        ("stratified", "mean", "ill", False),
        ("stratified", "ratio", "y", False),
        ("certain stratum", "mean", "ill", False),
        ("clustered", "mean", "y", False),
        ("poisson", "ratio", "y", False),
        ("certain stratum", "total", "y", True),
        ("stratified", "mean", "ill", True),
        ("clustered", "ratio", "y", True),
    ],
)
def test_simulate_equals_the_analysis_of_each_sample(name, kind, variable, calibrated):
    plan = PLANS[name]
    estimators = ["ht", "pida"] + ["balanced"] * (name != "clustered")
    design = population(plan, calibrated=calibrated)
    run = bf.simulate(
        f"{variable} ~ 1",
        design,
        estimators,
        replicates=8 if calibrated else 16,
        seed=1,
        coverage=True,
        **ASKED[kind],
    )
    assert run.truth == close(
        MOTIFS["ill"].mean() if variable == "ill" else linearised(kind, False)[0]
    )
    assert ("coverage_beta" in run.to_frame()) == (variable == "ill")
    designs = [population(plan, sample, calibrated) for sample, _ in plan.design]
    replay(run, [[ask(kind, variable, d, w) for w in estimators] for d in designs])


@pytest.mark.parametrize("kind", ["total", "mean"])
def test_subsamples_within_units(kind):
    links = {1: [0, 1, 2], 2: [2, 3, 4], 3: [4, 5]}
    edges = pd.DataFrame([(u, k) for u in links for k in links[u]], columns=["unit", "motif"])
    motifs, estimators, results, totals = MOTIFS[:6], ["multiplicity", "pida"], [], []
    graph = edges.groupby("motif")["unit"].agg(set).to_dict()
    shares, y = oracle.multiplicity_shares(graph), motifs["y"]
    u = y if kind == "total" else (y - y.mean()) / len(y)
    chances = []
    for sample in itertools.combinations(links, 2):
        ways = list(itertools.product(*(itertools.combinations(links[i], 2) for i in sample)))
        for way in ways:
            taken = [(i, k) for i, some in zip(sample, way, strict=True) for k in some]
            flagged = edges.assign(taken=[link in taken for link in map(tuple, edges.to_numpy())])
            units = pd.DataFrame({"unit": list(links), "sampled": [i in sample for i in links]})
            design = bf.svydesign(flagged.big(units, motifs, population=True, subsample="taken"))
            results.append([ask(kind, "y", design, w) for w in estimators])
            totals.append(sum(3 / 2 * len(links[i]) / 2 * shares[i, k] * u[k] for i, k in taken))
            chances.append((way, 1 / 3 / len(ways)))
    design = bf.svydesign(edges.big(None, motifs, population=True), n=2, per_unit=2)
    table = bf.compare("y ~ 1", design, estimators, **ASKED[kind])
    assert table["variance"][0] == close(oracle.variance(chances, totals))
    assert set(table["baseline"]) == {"multiplicity"}
    run = bf.simulate(
        "y ~ 1", design, estimators, replicates=25, seed=2, coverage=True, **ASKED[kind]
    )
    replay(run, results)


@pytest.mark.parametrize(("field", "kind"), [(FIVE, "total"), (GRID, "mean")])
def test_rao_blackwell_given_the_visited_cells(field, kind):
    estimators, design = {"plain": "multiplicity", "visited": VISITED}, field.plan.design
    u = {
        c: y if kind == "total" else (y - field.total / len(field.y)) / len(field.y)
        for c, y in field.y.items()
    }
    plain = oracle.constant(design, oracle.multiplicity_shares(field.graph), u)
    expected = plain, oracle.conditional_means(design, plain, field.visit)
    table = bf.compare("y ~ 1", field.population(), estimators, **ASKED[kind])
    assert table["variance"].tolist() == close([oracle.variance(design, e) for e in expected])
    run = bf.simulate(
        "y ~ 1", field.population(), estimators, replicates=16, seed=3, coverage=True, **ASKED[kind]
    )
    designs = [field.population(sample) for sample, _ in design]
    replay(run, [[ask(kind, "y", d, w) for w in estimators.values()] for d in designs])


def test_a_mean_over_an_empty_domain_is_counted_as_undefined():
    design = population(PLANS["srs2"]).subset("motif < 2")
    with pytest.warns(bf.BigsWarning, match="gave no estimate"):
        run = bf.simulate("y ~ 1", design, ["ht"], replicates=50, seed=1, statistic=bf.svymean)
    estimates, (row,) = run.estimates["ht"], run.to_frame().itertuples()
    assert run.truth == close(MOTIFS["y"][:2].mean())
    assert 0 < row.undefined == estimates.isna().sum()
    assert (row.mean, row.variance) == close((estimates.mean(), estimates.var()))


def test_two_allocations_of_one_total_are_told_apart():
    sizes, design = [{"a": 1, "b": 3}, {"a": 3, "b": 1}], population(PLANS["stratified"])
    table = bf.compare("y ~ 1", design, ["ht"], n=sizes)
    run = bf.simulate("y ~ 1", design, ["ht"], n=sizes, replicates=20, seed=0)
    assert table["n"].tolist() == [4, 4] and table["allocation"].is_unique
    assert run.to_frame()["allocation"].tolist() == table["allocation"].tolist()
    for size, row in zip(sizes, table.itertuples(), strict=True):
        samples = worlds.stratified(size).design
        possible = oracle.ht_type(GRAPH, samples, MOTIFS["y"])
        assert row.variance == close(oracle.variance(samples, possible))
        found = run.estimates.loc[row.allocation].to_numpy()
        assert np.abs(found - possible).min(axis=1).max() < 1e-9
    assert "allocation" not in bf.compare("y ~ 1", design, ["ht"], n=[sizes[0], {"a": 3, "b": 2}])


@pytest.mark.parametrize("limit", ["QUICK_PAIRS", "MOST_PAIRS"])
def test_ht_is_the_baseline_only_where_it_is_affordable(limit, monkeypatch):
    def baselines(**options):
        design = population(PLANS["stratified"])
        return set(bf.compare("y ~ 1", design, ["pida", "multiplicity"], **options)["baseline"])

    assert baselines() == {"Horvitz-Thompson"}
    monkeypatch.setattr(f"bigsframe.pairs.sums.{limit}", 0)
    assert baselines() == {"pida"}
    if limit == "QUICK_PAIRS":
        assert baselines(baseline="ht") == {"Horvitz-Thompson"}


@pytest.mark.parametrize("function", [bf.compare, bf.simulate])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": bf.svyratio}, "denominator"),
        ({"statistic": bf.svymean, "denominator": "x"}, "denominator"),
        ({"statistic": np.mean}, "statistic"),
    ],
)
def test_bad_statistics(function, options, message):
    with pytest.raises(bf.BigsError, match=message):
        function("y ~ 1", population(PLANS["srs2"]), ["pida"], **options)
