"""The rows of several designs in one table, with each column meaning what it did in its own."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from bigsframe.caveats import warn
from bigsframe.formulas.operands import stored
from bigsframe.tables.values import categories, sort_order, whole_if_possible

_KINDS = {
    "string": "text",
    **dict.fromkeys(["integer", "floating", "mixed-integer-float", "boolean"], "numbers"),
    **dict.fromkeys(["date", "datetime", "datetime64"], "dates"),
    **dict.fromkeys(["timedelta", "timedelta64"], "durations"),
}


def one_table(frames: list[pd.DataFrame]) -> pd.DataFrame:
    frames = [frame.copy(deep=False) for frame in frames]
    names = list(dict.fromkeys(name for frame in frames for name in frame))
    for name in names:
        holders = [frame for frame in frames if name in frame]
        columns = _in_one_form(name, [frame[name] for frame in holders], len(holders) < len(frames))
        kinds = {column.dtype for column in columns if column.notna().any()}
        for frame, column in zip(holders, columns, strict=True):
            frame[name] = column.array
            if kinds and kinds != {column.dtype} and column.isna().all():
                del frame[name]  # a blank column has no say in the type
    filled = [frame for frame in frames if len(frame)] or frames[:1]
    return pd.concat(filled, ignore_index=True).reindex(columns=names)


def _in_one_form(name: Any, columns: list[pd.Series], has_gaps: bool) -> list[pd.Series]:
    """Left to itself, pandas would widen 0.1 to 0.100000001, and keep a date apart from itself."""
    kinds = dict.fromkeys(filter(None, map(_kind, columns)))
    if len(kinds) > 1:
        warn(
            f"The designs hold {name!r} as {' and as '.join(kinds)}, so its values in one match "
            "none in another. Before you use it, write it alike in each."
        )
    if any(isinstance(column.dtype, pd.CategoricalDtype) for column in columns):
        return _with_common_levels(name, columns)
    is_alike = len({(column.dtype, infer_dtype(column)) for column in columns}) == 1
    if not has_gaps and (is_alike or all(column.dtype.kind == "i" for column in columns)):
        return columns
    return list(map(_widened, columns))


def _kind(column: pd.Series) -> str | None:
    """In a warning's words. None is for a blank column, or one that is a mixture by itself."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(column.cat.categories)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return f"dates in {column.dt.tz}"
    return _KINDS.get(infer_dtype(column)) if column.notna().any() else None


def _widened(column: pd.Series) -> pd.Series:
    return stored(column) if column.dtype.kind in "iuf" or _kind(column) == "dates" else column


def _with_common_levels(name: Any, columns: list[pd.Series]) -> list[pd.Series]:
    """Declared categories stay categories, in their order, though some tables declare none."""
    coded = [categories(column).cat for column in columns]
    levels = [pd.Index(_widened(pd.Series(own.categories)), dtype=object) for own in coded]
    declared = [at for at, column in enumerate(columns) if column.dtype == "category"]
    fullest = max(declared, key=lambda at: len(levels[at]))
    whole = levels[fullest].append(levels).unique()
    places = [whole.get_indexer(own) for own in levels]
    has_all = len(whole) == len(levels[fullest])
    agree = all((np.diff(places[at]) > 0).all() for at in declared)
    is_ordered = any(coded[at].ordered for at in declared)
    if is_ordered and not (has_all and agree):
        warn(
            f"The designs order the levels of {name!r} differently, so it has lost its order. "
            "To keep one, give it the same categories in each."
        )
    labels = whole_if_possible(whole.infer_objects())
    dtype = pd.CategoricalDtype(labels, is_ordered and has_all and agree)
    common = [
        pd.Series(pd.Categorical.from_codes(np.append(place, -1)[own.codes], dtype=dtype))
        for place, own in zip(places, coded, strict=True)
    ]
    if (np.diff(sort_order(levels[fullest])) > 0).all() and not dtype.ordered:
        # Levels that were merely sorted stay sorted.
        return [column.cat.reorder_categories(labels[sort_order(labels)]) for column in common]
    return common
