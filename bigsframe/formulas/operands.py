"""One form for each kind of value, however it was stored.

Numbers are 64-bit floats, flags pandas' nullable ``boolean``, text its nullable ``string``, and
dates timestamps. Ordered labels and intervals stay categorical, and whole numbers too large for a
float stay Python's.
"""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.errors import BigsError, first_few, plain
from bigsframe.tables.frames import blank
from bigsframe.tables.rounding import as_typed
from bigsframe.tables.values import Column, as_numbers

TEXT = pd.StringDtype("python")
_EXACT = 2**53


def stored(values: pd.Series) -> pd.Series:
    """A column of a table, in which blank text is missing."""
    return _column(values, blanks=True)


def normal(value: Any) -> Any:
    """A column or a single value in its one form; anything else as it is."""
    if isinstance(value, pd.Series):
        return _column(value, blanks=False)
    if isinstance(value, bytes):
        return _text(value)
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value)
    return pd.Timedelta(value) if isinstance(value, np.timedelta64) else plain(value)


def _column(values: pd.Series, blanks: bool) -> pd.Series:
    dtype = values.dtype
    if dtype in (np.float64, "boolean") or dtype.kind in "mM":
        return values
    if isinstance(dtype, pd.CategoricalDtype):
        return _categorical(values)
    if isinstance(dtype, pd.IntervalDtype):
        return values.astype(pd.CategoricalDtype(ordered=True))
    if dtype.kind == "b":
        return values.astype("boolean")
    if dtype.kind == "f":
        return pd.Series(as_typed(values), values.index)
    if dtype.kind in "iu":
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        if not (np.abs(numbers) >= _EXACT).any():
            return pd.Series(numbers, values.index)
    if isinstance(dtype, pd.PeriodDtype):
        return values
    codes, distinct = pd.factorize(values)
    return _take(_objects(pd.Series(distinct).astype(object), blanks), codes, values.index)


def _take(distinct: pd.Series, codes: Array, index: pd.Index) -> pd.Series:
    return pd.Series(distinct.array.take(codes, allow_fill=True), index, dtype=distinct.dtype)


def _objects(values: pd.Series, blanks: bool) -> pd.Series:
    values = values.mask(blank(values), None) if blanks else values
    if not blanks and pd.api.types.infer_dtype(values) == "string":
        return as_text(values)
    held = pd.api.types.infer_dtype(values.dropna().to_numpy())
    if held == "boolean":
        return values.astype("boolean")
    if held == "integer" and max(map(abs, values.dropna())) >= _EXACT:
        return values
    if held in ("date", "datetime", "datetime64"):
        return pd.to_datetime(values)
    if held in ("timedelta", "timedelta64"):
        return pd.to_timedelta(values)
    if held == "time":  # as the time since midnight
        return pd.to_timedelta(values.map(str, na_action="ignore"))
    if held == "interval":
        return values.astype(pd.CategoricalDtype(ordered=True))
    numbers = as_numbers(values)
    return as_text(values) if numbers is None else pd.Series(numbers)


def _categorical(values: pd.Series) -> pd.Series:
    levels, codes = values.cat.categories, values.cat.codes.to_numpy()
    if isinstance(levels, pd.IntervalIndex):
        return values
    labels = stored(pd.Series(levels))
    if values.cat.ordered and labels.dtype == TEXT:
        order = pd.CategoricalDtype(pd.Index(labels.dropna().unique(), dtype=object), ordered=True)
        labels = labels.astype(object).astype(order)
    return _take(labels, codes, values.index)


def as_text(values: pd.Series) -> pd.Series:
    """Each value as it is written; a whole number has no decimals, whatever its type."""
    codes, distinct = pd.factorize(values)
    return _take(pd.Series(list(map(_text, distinct)), dtype=TEXT), codes, values.index)


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError as error:
            raise BigsError(
                f"Expected bytes in UTF-8; found {value!r:.40}. Read the file again with encoding=."
            ) from error
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    is_day = isinstance(value, pd.Timestamp) and value == value.normalize()
    return str(value.date() if is_day else value)


def kind(value: Any) -> str:
    """What a normal value is, in the words of an error message."""
    if not isinstance(value, pd.Series):
        kinds: dict[str, Any] = {
            "text": str,
            "numbers": int | float,
            "dates": pd.Timestamp,
            "durations": datetime.timedelta,
            "intervals": pd.Interval,
        }
        return next((name for name, held in kinds.items() if isinstance(value, held)), "objects")
    if isinstance(value.dtype, pd.CategoricalDtype):
        return "intervals" if isinstance(value.cat.categories, pd.IntervalIndex) else "text"
    if isinstance(value.dtype, pd.PeriodDtype):
        return "periods"
    others = {"M": "dates", "m": "durations"}
    return "text" if value.dtype == TEXT else others.get(value.dtype.kind, "numbers")


def positions_among(levels: pd.Index, values: pd.Series) -> Array:
    """Matched as Python would match them, whatever their types; -1 for none."""
    return pd.Index(levels, dtype=object).get_indexer(pd.Index(values, dtype=object))


def read_like(column: Column, example: pd.Series) -> pd.Series:
    """New values of a variable, with the order or the time zone of those in an earlier table."""
    values = stored(column.values)
    if values.isna().all() or (kind(example) == "numbers" and kind(values) in ("numbers", "text")):
        return column.values  # numbers held as text have an error of their own
    column.require(
        values.isna().to_numpy() | (kind(values) == kind(example)),
        f"{kind(example)}, as the model had",
        "Convert them, as with pd.to_datetime or pd.to_numeric.",
    )
    if kind(example) == "dates" and example.dt.tz is not None and values.dt.tz is not None:
        return values.dt.tz_convert(example.dt.tz)
    if not isinstance(example.dtype, pd.CategoricalDtype):
        return as_text(values) if kind(values) == "text" else values
    levels = example.cat.categories
    codes = positions_among(levels, values)
    is_known = (codes >= 0) | values.isna().to_numpy()
    column.require(is_known, f"the levels {first_few(levels)}", "Correct it.")
    return pd.Series(pd.Categorical.from_codes(codes, dtype=example.dtype))


def missing(*values: Any) -> Array | np.bool_:
    """The rows in which any of some columns, or lists of them, has no value."""
    gaps: Any = np.False_
    for value in values:
        if isinstance(value, list | tuple):
            gaps = gaps | missing(*value)
        elif isinstance(value, pd.Series):
            gaps = gaps | value.isna().to_numpy()
    return gaps


def for_numpy(value: Any) -> Any:
    """A value that any function takes. The caller restores what was missing from flags."""
    if isinstance(value, list):
        return list(map(for_numpy, value))
    is_flags = isinstance(value, pd.Series) and value.dtype == "boolean"
    return value.fillna(False).astype(bool) if is_flags else value


def described(values: pd.Series) -> Column:
    """A column to point at in an error. Operands carry their place and ids as their name."""
    if isinstance(values.name, Provenance):
        return Column(values, values.name.place, values.name.ids[values.index])
    return Column(values, "part of the expression", values.index, by_position=True)


@dataclass(frozen=True, eq=False)
class Provenance:
    place: str
    ids: pd.Index
    levels: Sequence[Any] = ()  # that were declared, whether or not a row has them
