"""Natural slips, each beside its correct twin. All data are simulated.

A twin is the call that the slip's message advises. Its right value comes from a calculation that
does not use the package, or from a plain call that other tests hold to an oracle.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import bigsframe as bf

D, RNG = pd.DataFrame, np.random.default_rng(0)
EDGES, UNITS, MOTIFS = bf.datasets.hospitals()
IDS = {"unit": "hospital", "motif": "patient"}


@dataclass(frozen=True)
class Slip:
    name: str
    slip: Callable
    flag: type  # the error or the warning
    cause: str  # a pattern for its message, with the remedy
    twin: Callable
    right: float


def weighted(rows, **arguments):
    return bf.svydesign(rows, weights="w", **arguments)


def total(design, y="y", **arguments):
    return bf.svytotal(y, design, **arguments).estimate


# Declaring a sample.

FOUR = D({"y": [1, 2, 3, 10], "w": [10, 20, 10, 5], "h": list("aabb")})
FOUR["p"] = 1 / FOUR["w"]


def hospitals(units=UNITS, edges=EDGES, n=None, **roles):
    return bf.svydesign(edges.big(units, MOTIFS, **IDS, **roles), fpc=54, n=n)


def by_hand(shares):
    """From a score for each hospital, in proportion to which its patients are shared."""
    links = EDGES.merge(UNITS.assign(score=shares)).merge(MOTIFS[["patient", "cost"]])
    share = links["score"] / links.groupby("patient")["score"].transform("sum")
    return 54 / 12 * (share * links["cost"])[links["sampled"]].sum()


COUNTED = UNITS.assign(degree=UNITS["hospital"].map(EDGES["hospital"].value_counts()))
BY_DEGREE, EQUALLY = by_hand(UNITS["degree"] ** -0.5), by_hand(1)
RENAMED = UNITS.drop(columns="degree").rename(columns={"sampled": "visited"})


def households(counts):
    now = D({"p": [1, 2, 3], "hh": list("aba"), "L": 1}).assign(L=counts)
    first, ids = bf.svydesign(now[:2], fpc=200), {"unit": "p", "motif": "p", "cluster": "hh"}
    return bf.share_weights(first, now[["p"]][:2], now, **ids, multiplicity="L").motif_weights()[1]


def strips(fpc):
    cells = [(row, k, 7 * (row == 2 and k == 1), True) for row in range(10) for k in (1, 5)]
    cells = D([*cells, (2, 0, 0, False), (2, 2, 0, False)], columns=["row", "col", "y", "sampled"])
    cells["strip"] = cells["col"]
    big = bf.adaptive_cluster(cells, "y > 0", unit="strip", region=((0, 9), (0, 9)))
    return total(bf.svydesign(big, fpc=fpc), weights="ht")


# Replicates.

FILE = D({"id": range(400), "y": RNG.normal(10, 2, 400), "w": RNG.uniform(5, 200, 400)})
FACTORS = 1 + RNG.choice([-1, 0, 0, 1], (2, 400, 80)) / np.sqrt(2)
OWN = D(FILE[["w"]].to_numpy() * FACTORS[0])
FILE = FILE.join(
    [OWN.add_prefix("WGTP"), (1.04 * FILE[["w"]].to_numpy() * D(FACTORS[1])).add_prefix("PWGTP")]
)
ACS_SE = np.sqrt(4 / 80 * np.sum((FILE["y"] @ OWN - FILE["y"] @ FILE["w"]) ** 2))
SORTED = FILE.sort_values("w", ignore_index=True)


def replicated(repweights, rows=FILE, type="ACS", **arguments):
    design = bf.svrepdesign(
        rows, weights="w", repweights=repweights, type=type, mse=True, **arguments
    )
    return bf.svytotal("y", design).se


def halves(**arguments):
    return replicated(np.array([[15, 5], [5, 15]]), D({"y": [1, 3], "w": 10}), **arguments)


# Calibration.

ROW = np.arange(300)
AREAS = D({"psu": ROW // 15, "hh": ROW // 3 % 5, "w": 10.0, "sex": RNG.choice(["F", "M"], 300)})
AREAS["y"] = AREAS["sex"] == "F"


def by_household(ids, groups):
    margins = {"sex": {"F": 1600, "M": 1400}}
    return total(bf.rake(weighted(AREAS, ids=ids), margins, equal_within=groups))


def to_an_age(known):
    design = bf.calibrate(weighted(D({"y": [20, 30, 50, 60], "w": 10})), "~y", known)
    return total(design)


FIRMS = D({"scope": [1] * 8 + [0] * 2, "ok": [1] * 6 + [0] * 4, "all": "x"})
SCREENED = bf.nonresponse(bf.svydesign(FIRMS, fpc=100), "ok ~ 1", eligible="scope")
CALIBRATIONS = {
    "calibrate": lambda **more: bf.calibrate(SCREENED, "~1", {"Intercept": 100}, **more),
    "poststratify": lambda **more: bf.poststratify(SCREENED, "all", {"x": 100}, **more),
    "rake": lambda **more: bf.rake(SCREENED, {"all": {"x": 100}}, **more),
}

HOMES = D(
    {"hh": [0, 0, 1, 2, 2, 2], "id": range(6), "all": "x", "w": 10.0, "size": [2, 2, 1, 3, 3, 3]}
)


def counting_homes(design, groups, waves=1, **more):
    margins = {"all": {"x": 60 * waves}}, {"all": {"x": 30 * waves}}
    raked = bf.rake(design, margins[0], equal_within=groups, group_margins=margins[1], **more)
    return total(raked, "~I(1 / size)")


BOTH_WAVES = bf.stack({1: weighted(HOMES, ids="hh"), 2: weighted(HOMES, ids="hh")}, matched=True)
RELEASED = weighted(HOMES.assign(w=[20, 0, 10, 10, 10, 10.0]), ids="hh")

# Frames and waves.

LANDLINE = D({"w": 10.0, "cell": [1] * 60 + [0] * 40}).assign(y=lambda d: 1.0 + d["cell"])
MOBILE = D({"w": 10.0, "land": [1] * 60 + [0] * 50, "y": 1.0})


def phones(mobile, **arguments):
    designs = {"L": weighted(LANDLINE), "C": weighted(mobile)}
    return bf.multiframe(designs, {"L": "land", "C": "cell"}, **arguments)


PANEL = D({"y": RNG.normal(10, 3, 100), "t": ROW[:100] < 40, "gain": RNG.normal(1, 0.5, 100)})
FIRST = bf.svydesign(PANEL, fpc=1000)
WAVES = {"a": FIRST, "b": FIRST.assign(y=lambda d: d["y"] + d["gain"])}


def change(design):
    return bf.svycontrast(bf.svytotal("y ~ wave", design), "b - a").se


VISITS = D({"k": [1, 8] * 10, "r": [0, 1, 1, 1] * 5, "y": 1.0})
INTERVIEWS = bf.svydesign(VISITS, fpc=100, multiplicity="k")


def refusals(design):
    return bf.nonresponse(design, "r ~ 1", on="units")


# Formulas.

SKEWED = weighted(D({"y": [1, 2, 3, 4] * 10, "w": [1, 1, 1, 9] * 10}))
EXPOSED = weighted(D({"y": [2, 3, 9, 30], "years": [1, 2, 10, 40], "w": 5}))
SHUFFLED = weighted(D({"y": [1.0, 10, 100], "w": [5.0, 2, 1]}, index=[2, 0, 1]))


def rate(offset):
    return np.exp(bf.svyglm("y ~ 1", EXPOSED, "poisson", offset=offset).estimate.iloc[0])


SLIPS = [
    Slip(
        "a list of weights",
        lambda: bf.svydesign(FOUR, weights=FOUR["w"].tolist()),
        bf.BigsError,
        'multiplied together.*weights="w"',
        lambda: bf.svymean("y", weighted(FOUR)).estimate,
        130 / 45,
    ),
    Slip(
        "a list of probabilities by stratum",
        lambda: bf.svydesign(FOUR, strata="h", probs=[0.1, 0.2]),
        bf.BigsError,
        'multiplied together.*probs="p"',
        lambda: total(bf.svydesign(FOUR, strata="h", probs="p")),
        130,
    ),
    Slip(
        "degrees from the sample's edges",
        lambda: total(hospitals(COUNTED), "cost", weights="pida", gamma=0.5),
        bf.BiasWarning,
        "degrees were counted there.*from the frame",
        lambda: total(hospitals(), "cost", weights="pida", gamma=0.5),
        BY_DEGREE,
    ),
    Slip(
        "the same, for balanced HT",
        lambda: total(hospitals(COUNTED), "cost", weights="balanced"),
        bf.BiasWarning,
        'degrees were counted there.*weights="multiplicity"',
        lambda: total(hospitals(COUNTED), "cost", weights="multiplicity"),
        EQUALLY,
    ),
    Slip(
        "nobody is said to be sampled",
        lambda: hospitals(None),
        bf.AncestryWarning,
        r"a census.*edges.big\(units",
        lambda: total(hospitals(), "cost"),
        EQUALLY,
    ),
    Slip(
        "the same, where it is a census",
        lambda: hospitals(None),
        bf.AncestryWarning,
        "confirm the census with n=",
        lambda: total(hospitals(None, n=54), "cost"),
        MOTIFS["cost"].sum(),
    ),
    Slip(
        "the sample's flag has another name",
        lambda: hospitals(RENAMED),
        bf.AncestryWarning,
        "pass sampled='visited'",
        lambda: total(hospitals(RENAMED, sampled="visited"), "cost"),
        EQUALLY,
    ),
    Slip(
        "link counts by person",
        lambda: households(1),
        bf.AncestryWarning,
        r'whole cluster.*transform\("sum"\)',
        lambda: households(lambda now: now.groupby("hh")["L"].transform("sum")),
        50,
    ),
    Slip(
        "fpc in cells",
        lambda: strips(100),
        bf.BigsWarning,
        "strips or blocks, it counts those",
        lambda: strips(10),
        35,
    ),
    Slip(
        "a second family of replicates",
        lambda: replicated(r"WGTP\d+"),
        bf.VarianceWarning,
        r"also 'PWGTP0'.*repweights='\^WGTP\[0-9\]\+\$'",
        lambda: replicated("^WGTP[0-9]+$"),
        ACS_SE,
    ),
    Slip(
        "the weight among its replicates",
        lambda: replicated("^WGTP", FILE.assign(WGTP=FILE["w"])),
        bf.VarianceWarning,
        "also 'WGTP'.*list them",
        lambda: replicated([f"WGTP{k}" for k in range(80)], FILE.assign(WGTP=FILE["w"])),
        ACS_SE,
    ),
    Slip(
        "replicates in another order",
        lambda: replicated(OWN, SORTED),
        bf.VarianceWarning,
        "another order of rows.*by id",
        lambda: replicated(OWN.rename_axis("id"), SORTED),
        ACS_SE,
    ),
    Slip(
        "replicates indexed by other ids",
        lambda: replicated(OWN.set_axis(pd.RangeIndex(1, 401, name="id"))),
        bf.BigsError,
        r"none for 0.*to_numpy\(\)",
        lambda: replicated(OWN.to_numpy()),
        ACS_SE,
    ),
    Slip(
        "Fay's columns as BRR",
        lambda: halves(type="BRR"),
        bf.VarianceWarning,
        'type="Fay", rho=0.50',
        lambda: halves(type="Fay", rho=0.5),
        20,
    ),
    Slip(
        "replicates of another type",
        lambda: replicated(OWN, type="JK1"),
        bf.VarianceWarning,
        "times the variance.*Check type",
        lambda: replicated(OWN),
        ACS_SE,
    ),
    *(
        Slip(
            f"household numbers start again, with ids={ids}",
            lambda ids=ids: by_household(ids, "hh"),
            bf.BigsWarning,
            r"5 groups.*equal_within=\['psu', 'hh'\]",
            lambda ids=ids: by_household(ids, ["psu", "hh"]),
            1600,
        )
        for ids in (["psu", "hh"], "psu")
    ),
    Slip(
        "a mean among the known totals",
        lambda: to_an_age({"Intercept": 40, "y": 41}),
        bf.BigsWarning,
        "negative. Check that the totals",
        lambda: to_an_age({"Intercept": 40, "y": 40 * 41}),
        1640,
    ),
    Slip(
        "a count in thousands",
        lambda: total(bf.poststratify(weighted(FOUR), "h", {"a": 3, "b": 150_000})),
        bf.BigsWarning,
        "all but zero.*Check that the totals",
        lambda: total(bf.poststratify(weighted(FOUR), "h", {"a": 300_000, "b": 150_000})),
        1_300_000,
    ),
    *(
        Slip(
            f"a frame's totals after screening, in {name}",
            call,
            bf.BiasWarning,
            "80 eligible of 100.*with_ineligible=True",
            lambda call=call: total(call(with_ineligible=True), "~1"),
            80,
        )
        for name, call in CALIBRATIONS.items()
    ),
    Slip(
        "households counted once over two waves",
        lambda: counting_homes(BOTH_WAVES, "hh", 2),
        bf.BiasWarning,
        r"equal_within=\['wave', 'hh'\]",
        lambda: counting_homes(BOTH_WAVES, ["wave", "hh"], 2),
        60,
    ),
    Slip(
        "nonrespondents as rows of weight zero",
        lambda: counting_homes(RELEASED, "hh"),
        bf.BiasWarning,
        "weight zero.*group_size=",
        lambda: counting_homes(RELEASED, "hh", group_size="size"),
        30,
    ),
    Slip(
        "a frame that screened out the overlap",
        lambda: phones(MOBILE[60:]),
        bf.BiasWarning,
        r"screened them out.*theta=\{'L': 1, 'C': 0\}",
        lambda: total(phones(MOBILE[60:], theta={"L": 1, "C": 0})),
        2100,
    ),
    Slip(
        "frames on different scales",
        lambda: phones(MOBILE.assign(w=1e5)),
        bf.BiasWarning,
        "frames disagree.*population's scale",
        lambda: bf.svymean("cell", phones(MOBILE)).estimate,
        1100 / 1500,
    ),
    Slip(
        "na_rm for a variable that one frame lacks",
        lambda: bf.svymean("z", phones(MOBILE.assign(z=1.0)), na_rm=True),
        bf.BiasWarning,
        "No row from the frame 'L'.*assign",
        lambda: bf.svymean("y", phones(MOBILE)).estimate,
        1800 / 1500,
    ),
    Slip(
        "a second phase declared after stacking",
        lambda: bf.twophase(bf.stack(WAVES), "t", strata="wave"),
        bf.VarianceWarning,
        "same flag in all.*before stacking",
        lambda: change(bf.stack({k: bf.twophase(d, "t") for k, d in WAVES.items()})),
        1000 * np.sqrt((1 - 40 / 1000) * PANEL["gain"][:40].var() / 40),
    ),
    Slip(
        "units adjusted after stacking",
        lambda: refusals(bf.stack({1: INTERVIEWS})),
        bf.BiasWarning,
        "before joining",
        lambda: total(bf.stack({1: refusals(INTERVIEWS)})),
        5 * (5 + 10 / 8) / 0.75,
    ),
    Slip(
        "a median inside a formula",
        lambda: bf.svymean("~I(y < y.median())", SKEWED),
        bf.BiasWarning,
        "unweighted.*svyquantile",
        lambda: bf.svymean(f"~I(y < {bf.svyquantile('y', SKEWED, 0.5).estimate})", SKEWED).estimate,
        0.25,
    ),
    Slip(
        "a mean inside a subset",
        lambda: SKEWED.subset("y > np.mean(y)"),
        bf.BiasWarning,
        "unweighted.*svymean",
        lambda: total(SKEWED.subset(f"y > {bf.svymean('y', SKEWED).estimate}")),
        360,
    ),
    Slip(
        "an exposure as the offset",
        lambda: rate("years"),
        bf.BigsWarning,
        r'offset="log\(years\)"',
        lambda: rate("log(years)"),
        44 / 53,
    ),
    Slip(
        "row numbers that are also labels, in assign",
        lambda: SHUFFLED.assign(z=SHUFFLED.data.motifs["y"]),
        bf.BigsError,
        r"another order.*to_numpy\(\)",
        lambda: total(SHUFFLED.assign(z=SHUFFLED.data.motifs["y"].to_numpy()), "z"),
        125,
    ),
    Slip(
        "the same, in subset",
        lambda: SHUFFLED.subset(SHUFFLED.data.motifs["y"] > 50),
        bf.BigsWarning,
        r"another order.*reindex\(data.index\)",
        lambda: total(SHUFFLED.subset(pd.Series([False, True, False]).reindex([2, 0, 1]))),
        100,
    ),
]
