"""Tracing a sample through a register in each engine, against plain sets."""

import datetime
import os
from collections import Counter

import dask
import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bigsframe as bf

RNG = np.random.default_rng(0)
LINKS = pd.DataFrame({"unit": RNG.integers(30, size=110), "motif": RNG.integers(50, size=110)})
LINKS = pd.concat([LINKS, LINKS[::3]], ignore_index=True)
SEEDS = [17, 3, 22, 31]  # the last has no links
IDS = {
    "int": int,
    "large int": lambda k: 2**60 + k,
    "text": lambda k: f"o'{k:03}",
    "date": lambda k: datetime.date(2020, 1, 1) + datetime.timedelta(k),
    "timestamp": lambda k: datetime.date(2021, 1, 1) + datetime.timedelta(k),
    "category": lambda k: f"c{k}",
}


def parquet(frame, folder):
    frame.to_parquet(folder / "links.parquet")
    return str(folder / "links.parquet")


ENGINES = {
    "pandas": lambda frame, _: frame,
    "polars": lambda frame, _: pl.from_pandas(frame),
    "polars lazy": lambda frame, _: pl.from_pandas(frame).lazy(),
    "polars parquet": lambda frame, folder: pl.scan_parquet(parquet(frame, folder)),
    "arrow": lambda frame, _: pa.Table.from_pandas(frame),
    "duckdb": lambda frame, _: duckdb.from_arrow(pa.Table.from_pandas(frame)),
    "duckdb connection": lambda frame, _: duckdb.connect().from_df(frame),
    "duckdb parquet": lambda frame, folder: duckdb.read_parquet(parquet(frame, folder)),
    "dask": lambda frame, folder: dd.read_parquet(parquet(frame, folder)).repartition(
        npartitions=2
    ),
}


@pytest.fixture(params=["pandas", "polars lazy", "arrow", "duckdb connection", "dask"])
def register(request, tmp_path):
    with dask.config.set(scheduler="synchronous"):
        yield lambda frame: ENGINES[request.param](frame, tmp_path)


def plain(column):
    return (column.dt.date if column.dtype.kind == "M" else column).tolist()


def check(traced, links, seeds):
    edges, units = traced
    pairs = set(zip(plain(links["unit"]), plain(links["motif"]), strict=True))
    seen = {motif for unit, motif in pairs if unit in seeds}
    kept = sorted(pair for pair in pairs if pair[1] in seen)
    assert sorted(zip(plain(edges["unit"]), plain(edges["motif"]), strict=True)) == kept
    degree = Counter(unit for unit, _ in pairs)
    expected = [(u, u in seeds, degree[u]) for u in sorted({*seeds, *(u for u, _ in kept)})]
    rows = zip(plain(units["unit"]), units["sampled"], units["degree"], strict=True)
    assert sorted(rows) == expected


def typed(kind):
    links, dtype = LINKS.map(IDS[kind]), {"category": "category", "timestamp": "M8[ns]"}.get(kind)
    return links.astype(dtype) if dtype else links, [*map(IDS[kind], SEEDS)]


@pytest.mark.parametrize("kind", IDS)
@pytest.mark.parametrize("register", ENGINES, indirect=True)
def test_ancestry_and_degrees_with_repeated_links(register, kind):
    links, seeds = typed(kind)
    check(bf.trace_links(register(links.assign(row=links.index)), seeds), links, seeds)


def test_a_units_table_gives_the_estimates_of_the_observed_population(register):
    frame = pd.DataFrame({"unit": range(32), "h": np.arange(32) % 2})
    seeds, sizes = [*SEEDS, 8], {0: 16, 1: 16}
    observed = LINKS.drop_duplicates().big(frame, population=True).observe(seeds)
    edges, units = bf.trace_links(register(LINKS), frame.assign(sampled=frame["unit"].isin(seeds)))
    check((edges, units), LINKS, seeds)
    assert (units["h"] == units["unit"] % 2).all()
    designs = [bf.svydesign(big, strata="h", fpc=sizes) for big in (edges.big(units), observed)]
    for weights in ("multiplicity", "pida", "ht"):
        ours, theirs = (bf.svytotal("~motif", design, weights=weights) for design in designs)
        assert (ours.estimate, ours.se) == pytest.approx((theirs.estimate, theirs.se), rel=1e-12)


def test_other_column_names_and_no_degrees(register):
    names = {"unit": "the clinic", "motif": "select"}
    edges, units = bf.trace_links(
        register(LINKS.rename(columns=names)), SEEDS, degrees=False, **names
    )
    full = [table.rename(columns=names) for table in bf.trace_links(LINKS, SEEDS)]
    assert edges.to_dict("list") == full[0].to_dict("list")
    assert units.to_dict("list") == full[1].drop(columns="degree").to_dict("list")


@pytest.mark.parametrize(("column", "kind"), [("unit", "int"), ("motif", "text")])
def test_a_null_id_is_an_error(register, column, kind):
    links, seeds = typed(kind)
    links[column] = links[column].mask(links.index < 2)
    with pytest.raises(bf.BigsError, match=f"2 null .* column '{column}'"):
        bf.trace_links(register(links), seeds)


@pytest.mark.parametrize(
    ("held", "given"), [("int", "text"), ("text", "int"), ("timestamp", "int")]
)
def test_ids_of_another_type_are_an_error(register, held, given):
    with pytest.raises(bf.BigsError, match="type of the register's column 'unit'"):
        bf.trace_links(register(typed(held)[0]), typed(given)[1])


@pytest.mark.parametrize("kind", ["int", "category"])
def test_a_register_with_no_sampled_unit_warns(register, kind):
    links, seeds = typed(kind)[0], [IDS[kind](98), IDS[kind](99)]
    with pytest.warns(bf.BigsWarning, match="None of the sampled units"):
        traced = bf.trace_links(register(links), seeds)
    check(traced, links, seeds)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"links": "links.parquet"}, "read_parquet"),
        ({"unit": "units"}, "found 'units'"),
        ({"motif": "unit"}, "two of the register's columns"),
        ({"sample": 3}, "unit ids or a units table"),
        ({"sample": [3, None]}, "blanks"),
        ({"sample": [3, 3]}, "sample"),
        ({"sample": []}, "sample"),
        ({"sample": pd.DataFrame({"unit": [3], "sampled": [False]})}, "sampled"),
    ],
)
def test_errors_name_the_cause(changes, message):
    with pytest.raises(bf.BigsError, match=message):
        bf.trace_links(**{"links": LINKS, "sample": SEEDS} | changes)


@pytest.mark.skipif(os.environ.get("BIGSFRAME_SPARK") != "1", reason="set BIGSFRAME_SPARK=1")
@pytest.mark.filterwarnings("ignore:::pyspark", "ignore::ResourceWarning")
def test_a_local_spark_session():
    from pyspark.sql import SparkSession

    spark = (
        SparkSession.builder.master("local[1]")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.ui.enabled", "false")
        .config("spark.sql.shuffle.partitions", "1")
        .getOrCreate()
    )
    try:
        for links, seeds in map(typed, ["int", "text", "date"]):
            frame = spark.createDataFrame(links.to_numpy().tolist(), list(links))
            check(bf.trace_links(frame, seeds), links, seeds)
        with pytest.raises(bf.BigsError, match="1 null"):
            bf.trace_links(spark.createDataFrame([(1, 1), (None, 2)], ["unit", "motif"]), [1])
    finally:
        spark.stop()
