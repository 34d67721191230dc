"""Turning ids of any dtype into integer codes that agree across tables."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import silenced
from bigsframe.codes import representatives
from bigsframe.errors import BigsError, first_few, nearest
from bigsframe.tables.door import plain_column
from bigsframe.tables.frames import blank
from bigsframe.tables.layout import is_totals_label
from bigsframe.tables.lookalikes import check_ids
from bigsframe.tables.rounding import as_typed
from bigsframe.tables.values import Column, factorized


def canonical(column: Column) -> pd.Series:
    """Ids as 64-bit integers where they are whole numbers, and otherwise as they are."""
    values = column.values
    if isinstance(values.dtype, pd.CategoricalDtype):
        _refuse_blanks(column, values.isna().to_numpy())
        values = pd.Series(values.cat.categories.take(values.cat.codes.to_numpy()))
    if values.dtype.kind not in "iuf":
        if values.dtype != object and pd.api.types.is_string_dtype(values.dtype):
            return values
        values = values.astype(object)
        if pd.api.types.infer_dtype(values) == "string":
            return values
        values = _objects_as_numbers(values)
    _refuse_blanks(column, blank(values))
    if values.dtype.kind == "f":
        return _floats_as_integers(column, values)
    if values.dtype.kind == "u" and len(values) and values.max() >= 2**63:
        return pd.Series(values.tolist(), dtype=object)
    return values if values.dtype in (object, np.int64) else values.astype(np.int64)


def _objects_as_numbers(values: pd.Series) -> pd.Series:
    kind = pd.api.types.infer_dtype(values, skipna=False)
    if kind == "floating":
        return values.astype(float)
    if kind in ("integer", "decimal", "mixed-integer-float", "empty"):
        try:
            whole = values.to_numpy().astype(np.int64)
        except (OverflowError, ValueError, TypeError):
            return values
        if (whole.astype(object) == values.to_numpy()).all():
            return pd.Series(whole)
    return values


def _floats_as_integers(column: Column, values: pd.Series) -> pd.Series:
    numbers = as_typed(values)
    digits = 24 if values.dtype.itemsize == 4 else 53
    column.require(
        np.abs(numbers) < 2.0**digits,
        "ids that floats can hold exactly",
        f"Floats of 2^{digits} or more have lost their last digits: read the column again with "
        'dtype="Int64" or dtype=str.',
    )
    whole = numbers.astype(np.int64)
    return pd.Series(whole if (whole == numbers).all() else numbers)


def _refuse_blanks(column: Column, missing: Array) -> None:
    if missing.any():
        column.fail("an id in every row", "a blank (missing) id", missing, "Fill in those rows.")


def _stack(parts: list[pd.Series]) -> pd.Series:
    parts = [part for part in parts if len(part)] or parts[:1]
    if len({part.dtype for part in parts}) > 1:
        parts = [part.astype(object) for part in parts]
    return pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]


def _factorize(values: pd.Series) -> tuple[Array, pd.Index]:
    """Codes in order of first appearance; compact integers need no hashing."""
    if values.dtype == np.int64 and len(values):
        keys = values.to_numpy()
        low, span = int(keys.min()), int(keys.max()) - int(keys.min()) + 1
        if span <= 4 * len(keys):
            offsets = keys - low
            first = representatives(offsets, span)
            is_first = np.zeros(len(keys), bool)
            is_first[first[first >= 0]] = True
            first = np.flatnonzero(is_first)
            numbers = np.empty(span, np.int32 if span < 2**31 else np.int64)
            numbers[offsets[first]] = np.arange(len(first))
            return numbers[offsets].astype(np.intp), pd.Index(keys[first])
    serials = _serial_numbers(values)
    if serials is not None:
        codes, distinct = _factorize(serials)
        return codes, pd.Index(values.array.take(representatives(codes, len(distinct))))
    codes, labels = factorized(values)
    return codes, pd.Index(labels, dtype=labels.dtype, tupleize_cols=False)


def _serial_numbers(values: pd.Series) -> pd.Series | None:
    """Of text ids that have one form, as P00042 does. They are quicker to read than to hash."""
    if not len(values) or getattr(values.dtype, "storage", None) != "pyarrow":
        return None
    first = re.fullmatch(r"([A-Za-z_-]*)([0-9]{1,18})", str(values.iloc[0]))
    if first is None or not (values.str.len() == len(first[0])).all():
        return None
    if not values.str.fullmatch(first[1] + "[0-9]+", na=False).all():
        return None
    return values.str.slice(len(first[1])).astype("int64[pyarrow]").astype(np.int64)


def _encode_part(sources: Sequence[Column], trusted: int, otherwise: str) -> tuple[Array, pd.Index]:
    codes, labels = _factorize(_stack([canonical(source) for source in sources]))
    if labels.dtype.kind not in "if" and ((codes < 0).any() or blank(pd.Series(labels)).any()):
        for source in sources:
            _refuse_blanks(source, blank(source.values))
    places = " and ".join(source.place for source in sources)
    check_ids(labels, places, int(codes[:trusted].max(initial=-1)) + 1, otherwise)
    return codes, labels


def encode(
    *tables: Sequence[Column], trust_first: bool = False, otherwise: str = ""
) -> tuple[list[Array], pd.Index]:
    """Code the ids of several tables together, in order of first appearance.

    Each table gives the same number of id columns. With ``trust_first``, ids in the first table
    may look alike: it lists them as different on purpose.
    """
    lengths = [len(table[0].values) for table in tables]
    trusted = lengths[0] if trust_first else 0
    parts = [_encode_part(sources, trusted, otherwise) for sources in zip(*tables, strict=True)]
    names = [column.values.name for column in tables[0]]
    codes, labels = parts[0]
    for more, levels in parts[1:]:
        codes, labels = _factorize(pd.Series(codes * len(levels) + more))
    if len(parts) > 1:
        first = representatives(codes, len(labels))
        levels, places = [own for _, own in parts], [part[first] for part, _ in parts]
        labels = pd.MultiIndex(levels, places, verify_integrity=False)
    return np.split(codes, np.cumsum(lengths)[:-1]), labels.set_names(names)


def label_columns(labels: Any, place: str) -> list[Column]:
    """Columns from an index, or from a list of ids (tuples where an id has several parts)."""
    if not isinstance(labels, pd.Index):
        labels = pd.Index(list(labels), dtype=object)
    rows = pd.RangeIndex(len(labels))
    return [
        Column(plain_column(pd.Series(labels.get_level_values(k))), place, rows)
        for k in range(labels.nlevels)
    ]


def locate(
    wanted: Any, known: pd.Index, place: str, what: str, advice: str = "Correct or remove them."
) -> Array:
    """The position in ``known`` of each wanted id; an id that is not there is an error."""
    is_columns = isinstance(wanted, list) and bool(wanted) and isinstance(wanted[0], Column)
    columns = wanted if is_columns else label_columns(wanted, place)
    if not len(columns[0].values):
        return np.zeros(0, int)
    if len(columns) != known.nlevels:
        raise BigsError(
            f"Expected each label in {place} to have {known.nlevels} part(s), like "
            f"{first_few(known[:1])}; found {len(columns)}. Give one value per id column."
        )
    with silenced():  # the known ids have had their warnings, and any other is an error
        (_, codes), labels = encode(label_columns(known, what), columns, trust_first=True)
    strangers = labels[len(known) :]
    if len(strangers):
        if is_totals_label(strangers[-1]):
            advice = "If the last holds the table's totals, drop it."
        raise BigsError(
            f"Expected {place} to name only {what} ({first_few(known)}); found "
            f"{first_few(strangers)}." + nearest(strangers[0], known[:2000]) + f" {advice}"
        )
    return codes


def numbers_by_label(
    mapping: Any, known: pd.Index, place: str, what: str, advice: str = "Correct them."
) -> Array:
    """The number that a mapping or Series gives to each known label; all must have one."""
    if isinstance(mapping, pd.Series):
        keys, values = mapping.index, mapping.reset_index(drop=True)
    elif hasattr(mapping, "keys") and not isinstance(mapping, pd.DataFrame | type):
        keys = pd.Index(list(mapping.keys()), dtype=object)
        values = pd.Series(list(mapping.values()), dtype=object)
    else:
        raise BigsError(
            f"Expected {place} to be a mapping or Series with a number for each of {what} "
            f"({first_few(known)}); found {type(mapping).__name__}."
        )
    column = Column(values, place, keys)
    given = column.numbers()
    column.require(np.isfinite(given), "a finite number", "Fill it in.")
    positions = locate(keys, known, place, what, advice)
    times = np.bincount(positions, minlength=len(known))
    if (times != 1).any():
        found = "none" if (times == 0).any() else "several"
        wrong = known[times == 0] if (times == 0).any() else known[times > 1]
        raise BigsError(
            f"Expected one number in {place} for each of {what}; found {found} for "
            f"{first_few(wrong)}. Give each exactly one."
        )
    numbers = np.empty(len(known))
    numbers[positions] = given
    return numbers
