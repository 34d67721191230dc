"""Designs beyond those that every estimator is enumerated under, and bad descriptions."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests import oracle, worlds
from tests.worlds import PLANS, STRATUM, UNITS, close, estimate, prove


def test_two_stage_sampling():
    members = {c: [3 * c + k for k in range(3)] for c in range(3)}
    samples = [
        first + second
        for a, b in itertools.combinations(members, 2)
        for first in itertools.combinations(members[a], 2)
        for second in itertools.combinations(members[b], 2)
    ]
    plan, rng = worlds.Plan([(sample, 1 / 27) for sample in samples]), np.random.default_rng(0)
    edges = pd.DataFrame({"unit": [*range(9), 0, 4, 8], "motif": [*range(9), 5, 5, 1]})
    motifs = pd.DataFrame({"motif": range(9), "y": rng.normal(3, 4, 9)})
    whole = edges.big(
        pd.DataFrame({"unit": range(9)}).eval("c = unit // 3"), motifs, population=True
    )
    designs = [bf.svydesign(whole.observe(s), ids="~c + unit", fpc=[3, 3]) for s in samples]
    planned = bf.svydesign(whole, ids=["c", "unit"], n=[2, 2])
    variance = prove(plan, designs, "multiplicity", None, motifs["y"].sum())
    assert bf.svyiwe("y ~ 1", planned).variance == close(variance)
    assert tuple(planned.draw(1).data.units.query("sampled")["unit"]) in samples
    for weights in ["ht", "priority"]:
        with pytest.raises(bf.BigsError, match="multistage .* does not give the probability"):
            estimate(designs[0], weights)


@pytest.mark.parametrize("form", ["HT", "YG"])
def test_joint_probabilities(form):
    world, samples = worlds.world(0), [sample for sample, _ in oracle.srs(UNITS, 3)]
    chances = np.random.default_rng(0).dirichlet(np.ones(len(samples)))
    drawn = pd.DataFrame([[unit in s for unit in UNITS] for s in samples], columns=UNITS) * 1.0
    joint = drawn.T @ drawn.mul(chances, axis=0)
    plan = worlds.Plan(
        list(zip(samples, chances, strict=True)),
        {"p": {unit: joint.loc[unit, unit] for unit in UNITS}},
        {"probs": "p", "pps": joint.iloc[::-1], "variance": form},
    )
    designs = [plan.on_sample(world, sample) for sample in samples]
    variance = prove(plan, designs, "pida", None, world.total)
    assert estimate(plan.on_population(world), "pida")[0].variance == close(variance)


def test_draws_of_several_units():
    sets = {(3, 5): 0.2, (5, 8, 10): 0.5, (11, 20, 3): 0.3}
    world, chance = worlds.world(1), oracle.expected_counts(sets.items())
    pairs = list(itertools.product(sets, repeat=2))
    designs = []
    for first, second in pairs:
        draws = pd.DataFrame({"draw": [1] * len(first) + [2] * len(second), "unit": first + second})
        big = bf.SampleBIG(*world.tables(first + second, {"p": chance}))
        designs.append(bf.svydesign(big, probs="p", draws=draws))
    prove(
        worlds.Plan([(p, sets[p[0]] * sets[p[1]]) for p in pairs]),
        designs,
        "pida",
        None,
        world.total,
    )
    with pytest.raises(bf.BigsError, match="draws of one unit each"):
        estimate(designs[0], "ht")


def lonely(option, weights="multiplicity"):
    plan = worlds.stratified({"a": 1, "b": 2})
    plan.arguments["lonely_psu"] = option
    return estimate(plan.on_sample(worlds.world(1), (3, 5, 10)), weights)[0]


@pytest.mark.parametrize("weights", ["multiplicity", "ht", "priority"])
def test_lonely_strata_change_the_variance_alone(weights):
    with pytest.raises(bf.BigsError, match="one in stratum 'a'.*certainty"):
        lonely("fail", weights)
    found = {o: lonely(o, weights) for o in ["certainty", "remove", "adjust", "average"]}
    assert len({result.estimate for result in found.values()}) == 1
    variance = {option: result.variance_estimate for option, result in found.items()}
    assert variance["certainty"] == variance["remove"] == close(variance["average"] / 2)
    assert variance["adjust"] > variance["remove"]
    assert "not unbiased" in " ".join(found["adjust"].notes)


def test_adjust_centres_on_the_grand_mean():
    data = pd.DataFrame({"h": list("abb"), "y": [9, 1, 2], "w": 10})
    design = bf.svydesign(data, strata="h", weights="w", lonely_psu="adjust")
    assert bf.svytotal("y", design).variance_estimate == close((90 - 40) ** 2 + 2 * (25 + 25))


@pytest.mark.parametrize("option", ["certainty", "remove", "adjust"])
def test_no_degrees_of_freedom_give_no_interval(option):
    data = pd.DataFrame({"h": list("ab"), "y": [9, 1], "w": 10})
    result = bf.svytotal("y", bf.svydesign(data, strata="h", weights="w", lonely_psu=option))
    assert (result.estimate, result.degf) == (100, 0)
    assert result.confint().isna().all(axis=None)


def test_cluster_labels_reused_across_strata_are_different_clusters():
    data = pd.DataFrame({"h": list("aaabbb"), "c": [1, 1, 2, 1, 2, 2], "y": [1, 4, 2, 8, 5, 7]})
    reused, distinct = (
        bf.svytotal("y", bf.svydesign(frame, ids="c", strata="h", fpc={"a": 5, "b": 6}))
        for frame in (data, data.assign(c=[1, 1, 2, 3, 4, 4]))
    )
    assert reused.to_dict() == distinct.to_dict()


@pytest.mark.parametrize("name", ["srs2", "stratified", "clustered", "poisson", "draws", "listed"])
def test_draw_and_inclusion_probabilities(name):
    world, plan = worlds.world(0), PLANS[name]
    design = plan.on_population(world)
    expected = {
        k: sum(p for s, p in plan.design if units & set(s)) for k, units in world.graph.items()
    }
    assert design.inclusion_probabilities().to_dict() == close(expected)
    drawn = [
        frozenset(design.draw(s).data.units.query("sampled")["unit"]) for s in [0, 0, *range(8)]
    ]
    assert drawn[0] == drawn[1]
    assert len(set(drawn)) > 1 and set(drawn) <= {frozenset(s) for s, _ in plan.design}
    result = bf.svyiwe("y ~ 1", design.draw(0))
    assert np.isfinite([result.estimate, result.variance]).all()


def sample(**columns):
    edges, units, motifs = worlds.world(1).tables((3, 5, 8, 10), {"h": STRATUM})
    return edges.big(units.assign(**columns), motifs)


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({}, {}, "Expected fpc"),
        ({}, {"fpc": 3}, "at least the sample size"),
        ({}, {"fpc": 5}, "at least the number of known units"),
        ({}, {"fpc": np.full(6, 9)}, "give the column's name"),
        ({}, {"fpc": 9, "strata": "a"}, "'sampled'. Name one of these"),
        ({}, {"fpc": -1}, "above zero"),
        ({}, {"fpc": 9, "n": 5}, "n = 5.0 but 4.0 sampled"),
        ({"p": 0}, {"probs": "p"}, r"\(0, 1\] in column 'p' of the units table; found 0 for 10"),
        ({"p": 25}, {"probs": "p"}, "percentages, divide by 100; if they are weights"),
        ({"p": 0.25}, {"weights": "p", "pps": "poisson"}, "pass them as probs="),
        ({"p": None}, {"probs": "p"}, "a missing value for 10, 8, 5, 3"),
        ({"p": 0.5}, {"probs": "p", "weights": "p"}, "found both"),
        ({"p": 1}, {"probs": "p", "pps": "poisson"}, "probability 1 to be sampled"),
        ({"p": 0.5}, {"probs": "p", "pps": "poisson", "fpc": 9}, "found also fpc"),
        ({"p": 0.5}, {"probs": "p", "pps": "poison"}, "Did you mean 'poisson'"),
        ({"p": 0.5}, {"probs": "p", "variance": "YG"}, "joint probabilities"),
        ({"h": list("aabbcc")}, {"strata": "h", "fpc": "place"}, "none in stratum 'c'"),
        ({}, {"strata": "h", "fpc": {"a": 9, "b": 9, "c": 9}}, "have a sampled unit.*found 'c'"),
        ({}, {"strata": "h", "fpc": {"a": 9}}, "found none for 'b'"),
        ({"N": [9, 9, 8, 9, 9, 9]}, {"strata": "h", "fpc": "N"}, "constant within stratum 'b'"),
        ({"c": [1, 2, 3, 4, 4, 5]}, {"ids": "c", "fpc": 9}, "sampled cluster .* 20"),
        ({}, {"samples": [([3], 1)]}, "population=True"),
        ({}, {"fpc": 9, "lonely_psu": "ajust"}, "Did you mean 'adjust'"),
        (
            {"p": 0.1},
            {"probs": "p", "draws": pd.DataFrame({"draw": [1, 2], "unit": [3, 5]})},
            "disagree on 10, 8",
        ),
    ],
)
def test_bad_designs(columns, arguments, message):
    with pytest.raises(bf.BigsError, match=message):
        bf.svydesign(sample(**columns), **arguments)


@pytest.mark.parametrize("weights", ["ht", "priority"])
@pytest.mark.parametrize("how", [{}, {"pps": "brewer"}])
def test_approximate_designs_refuse_what_needs_exact_probabilities(weights, how):
    with pytest.raises(bf.BigsError, match="Use constant weights"):
        estimate(bf.svydesign(sample(p=0.4), probs="p", **how), weights)


@pytest.mark.parametrize("weights", ["pida", "ht", "priority"])
def test_an_outsiders_stratum_is_never_guessed(weights):
    big = sample(h=["b", "a", "b", "a", None, "a"])
    design = bf.svydesign(big, strata="h", fpc={"a": 9, "b": 5})
    assert bf.svyiwe("y ~ 1", design).se > 0
    with pytest.raises(bf.BigsError, match="of every ancestor.* for 20"):
        estimate(design, weights)


def test_per_draw_probabilities_without_their_draws_are_refused():
    """Read as inclusion probabilities, they would multiply the estimate by the sample size."""
    edges, units, motifs = worlds.world(1).tables(None, PLANS["draws"].columns)
    big = edges.big(units.assign(sampled=units["unit"] < 9), motifs, population=True)
    with pytest.raises(bf.BigsError, match="sum to 1 over the frame.*draws="):
        bf.svydesign(big, probs="p")


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([(UNITS, 0.9)], "sum to 1"),
        ([(UNITS[1:], 1)], "each unit in some sample.* for 3"),
        ([([*UNITS, 3], 1)], "at most once in a sample"),
        ([([*UNITS, 4], 1)], "found 4"),
        ([UNITS], "pairs of unit ids and a probability"),
    ],
)
def test_bad_listed_samples(samples, message):
    with pytest.raises(bf.BigsError, match=message):
        bf.svydesign(bf.SampleBIG(*worlds.world(0).tables(), population=True), samples=samples)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.5, 0.2], [0.1, 0.5]], "symmetric"),
        ([[0.5, 0.6], [0.6, 0.5]], "between 0 and each unit's own"),
        ([[0.4, 0.2], [0.2, 0.5]], "equal to probs on the diagonal"),
        ([[0.5, 0], [0, 0.5]], "above zero among the sampled units"),
    ],
)
def test_bad_joint_probabilities(matrix, message):
    with pytest.raises(bf.BigsError, match=message):
        bf.svydesign(pd.DataFrame({"p": [0.5, 0.5]}), probs="p", pps=pd.DataFrame(matrix))


def test_naming_the_unit_id_as_ids_changes_nothing():
    designs = [bf.svydesign(sample(), ids=ids, fpc=9) for ids in (None, "~1", "~unit")]
    results = [estimate(design, bf.RaoBlackwell("pida", 1))[0].to_dict() for design in designs]
    assert results[0] == results[1] == results[2]
    data = pd.DataFrame({"y": [1, 2, 4]}, pd.Index([1, 1, 2], name="school"))
    assert bf.svytotal("y", bf.svydesign(data, ids="school", fpc=6)).estimate == 21


@pytest.mark.parametrize(
    "declare",
    [
        lambda data: bf.svydesign(data, fpc=9),
        lambda data: bf.svydesign(data, weights="w"),
        lambda data: bf.svydesign(data.big(), fpc=9),
        lambda data: bf.svydesign(data.big(population=True), n=2),
        lambda data: bf.svrepdesign(data, weights="w", repweights=["w", "w"], type="JK1"),
    ],
)
def test_no_units_at_all(declare):
    with pytest.raises(bf.BigsError, match="found none"):
        declare(pd.DataFrame(columns=["unit", "motif", "w"]))
