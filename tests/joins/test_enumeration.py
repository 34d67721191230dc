"""Over every sample of a small population, estimates and variance estimates are unbiased."""

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests import oracle
from tests.joins import oracle as joins
from tests.worlds import PLANS, close, world

WORLD = world(1)


def later_graph(ancestors, name, size, seed):
    rng = np.random.default_rng(seed)
    graph = {
        f"{name}{k}": set(rng.choice(sorted(ancestors), rng.integers(1, 4), replace=False).tolist())
        for k in range(size)
    }
    return graph, {motif: float(rng.normal(2, 4)) for motif in graph}


SECOND, Y2 = later_graph(WORLD.graph, "m", 6, seed=2)
THIRD, Y3 = later_graph(SECOND, "t", 5, seed=3)


def follow(design, reached, graph, y, unit, motif, **estimator):
    """Share through the part of the graph that a field team finds from the rows it reached."""
    found = sorted(oracle.observed(graph, reached))
    edges = pd.DataFrame([(u, k) for k in found for u in sorted(graph[k])], columns=[unit, motif])
    motifs = pd.DataFrame(
        [(k, y[k], len(graph[k])) for k in found], columns=[motif, "y", "multiplicity"]
    )
    return bf.share_weights(design, edges, motifs, unit=unit, motif=motif, **estimator)


def assert_unbiased(design, results, expected, truth):
    """Each sample's estimates, their mean, and the mean of their estimated covariance."""
    p, expected = np.array([p for _, p in design]), np.array(expected).reshape(len(design), -1)
    assert np.array([np.ravel(result.estimate) for result in results]) == close(expected)
    assert p @ expected == close(np.ravel(truth))
    covariance = (expected - truth).T @ (p[:, None] * (expected - truth))
    assert covariance.diagonal().min() > 0
    assert np.tensordot(p, [np.asarray(r.vcov()) for r in results], 1) == close(covariance)


@pytest.mark.parametrize("name", ["srs2", "stratified", "clustered", "draws"])
def test_three_graphs_in_a_row_and_the_changes_between_them(name):
    plan, rows = PLANS[name], []
    changes = np.array([[-1, 1, 0], [-1, 0, 1]])
    for sample, _ in plan.design:
        w1 = joins.shared(joins.design_weights(plan.design, sample), WORLD.graph)
        w2 = joins.shared(w1, SECOND)
        w3 = joins.shared(w2, THIRD)
        first = plan.on_sample(WORLD, sample)
        second = follow(first, w1, SECOND, Y2, "motif", "m")
        third = follow(second, w2, THIRD, Y3, "m", "t")
        waves = bf.svytotal("y ~ wave", bf.stack({"a": first, "b": second, "c": third}))
        rows.append(
            (
                [joins.total(w1, WORLD.y), joins.total(w2, Y2), joins.total(w3, Y3)],
                bf.svytotal("y", second),
                bf.svytotal("y", third),
                waves,
                bf.svycontrast(waves, {"one": "b - a", "two": "c - a"}),
            )
        )
    expected, seconds, thirds, stacks, contrasts = zip(*rows, strict=True)
    expected = np.array(expected)
    truth = np.array([WORLD.total, sum(Y2.values()), sum(Y3.values())])
    assert_unbiased(plan.design, seconds, expected[:, 1], truth[1])
    assert_unbiased(plan.design, thirds, expected[:, 2], truth[2])
    assert_unbiased(plan.design, stacks, expected, truth)
    assert_unbiased(plan.design, contrasts, expected @ changes.T, changes @ truth)


@pytest.mark.filterwarnings("ignore::bigsframe.VarianceWarning")  # HT's estimate can be negative
def test_ht_weights_can_be_shared():
    plan, results, expected = PLANS["srs2"], [], []
    for sample, _ in plan.design:
        w1 = joins.ht_weights(plan.design, WORLD.graph, sample)
        second = follow(plan.on_sample(WORLD, sample), w1, SECOND, Y2, "motif", "m", weights="ht")
        results.append(bf.svytotal("y", second))
        expected.append(joins.total(joins.shared(w1, SECOND), Y2))
    assert_unbiased(plan.design, results, expected, sum(Y2.values()))


@pytest.mark.filterwarnings("ignore:.*born or arrived:bigsframe.AncestryWarning")  # one was
def test_net_change_with_attrition_births_and_cohabitants():
    """Two of four people are drawn, and each stays with a known probability. Person 4 is a baby."""
    stays, before = [0.9, 0.5, 0.7, 0.6], [3.0, -1.0, 8.0, 5.0]
    later = pd.DataFrame({"person": range(5), "home": list("aabcb"), "y": [4.0, 2, 7, 9, 1]})
    homes, home_totals = {"a": {0, 1}, "b": {2}, "c": {3}}, {"a": 6.0, "b": 8.0, "c": 9.0}
    design, results, expected = [], [], []
    for sample, p in oracle.srs(range(4), 2):
        for stayers, q in oracle.poisson({person: stays[person] for person in sample}):
            rows = [(k, before[k], stays[k], k in stayers) for k in sample]
            first = bf.svydesign(pd.DataFrame(rows, columns=["person", "y", "p", "stayed"]), fpc=4)
            design.append((stayers, p * q))
            weights = joins.shared({person: 2 / stays[person] for person in stayers}, homes)
            expected.append(joins.total(weights, home_totals) - 2 * sum(before[k] for k in sample))
            results.append(_change_after_attrition(first, later[later["home"].isin(weights)]))
    assert_unbiased(design, results, expected, later["y"].sum() - sum(before))


def _change_after_attrition(first, found):
    if found.empty:  # nobody stayed, so the second total is zero
        return bf.svytotal("~I(-y)", first)
    second = bf.share_weights(
        bf.nonresponse(first, "stayed ~ 1", probs="p"),
        found.loc[found["person"] < 4, ["person"]],
        found.assign(multiplicity=found["home"].map({"a": 2, "b": 1, "c": 1})),
        unit="person",
        motif="person",
        cluster="home",
    )
    return bf.svycontrast(bf.svytotal("y ~ wave", bf.stack({"a": first, "b": second})), "b - a")


FRAMES = {"A": [0, 1, 2, 3], "B": [2, 3, 4], "C": [1, 3, 5]}
Y = [4.0, -2.0, 7.5, 3.0, 11.0, 6.0]
PEOPLE = pd.DataFrame(
    {"person": range(6), "y": Y}
    | {f"on_{f}": np.isin(range(6), FRAMES[f]) for f in FRAMES}
    | {f"p_{f}": np.isin(range(6), FRAMES[f]) * 2 / len(FRAMES[f]) for f in FRAMES}
)
GIVEN = {"A": 5, "B": 2, "C": 1}
SCORES = {
    "equal": dict.fromkeys(FRAMES, 1),
    "given": GIVEN,
    "single": {f: 2 / len(FRAMES[f]) for f in FRAMES},
}


def frame_samples(labels, rule):
    """For each joint sample of two from each frame: the design, and the oracle's weights."""
    score, graph = SCORES[rule], {k: {f for f in labels if k in FRAMES[f]} for k in range(6)}
    shares = oracle.shares({k: on for k, on in graph.items() if on}, lambda f, k: score[f])
    arguments = {
        "equal": {},
        "given": {"theta": {f: GIVEN[f] for f in labels}},
        "single": {"theta": "single", "probs": {f: f"p_{f}" for f in labels}},
    }[rule]
    design = joins.independent([oracle.srs(FRAMES[f], 2) for f in labels])
    drawn = {
        (f, sample): bf.svydesign(PEOPLE.loc[list(sample)], fpc=len(FRAMES[f]))
        for f in labels
        for sample, _ in oracle.srs(FRAMES[f], 2)
    }
    joined, estimates = [], []
    for samples, _ in design:
        picks = list(zip(labels, samples, strict=True))
        frames = {f: drawn[f, sample] for f, sample in picks}
        joined.append(bf.multiframe(frames, {f: f"on_{f}" for f in labels}, **arguments))
        estimates.append(
            sum(shares[f, k] * Y[k] * len(FRAMES[f]) / 2 for f, sample in picks for k in sample)
        )
    return design, joined, estimates


@pytest.mark.parametrize("rule", SCORES)
@pytest.mark.parametrize("labels", ["AB", "ABC"])
def test_frames_with_fixed_shares(labels, rule):
    design, joined, expected = frame_samples(labels, rule)
    covered = {k for f in labels for k in FRAMES[f]}
    results = [bf.svytotal("y", each) for each in joined]
    assert_unbiased(design, results, expected, sum(Y[k] for k in covered))


def test_a_linked_frame_beside_a_list():
    """Every motif can be reached through the graph, and three of them are on a list as well."""
    plan, listed = PLANS["clustered"], ["k1", "k2", "twin"]
    design, results, expected = joins.independent([plan.design, oracle.srs(listed, 2)]), [], []
    for (sample, names), _ in design:
        rows = pd.DataFrame({"motif": names, "y": [WORLD.y[k] for k in names]})
        joined = bf.multiframe(
            {"graph": plan.on_sample(WORLD, sample), "list": bf.svydesign(rows, fpc=3)},
            {"graph": "motif != 'none'", "list": f"motif in {listed}"},
            theta={"graph": 0.3, "list": 0.7},
        )
        results.append(bf.svytotal("y", joined))
        weights = joins.shared(joins.design_weights(plan.design, sample), WORLD.graph)
        weights = {k: 0.3 * w if k in listed else w for k, w in weights.items()}
        expected.append(joins.total(weights, WORLD.y) + 0.7 * 1.5 * rows["y"].sum())
    assert_unbiased(design, results, expected, WORLD.total)
