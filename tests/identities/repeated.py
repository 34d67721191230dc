"""``simulate`` against the statistic itself, on each sample that it drew."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd

import bigsframe as bf
from bigsframe.planning import repeats

UNITS, MOTIFS, REPLICATES = 24, 60, 4
STRATA = np.repeat(range(4), [9, 8, 3, 4])
PLANS = [
    {"n": 8},
    {"strata": "h", "n": {0: 4, 1: 3, 2: 3, 3: 2}},  # one is taken whole
    {"strata": "h", "n": {0: 4, 1: 3, 2: 2, 3: 1}, "lonely_psu": "average"},
    {"strata": "h", "n": {0: 4, 1: 3, 2: 2, 3: 1}, "lonely_psu": "adjust"},
    {"ids": "psu", "n": 4},
    {"ids": ["psu", "unit"], "n": [4, 2]},
    {"probs": "p", "pps": "poisson"},
    {"probs": "each", "n": 10},
]
STATISTICS = ["svytotal", "svymean", "svyratio", "svyvar"]


def _population(rng):
    home = np.arange(MOTIFS) % UNITS
    units = pd.DataFrame({"unit": range(UNITS), "h": STRATA, "psu": np.arange(UNITS) // 3})
    units["p"] = rng.uniform(0.3, 0.7, UNITS)
    units["each"] = units["p"] / units["p"].sum()
    is_linked = (rng.random((UNITS, MOTIFS)) < 0.1) & (STRATA[:, None] == STRATA[home])
    is_linked[home, np.arange(MOTIFS)] = True
    edges = pd.DataFrame(dict(zip(["unit", "motif"], np.nonzero(is_linked), strict=True)))
    motifs = pd.DataFrame({"motif": range(MOTIFS), "region": STRATA[home]})
    motifs["x"], motifs["y"] = rng.uniform(1, 4, MOTIFS), rng.gamma(2, 3, MOTIFS)
    return edges, units, motifs


def _drawn(edges, units, motifs, plan, counts):
    big = edges.big(units.assign(sampled=counts > 0), motifs, population=True)
    if plan.get("probs") != "each":
        return bf.svydesign(big, **plan)
    drawn = np.repeat(units["unit"], counts.astype(int))
    return bf.svydesign(big, probs="each", draws=drawn.to_frame().assign(draw=range(len(drawn))))


def check_simulation(seed):
    rng = np.random.default_rng(seed)
    (edges, units, motifs), plan = _population(rng), PLANS[seed % len(PLANS)]
    weights = str(rng.choice(["multiplicity", "pida", "ht"][: 2 if plan is PLANS[5] else 3]))
    statistic, domain = (
        str(rng.choice(STATISTICS)),
        rng.choice(["x > 0", "region < 2", "region == 2"]),
    )
    more = {"denominator": "x"} if statistic == "svyratio" else {}
    is_calibrated = rng.random() < 0.4

    def finished(design):
        if is_calibrated:
            design = bf.calibrate(design, "~x", {"Intercept": MOTIFS, "x": motifs["x"].sum()})
        return design.subset(str(domain))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.BigsWarning)
        design = finished(bf.svydesign(edges.big(units, motifs, population=True), **plan))
        with mock.patch.object(
            repeats, "effort_of_samples", wraps=repeats.effort_of_samples
        ) as spy:
            options = {"replicates": REPLICATES, "seed": seed, "statistic": statistic}
            study = bf.simulate("y", design, [weights], coverage=True, **options, **more)
        samples = [_drawn(edges, units, motifs, plan, c) for c in spy.call_args.args[1].T]
        function = getattr(bf, statistic)
        results = [function("y", design=finished(d), weights=weights, **more) for d in samples]
        limits = np.vstack([result.confint() for result in results])
    found = {name: values.ravel() for name, values in study._figures.items()}
    is_defined = ~np.isnan(found["estimate"])
    for name, member in [("estimate",) * 2, ("variance", "variance_estimate"), ("df",) * 2]:
        expected = np.array([getattr(result, member) for result in results])
        compared = is_defined | (name == "estimate")
        np.testing.assert_allclose(
            found[name][compared], expected[compared], 1e-7, 1e-9, err_msg=name
        )
    ends = np.reshape(dict(study._intervals())["wald"], (2, -1)).T
    np.testing.assert_allclose(ends, limits, 1e-6, 1e-6, err_msg="interval")
