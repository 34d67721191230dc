"""Snowball samples, against every possible sample and against networkx."""

from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from bigsframe.fields import patterns
from tests.worlds import estimate

DIAMETER = {"node": 0, "edge": 1, "two-star": 2, "triangle": 1}
TO_SEE = {"node": 0, "edge": 1, "two-star": 2, "triangle": 2}
KINDS = list(DIAMETER)
KARATE = nx.karate_club_graph()
NOTES = nx.Graph(
    {1: [2, 5, 6, 12], 2: [3, 5, 8, 13], 3: [6, 7, 9], 4: [8], 5: [9, 10], 7: [11], 8: [13]}
    | {9: [12], 11: [12], 12: [13]}
)


def long_graph(size, seed):
    """A path with one random short cut, and so a triangle, under random ids."""
    rng = np.random.default_rng(seed)
    graph, start = nx.path_graph(size), int(rng.integers(size - 2))
    graph.add_edge(start, start + 2)
    return nx.relabel_nodes(graph, dict(enumerate(rng.permutation(size).tolist())))


def instances(graph, kind):
    if kind == "node":
        return [(node,) for node in graph]
    if kind == "edge":
        return [tuple(sorted(edge)) for edge in graph.edges]
    wedges = [(node, *ends) for node in graph for ends in combinations(sorted(graph[node]), 2)]
    if kind == "two-star":
        return [w for w in wedges if not graph.has_edge(*w[1:])]
    return [w for w in wedges if graph.has_edge(*w[1:]) and w[0] < w[1]]


def within(graph, nodes, steps):
    return {v for u in nodes for v in nx.single_source_shortest_path_length(graph, u, steps)}


def ancestry(graph, kinds, reach):
    return {(k, m): within(graph, m, reach) for k in kinds for m in instances(graph, k)}


def found(big):
    edges, rows = big.edges.groupby("motif")["node"].agg(set), big.motifs.itertuples()
    return {
        (r.kind, tuple(v for v in (r.node_1, r.node_2, r.node_3) if pd.notna(v))): edges[r.motif]
        for r in rows
    }


def fewest_waves(kinds, reach):
    return max(DIAMETER[kind] + 2 * reach if reach else TO_SEE[kind] for kind in kinds)


def waves_for_degrees(kinds, reach):
    return max(map(DIAMETER.get, kinds)) + max(map(TO_SEE.get, kinds)) + 3 * reach


def value(node):
    return 1.5 + node**2


def field_work(graph, seeds, waves):
    """The links that the waves reveal, and the nodes met."""
    asked = within(graph, seeds, waves - 1) if waves else set()
    links = pd.DataFrame(list(graph.edges(asked)), columns=["source", "target"], dtype=int)
    met = np.array(sorted(within(graph, seeds, waves), reverse=True))
    return links, pd.DataFrame({"node": met, "sampled": np.isin(met, seeds), "x": value(met)})


def sample(graph, seeds, kinds, waves, **options):
    return bf.snowball(*field_work(graph, seeds, waves), kinds, waves=waves, **options)


def whole(graph, kinds, reach):
    links, nodes = nx.to_pandas_edgelist(graph), pd.DataFrame({"node": list(graph)})
    waves = fewest_waves(kinds, reach)
    return bf.snowball(links, nodes, kinds, waves=waves, reach=reach, population=True)


def prove_unbiased(graph, kinds, reach):
    total = sum(value(motif[0]) for kind in kinds for motif in instances(graph, kind))
    few, many = fewest_waves(kinds, reach), waves_for_degrees(kinds, reach)
    assert any(len(within(graph, [node], few)) < len(graph) for node in graph)
    for size in (1, 2, 3):
        results = {"multiplicity": [], "ht": [], "pida": []}
        for seeds in combinations(graph, size):
            designs = {
                waves: bf.svydesign(sample(graph, seeds, kinds, waves, reach=reach), fpc=len(graph))
                for waves in {few, many}
            }
            for weights, rows in results.items():
                result, _ = estimate(designs[many if weights == "pida" else few], weights, "x_1~1")
                rows.append((result.estimate, result.variance_estimate))
        for weights, rows in results.items():
            estimates, variances = np.transpose(rows)
            assert estimates.mean() == pytest.approx(total, rel=1e-9), (weights, size)
            if size > 1:
                expected = pytest.approx(estimates.var(), rel=1e-9, abs=1e-9)
                assert variances.mean() == expected, (weights, size)


@pytest.mark.parametrize("reach", [0, 1])
@pytest.mark.parametrize("kinds", [*([kind] for kind in KINDS), KINDS], ids="+".join)
def test_unbiased_over_every_set_of_seeds(kinds, reach):
    graph = long_graph(max(6, fewest_waves(kinds, reach) + 3), len(kinds[0]) + reach)
    prove_unbiased(graph, kinds, reach)


@pytest.mark.parametrize(
    ("kind", "reach", "weights", "variance"),
    [
        ("edge", 0, "multiplicity", 28.1875),
        ("edge", 0, "ht", 27.230624),
        ("triangle", 1, "multiplicity", 0.55),
        ("triangle", 1, "ht", 0.205882),
    ],
)
def test_reference_variances(kind, reach, weights, variance):
    big = whole(NOTES, [kind], reach)
    assert len(big.motifs) == {"edge": 19, "triangle": 2}[kind]
    result = bf.svytotal("~1", bf.svydesign(big, n=2), weights=weights)
    assert round(result.variance, 6) == variance


@pytest.mark.parametrize("reach", [0, 1, 2])
@pytest.mark.parametrize("kinds", [*([kind] for kind in KINDS), KINDS], ids="+".join)
def test_motifs_ancestors_and_degrees(kinds, reach):
    graph, seeds = nx.connected_watts_strogatz_graph(90, 4, 0.02, seed=1), [3, 8]
    everything = ancestry(graph, kinds, reach)
    kept = {motif: nodes for motif, nodes in everything.items() if nodes & set(seeds)}
    degrees = {node: sum(node in nodes for nodes in everything.values()) for node in graph}
    population = whole(graph, kinds, reach)
    assert found(population) == everything
    assert population.degrees.to_dict() == degrees
    assert found(sample(graph, seeds, kinds, fewest_waves(kinds, reach), reach=reach)) == kept
    big = sample(graph, seeds, kinds, waves_for_degrees(kinds, reach), reach=reach)
    assert found(big) == kept
    known = big.degrees.dropna().to_dict()
    assert set(known) >= set().union(*kept.values())
    assert known == {node: degrees[node] for node in known}


def test_each_kind_takes_the_largest_reach_by_default():
    expected = {}
    for kind, reach in {"node": 1, "edge": 1, "two-star": 0, "triangle": 1}.items():
        expected |= {m: nodes for m, nodes in ancestry(NOTES, [kind], reach).items() if 4 in nodes}
    assert found(sample(NOTES, [4], KINDS, 3)) == expected


def test_node_variables_follow_their_nodes_under_any_column_names():
    links = pd.DataFrame({"from": ["z", "z"], "to": ["b", "a"]})
    people = pd.DataFrame({"who": list("bza"), "seed": [0, 1, 0], "age": [20, 30, 40]})
    names = {"ends": ("from", "to"), "node": "who", "sampled": "seed"}
    motifs = bf.snowball(links, people, ["edge", "two-star"], waves=2, **names).motifs
    ages = motifs[["kind", "age_1", "age_2", "age_3"]].fillna({"age_3": -1}).to_numpy().tolist()
    assert sorted(ages) == [["edge", 20, 30, -1], ["edge", 40, 30, -1], ["two-star", 30, 40, 20]]


def test_transitivity_is_a_ratio_of_totals():
    def transitivity(seeds):
        design = bf.svydesign(sample(KARATE, seeds, ["two-star", "triangle"], 2), fpc=34)
        closed = "3 * (kind == 'triangle')"
        return bf.svyratio(f"~I({closed})", f"~I({closed} + (kind == 'two-star'))", design)

    census = transitivity(list(KARATE))
    assert (census.estimate, census.se) == pytest.approx((nx.transitivity(KARATE), 0))
    seeds = [0, 5, 11, 23, 30]
    top, stars = (
        np.array([sum(seed in m for m in instances(KARATE, kind)) for seed in seeds])
        for kind in ("triangle", "two-star")
    )
    bottom = top + stars / 3
    ratio = top.sum() / bottom.sum()
    se = np.sqrt((1 - 5 / 34) * np.var(top - ratio * bottom, ddof=1) / 5) / bottom.mean()
    result = transitivity(seeds)
    assert (result.estimate, result.se) == pytest.approx((ratio, se), rel=1e-9)


def test_edges_may_be_listed_once_or_from_both_ends():
    links, nodes = field_work(NOTES, [1, 7], 2)
    back = links.rename(columns={"source": "target", "target": "source"})
    expected = {m: nodes for m, nodes in ancestry(NOTES, KINDS, 0).items() if nodes & {1, 7}}
    for listed in (links, back[::-1], pd.concat([links, back]), pd.concat([links, back[:3]])):
        assert found(bf.snowball(listed, nodes, KINDS, waves=2, reach=0)) == expected


@pytest.mark.parametrize("weights", ["multiplicity", "pida", "ht"])
def test_a_seed_with_no_links_is_a_zero(weights):
    graph = nx.Graph({1: [2, 3], 2: [3], 8: [], 9: []})
    for seeds, expected in [([1, 9], 1), ([8, 9], 0)]:
        links, _ = field_work(graph, seeds, 3)
        big = bf.snowball(links, pd.DataFrame({"node": seeds}), waves=3, reach=0)
        result, _ = estimate(bf.svydesign(big, fpc=5), weights, "I(node_1 > 0) ~ 1")
        assert result.estimate == pytest.approx(expected / (0.9 if weights == "ht" else 1.2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"links": pd.DataFrame({"source": [1, 2], "target": [2, 2]})}, "self-links"),
        ({"links": pd.DataFrame({"source": [1, 2], "target": [2, None]})}, "target"),
        ({"links": pd.DataFrame({"source": [1, 7], "target": [2, 8]})}, r"revealed.*7.*8"),
        ({"waves": 1, "motifs": "edge"}, r"1 wave\(s\) could have revealed.*2.*3"),
        ({"waves": -1}, "waves"),
        ({"reach": 0.5}, "reach"),
        ({"motifs": "square"}, "square"),
        ({"motifs": []}, "found none"),
        ({"ends": ("source", "source")}, "two columns"),
        ({"ends": "source"}, "two columns"),
        ({"ends": ("source", "to")}, "'to' in the links table"),
        ({"nodes": pd.DataFrame({"id": [1]})}, "'node' in the nodes table"),
        ({"nodes": pd.DataFrame({"node": [1, 1]})}, "nodes"),
        ({"population": True}, "every node of a population"),
    ],
)
def test_errors_name_the_cause(changes, message):
    links = pd.DataFrame({"source": [1, 2], "target": [2, 3]})
    with pytest.raises(bf.BigsError, match=message):
        bf.snowball(**{"links": links, "nodes": pd.DataFrame({"node": [1]}), "waves": 2} | changes)


@pytest.mark.parametrize("reach", [0, 1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_one_wave_too_few_is_refused(kind, reach):
    few, many = fewest_waves([kind], reach), waves_for_degrees([kind], reach)
    with pytest.raises(bf.BigsError, match=f"at least {few} waves" if few else "waves"):
        bf.snowball(*field_work(NOTES, [1, 2], 0), kind, waves=few - 1, reach=reach)
    if many > few:
        design = bf.svydesign(sample(NOTES, [1, 2], kind, many - 1, reach=reach), fpc=13)
        with pytest.raises(bf.BigsError, match=f"after {many} waves"):
            bf.svytotal("~1", design, weights="pida")


@pytest.mark.parametrize(
    ("limit", "size", "kind", "reach", "message"),
    [
        ("MOST_CANDIDATES", 527, "two-star", 0, "528 pairs of links; the limit is 527"),
        ("MOST_CANDIDATES", 10, "triangle", 0, "pairs of links; the limit is 10"),
        ("MOST_LINKS", 155, "edge", 0, "156 ancestors in all; the limit is 155"),
        ("MOST_LINKS", 200, "edge", 1, "reach of 1.*the limit is 200"),
        ("_MOST_STEPS", 200, "edge", 1, "200 steps"),
    ],
)
def test_size_limits(monkeypatch, limit, size, kind, reach, message):
    monkeypatch.setattr(patterns, limit, size)
    with pytest.raises(bf.BigsError, match=message):
        whole(KARATE, [kind], reach)
    assert len(whole(KARATE, ["node"], 0).motifs) == 34


@pytest.mark.parametrize("from_population", [False, True])
def test_the_plot_shows_seeds_and_waves(from_population):
    drawn = bf.svydesign(whole(NOTES, ["triangle"], 0), n=2).draw(1).data
    seeds = drawn.units.query("sampled")["node"].tolist()
    ax = (drawn if from_population else sample(NOTES, seeds, "triangle", 2)).plot()
    met = [within(NOTES, seeds, steps) for steps in range(3)]
    expected = [met[0], met[1] - met[0], met[2] - met[1]]
    names = {tuple(text.get_position()): int(text.get_text()) for text in ax.texts}
    dots = [{names[tuple(xy)] for xy in dots.get_offsets()} for dots in ax.collections[1:4]]
    assert dots == expected
    legend = ax.get_legend() or ax.figure.legends[0]
    assert [text.get_text() for text in legend.get_texts()][:3] == ["Seed", "Wave 1", "Wave 2"]
