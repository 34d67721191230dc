"""Chains of steps on simulated samples, each built twice: by the package, and by plain_steps."""

import zlib
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

import bigsframe as bf
from tests.design import plain_steps as plain

SAMPLES = ["ordinary", "clustered", "linked"]
LONGEST = 4
ROWS, SIDE_ROWS, SIDE_UNITS = 48, 18, 6
UNITS = {"ordinary": 48, "clustered": 12, "linked": 20}
DELTA = 1e-5


def people(rng, first, number):
    """Households of three. The flags leave every class some who respond and some who do not."""
    place = np.arange(number)
    x = rng.uniform(0, 4, number)
    return pd.DataFrame(
        {
            "id": first + place,
            "home": first + place // 3,
            "x": x,
            "z": rng.uniform(0, 2, number),
            "g": np.where(place % 2, "u", "v"),
            "y": 10 + 2 * x + 3 * (place % 2) + rng.normal(0, 2, number),
            "listed": rng.random(number) < 0.5,
            "everyone": True,
            **{f"r{depth}": (place + depth) % 5 != 0 for depth in range(LONGEST)},
        }
    )


class Counts:
    """The ways to count the primary units: as drawn, each nudged up and down, and each dropped.

    The sample's two strata come first, and then a further frame for each place in the chain.
    """

    def __init__(self, sample):
        sizes = np.array([UNITS[sample] // 2] * 2 + [SIDE_UNITS] * LONGEST)
        self.stratum = np.repeat(np.arange(len(sizes)), sizes)
        self.population = np.array([60, 100] + [30] * LONGEST)[self.stratum]
        self.n = sizes[self.stratum]
        self.together = self.stratum[:, None] == self.stratum
        one = np.eye(len(self.n))
        dropped = (1 + self.together / (self.n - 1)) * (1 - one)
        self.lines = np.vstack([np.ones(len(one)), 1 + DELTA * one, 1 - DELTA * one, dropped])

    def linearised(self, estimates):
        up, down, _ = np.split(estimates[1:], 3)
        influence = (up - down) / (2 * DELTA)
        deviation = influence - self.together @ influence / self.n
        return np.sqrt((1 - self.n / self.population) * self.n / (self.n - 1) @ deviation**2)

    def jackknife(self, strata):
        """The lines that drop a unit of these strata, and their squared deviations' factors."""
        units = np.flatnonzero(np.isin(self.stratum, strata))
        factors = (1 - self.n / self.population) * (self.n - 1) / self.n
        return 1 + 2 * len(self.n) + units, factors[units]


@dataclass(frozen=True)
class Chain:
    design: bf.Design
    rows: pd.DataFrame
    weights: plain.Weights
    counts: Counts
    scale: float
    strata: tuple = (0, 1)

    def then(self, design, weights, **changes):
        return replace(self, design=design, weights=weights, **changes)

    def matrix(self, *columns):
        return np.column_stack([np.ones(len(self.rows)), *columns])

    def in_order(self, weights):
        """The package's weights for each of our rows. A join leaves out those of weight zero."""
        return weights.set_axis(self.design.data.motifs["id"]).reindex(
            self.rows["id"], fill_value=0
        )


def _links(rng, sources, first):
    """New households: the edges, their members, and each source's share of each member.

    Every source leads to a household. Some households have an ancestor outside the sample too.
    """
    homes = ROWS // 3
    linked = np.zeros((len(sources) + 1, homes), dtype=bool)
    linked[np.arange(len(sources)), np.arange(len(sources)) % homes] = True
    linked[rng.integers(len(sources), size=homes), np.arange(homes)] = True
    linked[-1] = rng.random(homes) < 0.3
    linked = np.repeat(linked, 3, axis=1)
    source, member = np.nonzero(linked)
    edges = pd.DataFrame({"id": np.append(sources, -1)[source], "person": first + member})
    rows = people(rng, first, ROWS)
    return edges, rows.assign(person=rows["id"]), (linked / linked.sum(axis=0))[:-1]


def start(sample, scale):
    rng, counts = np.random.default_rng(0), Counts(sample)
    n = UNITS[sample]
    units = pd.DataFrame({"psu": range(n), "h": counts.stratum[:n], "N": counts.population[:n]})
    units["w"] = scale * rng.uniform(5, 15, n)
    arguments = {"strata": "h", "fpc": "N", "weights": "w"}
    if sample == "linked":
        edges, rows, shares = _links(rng, units["psu"], 0)
        edges = edges.rename(columns={"id": "psu"})
        big = edges.big(units, rows, unit="psu", motif="person", cluster="home")
        weights = plain.share(plain.sampled(counts.lines[:, :n], units["w"].to_numpy()), shares)
        return Chain(bf.svydesign(big, **arguments), rows, weights, counts, scale)
    rows = people(rng, 0, ROWS)
    psu = np.arange(ROWS) * n // ROWS
    if sample == "clustered":
        rows["home"] = np.arange(ROWS) // 2
    table = rows.assign(**units.iloc[psu].reset_index(drop=True))
    table["w"] *= rng.uniform(0.8, 1.2, ROWS)
    design = bf.svydesign(table, ids="psu" if sample == "clustered" else None, **arguments)
    weights = plain.sampled(counts.lines[:, psu], table["w"].to_numpy())
    return Chain(design, rows, weights, counts, scale)


def _calibrated(chain, rng, name, **arguments):
    x = chain.matrix(chain.rows[name])
    totals = chain.weights.total[0] @ x * (rng.uniform(0.8, 1.3) * np.array([1, 1.03]))
    known = dict(zip(["Intercept", name], totals, strict=True))
    groups = chain.rows["home"] if arguments else None
    return chain.then(
        bf.calibrate(chain.design, f"~ {name}", known, **arguments),
        plain.calibrate(chain.weights, x, totals, groups),
    )


def calibrate(chain, rng, depth):
    return _calibrated(chain, rng, "x")


def household(chain, rng, depth):
    return _calibrated(chain, rng, "z", equal_within="home")


def poststratify(chain, rng, depth):
    x = plain.indicators(chain.rows["g"])
    totals = chain.weights.total[0] @ x * rng.uniform(0.7, 1.4, 2)
    design = bf.poststratify(chain.design, "g", dict(zip("uv", totals, strict=True)))
    return chain.then(design, plain.calibrate(chain.weights, x, totals))


def trim(chain, rng, depth):
    w = chain.weights.total[0]
    w = w[w != 0]
    lower, upper = w.mean() + rng.uniform(0.7, 0.9) * (np.array([w.min(), w.max()]) - w.mean())
    # No bounds can keep the sum of a replicate's weights unless their mean lies between them.
    means = chain.weights.total.sum(axis=1) / chain.weights.count.sum(axis=1)
    lower, upper = min(lower, 0.99 * means.min()), max(upper, 1.01 * means.max())
    design = bf.trim_weights(chain.design, lower=lower, upper=upper)
    return chain.then(design, plain.trim(chain.weights, lower, upper))


def share(chain, rng, depth):
    used = chain.weights.total[0] != 0
    edges, rows, shares = _links(rng, chain.rows["id"][used], 1000 * (depth + 1))
    design = bf.share_weights(chain.design, edges, rows, unit="id", motif="person", cluster="home")
    weights = plain.Weights(*(part[:, used] for part in chain.weights))
    return chain.then(design, plain.share(weights, shares), rows=rows)


def stack(chain, rng, depth):
    """This wave beside the next, which descends from it."""
    later = share(chain, rng, depth)
    design = bf.stack({"old": chain.design, "new": later.design}, name=f"wave{depth}")
    rows = pd.concat([chain.rows, later.rows], ignore_index=True)
    return chain.then(design, plain.join(chain.weights, later.weights), rows=rows)


def multiframe(chain, rng, depth):
    rows, stratum = people(rng, 1000 * (depth + 1), SIDE_ROWS), 2 + depth
    w = chain.scale * rng.uniform(5, 15, SIDE_ROWS)
    other = bf.svydesign(rows.assign(w=w), ids="home", weights="w", fpc=30)
    designs = {"old": chain.design, "new": other}
    # On either frame, "listed" says that the person is on the other one too.
    member = {"old": f"listed or id < {rows['id'][0]}", "new": f"listed or id >= {rows['id'][0]}"}
    design = bf.multiframe(designs, member, theta={"old": 3, "new": 2})
    counts = chain.counts.lines[:, np.repeat(np.flatnonzero(chain.counts.stratum == stratum), 3)]
    weights = plain.join(
        chain.weights.times(np.where(chain.rows["listed"], 0.6, 1)),
        plain.sampled(counts, w).times(np.where(rows["listed"], 0.4, 1)),
    )
    rows = pd.concat([chain.rows, rows], ignore_index=True)
    return chain.then(design, weights, rows=rows, strata=(*chain.strata, stratum))


def classes(chain, rng, depth):
    flag, x = chain.rows[f"r{depth}"].to_numpy(), plain.indicators(chain.rows["g"])
    design = bf.nonresponse(chain.design, f"r{depth} ~ g")
    return chain.then(design, plain.respond(chain.weights, flag, x))


def logistic(chain, rng, depth):
    flag, x = chain.rows[f"r{depth}"].to_numpy(), chain.matrix(chain.rows["x"])
    design = bf.nonresponse(chain.design, f"r{depth} ~ x")
    return chain.then(design, plain.respond(chain.weights, flag, x))


def twophase(chain, rng, depth):
    flag = chain.rows[f"r{depth}"].to_numpy()
    design = bf.twophase(chain.design, f"r{depth}", strata="g")
    return chain.then(design, plain.subsample(chain.weights, flag, chain.rows["g"]))


FIXED = [calibrate, poststratify, household, trim, share, stack, multiframe]
RANDOM = [classes, logistic, twophase]


def _extend(chain, steps):
    rng = np.random.default_rng(zlib.crc32(name(steps).encode()))
    return steps[-1](chain, rng, len(steps) - 1)


@lru_cache(maxsize=256)
def build(sample, steps, scale=1.0):
    return _extend(build(sample, steps[:-1], scale), steps) if steps else start(sample, scale)


def with_idle_step(sample, steps, idle, place):
    """The same chain, with a step at this place that the plain weights know nothing of."""
    chain = build(sample, steps[:place], 1.0)
    chain = replace(chain, design=idle(chain.design))
    for length in range(place + 1, len(steps) + 1):
        chain = _extend(chain, steps[:length])
    return chain


def name(steps):
    return "-".join(step.__name__ for step in steps)
