"""Balanced HT against its definition: a least squares fit over every possible sample."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from bigsframe.errors import UnsupportedError
from tests import oracle, worlds
from tests.weighting.test_reference_values import lecturers
from tests.worlds import UNITS, close, estimate

PLANS = worlds.PLANS | {"poisson": worlds.poisson([0.2, 1, 0.5, 0.35, 1, 0.6])}
SUPPORTED = ["srs2", "srs4", "census", "stratified", "certain stratum", "poisson", "empty poisson"]


class Balanced:
    """Arrays have a row per sample, or per unit, and a column per motif."""

    def __init__(self, graph, design, omega):
        self.p = p = np.array([chance for _, chance in design])
        self.drawn = np.array([[u in sample for u in UNITS] for sample, _ in design], float)
        links = np.array([[u in graph[k] for k in graph] for u in UNITS])
        self.seen, self.pi = 1.0 * (self.drawn @ links > 0), p @ self.drawn
        self.old = np.zeros(links.shape)
        ht = self.seen / (p @ self.seen)
        for k, ancestors in enumerate(links.T):
            if not self.seen[:, k].all():
                x = (self.drawn / self.pi - 1)[:, ancestors] * np.sqrt(p)[:, None]
                self.old[ancestors, k] = np.linalg.lstsq(x, ht[:, k] * np.sqrt(p), rcond=None)[0]
        self.new = self.old.sum(0) * [[omega.get((u, k), 0) for k in graph] for u in UNITS]
        self.weights = ht + self.drawn / self.pi @ (self.new - self.old)

    def _usual(self, hit, values):
        """Horvitz and Thompson's variance estimate for each sample."""
        joint = hit.T @ (hit * self.p[:, None])
        chance = np.diag(joint)
        return np.einsum(
            "si,ij,sj->s", hit * values, 1 / np.outer(chance, chance) - 1 / joint, hit * values
        )

    def variance_estimates(self, y):
        """The remainder's and the linear part's."""
        rest = self._usual(self.seen, y) - self._usual(self.drawn, self.old @ y)
        return rest, self._usual(self.drawn, self.new @ y)


def on_pida(world, plan, gamma):
    return Balanced(world.graph, plan.design, oracle.pida_shares(world.graph, plan.design, gamma))


def values(world):
    return np.array([world.y[k] for k in world.graph])


@cache
def field_designs(name, seed):
    return [PLANS[name].on_sample(worlds.world(seed), s) for s, _ in PLANS[name].design]


def prove(plan, designs, population, weights, truth, y):
    results = [estimate(design, weights)[0] for design in designs]
    estimates, variances = [r.estimate for r in results], [r.variance_estimate for r in results]
    assert estimates == close(truth.weights @ y)
    assert variances == close(sum(truth.variance_estimates(y)))
    assert oracle.mean(plan.design, estimates) == close(y.sum())
    variance = oracle.variance(plan.design, estimates)
    assert oracle.mean(plan.design, variances) == close(variance)
    assert estimate(population, weights)[0].variance == close(variance)


@pytest.mark.parametrize(
    ("name", "seed"),
    [*((name, 0) for name in SUPPORTED), ("srs2", 1), ("stratified", 1)],
)
def test_every_sample_from_field_tables(name, seed):
    world, plan = worlds.world(seed), PLANS[name]
    weights, truth = bf.BalancedHT(bf.PIDA(1.5), floor=False), on_pida(world, plan, 1.5)
    prove(plan, field_designs(name, seed), plan.on_population(world), weights, truth, values(world))


@pytest.mark.parametrize(
    ("name", "base"),
    [
        ("certain stratum", bf.Multiplicity()),
        ("srs2", bf.LinkWeights("share")),
        ("poisson", bf.Multiplicity()),
    ],
)
def test_other_bases(name, base):
    world, plan = worlds.world(0), PLANS[name]
    equal = base == bf.Multiplicity()
    omega = oracle.multiplicity_shares(world.graph) if equal else world.link_weights
    weights, truth = bf.BalancedHT(base, floor=False), Balanced(world.graph, plan.design, omega)
    prove(plan, field_designs(name, 0), plan.on_population(world), weights, truth, values(world))


def test_an_optimal_base():
    world, plan = worlds.world(3), PLANS["stratified"]
    population, base = plan.on_population(world), bf.Optimal(cv=1)
    omega = population.incidence_weights(base).set_index(["unit", "motif"])["weight"].to_dict()
    designs = [plan.on_population(world, sample) for sample, _ in plan.design]
    truth = Balanced(world.graph, plan.design, omega)
    prove(plan, designs, population, bf.BalancedHT(base, floor=False), truth, values(world))


@pytest.mark.parametrize("name", ["srs2", "stratified", "poisson"])
def test_motifs_in_clusters(name):
    world, plan = worlds.world(5), PLANS[name]
    home = {k: f"c{at // 2}" for at, k in enumerate(world.graph)}
    members = {c: [k for k in home if home[k] == c] for c in home.values()}
    graph = {c: set().union(*(world.graph[k] for k in members[c])) for c in members}
    y, degree = (
        np.array([sum(world.y[k] for k in members[c]) for c in graph]),
        oracle.degrees(graph),
    )

    def design(sample):
        seen = graph if sample is None else oracle.observed(graph, sample)
        people = [k for k in home if home[k] in seen]
        links = [(u, k) for k in people for u in sorted(world.graph[k])]
        ids = UNITS if sample is None else sorted({*sample, *(u for u, _ in links)})
        units = pd.DataFrame({"unit": ids, "degree": [degree[u] for u in ids]})
        units = units.assign(**{c: units["unit"].map(v) for c, v in plan.columns.items()})
        if sample is not None:
            units["sampled"] = units["unit"].isin(sample)
        motifs = pd.DataFrame(
            [(k, home[k], world.y[k]) for k in people], columns=["motif", "c", "y"]
        )
        big = bf.SampleBIG(
            pd.DataFrame(links, columns=["unit", "motif"]),
            units,
            motifs.assign(multiplicity=[len(graph[c]) for c in motifs["c"]]),
            cluster="c",
            population=sample is None,
        )
        return bf.svydesign(big, **plan.arguments, **plan.planned if sample is None else plan.sizes)

    designs = [design(sample) for sample, _ in plan.design]
    by_links = oracle.shares(graph, lambda u, c: sum(u in world.graph[k] for k in members[c]))
    for base, omega in [
        (bf.PIDA(1), oracle.pida_shares(graph, plan.design, 1)),
        (bf.GWSM(), by_links),
    ]:
        truth = Balanced(graph, plan.design, omega)
        prove(plan, designs, design(None), bf.BalancedHT(base, floor=False), truth, y)


@pytest.mark.parametrize("name", ["srs2", "stratified", "poisson"])
def test_the_floor_raises_the_remainder_to_zero(name):
    world = worlds.world(0)
    truth = on_pida(world, PLANS[name], 1)
    rest, linear = truth.variance_estimates(values(world))
    assert rest.min() < -1e-6
    results = [bf.svyiwe("y ~ 1", d, weights="balanced") for d in field_designs(name, 0)]
    assert [r.estimate for r in results] == close(truth.weights @ values(world))
    assert [r.variance_estimate for r in results] == close(rest.clip(0) + linear)
    assert min(r.variance_estimate for r in results) >= 0


def test_equal_shares_give_ht_under_simple_random_sampling():
    for design in field_designs("srs2", 1):
        ht, _ = estimate(design, "ht")
        found, _ = estimate(design, bf.BalancedHT(bf.Multiplicity(), floor=False))
        assert (found.estimate, found.variance_estimate) == close(
            (ht.estimate, ht.variance_estimate)
        )


@pytest.mark.parametrize(
    ("graph", "m", "expected"),
    [
        ("InstEval", 30, [4_724_110, 2_413_310, 2_483_610, 2_380_430]),
        ("InstEval", 60, [1_645_930, 1_173_680, 1_031_270, 997_204]),
        ("InstEval", 150, [251_530, 429_911, 199_879, 194_865]),
        ("skewed", 17, [915.238, 451.415, 333.471, 255.925]),
        ("skewed", 29, [116.625, 178.799, 65.2531, 57.4162]),
    ],
)
def test_reference_variances_to_six_digits(graph, m, expected):
    big = lecturers()[0] if graph == "InstEval" else bf.datasets.simulation_graph(graph)
    estimators = ["ht", bf.PIDA(1.33), "balanced", bf.BalancedHT(bf.PIDA(1.5))]
    table = bf.compare("y ~ 1", bf.svydesign(big, n=m), estimators)
    assert [float(f"{variance:.6g}") for variance in table["variance"]] == expected


@pytest.mark.parametrize("name", ["srs2", "certain stratum", "poisson"])
def test_incidence_weights_add_up_to_the_motif_weights_and_average_one(name):
    world, plan = worlds.world(0), PLANS[name]
    truth, mean = on_pida(world, plan, 2), pd.Series(0.0, list(world.graph))
    for design, weights, p in zip(field_designs(name, 0), truth.weights, truth.p, strict=True):
        links = design.incidence_weights("balanced", gamma=2)
        chances = links["unit"].map(dict(zip(UNITS, truth.pi, strict=True)))
        assert links["unit_weight"].tolist() == close(list(1 / chances))
        summed = (links["weight"] / chances).groupby(links["motif"]).sum()
        assert summed.to_dict() == close(design.motif_weights("balanced", 2).to_dict())
        assert summed.reindex(mean.index, fill_value=0).tolist() == close(weights)
        mean = mean.add(p * summed, fill_value=0)
    assert mean.tolist() == close([1] * len(mean))


STEEP = bf.BalancedHT(bf.PIDA(6), floor=False)


@cache
def with_negative_weights():
    """A design, its motifs with their weights ``w``, and the variance estimate of any total."""
    rng, plan = np.random.default_rng(3), worlds.poisson([0.15] * 6)
    lean = np.array([8, 6, 4, 3, 2, 1]) / 24
    graph = {k: set(rng.choice(UNITS, 1 + k % 3, False, lean).tolist()) for k in range(60)}
    truth = Balanced(graph, plan.design, oracle.pida_shares(graph, plan.design, 6))
    at = [sample for sample, _ in plan.design].index(tuple(UNITS[:5]))
    motifs = pd.DataFrame({"motif": list(graph), "x": rng.uniform(1, 3, 60)})
    motifs["y"], motifs["k"] = rng.normal(motifs["x"]), rng.poisson(motifs["x"])
    motifs["a"], motifs["b"] = rng.integers(0, 2, 60), rng.choice(["u", "v"], 60)
    edges = pd.DataFrame([(u, k) for k in graph for u in graph[k]], columns=["unit", "motif"])
    units = pd.DataFrame({"unit": UNITS, "p": 0.15})
    big = edges.big(units, motifs, population=True).observe(UNITS[:5])
    motifs = motifs.assign(w=truth.weights[at], seen=truth.seen[at] > 0)
    assert motifs["w"].min() < -0.01
    return (
        bf.svydesign(big, **plan.arguments),
        motifs,
        lambda u: sum(truth.variance_estimates(np.array(u)))[at],
    )


def test_descriptive_statistics_with_negative_weights():
    design, motifs, variance = with_negative_weights()
    w, x, y, n = motifs["w"], motifs["x"], motifs["y"], motifs["seen"].sum()
    for result, top, bottom in [
        (bf.svymean("y", design, weights=STEEP), y, 1 + 0 * y),
        (bf.svyratio("y", "x", design, weights=STEEP), y, x),
        (bf.svymean("y", design.subset("a == 1"), weights=STEEP), y * motifs["a"], motifs["a"]),
        (
            bf.svyvar("y", design, weights=STEEP),
            (y - w @ y / w.sum()) ** 2 * n / (n - 1),
            1 + 0 * y,
        ),
    ]:
        ratio = w @ top / (w @ bottom)
        assert result.estimate == close(ratio)
        assert result.variance_estimate == close(variance((top - ratio * bottom) / (w @ bottom)))
    by = bf.svyby("y", "b", design, bf.svytotal, weights=STEEP)
    assert list(by.estimate) == close((w * y).groupby(motifs["b"]).sum().tolist())
    assert list(by.variance_estimate) == close([variance(y * (motifs["b"] == b)) for b in "uv"])
    table = bf.svytable("~ a + b", design, weights=STEEP)
    assert table.to_numpy().ravel() == close(motifs.groupby(["a", "b"])["w"].sum().to_numpy())


def test_a_quantile_is_where_the_weighted_share_first_reaches_its_level():
    design, motifs, _ = with_negative_weights()
    ordered = motifs[motifs["seen"]].sort_values("y")
    share, levels = ordered["w"].cumsum() / ordered["w"].sum(), np.linspace(0.05, 0.95, 19)
    with pytest.warns(bf.VarianceWarning, match="runs past"):
        result = bf.svyquantile("y", design, list(levels), weights=bf.BalancedHT(bf.PIDA(6)))
    assert list(result.estimate) == close([ordered["y"][share >= q].iloc[0] for q in levels])


def test_independence_in_a_two_by_two_table():
    design, motifs, variance = with_negative_weights()
    cells = pd.get_dummies(motifs["a"].astype(str) + motifs["b"]).to_numpy(float)
    p, sign = motifs["w"] @ cells / motifs["w"].sum(), np.array([1, -1, -1, 1])
    fitted = np.outer(p.reshape(2, 2).sum(1), p.reshape(2, 2).sum(0)).ravel()
    effect = variance((cells - p) @ (sign / p) / motifs["w"].sum()) / (1 / p).sum()
    test = bf.svychisq("~ a + b", design, weights=STEEP)
    assert test.statistic == close(((p - fitted) ** 2 / fitted).sum() / effect)


@pytest.mark.parametrize(
    ("family", "outcome", "mean", "slope"),
    [
        ("gaussian", "y", lambda eta: eta, lambda mu: 1 + 0 * mu),
        ("poisson", "k", np.exp, lambda mu: mu),
        ("binomial", "a", lambda eta: 1 / (1 + np.exp(-eta)), lambda mu: mu * (1 - mu)),
    ],
)
def test_models_with_negative_weights(family, outcome, mean, slope):
    design, motifs, variance = with_negative_weights()
    w, y = motifs["w"].to_numpy(), motifs[outcome].to_numpy()
    x, beta = np.column_stack([np.ones(len(w)), motifs["x"]]), np.zeros(2)
    for _ in range(50):
        mu = mean(x @ beta)
        influence = x * (y - mu)[:, None] @ np.linalg.inv(x.T * w * slope(mu) @ x)
        beta += w @ influence
    fit = bf.svyglm(f"{outcome} ~ x", design, family, weights=STEEP)
    assert list(fit.estimate) == close(beta)
    assert list(fit.variance_estimate) == close([variance(u) for u in influence.T])


@pytest.mark.parametrize("name", ["srs2", "stratified", "poisson"])
def test_tuning_on_a_population(name):
    world, plan = worlds.world(3), PLANS[name]

    def variance(gamma):
        return oracle.variance(plan.design, on_pida(world, plan, gamma).weights @ values(world))

    curve = bf.tune_gamma("y ~ 1", plan.on_population(world), bounds=(-4, 4), weights="balanced")
    table = curve.to_frame()[::10]
    assert table["variance"].tolist() == close([variance(gamma) for gamma in table["gamma"]])
    nearby = np.clip([curve.gamma - 0.01, curve.gamma + 0.01], -4, 4)
    assert variance(curve.gamma) <= min(*map(variance, nearby), *map(variance, table["gamma"]))
    assert "Balanced HT" in curve.summary().as_text()


def test_tuning_on_a_sample():
    world, plan = worlds.world(0), PLANS["srs4"]
    with pytest.warns(bf.BiasWarning, match="not exactly unbiased"):
        curve = bf.tune_gamma("y ~ 1", field_designs("srs4", 0)[3], weights="balanced")
    for gamma, found in curve.to_frame()[::20].to_numpy():
        rest, linear = on_pida(world, plan, gamma).variance_estimates(values(world))
        assert found == close(max(rest[3], 0) + linear[3])


def test_one_unit_gives_no_variance_estimate():
    world, plan = worlds.world(1), worlds.srs(1)
    results = [estimate(plan.on_sample(world, s), "balanced") for s, _ in plan.design]
    assert [r.estimate for r, _ in results] == close(
        on_pida(world, plan, 1).weights @ values(world)
    )
    assert all(np.isnan(r.se) and bf.VarianceWarning in warned for r, warned in results)


@pytest.mark.parametrize("name", ["clustered", "draws", "listed"])
def test_other_designs_are_refused(name):
    with pytest.raises(UnsupportedError, match="simple, stratified or Poisson"):
        bf.svyiwe("y ~ 1", PLANS[name].on_population(worlds.world(0)), weights="balanced")


def subsampled():
    big = PLANS["srs2"].on_population(worlds.world(0)).data
    return bf.svydesign(big, n=3, per_unit=2).draw(1)


def interviews():
    return bf.svydesign(pd.DataFrame({"y": [1, 2], "m": [1, 2]}), fpc=9, multiplicity="m")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bf.BalancedHT(bf.HT()), "BalancedHT"),
        (lambda: bf.BalancedHT(1.5), "BalancedHT"),
        (lambda: bf.BalancedHT(floor="no"), "floor"),
        (lambda: bf.svytotal("y", subsampled(), weights=bf.BalancedHT(), gamma=1), "gamma only"),
        (lambda: bf.svytotal("y", subsampled(), weights="balanced"), "(?i)subsampl"),
        (lambda: bf.svytotal("y", interviews(), weights="balanced"), "multiplicity"),
        (lambda: bf.tune_gamma("y ~ 1", subsampled(), weights="balance"), "Did you mean"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(bf.BigsError, match=message):
        call()
