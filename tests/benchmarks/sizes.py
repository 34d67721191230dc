"""Simulated jobs that are large in one way each. They are timed alone, within 4 GB."""

import resource
from functools import partial

import numpy as np
import pandas as pd

import bigsframe as bf
from tests.benchmarks import graphs


def _design(rows, domains=1, cells=1):
    rng = np.random.default_rng(0)
    sizes = {"h": 100, "domain": domains, "cell": cells}
    data = pd.DataFrame({name: rng.permutation(rows) % size for name, size in sizes.items()})
    data = data.assign(y=rng.gamma(2, 3, rows), w=rng.uniform(10, 90, rows))
    return bf.svydesign(data, strata="h", weights="w")


def _capped(work):
    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)
    return work, None


def poststratified(domains, cells):
    design, counts = _design(200_000, domains, cells), dict.fromkeys(range(cells), 1e7 / cells)
    return _capped(lambda: bf.svymean("y ~ domain", bf.poststratify(design, "cell", counts)).se)


def many_domains():
    design = _design(200_000, 20_000)
    return _capped(lambda: bf.svymean("y ~ domain", design).to_frame())


def bootstrap():
    design = _design(250_000)
    return _capped(lambda: bf.svymean("~y", bf.as_svrepdesign(design, replicates=500, seed=0)).se)


def ht_draws():
    edges, units, motifs = graphs.survey(motifs=30_000, frame=60_000, sample=3000)
    units["p"] = np.random.default_rng(0).lognormal(0, 1, len(units)) / 120_000
    draws = units.loc[units["sampled"], ["unit"]].assign(draw=range(3000))
    big = edges.big(units, motifs)
    return _capped(
        lambda: bf.svytotal("y", bf.svydesign(big, probs="p", draws=draws), weights="ht")
    )


def ht_many_strata():
    edges, units, motifs = graphs.survey(motifs=30_000, frame=60_000, sample=3000, strata=100)
    design = partial(
        bf.svydesign, edges.big(units, motifs), strata="stratum", fpc=dict.fromkeys(range(100), 600)
    )
    return _capped(lambda: bf.svytotal("y", design(), weights="ht"))


def triangles():
    """A population of 10^5 nodes and 5 × 10^5 edges, most of them between near neighbours."""
    rng, size = np.random.default_rng(0), 10**5
    source = rng.integers(size, size=5 * size)
    links = pd.DataFrame(
        {"source": source, "target": (source + rng.geometric(0.05, 5 * size)) % size}
    )
    nodes = pd.DataFrame({"node": np.arange(size)})
    return _capped(partial(bf.snowball, links, nodes, waves=2, reach=0, population=True))
