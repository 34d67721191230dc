"""From the arguments of ``svrepdesign`` to replicate weights and their scales."""

from __future__ import annotations

import re
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, by_row
from bigsframe.caveats import warn
from bigsframe.errors import (
    BigsError,
    VarianceWarning,
    check_name,
    check_number,
    first_few,
    one_or_several,
)
from bigsframe.graph.graph import Graph
from bigsframe.sampling.arguments.belonging import warn_of_strangers
from bigsframe.tables.door import SAS_ZERO, as_pandas
from bigsframe.tables.frames import column_names
from bigsframe.tables.values import Column


def read_replicates(graph: Graph, spec: Any, full: Array) -> Array:
    """Sampled units by replicates."""
    units, sampled = graph.units, cast(Array, graph.sampled)
    table = as_pandas(spec)
    if table is not spec:
        spec = table.to_numpy()  # it has no index to match by
    matrix = None
    if isinstance(spec, pd.DataFrame | np.ndarray):
        frame = _by_unit(graph, spec)
        columns = [
            Column(frame.iloc[:, k], f"column {name!r} of repweights", units.ids)
            for k, name in enumerate(frame)
        ]
    else:
        names = replicate_names(spec, units.columns)
        if isinstance(spec, str) and names != column_names(spec, units.columns):
            warn_of_strangers(spec, names)
        columns = [units.column(name) for name in names]
        matrix = units.rows_of(names)
    if len(columns) < 2:
        raise BigsError(
            f"Expected at least two replicate weights; found {len(columns)} among "
            f"{first_few(units.columns, 12)}. Give a list of column names."
        )
    if matrix is None:
        matrix = by_row([column.numbers() for column in columns])
    matrix = matrix if sampled.all() else matrix[sampled]
    with np.errstate(invalid="ignore"):
        means = np.ones(len(matrix)) @ matrix / len(matrix)
    if not np.isfinite(means).all():
        for column in columns:
            good = np.isfinite(column.numbers()) | ~sampled | (full == 0)
            column.require(good, "a finite replicate weight", "Fill it in.")
        matrix = np.where(np.isfinite(matrix), matrix, 0)
    revived = (np.abs(matrix[full[sampled] == 0]) > SAS_ZERO).any(axis=1)
    if revived.any():
        warn(
            f"The weight is zero but some replicate weights are not, for "
            f"{first_few(units.ids[sampled & (full == 0)][revived])}. Those rows are left out of "
            "every replicate too. To keep them there, give them a tiny positive weight.",
            VarianceWarning,
        )
    return matrix


def replicate_names(spec: Any, columns: pd.Index) -> list[Any]:
    """The columns that are listed, or that match a pattern; none if the weights come apart."""
    if isinstance(as_pandas(spec), pd.DataFrame | np.ndarray):
        return []
    names = [check_name("each of repweights", name) for name in column_names(spec, columns)]
    if names != [spec] or not isinstance(spec, str) or spec in columns:
        return names
    try:
        return [name for name in columns if re.search(spec, str(name))]
    except re.error as error:
        raise BigsError(f"Could not read repweights={spec!r} as a pattern: {error}.") from error


def _by_unit(graph: Graph, table: pd.DataFrame | Array) -> pd.DataFrame:
    """A row per unit: by id where the table's index holds ids, and otherwise by position."""
    ids, frame = graph.units.ids, pd.DataFrame(table)
    if graph.units.by_index and len(frame) > len(ids):  # the data had blank rows, which are gone
        kept = frame.index.isin(ids) | frame.notna().any(axis=1)
        frame = frame[kept] if frame.index[kept].equals(ids) else frame
    names = list(frame.index.names)
    if names != list(ids.names) and None not in names and set(names) <= set(graph.units.columns):
        return _by_columns(graph, frame)
    labelled = isinstance(table, pd.DataFrame) and not frame.index.equals(ids)
    if labelled and (graph.units.by_index or frame.index.names == ids.names):
        numbered = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
        if not numbered and frame.index.is_unique and ids.is_unique:
            return frame.reindex(ids).reset_index(drop=True)
        if not numbered or ids.isin(frame.index).all():
            raise BigsError(
                "Expected repweights to have the same index as the data; found one that could be "
                "matched by position or by index. Give both one index, or pass an array."
            )
    if len(frame) != len(graph.units.frame) or not graph.has_units_table:
        raise BigsError(
            f"Expected repweights to have a row per row of the units table "
            f"({len(graph.units.frame)}); found {len(frame)}. Put them in that table and name them."
        )
    return frame.reset_index(drop=True).reindex(range(len(ids)))


def _by_columns(graph: Graph, frame: pd.DataFrame) -> pd.DataFrame:
    """For a table whose index is named for some columns of the data."""
    columns = [graph.units.column(name).values for name in frame.index.names]
    keys = pd.MultiIndex.from_arrays(columns) if len(columns) > 1 else pd.Index(columns[0])
    if keys[: len(frame)].equals(frame.index) and len(frame) == len(graph.units.frame):
        return frame.reset_index(drop=True).reindex(range(len(keys)))
    lacking = cast(Array, graph.sampled) & ~keys.isin(frame.index)
    if lacking.any() or not frame.index.is_unique:
        found = f"none for {first_few(keys[lacking])}" if lacking.any() else "some twice"
        raise BigsError(
            f"Expected one row of repweights for each {first_few(frame.index.names)} of the data, "
            f"as its index is named for that; found {found}. Correct the index or, to match rows "
            "by position, pass repweights.to_numpy()."
        )
    return frame.reindex(keys).reset_index(drop=True)


def read_scales(kind: str, count: int, scale: Any, rscales: Any, rho: Any) -> Array:
    if (rho is not None) != (kind == "Fay"):
        raise BigsError(f'Expected rho with type="Fay" and only then; found rho={rho} for {kind}.')
    if rscales is None and (kind == "JKn" or (kind == "other" and scale is None)):
        needed = "rscales or scale" if kind == "other" else "rscales"
        raise BigsError(
            f"Expected {needed} for type={kind!r}; found none. "
            "Take them from the survey's documentation."
        )
    kept = 1 if not rho else 1 - check_number("rho", rho, 0, 1)
    defaults = {
        "bootstrap": 1 / (count - 1),
        "JK1": (count - 1) / count,
        "BRR": 1 / count,
        "ACS": 4 / count,
        "successive-difference": 4 / count,
        "Fay": 1 / (count * kept**2),
    }
    overall = defaults.get(kind, 1) if scale is None else check_number("scale", scale, 0)
    given = pd.Series(one_or_several(1.0 if rscales is None else rscales), dtype=object)
    each = Column(given, "rscales", given.index).numbers()
    if len(each) not in (1, count) or not (np.isfinite(each) & (each >= 0)).all():
        raise BigsError(
            f"Expected rscales to be 1 or {count} numbers, none negative; found {first_few(each)}."
        )
    return np.full(count, overall) * each
