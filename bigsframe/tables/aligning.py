"""Values that a caller gives for the rows of a table, put in the order of those rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from bigsframe.errors import BigsError, check_function, first_few, shape_of
from bigsframe.tables.table import Table


def by_row_of(table: Table, given: Any, what: str) -> pd.Series:
    """From a scalar, a function of the table, a Series by id, or a value for each row in turn."""
    if callable(given):
        # Labelled as the design's weights are, so that pandas aligns the two.
        labels = table.ids if table.by_index else table.ids.set_names([None] * table.ids.nlevels)
        given = _call(given, table.to_frame().set_axis(labels))
        if isinstance(given, pd.Series) and given.index.names == labels.names:
            given = given.rename_axis(table.ids.names)
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if pd.api.types.is_scalar(given):
        return pd.Series(given, pd.RangeIndex(len(table)))
    if isinstance(given, pd.Series):
        return _by_id(table, given, what).reset_index(drop=True)
    is_ordered = hasattr(given, "__len__") and not isinstance(given, set | frozenset | pd.DataFrame)
    if not is_ordered or getattr(given, "ndim", 1) != 1 or len(given) != len(table):
        size = f" of length {len(given):,}" if is_ordered and shape_of(given) != () else ""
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
    if is_ambiguous(labels, ids):
        raise BigsError(
            f"Expected {what} to be indexed by id; found the labels 0, 1, 2 and so on, which the "
            "rows have in another order. For values in the order of the design's rows, add "
            ".to_numpy(); to match by label, .reindex(data.index)."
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


def is_ambiguous(labels: pd.Index, ids: pd.Index) -> bool:
    """Whether some labels could be row numbers or ids, with different results."""
    is_numbered = labels.names == [None] and labels.equals(pd.RangeIndex(len(ids)))
    return is_numbered and ids.names == [None] and not labels.equals(ids) and ids.isin(labels).all()


def _call(function: Callable[[pd.DataFrame], Any], frame: pd.DataFrame) -> Any:
    is_expression = type(function).__module__.startswith("pandas")  # as pd.col("y") * 2 is
    if is_expression and not isinstance(function, type):
        return frame.assign(_found=function)["_found"]
    return check_function("the function of the table", function, frame)(frame)


def called_on(table: Table, function: Callable[[pd.DataFrame], Any]) -> Any:
    """What a function says of the table. A Series is matched by label, as pandas would."""
    frame = table.to_frame()
    rows, given = frame.index, _call(function, frame)
    if not isinstance(given, pd.Series) or given.index.names != [None]:
        return given
    if given.index.equals(rows):
        return given.array
    if given.index.equals(table.ids):
        # Those may be the caller's own labels. Other labels on the frame show which.
        again = _call(function, table.to_frame().set_axis(rows + len(rows)))
        if again.index.equals(table.ids):
            return given
    if not (given.index.is_unique and given.index.isin(rows).all()):
        raise BigsError(
            "Expected the function to return a Series with the index of the frame that it is "
            f"given, or an array; found the labels {first_few(given.index)}."
        )
    return given.astype(object).reindex(rows).array
