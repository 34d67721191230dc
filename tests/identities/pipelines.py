"""Whole pipelines, generated from a seed: a simulated sample, steps, joins, a domain, a statistic.

A pipeline can be run again with its tables rearranged, or with something done to its design along
the way. What a step needs, such as known totals, is fixed in the first run.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

import bigsframe as bf

PEOPLE, LONGEST = 90, 4
STRATUM_ENDS = [36, 72, 84]  # of 6, 6, 2 and 1 clusters


def people(rng, first=0):
    """Clusters of six, in two homes each."""
    row = np.arange(PEOPLE)
    x = rng.uniform(0, 4, PEOPLE)
    home = 2 * (row // 6) + (row % 6 > row // 6 % 5)
    table = pd.DataFrame({"id": first + row, "home": first + home, "psu": row // 6})
    table["h"] = np.searchsorted(STRATUM_ENDS, row, side="right")
    table["x"], table["g"] = x, np.where(row % 2, "u", "v")
    table["y"] = 10 + 2 * x + rng.normal(0, 2, PEOPLE) + rng.normal(0, 1, 15)[row // 6]
    table["k"] = rng.permutation(np.resize(list("abc"), PEOPLE))
    table["tenure"] = np.where(home % 2, "own", "rent")
    table["w"] = rng.uniform(5, 15, PEOPLE)
    table["listed"], table["in_scope"] = rng.random(PEOPLE) < 0.5, row % 11 != 3
    for place in range(LONGEST):
        table[f"r{place}"] = rng.permutation(PEOPLE) >= 15
        table[f"c{place}"] = row // 6 != 1 + 3 * place
    return table


# First samples. Each takes the people, and a function that every table goes through.


def simple(rows, arrange, rng):
    return bf.svydesign(arrange(rows), fpc=400)


def with_take_all(rows, arrange, rng):
    return bf.svydesign(arrange(rows), strata="h", fpc={0: 36, 1: 300, 2: 50, 3: 40})


def clustered(rows, arrange, rng):
    return bf.svydesign(arrange(rows), ids="psu", fpc=40)


def two_stage(rows, arrange, rng):
    return bf.svydesign(arrange(rows), ids=["psu", "home"], fpc=[40, 5])


def weighted(rows, arrange, rng):
    return bf.svydesign(arrange(rows), ids="psu", weights="w")


def averaged(rows, arrange, rng):
    size = {"weights": "w"} if rng.random() < 0.5 else {"fpc": {0: 20, 1: 15, 2: 9, 3: 4}}
    return bf.svydesign(arrange(rows), ids="psu", strata="h", lonely_psu="average", **size)


def lonely(rows, arrange, rng):
    rule = str(rng.choice(["adjust", "remove"]))
    return bf.svydesign(arrange(rows), ids="psu", strata="h", weights="w", lonely_psu=rule)


def poisson(rows, arrange, rng):
    return bf.svydesign(arrange(rows), weights="w", pps="poisson")


def interviews(rows, arrange, rng):
    rows = arrange(rows.assign(visits=rng.integers(1, 5, PEOPLE)))
    size = {"fpc": 200} if rng.random() < 0.5 else {"ids": "psu", "fpc": 25}
    return bf.svydesign(rows, multiplicity="visits", **size)


def replicated(rows, arrange, rng):
    left_out = rows["psu"].to_numpy()[:, None] == np.arange(15)
    columns = pd.DataFrame(rows[["w"]].to_numpy() * ~left_out * 15 / 14).add_prefix("rep")
    return bf.svrepdesign(arrange(rows.join(columns)), weights="w", repweights="^rep", type="JK1")


def _graph(rows, arrange, rng, units=24, **arguments):
    """One sampled unit leads to nobody, and there are two more outside the sample."""
    is_linked = rng.random((units + 2, PEOPLE)) < 0.03
    is_linked[np.arange(PEOPLE) // 3 % (units - 1), np.arange(PEOPLE)] = True
    is_linked[units - 1] = False
    unit, row = np.nonzero(is_linked)
    edges = pd.DataFrame({"unit": unit, "id": rows["id"].to_numpy()[row]})
    table = pd.DataFrame({"unit": range(units + 2), "sampled": np.arange(units + 2) < units})
    table["stratum"] = np.minimum(table["unit"] // 8, 3) % 3
    if "cluster" not in arguments:
        is_partial = ~table["sampled"] | ("subsample" in arguments)
        table["degree"] = is_linked.sum(axis=1) + 3 * (is_partial & is_linked.any(axis=1))
    return arrange(edges).big(arrange(table), arrange(rows), motif="id", **arguments)


def linked(rows, arrange, rng):
    design = bf.svydesign(_graph(rows, arrange, rng), strata="stratum", fpc={0: 20, 1: 30, 2: 40})
    return design.using(str(rng.choice(["multiplicity", "pida", "ht", "balanced"])))


def households(rows, arrange, rng):
    design = bf.svydesign(_graph(rows, arrange, rng, cluster="home"), fpc=60)
    return design.using(str(rng.choice(["multiplicity", "gwsm", "ht"])))


def subsampled(rows, arrange, rng):
    return bf.svydesign(_graph(rows, arrange, rng, subsample=True), fpc=60)


CLUSTERED = [clustered, two_stage, weighted, averaged, lonely, households]
SAMPLES = [*CLUSTERED, averaged, simple, with_take_all, poisson, interviews, replicated]
SAMPLES += [linked, subsampled]


@dataclass
class Place:
    """What a step is given."""

    number: int
    rng: np.random.Generator
    arrange: Callable
    relative: Callable  # is applied to each design that is about to be joined
    fixed: dict

    def once(self, compute):
        if self.number not in self.fixed:
            self.fixed[self.number] = compute()
        return self.fixed[self.number]


def _counts(design, name, factors=(1.08, 0.95)):
    counts = bf.svytable(f"~{name}", design)["count"]
    return (counts * np.resize(factors, len(counts))).to_dict()


def classes(design, place):
    return bf.nonresponse(design, f"r{place.number} ~ g")


def logistic(design, place):
    return bf.nonresponse(design, f"r{place.number} ~ x")


def known(design, place):
    return bf.nonresponse(design, f"r{place.number} ~ 1", probs=0.8)


def screened(design, place):
    return bf.nonresponse(design, f"r{place.number} ~ 1", eligible="in_scope")


def refusing_clusters(design, place):
    return bf.nonresponse(design, f"c{place.number} ~ 1", on="clusters")


def second_phase(design, place):
    return bf.twophase(design, f"r{place.number}", strata="g")


def calibrate(design, place):
    totals = place.once(lambda: bf.svytotal("~1 + x", design).estimate * [1.05, 1.07])
    return bf.calibrate(design, "~x", dict(zip(["Intercept", "x"], totals, strict=True)))


def poststratify(design, place):
    return bf.poststratify(design, "g", place.once(lambda: _counts(design, "g")))


def household_margins(design, place):
    members, homes = place.once(
        lambda: (_counts(design, "g"), _counts(design, "tenure", (0.35, 0.34)))
    )
    return bf.rake(design, {"g": members}, equal_within="home", group_margins={"tenure": homes})


def trim(design, place):
    def bound():
        weights = design.motif_weights().loc[lambda w: w > 0]
        return max(1.3 * weights.mean(), 0.913 * weights.max())

    return bf.trim_weights(design, upper=place.once(bound))


def jackknife(design, place):
    return bf.as_svrepdesign(design, "jackknife")


def next_wave(design, place):
    """New homes, each reached by some of the rows and perhaps by an outsider."""
    sources = place.once(
        lambda: np.sort(rows_of(design)["id"][design.motif_weights().to_numpy() != 0])
    )
    rows = people(place.rng, 1000 * (place.number + 1))
    ancestors = np.resize(place.rng.permutation(sources), max(len(sources), PEOPLE // 3))
    heads = rows.groupby("home")["id"].first()
    edges = pd.DataFrame({"id": ancestors, "person": np.resize(heads, len(ancestors))})
    outsiders = pd.DataFrame({"id": -1, "person": rows["id"][::9]})
    edges = pd.concat([edges, outsiders], ignore_index=True).drop_duplicates()
    edges, rows = place.arrange(edges), place.arrange(rows.assign(person=rows["id"]))
    earlier = place.relative(design)
    return bf.share_weights(earlier, edges, rows, unit="id", motif="person", cluster="home")


def two_waves(design, place):
    waves = {"old": design, "new": next_wave(design, place)}
    return bf.stack({k: place.relative(d) for k, d in waves.items()}, f"wave{place.number}")


def split_and_stacked(design, place):
    parts = {level: design.subset(f"tenure == {level!r}") for level in ("own", "rent")}
    return bf.stack({k: place.relative(d) for k, d in parts.items()}, f"part{place.number}")


def two_frames(design, place):
    first = 1000 * (place.number + 1)
    other = bf.svydesign(place.arrange(people(place.rng, first)), ids="psu", fpc=30)
    member = {"old": f"listed or id < {first}", "new": f"listed or id >= {first}"}
    return bf.multiframe({"old": place.relative(design), "new": other}, member)


STEPS = [classes, logistic, known, screened, refusing_clusters, second_phase]
STEPS += [calibrate, poststratify, household_margins, trim, jackknife]
JOINS = [next_wave, two_waves, split_and_stacked, two_frames]
DOMAINS = [None, None, "x > 1", "h < 2", "h == 0", "h != 1"]
STATISTICS = {
    "total": bf.svytotal,
    "mean": bf.svymean,
    "variance": bf.svyvar,
    "ratio": lambda formula, design: bf.svyratio(formula, "x", design),
    "median": partial(bf.svyquantile, quantiles=0.5),
}


def rows_of(design):
    return design.data.motifs


def unchanged(thing):
    return thing


@dataclass
class Pipeline:
    seed: int
    sample: Callable
    steps: list[Callable]
    domain: str | None
    statistic: str
    fixed: dict = field(default_factory=dict)

    def __str__(self):
        names = ", ".join(step.__name__ for step in [self.sample, *self.steps])
        return f"seed {self.seed}: {names}; {self.statistic} in {self.domain or 'all'}"

    def design(self, arrange=unchanged, touch=unchanged, at=None, relative=unchanged):
        """``touch`` is applied before step ``at``, where the subset is the last step."""
        rng = np.random.default_rng([self.seed, LONGEST])
        design = self.sample(people(rng), arrange, rng)
        for number, step in enumerate(self.steps):
            design = touch(design) if number == at else design
            rng = np.random.default_rng([self.seed, number])
            design = step(design, Place(number, rng, arrange, relative, self.fixed))
        design = touch(design) if at == len(self.steps) else design
        design = design if self.domain is None else design.subset(self.domain)
        return touch(design) if at == len(self.steps) + 1 else design

    def estimate(self, formula, design):
        return STATISTICS[self.statistic](formula, design)


def _can_follow(step, sample, steps):
    if step is refusing_clusters:  # whose flags go with the first sample's clusters
        is_first_wave = not {next_wave, two_waves, two_frames} & {*steps}
        return sample in CLUSTERED and is_first_wave and not (sample is households and steps)
    if step is jackknife:
        return sample not in (replicated, poisson, lonely) and step not in steps
    return step is not two_frames or step not in steps


def generate(seed):
    rng = np.random.default_rng(seed)
    sample, steps = SAMPLES[seed % len(SAMPLES)], []
    for _ in range(rng.integers(LONGEST + 1)):
        choices = JOINS if rng.random() < 0.3 else [*STEPS, refusing_clusters]
        steps.append(rng.choice([step for step in choices if _can_follow(step, sample, steps)]))
    statistic = str(rng.choice([*STATISTICS, "total", "mean"]))
    return Pipeline(seed, sample, steps, DOMAINS[rng.integers(len(DOMAINS))], statistic)
