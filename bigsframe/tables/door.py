"""The one way in for tables: whichever library or file a column came from, it leaves in one form.

====================  ==========================================================================
what comes in         what the rest of the package sees
====================  ==========================================================================
whole numbers         exact integers; pandas' nullable ones if any is missing
other numbers         floats, in which every kind of missing value is one
text, or UTF-8 bytes  text
declared categories   a pandas categorical, with its order: a pandas one, an Enum, or an ordered
                      Arrow dictionary. Other libraries' categories have no order, and are text.
====================  ==========================================================================
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bigsframe.errors import BigsError

_OTHER_FRAMES = ("polars", "pyarrow", "narwhals", "duckdb", "dask", "pyspark", "ibis")
SAS_ZERO = 2.0**-260  # what pandas makes of a zero in a SAS transport file


def as_pandas(thing: Any) -> Any:
    """An eager Polars or Arrow table as a DataFrame; what is not a table, as it is."""
    if _library(thing) not in _OTHER_FRAMES:
        return thing
    import narwhals as nw

    thing = as_table(thing)
    frame = nw.from_native(thing, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise BigsError(
            f"Expected a table held in memory; found {kind_of(thing)}. Collect a lazy frame first, "
            "or give a register of links to trace_links."
        )
    if not isinstance(frame, nw.DataFrame):
        return thing
    table = frame.to_native()
    if frame.implementation.is_pyarrow():
        return _from_arrow_table(table)
    if not frame.implementation.is_polars():
        return frame.to_pandas()
    return _side_by_side(table.columns, list(map(_from_polars, table)), len(table))


def as_table(thing: Any) -> Any:
    """Arrow's batches and readers as its Table; anything else as it is."""
    if _library(thing) != "pyarrow":
        return thing
    import pyarrow as pa

    if isinstance(thing, pa.RecordBatch):
        return pa.Table.from_batches([thing])
    return thing.read_all() if hasattr(thing, "read_all") else thing


def _side_by_side(names: list[Any], columns: list[pd.Series], rows: int) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(rows), copy=False)
    return frame.set_axis(names, axis=1)  # a name may repeat, which is reported later


def _from_arrow_table(table: Any) -> pd.DataFrame:
    record = table.schema.pandas_metadata or {}  # a table made from pandas remembers its own
    described = record.get("columns", [])
    declared = {c["field_name"] for c in described if c["pandas_type"] == "categorical"}
    names = table.column_names
    columns = list(map(_from_arrow, table.columns, [name in declared for name in names]))
    frame = _side_by_side(names, columns, table.num_rows)
    levels = [name for name in record.get("index_columns", []) if name in names]
    if not levels:
        return frame
    given = {column["field_name"]: column["name"] for column in record["columns"]}
    return frame.set_index(levels).rename_axis([given[name] for name in levels])


def _from_arrow(column: Any, is_declared: bool = False) -> pd.Series:
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind):
        if not (kind.ordered or is_declared):
            return _from_arrow(column.cast(kind.value_type))
        # DuckDB and Polars give categories unsigned codes, which older pyarrow cannot convert.
        column = column.cast(pa.dictionary(pa.int32(), kind.value_type, kind.ordered))
    if pa.types.is_integer(kind) and column.null_count:
        return _integers(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    return column.to_pandas()


def _from_polars(column: Any) -> pd.Series:
    import polars as pl

    if column.dtype == pl.Enum:
        codes = column.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        levels = list(column.dtype.categories)
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True))
    if column.dtype == pl.Categorical:
        column = column.cast(pl.String)
    if column.dtype.is_integer() and "128" in str(column.dtype):
        return pd.Series(column.to_list(), dtype=object)
    if column.dtype.is_integer() and column.null_count():
        return _integers(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    try:
        return column.to_pandas()
    except ImportError:  # Polars converts through pyarrow
        return pd.Series(column.to_list())


def _integers(values: Any, is_missing: Any) -> pd.Series:
    """As floats, two ids of sixteen digits could become one."""
    return pd.Series(pd.arrays.IntegerArray(values, is_missing))


def plain_column(values: pd.Series) -> pd.Series:
    """A column in its one form, on the rows 0, 1, 2 and so on. It may share the user's memory."""
    dtype = values.dtype
    values = pd.Series(values.array, dtype=dtype, name=values.name, copy=False)
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow as pa

        column = pa.array(values.array)
        column = column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])
        return plain_column(_from_arrow(column).rename(values.name))
    if isinstance(dtype, pd.SparseDtype):
        return plain_column(values.sparse.to_dense())
    if isinstance(dtype, pd.CategoricalDtype):
        return _with_plain_levels(values)
    if dtype.kind == "f":
        return _plain_floats(values)
    if dtype.kind == "S":
        values = values.astype(object)
    return _plain_objects(values) if values.dtype == object else values


def _plain_floats(values: pd.Series) -> pd.Series:
    if not isinstance(values.dtype, np.dtype):  # a nullable column can hold NaN beside NA
        numbers = values.to_numpy(values.dtype.numpy_dtype, na_value=np.nan)
        numbers = _plain_floats(pd.Series(numbers)).to_numpy()
        return pd.Series(pd.arrays.FloatingArray(numbers, np.isnan(numbers)), name=values.name)
    if values.dtype != np.float64:
        return values
    is_zero = values.to_numpy() == SAS_ZERO
    return values.mask(is_zero, 0.0) if is_zero.any() else values


def _plain_objects(values: pd.Series) -> pd.Series:
    held = pd.api.types.infer_dtype(values)
    if held == "bytes":
        try:
            return values.map(bytes.decode, na_action="ignore").astype(object)
        except UnicodeDecodeError:  # binary ids stay as they are; as text, they are refused later
            return values
    if held in ("floating", "mixed-integer-float") and (values == SAS_ZERO).any():
        return values.mask(values == SAS_ZERO, 0.0)
    if held.startswith("mixed") or held == "unknown-array":
        from pandas.io.stata import StataMissingValue

        is_missing = np.array([isinstance(value, StataMissingValue) for value in values])
        if is_missing.any():
            return plain_column(values.mask(is_missing, np.nan).infer_objects())
    return values


def _with_plain_levels(values: pd.Series) -> pd.Series:
    levels = pd.Series(values.cat.categories)
    plain = plain_column(levels)
    if plain.dtype == levels.dtype and plain.equals(levels):
        return values
    renumber, distinct = pd.factorize(plain)  # a level may have become missing
    codes = np.append(renumber, -1)[values.cat.codes.to_numpy()]
    labels = pd.Categorical.from_codes(codes, distinct, values.cat.ordered)
    return pd.Series(labels, name=values.name)


def _library(thing: Any) -> str:
    return type(thing).__module__.partition(".")[0].strip("_")


def kind_of(thing: Any) -> str:
    name, library = type(thing).__name__, _library(thing)
    return name if library in ("builtins", "pandas") else f"{name} from {library}"
