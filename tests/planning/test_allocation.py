"""``allocate`` against a list of every allocation."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from bigsframe.errors import UnsupportedError
from tests import oracle, worlds
from tests.worlds import close


class Frame:
    """A random stratified population, whose primary units hold ``width`` units each."""

    def __init__(self, seed, sizes=None, width=1):
        rng = np.random.default_rng(seed)
        sizes = sizes or [*rng.integers(3, 9, 3).tolist(), 1 + seed % 3]
        self.sizes, self.width = dict(zip("dbca", sizes, strict=False)), width
        labels = np.repeat(list(self.sizes), np.array(sizes) * width)
        unit = np.arange(len(labels))
        self.units = pd.DataFrame({"unit": unit, "h": labels, "psu": unit // width})
        self.graph = {
            k: set(rng.choice(unit, rng.integers(1, 4), False).tolist())
            for k in range(3 * len(unit))
        }
        x = rng.uniform(1, 3, len(self.graph))
        self.motifs = pd.DataFrame({"motif": list(self.graph), "x": x, "y": rng.lognormal(x)})
        self.y = self.motifs["y"].to_numpy()
        self.cost = dict(zip(self.sizes, rng.uniform(0.3, 6, len(sizes)), strict=True))
        links = [(u, k) for k in self.graph for u in sorted(self.graph[k])]
        edges = pd.DataFrame(links, columns=["unit", "motif"])
        self.big = edges.big(self.units, self.motifs, population=True)

    def design(self, **options):
        return bf.svydesign(self.big, strata="h", ids="psu" if self.width > 1 else None, **options)

    def totals(self, values):
        """Of each primary unit, under equal shares, by stratum."""
        z = np.zeros(len(self.units))
        for (unit, motif), share in oracle.multiplicity_shares(self.graph).items():
            z[unit] += share * values[motif]
        return self.units.assign(z=z).groupby(["h", "psu"])["z"].sum()

    def allocations(self, minimum=2):
        ranges = [range(min(minimum, size), size + 1) for size in self.sizes.values()]
        return pd.DataFrame(itertools.product(*ranges), columns=list(self.sizes))

    def every(self, values, value, minimum=2):
        """Each allocation's total, cost and CV, from every sample of each stratum."""
        table, z = self.allocations(minimum), self.totals(values)
        variance = 0
        for h, size in self.sizes.items():
            totals = z[h].tolist()
            variance += table[h].map(
                {
                    n: np.var([size / n * sum(s) for s in itertools.combinations(totals, n)])
                    for n in range(1, size + 1)
                }
            )
        figures = {"total": table.sum(axis=1), "cost": table @ pd.Series(self.cost)}
        return table.assign(**figures, cv=variance**0.5 / abs(value)).set_index(list(self.sizes))

    def row(self, table, plan):
        row = table.loc[tuple(plan.n[list(self.sizes)])]
        assert plan.cv == close(row["cv"])
        return row

    def prove(self, design, table, **options):
        for target in table["cv"].quantile([0.05, 0.4, 0.8]) * 1.0001:
            enough = table[table["cv"] <= target]
            for what, cost in [("total", None), ("cost", self.cost)]:
                row = self.row(table, bf.allocate("y ~ 1", design, cv=target, cost=cost, **options))
                assert row["cv"] <= target
                assert row[what] == close(enough[what].min())
        for total, best in table.groupby("total")["cv"].min().iloc[1::4].items():
            row = self.row(table, bf.allocate("y ~ 1", design, n=total, **options))
            assert (row["total"], row["cv"]) == close((total, best))


def text(plan):
    return " ".join(plan.summary().as_text().split())


@pytest.mark.parametrize("seed", range(6))
def test_fewest_units_least_cost_and_best_spread(seed):
    frame, minimum = Frame(seed, width=1 + seed % 2), 1 + seed // 2
    frame.prove(frame.design(), frame.every(frame.y, frame.y.sum(), minimum), minimum=minimum)


@pytest.mark.parametrize("kind", ["mean", "ratio", "calibrated", "domain"])
def test_other_statistics(kind):
    frame = Frame(10)
    design, x, y, options = frame.design(), frame.motifs["x"].to_numpy(), frame.y, {}
    if kind == "mean":
        table, options = frame.every(y - y.mean(), y.sum()), {"statistic": bf.svymean}
    elif kind == "ratio":
        table = frame.every(y - x * y.sum() / x.sum(), y.sum())
        options = {"statistic": bf.svyratio, "denominator": "x"}
    elif kind == "calibrated":
        table = frame.every(y - np.polyval(np.polyfit(x, y, 1), x), y.sum())
        design = bf.calibrate(design, "~ x", {"Intercept": len(x), "x": x.sum()})
    else:
        table, design = frame.every(y * (x > 2), y @ (x > 2)), design.subset("x > 2")
    frame.prove(design, table, **options)
    assert ("linearised" in text(bf.allocate("y ~ 1", design, cv=0.1, **options))) == (
        kind != "domain"
    )


@pytest.mark.parametrize("width", [1, 2])
def test_the_plan_makes_a_design_with_its_cv(width):
    frame = Frame(3, width=width)
    plan = bf.allocate("y ~ 1", frame.design(), cv=0.08, cost=frame.cost)
    design, table = frame.design(n=plan.n), plan.to_frame()
    assert bf.svytotal("y", design).variance ** 0.5 / frame.y.sum() == close(plan.cv)
    drawn = design.draw(0).data.units.query("sampled").groupby("h")["psu"].nunique()
    assert drawn.to_dict() == plan.n.to_dict() == table["n"].to_dict()
    assert table["size"].to_dict() == frame.sizes
    assert table["fraction"].to_dict() == close({h: n / frame.sizes[h] for h, n in drawn.items()})
    assert table["cost"].to_dict() == close({h: n * frame.cost[h] for h, n in drawn.items()})
    assert "search" not in text(plan)


def test_cost_as_a_column_or_a_number():
    frame = Frame(4)
    units = frame.units.assign(price=frame.units["h"].map(frame.cost))
    design = bf.svydesign(frame.big.edges.big(units, frame.motifs, population=True), strata="h")

    def sizes(**options):
        return bf.allocate("y ~ 1", design, **options).n.to_dict()

    assert sizes(cv=0.1, cost="price") == sizes(cv=0.1, cost=frame.cost)
    assert sizes(cv=0.1, cost=2.5) == sizes(cv=0.1)
    assert sizes(n=14, cost=frame.cost) == sizes(n=14)


def test_a_stratum_that_varies_most_is_taken_whole():
    rows = pd.DataFrame({"unit": range(23), "h": ["big"] * 4 + ["flat"] * 9 + ["small"] * 10})
    edges = pd.DataFrame({"unit": range(23), "motif": range(23)})
    edges["y"] = [10, 900, 50, 4000] + [3] * 9 + [*range(10)]
    design = bf.svydesign(edges.big(rows, population=True), strata="h")
    plan = bf.allocate("y ~ 1", design, n=11)
    assert plan.n.to_dict() == {"big": 4, "flat": 2, "small": 5}
    assert "Taken whole: 'big'." in text(plan)
    exact = bf.allocate("y ~ 1", design, cv=1e-9)
    assert (exact.n.to_dict(), exact.cv) == ({"big": 4, "flat": 2, "small": 10}, 0)
    assert bf.allocate("y ~ 1", design, n=20).n.to_dict() == {"big": 4, "flat": 6, "small": 10}


@pytest.mark.parametrize("weights", ["multiplicity", "pida"])
def test_a_target_that_is_met_exactly_needs_no_further_unit(weights):
    world = worlds.world(3)
    design = worlds.srs(2).on_population(world)
    for m in range(2, 6):
        samples = oracle.srs(worlds.UNITS, m)
        shares = oracle.pida_shares(world.graph, samples, weights == "pida")
        cv = oracle.variance(samples, oracle.constant(samples, shares, world.y)) ** 0.5
        cv /= abs(world.total)
        plan = bf.allocate("y ~ 1", design, cv=cv, weights=weights)
        assert isinstance(plan.n, int) and (plan.n, plan.cv) == close((m, cv))
        assert bf.allocate("y ~ 1", design, cv=cv * (1 - 1e-9), weights=weights).n == m + 1


@pytest.mark.parametrize("weights", ["ht", "pida"])
def test_a_search_reaches_its_target_and_no_single_move_improves_it(weights):
    frame = Frame(5, [4, 3, 3])
    strata = {h: [(u,) for u in rows["unit"]] for h, rows in frame.units.groupby("h")}

    def cv(n):
        samples = oracle.stratified(strata, n)
        if weights == "ht":
            estimates = oracle.ht_type(frame.graph, samples, frame.y)
        else:
            estimates = oracle.constant(
                samples, oracle.pida_shares(frame.graph, samples, 1), frame.y
            )
        return oracle.variance(samples, estimates) ** 0.5 / frame.y.sum()

    every = frame.allocations(1)
    cvs = np.array([cv(n) for n in every.to_dict("records")])
    cost = every @ pd.Series(frame.cost)
    goals = [{"cv": target, "cost": frame.cost} for target in np.quantile(cvs, [0.3, 0.7]) * 1.0001]
    for goal in [*goals, {"n": 6}]:
        plan = bf.allocate("y ~ 1", frame.design(), minimum=1, weights=weights, **goal)
        assert "This is a search" in text(plan)
        assert plan.cv == close(cv(plan.n.to_dict()))
        step = every - plan.n
        near = (step.clip(0).sum(axis=1) <= 1) & (step.clip(None, 0).sum(axis=1) >= -1)
        if "n" in goal:
            assert plan.n.sum() == 6
            assert plan.cv == close(cvs[near & (step.sum(axis=1) == 0)].min())
        else:
            assert plan.cv <= goal["cv"]
            assert plan.to_frame()["cost"].sum() == close(cost[near & (cvs <= goal["cv"])].min())


def test_a_search_under_poisson_sampling_scales_the_probabilities():
    world, relative = worlds.world(3), np.array([1, 1.2, 1.1, 0.9, 1, 0.8]) / 6
    design = worlds.poisson(relative).on_population(world)

    def cv(n):
        samples = worlds.poisson(relative * n).design
        estimates = oracle.constant(samples, oracle.multiplicity_shares(world.graph), world.y)
        return oracle.variance(samples, estimates) ** 0.5 / abs(world.total)

    for n in (3, 4, 5):
        plan = bf.allocate("y ~ 1", design, cv=(cv(n - 1) + cv(n)) / 2)
        assert (plan.n, plan.cv) == close((n, cv(n)))
        assert bf.allocate("y ~ 1", design, n=n).cv == close(cv(n))
    again = bf.svydesign(design.data, probs="p", pps="poisson", n=4)
    assert bf.svytotal("y", again).variance ** 0.5 / abs(world.total) == close(cv(4))
    with pytest.raises(bf.BigsError, match="cannot be met"):
        bf.allocate("y ~ 1", design, cv=cv(5) / 2)


def test_a_poisson_design_with_a_certain_unit_cannot_grow_and_says_so():
    world, plan = worlds.world(3), worlds.PLANS["poisson"]
    estimates = oracle.constant(plan.design, oracle.multiplicity_shares(world.graph), world.y)
    target = 1.001 * oracle.variance(plan.design, estimates) ** 0.5 / abs(world.total)
    with pytest.raises(bf.BigsError, match="only until one of them is 1"):
        bf.allocate("y ~ 1", plan.on_population(world), cv=target)


@pytest.mark.parametrize("cv", [100, 1e200])
def test_a_lax_target_gives_the_minimum(cv):
    assert bf.allocate("y ~ 1", Frame(0, [4, 3]).design(), cv=cv).n.tolist() == [2, 2]


def test_subsampling_sets_a_floor():
    frame = Frame(6, [4, 3])
    design = frame.design(per_unit=2)
    floor = bf.compare("y ~ 1", design, ["multiplicity"], n=frame.sizes)["cv"].item()
    plan = bf.allocate("y ~ 1", design, cv=1.2 * floor)
    variance = bf.svytotal("y", frame.design(per_unit=2, n=plan.n)).variance
    assert floor <= plan.cv == close(variance**0.5 / frame.y.sum())
    assert plan.cv <= 1.2 * floor
    with pytest.raises(bf.BigsError, match="cannot be met"):
        bf.allocate("y ~ 1", design, cv=0.99 * floor)


@pytest.mark.parametrize("statistic", [bf.svytotal, bf.svymean])
@pytest.mark.parametrize("width", [1, 2])
def test_a_stratified_pilot(width, statistic):
    frame = Frame(7, [12, 9, 15], width)
    chosen = frame.units[frame.units["psu"] % 3 == 0]
    ids, sizes = "psu" if width > 1 else None, pd.Series(frame.sizes)
    pilot = bf.svydesign(frame.big.observe(chosen["unit"]), ids=ids, strata="h", fpc=frame.sizes)
    z, count = (
        frame.totals(v).loc[lambda t: t.index.get_level_values("psu") % 3 == 0]
        for v in (frame.y, np.ones(len(frame.y)))
    )
    total = 3 * z.sum()
    if statistic is bf.svymean:
        z = z - count * z.sum() / count.sum()
    n = frame.allocations()
    variance = (sizes**2 * z.groupby("h").var() * (1 / n - 1 / sizes)).sum(axis=1)
    table = n.assign(total=n.sum(axis=1), cost=n @ pd.Series(frame.cost), cv=variance**0.5 / total)
    frame.prove(pilot, table.set_index(list(frame.sizes)), statistic=statistic)


def test_an_ordinary_pilot_gives_cochrans_sample_size():
    y = np.random.default_rng(0).lognormal(size=30)
    pilot = bf.svydesign(pd.DataFrame({"y": y}), fpc=10**6)
    for cv in (0.1, 0.02, 0.001):
        first = y.var(ddof=1) / (cv * y.mean()) ** 2
        plan = bf.allocate("y ~ 1", pilot, cv=cv)
        assert plan.n == math.ceil(first / (1 + first / 10**6))
        assert "pilot" in text(plan)


def test_a_subsampled_pilot_follows_the_two_stage_formula():
    y = np.random.default_rng(1).lognormal(size=(5, 3))
    edges = pd.DataFrame({"unit": np.repeat(range(5), 3), "motif": range(15), "y": y.ravel()})
    units = pd.DataFrame({"unit": range(5), "degree": 10})
    pilot = bf.svydesign(edges.assign(multiplicity=1).big(units, subsample=True), fpc=40)
    within = (10**2 * (1 / 3 - 1 / 10) * y.var(axis=1, ddof=1)).mean()
    between, total = (10 * y.mean(axis=1)).var(ddof=1) - within, 400 * y.mean()
    for n in (2, 5, 20, 40):
        variance = 40**2 * ((1 / n - 1 / 40) * between + within / n)
        assert bf.allocate("y ~ 1", pilot, n=n).cv == close(variance**0.5 / total)
    with pytest.raises(bf.BigsError, match="cannot be met"):
        bf.allocate("y ~ 1", pilot, cv=0.99 * (40 * within) ** 0.5 / total)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either a target cv or a total n"),
        ({"cv": 0.1, "n": 6}, "either a target cv or a total n"),
        *(({"cv": cv}, "cv") for cv in (0, -0.1, np.nan, "5%")),
        ({"n": 3}, "from 4 .* to 7"),
        ({"n": 8}, "from 4 .* to 7"),
        ({"n": 5.5}, "whole number"),
        ({"n": 5, "minimum": 0}, "minimum"),
        *(({"cv": 0.1, "cost": {"d": 1, "b": cost}}, "cost") for cost in (0, -1, np.nan, np.inf)),
        ({"cv": 0.1, "cost": {"d": 1}}, "cost"),
        ({"cv": 0.1, "statistic": bf.svyratio}, "denominator"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(bf.BigsError, match=message):
        bf.allocate("y ~ 1", Frame(0, [4, 3]).design(), **options)


def test_what_cannot_be_planned():
    rows = pd.DataFrame({"y": [1, 2, -3], "x": [1, 2, 4], "h": list("aab"), "w": 3})
    pilot = bf.svydesign(rows, fpc=9)
    with pytest.raises(bf.BigsError, match="other than zero"):
        bf.allocate("y ~ 1", pilot, cv=0.1)
    with pytest.raises(bf.BigsError, match="one numeric"):
        bf.allocate("x ~ h", pilot, cv=0.1)
    with pytest.raises(bf.BigsError, match="found one in 'b'"):
        bf.allocate(
            "x ~ 1",
            bf.svydesign(rows, strata="h", fpc={"a": 9, "b": 9}, lonely_psu="adjust"),
            cv=0.1,
        )
    with pytest.raises(UnsupportedError, match="fpc"):
        bf.allocate("x ~ 1", bf.svydesign(rows, weights="w"), cv=0.1)
    with pytest.raises(UnsupportedError, match="constant weights"):
        bf.allocate("cost ~ 1", worlds.hospital_design(), cv=0.1, weights="ht")


def test_the_plot_has_a_bar_per_stratum():
    frame = Frame(2)
    plan = bf.allocate("y ~ 1", frame.design(), n=13)
    ax = plan.plot()
    assert [bar.get_width() for bar in ax.patches] == plan.n.tolist()
    assert [label.get_text() for label in ax.get_yticklabels()] == list(plan.n.index)
    assert [t.get_text() for t in ax.texts] == [
        f"{n} of {frame.sizes[h]}" for h, n in plan.n.items()
    ]
