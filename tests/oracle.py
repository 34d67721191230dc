"""The paper's definitions, by brute force over every sample. It shares no code with the package.

A graph maps each motif to the set of its ancestors. A design is a list of (sample, probability),
where a sample is a tuple of units, with repeats under independent draws.
"""

import itertools
import math
from collections import Counter, defaultdict


def stratified(strata, take):
    """``strata`` maps labels to lists of clusters, and a cluster is a tuple of units."""
    choices = [list(itertools.combinations(strata[h], take[h])) for h in strata]
    samples = [
        tuple(sorted(unit for stratum in picks for cluster in stratum for unit in cluster))
        for picks in itertools.product(*choices)
    ]
    return [(sample, 1 / len(samples)) for sample in samples]


def srs(units, m):
    return stratified({0: [(unit,) for unit in units]}, {0: m})


def poisson(chances):
    design = []
    for picks in itertools.product([True, False], repeat=len(chances)):
        flags = dict(zip(chances, picks, strict=True))
        p = math.prod(c if flags[unit] else 1 - c for unit, c in chances.items())
        if p > 0:
            design.append((tuple(unit for unit in chances if flags[unit]), p))
    return design


def draws(chances, number):
    design = Counter()
    for picks in itertools.product(chances, repeat=number):
        design[tuple(sorted(picks))] += math.prod(chances[unit] for unit in picks)
    return list(design.items())


def expected_counts(design):
    counts = defaultdict(float)
    for sample, p in design:
        for unit in sample:
            counts[unit] += p
    return counts


def observed(graph, sample):
    return frozenset(motif for motif, ancestors in graph.items() if ancestors & set(sample))


def degrees(graph):
    return Counter(unit for ancestors in graph.values() for unit in ancestors)


def shares(graph, score):
    return {
        (unit, motif): score(unit, motif) / sum(score(other, motif) for other in ancestors)
        for motif, ancestors in graph.items()
        for unit in ancestors
    }


def multiplicity_shares(graph):
    return shares(graph, lambda unit, motif: 1)


def pida_shares(graph, design, gamma):
    chance, degree = expected_counts(design), degrees(graph)
    return shares(graph, lambda unit, motif: chance[unit] / degree[unit] ** gamma)


def constant(design, omega, y):
    """Each estimator here returns its estimate for every sample of the design."""
    chance = expected_counts(design)
    return [
        sum(w * y[motif] * sample.count(unit) / chance[unit] for (unit, motif), w in omega.items())
        for sample, _ in design
    ]


def ht_type(graph, design, y, eta=lambda hits, multiplicity: 1):
    def raw(motif, sample):
        hits = len(graph[motif] & set(sample))
        return eta(hits, len(graph[motif])) if hits else 0

    mean = {motif: sum(p * raw(motif, sample) for sample, p in design) for motif in graph}
    return [sum(y[k] * raw(k, sample) / mean[k] for k in graph) for sample, _ in design]


def priority(graph, design, omega, y, key):
    def first(sample):
        return [(min(graph[k] & set(sample), key=key), k) for k in observed(graph, sample)]

    chance = defaultdict(float)
    for sample, p in design:
        for link in first(sample):
            chance[link] += p
    estimates = [
        sum(omega[link] * y[link[1]] / chance[link] for link in first(sample))
        for sample, _ in design
    ]
    return estimates, set(chance) != set(omega)


def conditional_means(design, estimates, statistic):
    totals, chances = defaultdict(float), defaultdict(float)
    for (sample, p), estimate in zip(design, estimates, strict=True):
        totals[statistic(sample)] += p * estimate
        chances[statistic(sample)] += p
    return [totals[statistic(sample)] / chances[statistic(sample)] for sample, _ in design]


def mean(design, values):
    return math.fsum(p * value for (_, p), value in zip(design, values, strict=True))


def variance(design, values):
    centre = mean(design, values)
    return mean(design, [(value - centre) ** 2 for value in values])
