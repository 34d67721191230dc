"""Operators on normal values. A missing operand gives a missing result, unless logic decides."""

from __future__ import annotations

import contextlib
import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import remark, warn
from bigsframe.errors import BigsError, check_option, first_few, nearest
from bigsframe.formulas.operands import (
    Provenance,
    as_text,
    described,
    for_numpy,
    kind,
    missing,
    normal,
    positions_among,
)
from bigsframe.tables.lookalikes import warn_of_lookalikes

_ORDERS = (operator.lt, operator.le, operator.gt, operator.ge)
_LARGEST_POWER = 1024


def truth(value: Any) -> Any:
    """An operand of and, or or not, in which the text "no" must not count as true."""
    if not isinstance(value, pd.Series):
        return bool(described(pd.Series([value])).flags()[0])
    if value.dtype == "boolean":
        return value
    unknown, flags = value.isna().to_numpy(), np.zeros(len(value), bool)
    flags[~unknown] = described(value[~unknown]).flags()
    return _flags(flags, unknown, value.index)


def _flags(holds: Array, unknown: Any, index: pd.Index) -> pd.Series:
    return pd.Series(pd.arrays.BooleanArray(holds, np.zeros(len(holds), bool) | unknown), index)


def both(*values: Any) -> Any:
    return reduce(operator.and_, map(truth, values))


def either(*values: Any) -> Any:
    return reduce(operator.or_, map(truth, values))


def negate(value: Any) -> Any:
    return truth(value) ^ True


def choose(test: Any, yes: Any, no: Any) -> Any:
    """Missing where the test is, or the branch that it takes."""
    test = truth(test)
    if not isinstance(test, pd.Series):
        return yes if test else no
    branches = [
        branch if isinstance(branch, pd.Series) else normal(pd.Series(branch, test.index))
        for branch in (yes, no)
    ]
    orders = [branch.dtype for branch in branches if branch.dtype == "category"]
    if branches[0].dtype != branches[1].dtype or orders:
        branches = [branch.astype(object) for branch in branches]
    chosen = branches[0].where(for_numpy(test), branches[1])
    if orders and chosen.dropna().isin(list(orders[0].categories)).all():
        chosen = chosen.astype(orders[0])  # the labels keep their order
    return normal(chosen).mask(test.isna())


def number(value: Any) -> Any:
    """An operand of arithmetic, in which a flag counts as 0 or 1."""
    if isinstance(value, pd.Series):
        is_other = kind(value) in ("text", "intervals") or value.dtype == "boolean"
        return pd.Series(described(value).numbers(), value.index) if is_other else value
    if kind(value) not in ("numbers", "dates", "durations"):
        raise BigsError(f"Expected numbers in arithmetic; found {value!r:.40}.")
    return value


def arithmetic(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    if operation is operator.add and kind(left) == kind(right) == "text":
        for side in (left, right):
            if isinstance(side, pd.Series) and not isinstance(left, str) | isinstance(right, str):
                described(side).variable()  # numbers held as text must not be joined up
        return _unordered(left) + _unordered(right)
    left, right = number(left), number(right)
    if operation is operator.pow and not isinstance(left, pd.Series):
        is_small = isinstance(right, int) and abs(left) + abs(right) <= _LARGEST_POWER
        left = left if is_small else np.float64(left)
    result = operation(left, right)
    return result.mask(missing(left, right) | result.isna()) if _is_column(result) else result


def _is_column(value: Any) -> bool:
    return isinstance(value, pd.Series)


def _unordered(value: Any) -> Any:
    return as_text(value) if _is_column(value) and value.dtype == "category" else value


def compare(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    if operation not in _ORDERS:
        _check_labels(left, [right])
        _check_labels(right, [left])
    else:
        _note_alphabet(left)
        _note_alphabet(right)
    return _compared(operation, left, right)


def _note_alphabet(column: Any) -> None:
    """An order can be lost on the way in, as that of DuckDB's ENUM is in Arrow."""
    source = getattr(column, "name", None)
    if not isinstance(source, Provenance) or kind(column) != "text":
        return
    if getattr(column.dtype, "ordered", False):
        return
    text = f"The labels in {source.place} have no declared order, and compare alphabetically."
    if column.dropna().head().astype(str).str.match(r"\d\d?[-/.]\d\d?[-/.]\d{4}").any():
        warn(f"{text} To compare them as dates, convert them with pd.to_datetime.")
    else:
        remark(text)


def _check_labels(column: Any, labels: list[Any]) -> None:
    """A label that no row has matches nothing, which would pass unseen."""
    source = getattr(column, "name", None)
    labels = [label for label in labels if isinstance(label, str)]
    if not (labels and isinstance(source, Provenance) and kind(column) == "text"):
        return
    levels = pd.Index([*column.dropna().unique(), *source.levels], dtype=object).unique()
    warn_of_lookalikes(levels, source.place)
    for label in (label for label in labels if label not in levels and len(levels)):
        text = f"No row has the label {label!r} in {source.place}."
        suggestion = nearest(label, levels[:2000])
        if suggestion:
            warn(text + suggestion)
        else:
            remark(text)


def _compared(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """A comparison. One that no values of these kinds could meet is an error."""
    columns = [side for side in (left, right) if _is_column(side)]
    for side in (left, right):
        if pd.api.types.is_scalar(side) and pd.isna(side):
            raise BigsError(
                f"Expected a value to compare with; found {side!r}, which nothing equals. Write "
                "x.isna() or x.notna()."
            )
    unknown = missing(left, right)
    if columns and unknown.all():  # an empty column has no kind
        return _flags(np.zeros(len(columns[0]), bool), True, columns[0].index)
    _refuse_span(left, right, operation in (operator.le, operator.gt))
    _refuse_span(right, left, operation in (operator.ge, operator.lt))
    left, right = _alike(left, right), _alike(right, left)
    if kind(left) != kind(right) and "periods" not in (kind(left), kind(right)):
        _refuse_kinds(left, right)
    if kind(left) in ("text", "intervals"):
        left, right = _ranks(left, right) if operation in _ORDERS else map(_plain, (left, right))
    holds = operation(for_numpy(left), for_numpy(right))
    if not columns:
        return bool(holds)
    return _flags(holds.to_numpy(dtype=bool, na_value=False), unknown, columns[0].index)


def _refuse_span(text: Any, column: Any, means_start: bool) -> None:
    """'2020' would stand for its first moment, which is right only in >= '2020' and < '2020'."""
    if means_start or not isinstance(text, str) or kind(column) not in ("dates", "periods"):
        return
    try:
        span = pd.Period(text)
    except ValueError:
        return
    first = pd.Period(span.start_time, column.dtype.freq if kind(column) == "periods" else "D")
    if span.end_time > first.end_time:
        raise BigsError(
            f"Expected a full date; found {text!r}, which is a span of them. Compare a part, as in "
            "day.dt.year == 2020, or give its ends with >= and <."
        )


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, pd.Interval) else _unordered(value)


def _alike(value: Any, other: Any) -> Any:
    """Text as the date, duration or interval that it is compared with; dates in one time zone."""
    wanted = kind(other)
    if wanted == "periods" and kind(value) not in ("text", "periods"):
        _refuse_kinds(other, value)
    if isinstance(value, str) and wanted == "intervals" and _is_column(other):
        return _interval(value, other.cat.categories)
    if isinstance(value, str) and wanted == "durations":
        return pd.Timedelta(value + (":00" if re.fullmatch(r"\d\d?:\d\d", value) else ""))
    if isinstance(value, str) and wanted == "periods":
        return pd.Period(value, other.dtype.freq)
    if wanted != "dates" or _is_column(value):
        return value
    if isinstance(value, str):
        value = _date(value)
    zone = other.dt.tz if _is_column(other) else None
    return value.tz_localize(zone) if kind(value) == "dates" and value.tz is None else value


def _date(text: str) -> pd.Timestamp:
    parts = re.match(r"\s*(\d\d?)[-/.](\d\d?)[-/.]\d", text)
    unclear = parts is not None and len({*map(int, parts.groups())} & {*range(1, 13)}) == 2
    with contextlib.suppress(ValueError):
        if not unclear and (date := pd.Timestamp(text)) is not pd.NaT:
            return date
    raise BigsError(f"Expected a date as year-month-day, such as '2020-01-31'; found {text!r}.")


def _interval(text: str, levels: pd.IntervalIndex) -> pd.Interval:
    def folded(label: Any) -> str:
        return re.sub(r"\s|\.0\b", "", str(label))

    for level in levels:
        if folded(level) == folded(text):
            return level
    raise BigsError(f"Expected one of {first_few(list(map(str, levels)), 12)}; found {text!r}.")


def _ranks(left: Any, right: Any) -> tuple[Any, Any]:
    """Labels for < and >: by their declared order if there is one, and otherwise as text."""
    sides = (left, right)
    orders = [s.cat.categories for s in sides if _is_column(s) and s.dtype == "category"]
    held = pd.concat([pd.Series(s).dropna().drop_duplicates().astype(object) for s in sides])
    if kind(left) == "text" and all(order.is_monotonic_increasing for order in orders):
        order = pd.Index(held.unique(), dtype=object).sort_values()
        numbers = pd.to_numeric(order, errors="coerce")
        if not orders and numbers.notna().all() and not numbers.is_monotonic_increasing:
            described(left if _is_column(left) else right).numbers()  # as text, '10' < '9'
    else:
        order = pd.Index(orders[0].tolist(), dtype=object)
        if not held.isin(order).all() or not orders[0].equals(orders[-1]):
            raise BigsError(
                f"Expected labels in one order ({first_few(order, 12)}) on both sides of < or >; "
                f"found {first_few(held.unique(), 12)}."
            )

    def rank(side: Any) -> Any:
        places = positions_among(order, pd.Series(side))
        return pd.Series(places, side.index) if _is_column(side) else places[0]

    return rank(left), rank(right)


def _refuse_kinds(left: Any, right: Any) -> NoReturn:
    column, other = (left, right) if _is_column(left) or not _is_column(right) else (right, left)
    place = described(column).place if _is_column(column) else repr(column)
    remedy = "Convert one side first."
    if kind(column) == "numbers" and isinstance(other, str):
        remedy = "Compare it with a number, or True or False, without quotes."
    elif kind(column) == "text" and kind(other) == "numbers" and _is_column(column):
        described(column).numbers(" To compare it as text, put the value in quotes.")
    raise BigsError(
        f"Expected a comparison of like with like; found {kind(column)} in {place} against "
        f"{kind(other)}, which could never match. {remedy}"
    )


def among(value: Any, options: Any) -> Any:
    """Whether a value equals any of some others."""
    if not pd.api.types.is_list_like(options) or not _is_column(value):
        raise BigsError(
            "Expected a column before `in` and a list after it, as in town in ['Ely', 'Rye']. To "
            "search text, write town.str.contains('Ely')."
        )
    listed = options.dropna().unique() if _is_column(options) else options
    listed = [normal(option) for option in listed]
    if any(map(_is_column, listed)):
        return either(*(compare(operator.eq, value, option) for option in listed))
    for example in {(kind(option), pd.isna(option)): option for option in listed}.values():
        _compared(operator.eq, value, example)
    if not _is_column(options):
        _check_labels(value, listed)
    if value.isna().all():
        listed = []
    listed = [_plain(_alike(option, value)) for option in listed]
    held = number(value) if kind(value) == "numbers" else _plain(value)
    listed = [1 * option for option in listed] if kind(value) == "numbers" else listed
    return _flags(held.isin(listed).to_numpy(dtype=bool), missing(value), value.index)


def between(value: Any, left: Any, right: Any, inclusive: str = "both") -> Any:
    check_option("inclusive", inclusive, ["both", "neither", "left", "right"])
    return both(
        compare(operator.ge if inclusive in ("both", "left") else operator.gt, value, left),
        compare(operator.le if inclusive in ("both", "right") else operator.lt, value, right),
    )


def convert(value: Any, dtype: Any) -> Any:
    """``astype``, under which a missing value stays missing."""
    if not _is_column(value):
        return dtype(value)
    if dtype in (str, "str", "string"):
        return as_text(value)
    if dtype in (bool, "bool", "boolean"):
        return value if value.dtype == "boolean" else compare(operator.ne, number(value), 0)
    return normal(value.dropna().astype(dtype)).reindex(value.index)


def fill(column: Any, value: Any) -> Any:
    """``fillna``, with a value of any kind."""
    if not _is_column(value) and column.dtype == "category" and value in column.cat.categories:
        return column.fillna(value)
    value = _alike(value, column) if kind(column) != "intervals" else value
    if column.dtype == "boolean" and not _is_column(value) and value in (0, 1):
        value = bool(value)
    return choose(column.isna().astype("boolean"), value, column)
