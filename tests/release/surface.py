"""What a release promises: its public names, signatures, stored keys and seeded numbers.

``python -m tests.release.surface > tests/release/<commit>.json`` records a release.
"""

import inspect
import json

import numpy as np
import pandas as pd

import bigsframe as bf


def _default(value):
    return value.__name__ if inspect.isfunction(value) else repr(value)


def _parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, _default(p.default)] for p in found if not p.name.startswith("_")]


def signatures():
    """Each public name or member, with its parameters; None for one that is not called."""
    found = {}
    for prefix, module in [("", bf), ("datasets.", bf.datasets)]:
        for name in module.__all__:
            thing = getattr(module, name)
            is_error = isinstance(thing, type) and issubclass(thing, Exception)
            found[prefix + name] = _parameters(thing) if callable(thing) and not is_error else None
            if is_error:
                found |= {f"{name} is a {base.__name__}": None for base in thing.__mro__[1:-2]}
            elif isinstance(thing, type):
                for member in [*dir(thing), *getattr(thing, "__dataclass_fields__", ())]:
                    value = getattr(thing, member, None)
                    special = member in ("__call__", "_repr_html_") and inspect.isfunction(value)
                    if special or not member.startswith("_"):
                        called = inspect.isfunction(value)
                        found[f"{name}.{member}"] = _parameters(value) if called else None
    return found


def _designs():
    edges, units, motifs = bf.datasets.hospitals(population=True)
    units["p"] = units["beds"] / units["beds"].sum()
    big = edges.big(units, motifs, unit="hospital", motif="patient", population=True)
    unflagged = edges.big(
        units.drop(columns="sampled"), motifs, unit="hospital", motif="patient", population=True
    )
    return {
        "simple": bf.svydesign(big),
        "stratified": bf.svydesign(unflagged, strata="region", n=3),
        "two-stage": bf.svydesign(unflagged, ids=["region", "hospital"], n=[2, 4]),
        "poisson": bf.svydesign(unflagged, probs="p", pps="poisson", n=8),
        "draws": bf.svydesign(unflagged, probs="p", n=8),
    }


def keys():
    design = _designs()["simple"]
    results = {"total": bf.svytotal("cost", design), "model": bf.svyglm("cost ~ age", design)}
    study = bf.simulate("cost ~ 1", design, ["ht"], replicates=5, seed=0, coverage=True)
    return {
        **{f"{name} dict": list(result.to_dict()) for name, result in results.items()},
        **{f"{name} frame": list(result.to_frame()) for name, result in results.items()},
        "compare": list(bf.compare("cost ~ 1", design, ["ht"])),
        "simulate": list(study.to_frame()),
        "incidence weights": list(design.incidence_weights()),
        "allocation": list(bf.allocate("cost ~ 1", design, cv=0.1, cost=2).to_frame()),
        "recall curve": list(bf.recall_curve("cost ~ 1", design).to_frame()),
        "odds ratios": list(results["model"].to_frame(exp=True)),
    }


def seeded():
    designs, found = _designs(), {}
    for name, design in designs.items():
        found[f"{name} draw"] = [bf.svytotal("cost", design.draw(s)).estimate for s in (1, 2)]
        study = bf.simulate("cost ~ 1", design, ["pida"], replicates=4, seed=3)
        found[f"{name} simulation"] = study.estimates["pida"].tolist()
    for name in ("simple", "stratified", "draws"):
        replicated = bf.as_svrepdesign(designs[name].draw(1), replicates=5, seed=4)
        found[f"{name} bootstrap"] = replicated.motif_weights(replicates=True).sum().tolist()
    found["random priority"] = [
        designs["simple"].motif_weights(bf.Priority("random", seed=s)).sum() for s in (5, 6)
    ]
    found["data sets"] = [
        bf.datasets.hospitals(7)[2]["cost"].sum(),
        bf.datasets.simulation_graph("skewed", 8).degrees.var(),
    ]
    return found | _analyses() | _joins()


def _analyses():
    """Estimates and standard errors of each kind of statistic, estimator and adjustment."""
    edges, units, motifs = bf.datasets.hospitals()
    motifs["answered"] = motifs["patient"] % 4 > 0
    design = bf.svydesign(edges.big(units, motifs, unit="hospital", motif="patient"), fpc=54)
    sexes, totals = {"F": 1040, "M": 960}, {"Intercept": 2000, "age": 116_000}
    designs = {
        "plain": design,
        "post-stratified": bf.poststratify(design, "sex", sexes),
        "raked": bf.calibrate(design, "~age", totals, calfun="raking"),
        "calibrated units": bf.calibrate(design, "~0 + beds", {"beds": 9000}, on="units"),
        "trimmed": bf.trim_weights(design, upper=4),
        "known response": bf.nonresponse(design, "answered ~ 1", probs=0.75),
        "jackknife": bf.as_svrepdesign(bf.poststratify(design, "sex", sexes), "jackknife"),
        "subsample": bf.svydesign(_designs()["simple"].data, n=12, per_unit=5).draw(1),
    }
    results = {}
    for name, each in designs.items():
        results[f"{name} total"] = bf.svytotal("cost", each, weights="pida")
        results[f"{name} means"] = bf.svymean("cost ~ sex", each)
        results[f"{name} model"] = bf.svyglm("I(days > 5) ~ age", each, "binomial")
    for weights in ("ht", "priority", "gwsm", "balanced"):
        results[f"{weights} total"] = bf.svytotal("cost", design, weights=weights)
    results["variance"] = bf.svyvar("cost", design)
    # SciPy's versions differ in a t quantile at 1e-11. So the df stand for an interval, and a
    # median's limits, which are values in the data, for its standard error.
    median = bf.svyquantile("cost", design, 0.5).to_frame()[["estimate", "lower", "upper"]]
    return {"median": median.to_numpy().ravel().tolist()} | {
        name: _figures(result) for name, result in results.items()
    }


def _people(seed, first=0):
    """Sixty simulated people in twenty homes. The last stratum has one home."""
    rng, row = np.random.default_rng(seed), np.arange(60)
    return pd.DataFrame(
        {
            "id": first + row,
            "home": row // 3,
            "region": np.searchsorted([30, 57], row, side="right"),
            "sex": np.where(row % 2, "F", "M"),
            "x": rng.uniform(0, 4, 60),
            "y": rng.normal(10, 3, 60),
            "answered": rng.permutation(60) % 5 > 0,
            "home_answered": row // 3 % 4 != 1,
            "listed": rng.random(60) < 0.5,
            "w": 10.0,
        }
    )


def _joins():
    """Response models, panels, frames, contrasts and imputations."""
    rows, sexes = _people(1), {"sex": {"F": 310, "M": 290}}
    homes = bf.svydesign(rows, ids="home", fpc=200)
    lonely = bf.svydesign(rows, ids="home", strata="region", weights="w", lonely_psu="average")
    first = bf.rake(bf.nonresponse(homes, "answered ~ sex"), sexes, equal_within="home")
    moved = _people(2).assign(home=lambda d: (d["id"] + 1) // 3, multiplicity=4)
    second = bf.share_weights(first, moved[["id"]], moved, unit="id", motif="id", cluster="home")
    second = bf.nonresponse(second, "answered ~ x")
    frames = {"a": homes, "b": bf.svydesign(_people(3, 100), fpc=400)}
    member = {"a": "listed or id < 100", "b": "listed or id >= 100"}
    designs = {
        "classes": first,
        "refusing homes": bf.nonresponse(homes, "home_answered ~ 1", on="clusters"),
        "household margins": bf.rake(
            homes, sexes, equal_within="home", group_margins={"region": {0: 95, 1: 93, 2: 12}}
        ),
        "calibrated second phase": bf.twophase(bf.rake(homes, sexes), "answered", strata="sex"),
        "lonely": lonely,
        "second wave": second,
        "panel": bf.stack({"old": first, "new": second}),
        "replicated panel": bf.as_svrepdesign(bf.stack({"old": first, "new": second}), "jackknife"),
        "frames": bf.multiframe(frames, member, theta="effective"),
    }
    results = {}
    for name, design in designs.items():
        means = bf.svymean("y ~ sex", design)
        results[f"{name} total"] = bf.svytotal("y", design)
        results[f"{name} means"] = means
        results[f"{name} contrasts"] = bf.svycontrast(means, {"gap": "F - M", "log": "log(F / M)"})
    imputed = [bf.svydesign(_people(seed), ids="home", fpc=200) for seed in (4, 5, 6)]
    results["pooled"] = bf.pool([bf.svymean("y ~ sex", design) for design in imputed])
    results["pooled contrast"] = bf.svycontrast(results["pooled"], "F / M")
    return {name: _figures(result) for name, result in results.items()}


def _figures(result):
    return np.column_stack([result.estimate, result.se, result.df]).ravel().tolist()


if __name__ == "__main__":
    parts = {"signatures": signatures(), "keys": keys(), "seeded": seeded()}
    lines = {
        part: ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        for part, entries in parts.items()
    }
    print("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "}")
