"""Values that a caller gives for the rows of a table, put in the order of those rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.errors import BigsError, first_few
from bigsframe.tables.table import Table


def by_row_of(table: Table, given: Any, what: str) -> pd.Series:
    """From a scalar, a function of the table, a Series by id, or a value for each row in turn."""
    if callable(given):
        given = called_on(table, given)
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if pd.api.types.is_scalar(given):
        return pd.Series(given, pd.RangeIndex(len(table)))
    if isinstance(given, pd.Series):
        return _by_id(table, given, what).reset_index(drop=True)
    is_ordered = hasattr(given, "__len__") and not isinstance(given, set | frozenset | pd.DataFrame)
    if not is_ordered or getattr(given, "ndim", 1) != 1 or len(given) != len(table):
        size = f" of length {len(given):,}" if is_ordered and np.ndim(given) else ""
        raise BigsError(
            f"Expected {what} to be one value, a function of the table, a Series by id or "
            f"{len(table):,} values; found {type(given).__name__}{size}."
        )
    return pd.Series(given.to_pandas() if hasattr(given, "to_pandas") else given)


def _by_id(table: Table, given: pd.Series, what: str) -> pd.Series:
    ids, labels = table.ids, given.index
    if labels.equals(ids) and (table.by_index or labels.names == ids.names):
        return given
    advice = (
        f"Index it by {first_few(table.id_names) if table.id_names else 'the labels of the rows'}, "
        "or give a function of the table, as in lambda rows: rows.a / rows.b."
    )
    # Row numbers can look like ids, and would then put each value on another row.
    is_numbered = labels.names == [None] and not table.by_index
    if labels.names not in ([None] * ids.nlevels, ids.names) or is_numbered:
        found = "an index with no name" if labels.names == [None] else first_few(labels.names)
        unmatched = ids.difference(labels, sort=False) if labels.nlevels == ids.nlevels else ids
        lacking = f", which lacks {first_few(unmatched)}" if len(unmatched) else ""
        raise BigsError(f"Expected {what} to be indexed by id; found {found}{lacking}. {advice}")
    if not (labels.is_unique and ids.is_unique):
        repeated = (labels if ids.is_unique else ids).to_series().loc[lambda s: s.duplicated()]
        raise BigsError(
            f"Expected each id once, to match {what} by; found {first_few(repeated)} again. "
            + advice
        )
    lacking_ids, others = ids.difference(labels, sort=False), labels.difference(ids, sort=False)
    if len(lacking_ids) or len(others):
        faults = [f"no value for {first_few(lacking_ids)}"] if len(lacking_ids) else []
        faults += [f"{first_few(others)}, which no row has"] if len(others) else []
        raise BigsError(
            f"Expected {what} to have the ids of the rows; found {', and '.join(faults)}. {advice}"
        )
    return given.reindex(ids)


def called_on(table: Table, function: Callable[[pd.DataFrame], Any]) -> Any:
    """What a function says of the table. A Series is matched by label, as pandas would."""
    frame = table.to_frame()
    rows, given = frame.index, function(frame)
    if not isinstance(given, pd.Series) or given.index.names != [None]:
        return given
    if given.index.equals(rows):
        return given.array
    if given.index.equals(table.ids):
        # Those may be the caller's own labels. Other labels on the frame show which.
        again = function(table.to_frame().set_axis(rows + len(rows)))
        if again.index.equals(table.ids):
            return given
    if not (given.index.is_unique and given.index.isin(rows).all()):
        raise BigsError(
            "Expected the function to return a Series with the index of the frame that it is "
            f"given, or an array; found the labels {first_few(given.index)}."
        )
    is_whole = len(given) == len(rows)
    return (given if is_whole else given.astype(object)).reindex(rows).array
