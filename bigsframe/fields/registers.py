"""Tracing a sample's ancestry through a register of links, where the register is kept."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bigsframe.errors import BigsError, check_flag, first_few, nearest, warn
from bigsframe.graph.knowledge import read_sampled
from bigsframe.tables.frames import as_pandas, blank, conventional, fold_name, tidy, unused_name
from bigsframe.tables.ids import encode
from bigsframe.tables.lookalikes import find_lookalikes
from bigsframe.tables.table import Table, own, refuse_repeats, row_columns
from bigsframe.tables.values import Column


def trace_links(
    links: Any, sample: Any, *, unit: str = "unit", motif: str = "motif", degrees: bool = True
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fetch what a sample needs from a whole register, which may be larger than memory.

    Three queries run in the register's own engine: the sampled units' motifs, all the links of
    those motifs, and the degrees of the units at their other ends. Only their results come back.

    Parameters
    ----------
    links : any frame that narwhals reads
        Lazy or eager: pandas, Polars, Arrow, DuckDB, Dask, PySpark or Ibis. A repeated link counts
        once, and a null id is an error.
    sample : list of unit ids, or DataFrame
        A units table keeps its other columns, and may list more units with a ``sampled`` flag.
    unit, motif : str
        The id columns, one each.
    degrees : bool
        With False the third query is skipped. Only PIDA and a few others need it.

    Returns
    -------
    edges, units : DataFrame
        For ``edges.big(units, ...)``: the observed motifs' links, and the sampled units and their
        fellow ancestors, with ``sampled`` and ``degree``.

    Examples
    --------
    >>> import bigsframe as bf
    >>> edges, units = bf.trace_links(bf.datasets.four_units().edges, [1])
    >>> units.to_dict("list")
    {'unit': [1, 3, 4], 'sampled': [True, False, False], 'degree': [1, 5, 4]}
    """
    degrees, register = check_flag("degrees", degrees), _Register(links, unit, motif)
    table, drawn = _read_sample(sample, unit)
    table[unit] = register.as_ids(table[unit])
    seeds = table[unit][drawn]
    seen = register.motifs(seeds)
    if seen.empty:
        warn(
            f"None of the sampled units ({first_few(seeds)}) is in the register, so every estimate "
            f"will be 0. Check that the ids are written as in its column {unit!r}."
        )
    edges = register.fetch(register.among(motif, seen).unique()).sort_values(
        [motif, unit], ignore_index=True
    )
    ancestors = pd.Index(edges[unit].unique())
    _check_unmatched(pd.Index(seeds[~seeds.isin(ancestors)]), ancestors)
    listed = table[drawn | table[unit].isin(ancestors)]
    others = ancestors[~ancestors.isin(listed[unit])].sort_values()
    units = listed.set_index(unit)
    units = units.reindex(units.index.append(others).rename(unit) if len(others) else units.index)
    units["sampled"] = units.index.isin(seeds)
    if degrees:
        counts = register.degrees(pd.Series(ancestors))
        units["degree"] = counts.reindex(units.index, fill_value=0).astype(int)
    return edges, units.reset_index()


def _check_unmatched(linkless: pd.Index, ancestors: pd.Index) -> None:
    """A sampled unit may have no links; one that is only written differently must not count so."""
    if linkless.inferred_type != "string" or ancestors.empty:
        return
    padded = linkless[linkless != linkless.str.strip()]
    other_case = (
        linkless[linkless != linkless.str.upper()]
        if all(map(str.isupper, ancestors[:1000]))
        else padded
    )
    pair = find_lookalikes(ancestors.append(linkless), len(ancestors))
    if suspects := list(dict.fromkeys([*padded, *other_case, *(pair or ())[1:]])):
        warn(
            f"The sampled ids {first_few(suspects)} have no link in the register, and differ from "
            "its ids in spaces, case or form. If they are mistyped, estimates are too low."
        )


def _read_sample(sample: Any, unit: str) -> tuple[pd.DataFrame, pd.Series]:
    sample = (
        sample.to_pylist()
        if hasattr(sample, "to_pylist") and not hasattr(sample, "schema")
        else as_pandas(sample)
    )
    if not isinstance(sample, pd.DataFrame):
        if not pd.api.types.is_list_like(sample):
            raise BigsError(
                f"Expected sample to be unit ids or a units table; found {type(sample).__name__}."
            )
        sample = pd.DataFrame({unit: list(sample)})
        blanks = Column(sample[unit], "the sample", sample.index, by_position=True)
        blanks.require(~blank(blanks.values), "an id", "Remove the blanks.")
    frame = tidy(sample, "sample")
    (codes,), ids = encode(row_columns(frame, [unit], "sample"), trust_first=True)
    refuse_repeats(codes, ids, "sample")
    table, flag = Table("sample", ids, own(frame, [unit])), conventional(frame, "sampled", "sample")
    drawn = pd.Series(read_sampled(flag, table, table, len(table), False))
    if not drawn.any():
        raise BigsError("Expected at least one sampled unit; found none.")
    spare = [name for name in frame if fold_name(name) in ("sampled", "degree")]
    return table.to_frame().drop(columns=spare), drawn


class _Register:
    """The two id columns of a frame, in its own engine."""

    def __init__(self, links: Any, unit: str, motif: str) -> None:
        import narwhals as nw

        frame = nw.from_native(links, pass_through=True)
        if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
            raise BigsError(
                "Expected links to be a pandas, Polars, Arrow, DuckDB, Dask, PySpark or Ibis "
                f"frame; found {type(links).__name__}. Open a file as duckdb.read_parquet(path)."
            )
        self.unit, self.motif, self._types = unit, motif, frame.collect_schema()
        for name in (unit, motif):
            if not isinstance(name, str) or name not in self._types or unit == motif:
                raise BigsError(
                    f"Expected unit and motif to name two of the register's columns "
                    f"({first_few(self._types, 12)}); found {name!r}.{nearest(name, self._types)}"
                )
        # Older narwhals hands a bare name to DuckDB as SQL, unquoted.
        self._frame: Any = frame.lazy().select(nw.col(unit, motif))
        for name in (unit, motif):
            nulls = self._frame.filter(nw.col(name).is_null()).select(nw.len())
            if count := int(self.fetch(nulls).iloc[0, 0]):
                raise BigsError(
                    f"Expected an id in every row of the register; found {count:,} null (missing) "
                    f"in column {name!r}. Any might be a link of the sample: mend them, or filter "
                    "them out."
                )

    def as_ids(self, ids: pd.Series) -> pd.Series:
        """The sample's ids, if they are of the register's type."""
        import narwhals as nw

        dtype, found = self._types[self.unit], pd.api.types.infer_dtype(ids)
        wanted = {"integer", "floating"} if dtype.is_numeric() else {found}
        if dtype == nw.String or dtype == nw.Categorical or dtype == nw.Enum:
            wanted = {"string"}
        if dtype.is_temporal():
            wanted = {"date", "datetime", "datetime64"}
        if dtype.is_temporal() and found in wanted:
            ids, zone = pd.to_datetime(ids), getattr(dtype, "time_zone", None)
            if (ids.dt.tz is None) != (zone is None):
                found = f"{found} (time zone {ids.dt.tz})"
            elif zone is not None:
                ids = ids.dt.tz_convert(zone)
        if found not in wanted:
            raise BigsError(
                f"Expected the sample's ids to have the type of the register's column "
                f"{self.unit!r} ({dtype}); found {found} ids, such as {first_few(ids, 3)}, which "
                "would match nothing. Convert one of the two."
            )
        return ids

    def among(self, column: str, ids: pd.Series) -> Any:
        """The links that have one of some ids. A database is sent them as a table, to join."""
        import narwhals as nw

        engine, native = self._frame.implementation, self._frame.to_native()
        ids = ids.dt.date if self._types[column] == nw.Date else ids
        if ids.empty:
            return self._frame.filter(nw.col(column).is_null())
        keys = pd.DataFrame({column: ids.to_numpy()})
        if engine.is_duckdb():  # narwhals cannot put a table on a relation's own connection
            name = column.replace('"', '""')
            return nw.from_native(
                native.query("_links", f'from _links semi join keys using ("{name}")')
            )
        if engine.is_spark_like():
            sent = nw.from_native(native.sparkSession.createDataFrame(keys))
        elif engine.is_ibis():
            sent = nw.from_native(keys).lazy("ibis")
        else:
            return self._frame.filter(nw.col(column).is_in(ids.tolist()))
        return self._frame.join(sent, on=column, how="semi")

    def motifs(self, units: pd.Series) -> pd.Series:
        import narwhals as nw

        found = self.among(self.unit, units).select(nw.col(self.motif)).unique()
        return self.fetch(found)[self.motif]

    def degrees(self, units: pd.Series) -> pd.Series:
        import narwhals as nw

        name = unused_name("degree", [self.unit])
        counts = self.among(self.unit, units).unique().group_by(self.unit).agg(nw.len().alias(name))
        return self.fetch(counts).set_index(self.unit)[name]

    def fetch(self, query: Any) -> pd.DataFrame:
        options = {"engine": "streaming"} if query.implementation.is_polars() else {}
        found = as_pandas(query.collect(**options).to_native()).reset_index(drop=True)
        for name in found:
            if name in (self.unit, self.motif) and self._types[name].is_temporal():
                found[name] = pd.to_datetime(found[name])
        labels = found.select_dtypes("category")
        return found.astype({name: labels[name].cat.categories.dtype for name in labels})
