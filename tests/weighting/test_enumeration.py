"""Every estimator under every design, over every possible sample."""

import numpy as np
import pytest

import bigsframe as bf
from tests import oracle, worlds
from tests.worlds import PLACE, PLANS, close, estimate, prove

every_case = pytest.mark.parametrize(
    ("name", "seed"), [(name, seed) for name in PLANS for seed in range(3)]
)


def setting(name, seed):
    world, plan = worlds.world(seed), PLANS[name]
    designs = [plan.on_sample(world, sample) for sample, _ in plan.design]
    return world, plan, designs, plan.on_population(world)


@every_case
def test_constant_weights_and_ht(name, seed):
    world, plan, designs, population = setting(name, seed)
    graph, design, y = world.graph, plan.design, world.y
    for weights, expected in [
        ("multiplicity", oracle.constant(design, oracle.multiplicity_shares(graph), y)),
        (bf.PIDA(0), oracle.constant(design, oracle.pida_shares(graph, design, 0), y)),
        (bf.PIDA(1.5), oracle.constant(design, oracle.pida_shares(graph, design, 1.5), y)),
        (bf.LinkWeights("share"), oracle.constant(design, world.link_weights, y)),
        ("ht", oracle.ht_type(graph, design, y)),
    ]:
        variance = prove(plan, designs, weights, expected, world.total)
        assert bf.svyiwe("y ~ 1", population, weights=weights).variance == close(variance)


@every_case
def test_priority_rule_is_unbiased_or_says_so(name, seed):
    world, plan, designs, population = setting(name, seed)
    if name == "draws":
        with pytest.raises(bf.BigsError, match="drawn more than once"):
            estimate(designs[0], "priority")
        return
    degree, equal = oracle.degrees(world.graph), oracle.multiplicity_shares(world.graph)
    for weights, omega, key in [
        ("priority", equal, lambda unit: unit),
        (bf.Priority("ascending"), equal, lambda unit: (degree[unit], unit)),
        (bf.Priority("descending"), equal, lambda unit: (-degree[unit], unit)),
        (
            bf.Priority("place", bf.LinkWeights("share")),
            world.link_weights,
            lambda u: (PLACE[u], u),
        ),
    ]:
        expected, biased = oracle.priority(world.graph, plan.design, omega, world.y, key)
        variance = prove(plan, designs, weights, expected, None if biased else world.total)
        result, warned = estimate(population, weights)
        assert result.variance == close(variance)
        assert (bf.BiasWarning in warned) == biased
        assert ("is biased under" in " ".join(result.notes)) == biased
        for design in designs if biased else []:
            result, warned = estimate(design, weights)
            assert bf.BiasWarning in warned or "cannot rule it out" in " ".join(result.notes)


@pytest.mark.parametrize("name", ["srs2", "empty poisson", "listed"])
def test_random_order_does_not_depend_on_the_sample(name):
    world, plan, designs, population = setting(name, 2)
    variances = set()
    for weights in [
        bf.Priority("random", seed=1),
        bf.Priority("random", seed=2),
        bf.Priority("random"),
    ]:
        variance = prove(plan, designs, weights, None, world.total)
        assert bf.svyiwe("y ~ 1", population, weights=weights).variance == close(variance)
        variances.add(round(variance, 6))
    assert len(variances) > 1


@pytest.mark.parametrize("name", ["srs2", "srs4", "census"])
@pytest.mark.parametrize("seed", range(3))
def test_ht_type(name, seed):
    world, plan, designs, population = setting(name, seed)
    multiplicity = oracle.constant(plan.design, oracle.multiplicity_shares(world.graph), world.y)

    def curved(hits, size):
        return hits**2 - 0.3 * size + 1

    for eta, expected in [
        (lambda hits, size: 7, oracle.ht_type(world.graph, plan.design, world.y)),
        (lambda hits, size: hits, multiplicity),
        (curved, oracle.ht_type(world.graph, plan.design, world.y, curved)),
    ]:
        variance = prove(plan, designs, bf.HTType(eta), expected, world.total)
        assert bf.svyiwe("y ~ 1", population, weights=bf.HTType(eta)).variance == close(variance)


@every_case
def test_rao_blackwell(name, seed):
    world, plan, designs, population = setting(name, seed)
    base = oracle.constant(plan.design, oracle.pida_shares(world.graph, plan.design, 1), world.y)
    weights, linked = bf.RaoBlackwell("pida"), oracle.degrees(world.graph)

    def motifs(sample):
        return oracle.observed(world.graph, sample)

    def with_linkless(sample):
        return motifs(sample), tuple(unit for unit in sample if unit not in linked)

    known = [plan.on_population(world, sample) for sample, _ in plan.design]
    expected = oracle.conditional_means(plan.design, base, motifs)
    variance = prove(plan, known, weights, expected, world.total)
    assert bf.svyiwe("y ~ 1", population, weights=weights).variance == close(variance)
    assert variance <= oracle.variance(plan.design, base) + 1e-9
    if name == "clustered":
        with pytest.raises(bf.BigsError, match="whole graph"):
            estimate(designs[0], weights)
    elif name != "listed":
        expected = oracle.conditional_means(plan.design, base, with_linkless)
        prove(plan, designs, weights, expected, world.total)


@pytest.mark.parametrize("base", ["priority", bf.HTType(lambda hits, size: hits + 1), "ht"])
def test_rao_blackwell_of_sample_dependent_weights(base):
    world, plan, designs, _ = setting("srs4" if base != "priority" else "srs2", 2)
    prove(plan, designs, bf.RaoBlackwell(base), None, world.total)


@pytest.mark.parametrize("name", ["srs2", "stratified", "clustered", "poisson", "listed", "draws"])
def test_custom(name):
    world, plan = worlds.world(0), PLANS[name]
    designs = [plan.on_population(world, sample) for sample, _ in plan.design]
    expected = oracle.constant(plan.design, world.link_weights, world.y)
    weights = bf.Custom(lambda links: links["share"].to_numpy())
    prove(plan, designs, weights, expected, world.total)
    assert estimate(designs[3], weights)[0].variance == close(
        oracle.variance(plan.design, expected)
    )


@pytest.mark.parametrize("name", ["srs2", "stratified", "certain stratum", "clustered", "poisson"])
def test_optimal(name):
    world, plan = worlds.world(1), PLANS[name]
    designs = [plan.on_population(world, sample) for sample, _ in plan.design]
    variance = prove(plan, designs, bf.Optimal("y"), None, world.total)
    result = bf.svyiwe("y ~ 1", designs[0], weights=bf.Optimal("y"))
    assert result.variance == close(variance) == result.details["proxy_variance"]
    for other in ["multiplicity", bf.PIDA(1), bf.LinkWeights("share")]:
        assert variance <= bf.svyiwe("y ~ 1", designs[0], weights=other).variance


@pytest.mark.parametrize("plan", [worlds.srs(1), worlds.draws(1), worlds.clustered(1)])
@pytest.mark.parametrize("weights", ["multiplicity", "pida", "ht"])
def test_one_draw_has_an_estimate_and_no_variance_estimate(plan, weights):
    world = worlds.world(0)
    found = [estimate(plan.on_sample(world, sample), weights) for sample, _ in plan.design]
    estimates = [result.estimate for result, _ in found]
    assert oracle.mean(plan.design, estimates) == close(world.total)
    for result, warned in found:
        assert warned == {bf.VarianceWarning}
        assert np.isnan([result.variance_estimate, result.se, *result.confint().iloc[0]]).all()
    true = bf.svyiwe("y ~ 1", plan.on_population(world), weights=weights).variance
    assert true == close(oracle.variance(plan.design, estimates))


@pytest.mark.parametrize("weights", ["multiplicity", "ht", "priority"])
def test_listed_design_with_pairs_never_together(weights):
    samples = [((3, 5), 0.3), ((8, 10), 0.3), ((11, 20), 0.4)]
    world = worlds.World(
        {"a": {3}, "b": {8, 11}},
        {"a": 1, "b": 5},
        dict.fromkeys([(3, "a"), (8, "b"), (11, "b")], 1),
    )
    plan = worlds.Plan(samples, arguments={"samples": samples}, needs_population=True)
    result, warned = estimate(plan.on_sample(world, (3, 5)), weights)
    assert warned == {bf.VarianceWarning}
    assert np.isnan(result.se)


@pytest.mark.parametrize("name", ["srs2", "stratified", "poisson", "draws"])
def test_sampled_links_and_a_multiplicity_column_suffice(name):
    world, plan, designs = worlds.world(1), PLANS[name], []
    for sample, _ in plan.design:
        edges, units, motifs = world.tables(sample, plan.columns)
        big = edges[edges["unit"].isin(sample)].big(units[units["sampled"]], motifs)
        designs.append(bf.svydesign(big, **plan.arguments, **plan.sizes, **plan._draws(sample)))
    prove(plan, designs, "multiplicity", None, world.total)
    prove(plan, designs, bf.LinkWeights("share"), None, world.total)


@pytest.mark.parametrize("name", ["srs2", "stratified", "poisson", "draws"])
def test_incidence_weights_give_the_estimate_and_meet_proposition_1(name):
    world, plan, designs, _ = setting(name, 2)
    for weights in ["multiplicity", "pida", "ht", *["priority"] * (name == "srs2")]:
        means = dict.fromkeys(world.graph, 0)
        for design, (_, p) in zip(designs, plan.design, strict=True):
            table = design.incidence_weights(weights)
            each = (table["weight"] * table["unit_weight"]).groupby(table["motif"]).sum()
            assert each.to_dict() == close(design.motif_weights(weights).to_dict())
            for motif, weight in each.items():
                means[motif] += p * weight
        assert means == close(dict.fromkeys(world.graph, 1))


@pytest.mark.parametrize("weights", ["pida", "ht", "priority"])
def test_covariances_between_domains_are_unbiased(weights):
    world, plan = worlds.world(2), PLANS["srs2"]
    formula = "y + I(y * (y > 2)) + 1 ~ 1"
    results = [estimate(plan.on_sample(world, s), weights, formula)[0] for s, _ in plan.design]
    enumerated = np.cov([result.estimate for result in results], rowvar=False, ddof=0)
    assert np.mean([result.vcov() for result in results], axis=0) == close(enumerated)
    true = bf.svyiwe(formula, plan.on_population(world), weights=weights).variance
    assert true.to_numpy() == close(np.diag(enumerated))
