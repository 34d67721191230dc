"""trace_links on 10^8 simulated links in Parquet: python -m tests.benchmarks.register folder"""

import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bigsframe as bf

LINKS, UNITS, MOTIFS, SAMPLE = 10**8, 5 * 10**6, 4 * 10**7, 2000


def by_hand(path, sample):
    import duckdb

    duckdb.register("drawn", pd.DataFrame({"unit": sample}))
    duckdb.sql(f"""
        create view links as from '{path}';
        create table seen as select distinct motif from links semi join drawn using (unit);
        create table edges as select distinct unit, motif from links semi join seen using (motif)
    """)
    degrees = (
        "select unit, count(distinct motif) from links semi join edges using (unit) group by 1"
    )
    return duckdb.sql("from edges").df(), duckdb.sql(degrees).df()


def in_duckdb(path, sample):
    import duckdb

    return bf.trace_links(duckdb.read_parquet(path), sample)


def in_polars(path, sample):
    import polars as pl

    return bf.trace_links(pl.scan_parquet(path), sample)


def write(path, _):
    import duckdb

    ids = f"(hash(i) % {UNITS})::bigint unit, (hash(i + {LINKS}) % {MOTIFS})::bigint motif"
    duckdb.sql(f"copy (select {ids} from range({LINKS}) t(i)) to '{path}'")
    return (), ()


if __name__ == "__main__":
    path = Path(sys.argv[1]) / "links.parquet"
    if len(sys.argv) == 2:
        for name in ["write"] * (not path.exists()) + ["by_hand", "in_duckdb", "in_polars"]:
            subprocess.check_call([sys.executable, "-m", __spec__.name, sys.argv[1], name])
    else:
        sample, start = np.random.default_rng(0).choice(UNITS, SAMPLE, False), time.perf_counter()
        edges, units = globals()[sys.argv[2]](str(path), sample)
        taken, peak = (
            time.perf_counter() - start,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        )
        print(f"{sys.argv[2]}: {taken:.1f} s, {peak / 1e3:.0f} MB, {len(edges):,} links")
