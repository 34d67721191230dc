"""Tidying a frame and finding its columns."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.errors import BigsError, first_few, nearest

_SEPARATORS = {";": '";"', "\t": '"\\t"', ",": '","', "|": '"|"'}
_OTHER_FRAMES = ("polars", "pyarrow", "narwhals", "duckdb", "dask", "pyspark", "ibis")


def blank(values: pd.Series) -> Array:
    """Where a column is missing, or holds only spaces."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        empty = np.append(blank(pd.Series(values.cat.categories)), True)
        return empty[values.cat.codes.to_numpy()]
    missing = values.isna().to_numpy(dtype=bool)
    if _holds_bytes(values):
        return missing | np.array([b.strip() == b"" for b in values.mask(missing, b"")], bool)
    if values.dtype == object or getattr(values.dtype, "storage", "") == "python":
        texts = map(str.strip, map(str, values.to_numpy()))
        return missing | ~np.fromiter(texts, bool, len(values))
    if pd.api.types.is_string_dtype(values.dtype):
        return missing | (values.str.strip() == "").to_numpy(dtype=bool, na_value=True)
    if pd.api.types.is_float_dtype(values.dtype) and not isinstance(values.dtype, np.dtype):
        return np.isnan(values.to_numpy(dtype=float, na_value=np.nan))
    return missing


def _holds_bytes(values: pd.Series) -> bool:
    if values.dtype == object:
        return pd.api.types.infer_dtype(values) == "bytes"
    return values.dtype.kind == "S" or values.dtype.type is bytes


def as_pandas(thing: Any) -> Any:
    """An eager Polars or Arrow table as a DataFrame; what is not a table, as it is."""
    if _library(thing) not in _OTHER_FRAMES:
        return thing
    import narwhals as nw

    frame = nw.from_native(thing, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise BigsError(
            f"Expected a table held in memory; found {_kind(thing)}. Collect a lazy frame first, "
            "or give a register of links to trace_links."
        )
    if not isinstance(frame, nw.DataFrame):
        return thing
    if frame.implementation.is_pyarrow():
        return _with_signed_codes(frame.to_native()).to_pandas()
    try:
        return frame.to_pandas()
    except ImportError:  # Polars converts through pyarrow
        return pd.DataFrame(frame.to_dict(as_series=False))


def _with_signed_codes(table: Any) -> Any:
    """DuckDB and Polars give categories unsigned codes, which older pyarrow cannot convert."""
    import pyarrow as pa

    for place, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):
            signed = pa.dictionary(pa.int32(), field.type.value_type, field.type.ordered)
            table = table.set_column(place, field.with_type(signed), table[place].cast(signed))
    return table


def _library(thing: Any) -> str:
    return type(thing).__module__.partition(".")[0].strip("_")


def _kind(thing: Any) -> str:
    library = _library(thing)
    return type(thing).__name__ + f" from {library}" * (library not in ("builtins", "pandas"))


def not_a_table(thing: Any) -> str:
    return f"{_kind(thing)}. Make one with pd.DataFrame(...) or a reader."


def tidy(
    frame: Any, table: str, *, has_ids: bool = True, keep_blank_rows: bool = False
) -> pd.DataFrame:
    """A view of a frame with named index levels as columns, less blank rows and spare columns.

    The result shares memory with the user's frame: copy whatever is kept.
    """
    if not isinstance(frame := as_pandas(frame), pd.DataFrame):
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
    view = pd.DataFrame(
        {
            name: pd.Series(values.array, dtype=values.dtype, copy=False)
            for name, values in columns.items()
        },
        index=pd.RangeIndex(len(frame)),
        copy=False,
    )
    if keep_blank_rows or (not has_ids and len(view.columns) == 1):
        return view  # a blank in the only column is a missing value, not a spare row
    empty = _blank_rows(view)
    return view.drop(index=empty) if len(empty) else view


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


def fold_name(name: Any) -> str:
    return str(name).replace("\ufeff", "").strip().casefold()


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
    """The column of that name, or an error that looks for the cause."""
    if isinstance(name, Hashable) and name in frame.columns:
        return name
    if not isinstance(name, Hashable):
        raise BigsError(
            f"Expected the name of a column of the {table} table; found a {type(name).__name__}. "
            "Put the values in that table, and give the column's name."
        )
    raise BigsError(
        f"Expected a column {name!r:.80} in the {table} table; found "
        f"{first_few(frame.columns, 12)}." + (hint or _why_absent(frame, name))
    )


def _why_absent(frame: pd.DataFrame, name: Any) -> str:
    if isinstance(name, float | bool):
        return " Put the value in a column, and give that column's name."
    wanted = fold_name(name)
    for separator, shown in _SEPARATORS.items():
        lines = [column for column in frame if separator in str(column)]
        parts = {fold_name(p).strip('"') for line in lines for p in str(line).split(separator)}
        if lines and (len(frame.columns) == 1 or wanted in parts):
            return (
                " One column holds whole lines, so the file was read with the wrong separator: "
                f"read it again with sep={shown}."
            )
    for row, cells in enumerate(frame.head(10).to_numpy(dtype=object)):
        words = (word for cell in cells for word in re.split("[;,\t|]", str(cell)))
        is_text = all(isinstance(cell, str) for cell in cells[pd.notna(cells)])
        if is_text and wanted in map(fold_name, words):
            return (
                f" That name appears in data row {row + 1}, so a title row was read as the header: "
                "read the file again with skiprows= or header= set to skip the title."
            )
    if re.fullmatch(r"\w+\(.*\)|.* \+ .*", str(name)):
        return f" If that is a formula, it needs its tilde: {'~' + name!r}."
    # Under a short title, read_csv moves all but the last columns into an unnamed index.
    return nearest(name, frame.columns) or (
        " Name one of these, or add the column. If they are not the file's column names, a title "
        "row was read as the header: skip it with skiprows=."
    )


def as_list(names: Any) -> list[Any]:
    """One column name, or several, as a list."""
    return list(names) if isinstance(names, list | tuple | pd.Index) else [names]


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
