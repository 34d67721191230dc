"""Tidying a frame and finding its columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.errors import BigsError, check_name, first_few, is_hashable, nearest
from bigsframe.tables.door import as_pandas, kind_of, plain_column
from bigsframe.tables.layout import misread_file, warn_of_layout
from bigsframe.tables.lookalikes import fold_name


def blank(values: pd.Series) -> Array:
    """Where a column is missing, or holds only spaces."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        empty = np.append(blank(pd.Series(values.cat.categories)), True)
        return empty[values.cat.codes.to_numpy()]
    missing = values.isna().to_numpy(dtype=bool)
    if values.dtype == object or getattr(values.dtype, "storage", "") == "python":
        texts = map(str.strip, map(str, values.to_numpy()))
        return missing | ~np.fromiter(texts, bool, len(values))
    if pd.api.types.is_string_dtype(values.dtype) and values.dtype.kind != "S":
        return missing | (values.str.strip() == "").to_numpy(dtype=bool, na_value=True)
    return missing


def not_a_table(thing: Any) -> str:
    return f"{kind_of(thing)}. Make one with pd.DataFrame(...) or a reader."


def tidy(
    frame: Any,
    table: str,
    *,
    has_ids: bool = True,
    keep_blank_rows: bool = False,
    as_stored: Callable[[pd.Index], list[Any]] | None = None,
) -> pd.DataFrame:
    """A view of a frame with named index levels as columns, less blank rows and spare columns.

    The result shares memory with the user's frame: copy whatever is kept. ``as_stored`` picks
    columns of plain floats that are too many to look through, such as replicate weights.
    """
    frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame):
        raise BigsError(
            f"Expected the {table} table to be a pandas DataFrame, or an eager Polars or Arrow "
            f"table; found {not_a_table(frame)}"
        )
    if frame.columns.has_duplicates or frame.columns.nlevels > 1:
        raise BigsError(
            f"Expected each column of the {table} table to have one name of its own; found "
            f"{first_few(frame.columns[frame.columns.duplicated(keep=False)].unique())} repeated "
            f"and {frame.columns.nlevels} header row(s). Rename the columns."
        )
    levels = {
        name: pd.Series(frame.index.get_level_values(position), index=frame.index)
        for position, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    }
    columns = levels | {name: values for name, values in frame.items() if not _is_spare(values)}
    unread = {*as_stored(frame.columns)} if as_stored else set()
    for name, values in columns.items():
        is_unread = name in unread and values.dtype == np.float64
        columns[name] = (
            pd.Series(values.to_numpy(), copy=False) if is_unread else plain_column(values)
        )
    view = pd.DataFrame(columns, index=pd.RangeIndex(len(frame)), copy=False)
    if keep_blank_rows:
        return view
    if has_ids or len(view.columns) > 1:  # a blank in the only column is a missing value
        empty = _blank_rows(view)
        view = view.drop(index=empty) if len(empty) else view
    warn_of_layout(view, frame.index, table)
    return view


def _is_spare(values: pd.Series) -> bool:
    return str(values.name).startswith("Unnamed:") and bool(blank(values).all())


def _blank_rows(frame: pd.DataFrame) -> Array:
    if not len(frame.columns):
        return np.zeros(0, int)
    # Numbers first: one such column usually rules out every row at almost no cost.
    is_text = [not pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes]
    names = frame.columns[np.argsort(is_text, kind="stable")]
    rows = np.flatnonzero(blank(frame[names[0]]))
    for name in names[1:]:
        if not len(rows):
            break
        rows = rows[blank(frame[name].iloc[rows])]
    return rows


def conventional(frame: pd.DataFrame, name: str, table: str) -> Hashable | None:
    """The one column with a conventional name, in any case and with any stray spaces."""
    fits = [column for column in frame if fold_name(column) == name]
    if len(fits) > 1:
        raise BigsError(
            f"Expected one {name!r} column in the {table} table; found {first_few(fits)}. "
            "Drop or rename all but one."
        )
    return fits[0] if fits else None


def find(frame: pd.DataFrame, name: Any, table: str, hint: str = "") -> Hashable:
    """The column of that name, or an error that ends with the caller's ``hint``."""
    if is_hashable(name) and name in frame.columns:
        return name
    if not is_hashable(name):
        raise BigsError(
            f"Expected the name of a column of the {table} table; found a {type(name).__name__}. "
            "Put the values in that table, and give the column's name."
        )
    cause = misread_file(frame, name) or _slip(frame, name)
    raise BigsError(
        f"Expected a column {name!r:.80} in the {table} table; found "
        f"{first_few(frame.columns, 12)}.{cause + hint or ' Name one of these, or add the column.'}"
    )


def _slip(frame: pd.DataFrame, name: Any) -> str:
    if isinstance(name, float | bool):
        return " Put the value in a column, and give that column's name."
    if re.fullmatch(r"\w+\(.*\)|.* \+ .*", str(name)):
        return f" If that is a formula, it needs its tilde: {'~' + name!r}."
    return nearest(name, frame.columns)


def as_list(names: Any) -> list[Any]:
    """One column name, or several, as a list."""
    return list(names) if isinstance(names, list | tuple | pd.Index) else [names]


def id_names(argument: str, names: Any) -> list[Any]:
    """The one or more columns that make an id."""
    if not as_list(names):
        raise BigsError(f"Expected {argument}= to name at least one column; found none.")
    return [check_name(f"{argument}=", name) for name in as_list(names)]


def column_names(spec: Any, columns: pd.Index) -> list[Any]:
    """Names from ``"a"``, ``["a", "b"]`` or ``"~a + b"``. Nothing is evaluated."""
    if spec is None:
        return []
    if isinstance(spec, list | tuple):
        return [name for part in spec for name in column_names(part, columns)]
    if not isinstance(spec, str) or spec in columns or not spec.lstrip().startswith("~"):
        return [spec]
    body = spec.lstrip()[1:].strip()
    if body in ("0", "1"):
        return []
    if body in columns:
        return [body]
    parts = [part.strip() for part in re.findall(r"(?:`[^`]*`|[^+])+", body)]
    return [part if part in columns else _unwrapped(part) for part in parts]


def _unwrapped(name: str) -> str:
    """A name without its quotes, or the factor(...) that R users put round labels."""
    if match := re.fullmatch(r"(?:C|factor|as\.factor)\((.*)\)", name):
        name = match[1].strip()
    match = re.fullmatch(r"`(.*)`|Q\('(.*)'\)|Q\(\"(.*)\"\)", name)
    return match[cast(int, match.lastindex)] if match else name


def unused_name(name: str, taken: Any) -> str:
    """A name for a column of ours that does not hide one of the user's."""
    while name in taken:
        name += "_"
    return name
