"""Correct simulated samples from the designs that each check guards, lopsided ones too."""

import warnings
import zlib

import numpy as np
import pandas as pd

import bigsframe as bf

D = pd.DataFrame


def _size(rng, least=4, most=200):
    """As many small samples as large ones."""
    return int(np.exp(rng.uniform(np.log(least), np.log(most))))


def _weights(rng, n):
    return 5 + 20 * rng.lognormal(0, rng.choice([0.01, 0.5, 1.5]), n)


def _population(rng):
    """From a unit per motif to a few hubs, and from few links to many."""
    units, motifs = _size(rng, 8), _size(rng, 8, 600)
    pull = rng.lognormal(0, rng.choice([0.1, 1, 2]), units)
    motif = np.repeat(range(motifs), 1 + rng.poisson(rng.choice([0.2, 1, 3]), motifs))
    edges = D({"unit": rng.choice(units, len(motif), p=pull / pull.sum()), "motif": motif})
    table = D(
        {"unit": range(units), "p": (rng.uniform(0.1, 0.6) * pull / pull.mean()).clip(0.05, 1)}
    )
    table["large"] = pd.Series(pull).rank() > 0.6 * units
    return edges.drop_duplicates(), table


def listed_weights(rng):
    stages = rng.integers(1, 4)
    rows = D(rng.integers(3, size=(_size(rng), 3)), columns=["a", "b", "c"])
    bf.svydesign(rows, ids=list(rows)[:stages], probs=rng.uniform(0.1, 1, stages).tolist())


def degrees(rng):
    (edges, units), kind = _population(rng), rng.integers(3)
    whole, sizes = edges.big(units, population=True), units["large"].value_counts()
    n = {
        large: max(2, round(size * rng.uniform(0.1, 0.9 if large else 0.4)))
        for large, size in sizes.items()
    }
    plan = [{"n": sum(n.values())}, {"strata": "large", "n": n}, {"probs": "p", "pps": "poisson"}][
        kind
    ]
    drawn = bf.svydesign(whole, **plan).draw(rng).data.units.query("sampled")["unit"]
    plan |= [{"fpc": len(units)}, {"fpc": sizes.to_dict()}, {}][kind]
    bf.svydesign(whole.observe(drawn), **plan).motif_weights("pida")


def censuses(rng):
    edges, units = _population(rng)
    flags = {name: rng.random(len(units)) < rng.uniform(0.2, 1) for name in ("public", "selected")}
    bf.svydesign(edges.big(units.assign(**flags)), fpc=len(units))


def household_counts(rng):
    """One in twenty people was born or has arrived since the first wave."""
    homes = _size(rng, 3)
    now = D({"home": np.repeat(range(homes), 1 + rng.poisson(rng.uniform(0.5, 2), homes))})
    is_head = ~now["home"].duplicated()
    now = now.assign(person=now.index, was_there=is_head | (rng.random(len(now)) < 0.95))
    now["ways"] = now.groupby("home")["was_there"].transform("sum")
    first, ids = now.loc[is_head, ["person"]], {"unit": "person", "motif": "person"}
    design = bf.svydesign(first, fpc=50 * homes)
    bf.share_weights(design, first, now, **ids, cluster="home", multiplicity="ways")


def strips(rng):
    rows, columns = rng.integers(2, 9, 2)
    cells = D(
        {"row": np.arange(rows * columns) // columns, "col": np.arange(rows * columns) % columns}
    )
    cells["strip"] = cells["col"] if rng.random() < 0.5 else cells["col"] // 2
    count = cells["strip"].nunique()
    cells = cells.assign(y=rng.random(len(cells)) < 0.1, sampled=cells["strip"] <= count // 2)
    region = ((0, rows - 1), (0, columns - 1))
    bf.svydesign(
        bf.adaptive_cluster(cells, "y", unit="strip", region=region, population=True), fpc=count
    )


def _half_samples(rng, strata, rho):
    signs = rng.choice([-1, 1], (strata, 4 * (strata // 4 + 2)))
    return 1 + (1 - rho) * np.repeat(signs, 2, axis=0) * np.resize([1, -1], 2 * strata)[:, None]


def replicates(rng):
    """Of each type, with or without a finite population correction, and often post-stratified."""
    units, kind = (
        2 * _size(rng, 3, 40),
        rng.choice(["BRR", "Fay", "ACS", "JK1", "bootstrap", "made"]),
    )
    psu = np.repeat(range(units), rng.integers(1, 6, units))
    rows, options = D({"psu": psu, "w": _weights(rng, len(psu))}), {"type": str(kind)}
    if kind in ("BRR", "Fay"):
        options |= {"rho": rng.choice([0.3, 0.5, 0.7])} if kind == "Fay" else {}
        factors = _half_samples(rng, units // 2, options.get("rho", 0))[psu]
    elif kind == "ACS":
        factors = 1 + rng.choice([-1, 0, 0, 1], (len(psu), 80)) / np.sqrt(2)
        options["mse"] = True
    else:
        frame = (
            {"fpc": round(units / rng.uniform(0.01, 0.9))} if kind != "JK1" else {"weights": "w"}
        )
        method = "bootstrap" if kind == "bootstrap" else "jackknife"
        design = bf.as_svrepdesign(
            bf.svydesign(rows, ids="psu", **frame), method, replicates=50, seed=rng
        )
        made = design.motif_weights(replicates=True)
        factors = made.to_numpy() / design.motif_weights().to_numpy()[:, None]
        options = {"type": "other", "rscales": made.attrs["rscales"]} if kind == "made" else options
    weights = rows[["w"]].to_numpy() * factors
    weights *= rows["w"].sum() / weights.sum(axis=0)
    rows = rows.join(D(weights).add_prefix("rep_"))
    bf.svrepdesign(rows, weights="w", repweights="rep_", **options)


def _homes(rng, clusters):
    home = np.repeat(range(6 * clusters), rng.integers(1, 5, 6 * clusters))
    rows = D({"psu": home // 6, "home": home, "sex": rng.choice(["F", "M"], len(home))})
    return rows.assign(w=_weights(rng, clusters)[home // 6], x=rng.gamma(4, 1, len(home)), all="x")


def calibrated_households(rng):
    rows = _homes(rng, _size(rng, 5, 60))
    design = bf.svydesign(rows, ids=["psu", "home"][: rng.integers(1, 3)], weights="w")
    size = rows["w"].sum() * rng.uniform(0.8, 1.25)
    bf.svytotal("x", bf.rake(design, {"sex": {"F": size / 2, "M": size / 2}}, equal_within="home"))


def linear_calibration(rng):
    n = _size(rng, 20)
    design = bf.svydesign(D({"x": rng.gamma(4, 1, n)}), fpc=40 * n)
    bf.svytotal("x", bf.calibrate(design, "~x", {"Intercept": 40 * n, "x": 160 * n}))


def eligible_totals(rng):
    n, size = _size(rng, 8), rng.choice([1, 5])
    frame = D({"psu": np.arange(10 * n * size) // size})
    frame["scope"] = rng.random(len(frame)) < rng.uniform(0.6, 0.98)
    rows = frame[frame["psu"].isin(rng.choice(10 * n, n, replace=False))]
    rows = rows.assign(
        ok=rows["scope"] & ((rows["scope"].cumsum() < 3) | (rng.random(len(rows)) < 0.7))
    )
    design = bf.nonresponse(bf.svydesign(rows, ids="psu", fpc=10 * n), "ok ~ 1", eligible="scope")
    bf.calibrate(design, "~1", {"Intercept": frame["scope"].sum()})


def frames(rng):
    """By Poisson sampling with unequal probabilities, or by clusters of unequal overlap."""
    group = np.arange(6000) // 10
    chances = rng.dirichlet(rng.choice([0.3, 3], 3) + 0.3, 600)[group] + 0.02
    kind = (rng.random(6000)[:, None] * chances.sum(axis=1)[:, None] > chances.cumsum(axis=1)).sum(
        axis=1
    )
    people, designs = D({"group": group, "A": kind < 2, "B": kind > 0}), {}
    for label in "AB":
        frame, n = people[people[label]], _size(rng, 5, 300)
        if rng.random() < 0.5:
            groups = frame["group"].unique()
            rows = frame[
                frame["group"].isin(rng.choice(groups, min(n, len(groups)), replace=False))
            ]
            designs[label] = bf.svydesign(rows, ids="group", fpc=len(groups))
        else:
            p = (
                np.where(frame["A"] & frame["B"], rng.choice([0.3, 1, 3]), 1) * 3 * n / len(frame)
            ).clip(0, 1)
            rows = frame.assign(p=p)[(rng.random(len(frame)) < p) | (np.arange(len(frame)) == 0)]
            designs[label] = bf.svydesign(rows, probs="p", pps="poisson")
    bf.multiframe(designs, {"A": "A", "B": "B"})


def response_by_wave(rng):
    """Each wave has its own response, and steps are taken after stacking."""
    n = _size(rng)
    first = bf.svydesign(D({"y": range(n)}), fpc=30 * n)
    answered = (rng.random((2, n)) < rng.uniform(0.5, 0.95)) | (np.arange(n) < 2)
    bf.nonresponse(bf.stack({k: first.assign(r=answered[k]) for k in (0, 1)}), "r ~ wave")


def household_sizes(rng):
    rows = _homes(rng, _size(rng, 8, 40))
    rows["r"], rows["adult"] = rng.random(len(rows)) < 0.85, rng.random(len(rows)) < 0.8
    design = bf.nonresponse(bf.svydesign(rows.assign(w=9), ids="psu", weights="w"), "r ~ 1")
    if rng.random() < 0.5:
        design, rows = design.subset("adult"), rows[rows["adult"]]
    if rng.random() < 0.5:
        design = bf.stack({1: design})
    members, homes = ({"all": {"x": 9 * count}} for count in (len(rows), rows["home"].nunique()))
    bf.rake(design, members, equal_within="home", group_margins=homes)


def offsets(rng):
    years = rng.lognormal(rng.uniform(-2, 8), rng.uniform(0.1, 2), _size(rng, 8))
    rows = D({"y": 1 + rng.poisson(3 * years / years.mean()), "logged": np.log(years), "w": 10})
    bf.svyglm("y ~ 1", bf.svydesign(rows, weights="w"), "poisson", offset="logged")


CHECKS = [listed_weights, degrees, censuses, household_counts, strips, replicates]
CHECKS += [calibrated_households, linear_calibration, eligible_totals, frames]
CHECKS += [response_by_wave, household_sizes, offsets]


def alarms(check, samples):
    """The first warning for each sample that drew any. An error is not caught."""
    found = []
    for rng in np.random.default_rng(zlib.crc32(check.__name__.encode())).spawn(samples):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            check(rng)
        found += [str(warning.message) for warning in caught[:1]]
    return found
