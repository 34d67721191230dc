"""Tracing a sample's ancestry through a register of links, where the register is kept."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bigsframe.caveats import warn
from bigsframe.errors import BigsError, check_flag, first_few
from bigsframe.fields.engines import open_register
from bigsframe.graph.knowledge import read_sampled
from bigsframe.tables.door import as_pandas
from bigsframe.tables.frames import blank, conventional, tidy, unused_name
from bigsframe.tables.ids import encode, label_columns
from bigsframe.tables.lookalikes import fold_name
from bigsframe.tables.table import Table, own, refuse_repeats, row_columns
from bigsframe.tables.values import Column, sort_order


def trace_links(
    links: Any, sample: Any, *, unit: str = "unit", motif: str = "motif", degrees: bool = True
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fetch what a sample needs from a whole register, which may be larger than memory.

    Three queries run in the register's own engine: the sampled units' motifs, all the links of
    those motifs, and the degrees of the units at their other ends. Only their results come back.

    Ids get the checks that :class:`SampleBIG` gives them. So the queries also fetch the ids that
    differ from those wanted only by case, spaces or leading zeros, and any such id is an error.
    Ids elsewhere in the register are checked only for blanks.

    Parameters
    ----------
    links : frame
        Lazy or eager: pandas, Polars, Arrow, DuckDB, Dask (with ``narwhals-dask``) or PySpark. A
        repeated link counts once, and a null id is an error.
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

    Raises
    ------
    BigsError
        If an id is blank, or the sample and the register write one in two ways.

    See Also
    --------
    SampleBIG : For tables that fit in memory.

    Examples
    --------
    >>> import bigsframe as bf
    >>> edges, units = bf.trace_links(bf.datasets.four_units().edges, [1])
    >>> units.to_dict("list")
    {'unit': [1, 3, 4], 'sampled': [True, False, False], 'degree': [1, 5, 4]}
    """
    degrees, register = check_flag("degrees", degrees), open_register(links, unit, motif)
    table, drawn = _read_sample(sample, unit)
    table[unit] = register.as_ids(table[unit])
    listed, seeds = pd.Index(table[unit]), table[unit][drawn]
    own = _exact(register.links("unit", seeds), "unit", seeds, listed, unit)
    if own.empty:
        warn(
            f"None of the sampled units ({first_few(seeds)}) is in the register, so every estimate "
            f"will be 0. Check that the ids are written as in its column {unit!r}."
        )
    seen = own["motif"].drop_duplicates()
    edges = _exact(register.links("motif", seen), "motif", seen, None, motif)
    ancestors = pd.Index(edges["unit"].unique())
    _require_clear(pd.Series(ancestors), listed, unit)
    edges = edges.iloc[sort_order(pd.MultiIndex.from_frame(edges[["motif", "unit"]]))]

    units = table[drawn | table[unit].isin(ancestors)].set_index(unit)
    others = ancestors[~ancestors.isin(units.index)]
    if len(others):
        units = units.reindex(units.index.append(others[sort_order(others)]).rename(unit))
    units["sampled"] = units.index.isin(seeds)
    if degrees:
        wanted = pd.Series(ancestors)
        counts = _exact(register.degrees(wanted), "unit", wanted, listed, unit)
        counts = counts.set_index("unit")["degree"].reindex(units.index, fill_value=0)
        units[unused_name("degree", [unit])] = counts.astype(int)
    return edges.set_axis([unit, motif], axis=1).reset_index(drop=True), units.reset_index()


def _exact(
    rows: pd.DataFrame, side: str, wanted: pd.Series, listed: pd.Index | None, name: str
) -> pd.DataFrame:
    """The rows that have the wanted ids. One that only looks like them is an error."""
    _require_clear(rows[side].drop_duplicates(), listed, name)
    return rows[rows[side].isin(wanted)]


def _require_clear(ids: pd.Series, listed: pd.Index | None, name: str) -> None:
    """The check of ids that tables get. Those that the sample lists may look alike on purpose."""
    found = [Column(ids.reset_index(drop=True), f"column {name!r} of the register", pd.Index(ids))]
    if listed is None:
        encode(found)
    else:
        encode(label_columns(listed, "the sample"), found, trust_first=True)


def _read_sample(sample: Any, unit: str) -> tuple[pd.DataFrame, pd.Series]:
    is_arrow_array = hasattr(sample, "to_pylist") and not hasattr(sample, "schema")
    sample = sample.to_pylist() if is_arrow_array else as_pandas(sample)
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
    return table.to_frame().drop(columns=[name for name in spare if name != unit]), drawn
