"""The variance estimate of a total after a second phase, on simulated populations.

Run ``python -m tests.benchmarks.second_phase``. Its figures: vignettes/reference/intervals.md.
"""

import multiprocessing
import warnings
import zlib
from functools import cache

import numpy as np
import pandas as pd

import bigsframe as bf

CLUSTERS, STRATA = 400, 20


@cache
def population():
    """Clusters of 5 to 11. The mean is large beside the spread, as heights and ages are."""
    rng = np.random.default_rng(0)
    psu = np.repeat(range(CLUSTERS), rng.integers(5, 12, CLUSTERS))
    screen = rng.random(len(psu)) < 0.3
    y = 50 + 5 * screen + rng.normal(0, 4, len(psu)) + rng.normal(0, 2, CLUSTERS)[psu]
    people = pd.DataFrame({"id": range(len(psu)), "psu": psu, "h": psu % STRATA, "screen": screen})
    return people.assign(y=y, later=y + rng.normal(1, 2, len(psu)))


def _with_second_phase(rows, rng):
    """Half of those who screen positive, and a quarter of the others."""
    place = pd.Series(rng.random(len(rows)), rows.index).groupby(rows["screen"]).rank(pct=True)
    return rows.assign(taken=place <= np.where(rows["screen"], 0.5, 0.25))


def _clusters(rng):
    rows = population()[population()["psu"].isin(rng.choice(CLUSTERS, 40, replace=False))]
    return bf.svydesign(_with_second_phase(rows, rng), ids="psu", fpc=CLUSTERS)


def _strata(rng):
    rows = population().groupby("h").sample(15, random_state=rng)
    sizes = population()["h"].value_counts().to_dict()
    return bf.svydesign(_with_second_phase(rows, rng), strata="h", fpc=sizes)


def _clusters_in_strata(rng):
    drawn = population().drop_duplicates("psu").groupby("h").sample(3, random_state=rng)["psu"]
    rows = _with_second_phase(population()[population()["psu"].isin(drawn)], rng)
    return bf.svydesign(rows, ids="psu", strata="h", fpc=dict.fromkeys(range(STRATA), 20))


def _stacked(design, rng):
    return bf.stack({"a": design, "b": design.assign(y=lambda rows: rows["later"])})


FIRST_PHASES = {"clusters": _clusters, "strata": _strata, "clusters in strata": _clusters_in_strata}
FORMS = {
    "linearised": lambda design, rng: design,
    "jackknife": lambda design, rng: bf.as_svrepdesign(design, "jackknife"),
    "bootstrap": lambda design, rng: bf.as_svrepdesign(design, replicates=100, seed=rng),
    "two waves stacked": _stacked,
}


def measure(first, form, samples):
    """The percentage negative, the mean variance estimate over the variance, and the coverage."""
    rng, found = np.random.default_rng(zlib.crc32(first.encode())), []
    truth = population()["y"].sum() + population()["later"].sum() * (FORMS[form] is _stacked)
    with warnings.catch_warnings():
        warnings.simplefilter("error", bf.BigsWarning)
        for own in rng.spawn(samples):
            design = bf.twophase(FIRST_PHASES[first](own), "taken", strata="screen")
            total = bf.svytotal("y", FORMS[form](design, own))
            lower, upper = np.ravel(total.confint())
            found.append([total.estimate, total.variance_estimate, lower <= truth <= upper])
    estimates, variances, covers = np.transpose(found)
    ratio = variances.mean() / np.mean((estimates - truth) ** 2)
    return 100 * np.mean(variances < 0), ratio, 100 * covers.mean()


def main(samples=2000):
    cases = [(first, form, samples) for first in FIRST_PHASES for form in FORMS]
    print("| first phase | variance | negative, % | estimate over variance | covers, % |")
    print("| --- | --- | --: | --: | --: |")
    with multiprocessing.Pool() as workers:
        for case, found in zip(cases, workers.starmap(measure, cases, 1), strict=True):
            print("| {} | {} | {:.0f} | {:.2f} | {:.1f} |".format(*case[:2], *found))


if __name__ == "__main__":
    main()
