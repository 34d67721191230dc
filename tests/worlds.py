"""Seeded small populations, their designs, and the field tables that each sample would yield."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests import oracle

UNITS = [3, 5, 8, 10, 11, 20]
STRATUM = dict(zip(UNITS, "ababab", strict=True))
CLUSTER = dict(zip(UNITS, [1, 2, 3, 1, 4, 3], strict=True))
PLACE = dict(zip(UNITS, [4.0, 1.0, 6.0, 2.0, 2.0, 0.5], strict=True))


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-9)


@dataclass
class World:
    graph: dict
    y: dict
    link_weights: dict

    @property
    def total(self):
        return sum(self.y.values())

    def tables(self, sample=None, columns=None):
        """The whole population, or only what a field team would know after this sample."""
        seen = self.graph if sample is None else sorted(oracle.observed(self.graph, sample))
        links = [(u, k, self.link_weights[u, k]) for k in seen for u in sorted(self.graph[k])]
        known = UNITS if sample is None else {*sample, *(link[0] for link in links)}
        degree = oracle.degrees(self.graph)
        # Sampled units come first, as people list them: no result may depend on that.
        ids = sorted(known, key=lambda unit: (sample is not None and unit not in sample, -unit))
        units = pd.DataFrame({"unit": ids, "degree": [degree[unit] for unit in ids]})
        for name, values in {"place": PLACE, **(columns or {})}.items():
            units[name] = [values[unit] for unit in ids]
        if sample is not None:
            units["sampled"] = [unit in sample for unit in ids]
        motifs = pd.DataFrame(
            [(k, self.y[k], len(self.graph[k])) for k in seen],
            columns=["motif", "y", "multiplicity"],
        )
        return pd.DataFrame(links, columns=["unit", "motif", "share"]), units, motifs


def world(seed):
    """Negative values throughout; even seeds have a linkless unit, and seed 1 a universal motif."""
    rng = np.random.default_rng(seed)
    linked = UNITS[: 5 + seed % 2]
    graph = {
        f"k{k}": set(rng.choice(linked, rng.integers(1, 4), replace=False).tolist())
        for k in range(7)
    }
    graph["twin"] = set(graph["k0"])
    if seed == 1:
        graph["all"] = set(UNITS)
    scores = {(u, k): rng.random() + 0.1 for k in graph for u in sorted(graph[k])}
    y = {k: float(rng.normal(2, 4)) for k in graph}
    return World(graph, y, oracle.shares(graph, lambda u, k: scores[u, k]))


@dataclass
class Plan:
    design: list
    columns: dict = field(default_factory=dict)
    arguments: dict = field(default_factory=dict)
    sizes: dict = field(default_factory=dict)  # for a sample
    planned: dict = field(default_factory=dict)  # for a population
    needs_population: bool = False

    def on_population(self, world, sample=None):
        edges, units, motifs = world.tables(None, self.columns)
        if sample is not None:
            units["sampled"] = units["unit"].isin(sample)
        big = edges.big(units, motifs, population=True)
        extra = self.planned if sample is None else self._draws(sample)
        return bf.svydesign(big, **self.arguments, **extra)

    def on_sample(self, world, sample):
        if self.needs_population:
            return self.on_population(world, sample)
        big = bf.SampleBIG(*world.tables(sample, self.columns))
        return bf.svydesign(big, **self.arguments, **self.sizes, **self._draws(sample))

    def _draws(self, sample):
        if set(self.arguments) != {"probs"}:
            return {}
        return {"draws": pd.DataFrame({"draw": range(len(sample)), "unit": sample})}


def srs(m):
    return Plan(oracle.srs(UNITS, m), sizes={"fpc": 6}, planned={"n": m})


def stratified(take):
    strata = {h: [(unit,) for unit in UNITS if STRATUM[unit] == h] for h in take}
    return Plan(
        oracle.stratified(strata, take),
        {"h": STRATUM},
        {"strata": "~h"},
        {"fpc": {"a": 3, "b": 3}},
        {"n": take},
    )


def clustered(m):
    clusters = [tuple(unit for unit in UNITS if CLUSTER[unit] == c) for c in range(1, 5)]
    design = oracle.stratified({0: clusters}, {0: m})
    return Plan(design, {"c": CLUSTER}, {"ids": "c"}, {"fpc": 4}, {"n": m})


def poisson(chances):
    chances = dict(zip(UNITS, chances, strict=True))
    return Plan(oracle.poisson(chances), {"p": chances}, {"probs": "p", "pps": "poisson"})


def draws(number):
    chances = dict(zip(UNITS, [0.05, 0.1, 0.15, 0.2, 0.22, 0.28], strict=True))
    return Plan(oracle.draws(chances, number), {"p": chances}, {"probs": "p"}, {}, {"n": number})


def listed():
    samples = [s for m in (2, 4) for s, _ in oracle.srs(UNITS, m)][::2] + [tuple(UNITS), ()]
    chances = np.random.default_rng(0).dirichlet(np.ones(len(samples))).tolist()
    design = list(zip(samples, chances, strict=True))
    return Plan(design, arguments={"samples": design}, needs_population=True)


PLANS = {
    "srs2": srs(2),
    "srs4": srs(4),
    "census": srs(6),
    "stratified": stratified({"a": 2, "b": 2}),
    "certain stratum": stratified({"a": 3, "b": 2}),
    "clustered": clustered(2),
    "poisson": poisson([0.2, 1, 0.5, 0.35, 0.9, 0.6]),
    "empty poisson": poisson([0.2, 0.1, 0.5, 0.35, 0.9, 0.6]),
    "draws": draws(2),
    "listed": listed(),
}


def estimate(design, weights, formula="y ~ 1"):
    """The result, and the kinds of warning that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bf.BigsWarning)
        result = bf.svyiwe(formula, design, weights=weights)
    return result, {warning.category for warning in caught}


def prove(plan, designs, weights, expected, total):
    """Check every sample's estimate, the mean, and the mean variance estimate."""
    results = [estimate(design, weights)[0] for design in designs]
    estimates = [result.estimate for result in results]
    assert expected is None or estimates == close(expected)
    assert total is None or oracle.mean(plan.design, estimates) == close(total)
    variance = oracle.variance(plan.design, estimates)
    assert oracle.mean(plan.design, [r.variance_estimate for r in results]) == close(variance)
    return variance


def hospital_design(**arguments):
    edges, units, motifs = bf.datasets.hospitals()
    big = edges.big(units, motifs, unit="hospital", motif="patient")
    return bf.svydesign(big, **(arguments or {"fpc": 54}))


def hospital_population(**arguments):
    edges, units, motifs = bf.datasets.hospitals(population=True)
    big = edges.big(units, motifs, unit="hospital", motif="patient", population=True)
    return bf.svydesign(big, **arguments)


def hospitals_with(**columns):
    edges, units, motifs = bf.datasets.hospitals()
    big = edges.big(units, motifs.assign(**columns), unit="hospital", motif="patient")
    return bf.svydesign(big, fpc=54)


def survey(**columns):
    """An ordinary census, so that a total is a plain sum."""
    frame = pd.DataFrame(columns)
    return bf.svydesign(frame, fpc=len(frame))


def noted(result, text):
    return any(text in note for note in result.notes)
