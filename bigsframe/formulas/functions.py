"""The functions that code may call."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.errors import BigsError, first_few
from bigsframe.formulas import operators
from bigsframe.formulas.operands import normal
from bigsframe.tables.values import categories

MATHS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name) for name in ["log", "log2", "log10", "log1p", "exp", "sqrt"]
}
_FROM_PANDAS = [
    *["isna", "isnull", "notna", "notnull", "cut", "qcut", "to_datetime", "to_numeric"],
    *["to_timedelta", "Timestamp", "Timedelta", "DateOffset", "Interval", "NA", "NaT"],
]
_COMPARISONS = {
    "eq": "equal",
    "ne": "not_equal",
    "lt": "less",
    "le": "less_equal",
    "gt": "greater",
    "ge": "greater_equal",
}


def factor(values: Any, levels: Any = None) -> pd.Series:
    """Categories; with ``levels``, those and no others."""
    held = categories(pd.Series(values))
    if levels is None:
        return held
    if strangers := [v for v in held.dropna().unique() if normal(v) not in list(levels)]:
        raise BigsError(
            f"Expected only the levels {first_few(levels, 12)}; found also {first_few(strangers)}. "
            "Add them to levels=, or leave their rows out with design.subset."
        )
    used = held.cat.remove_unused_categories()
    return used.cat.rename_categories(normal).cat.set_categories(levels)


NAMES: dict[str, Any] = MATHS | {
    "abs": np.abs,
    "I": lambda values: values,
    "C": factor,
    "factor": factor,
    **{kind.__name__: kind for kind in (float, int, str, bool, range)},
}
MODULES = {"np": np, "pd": SimpleNamespace(**{name: getattr(pd, name) for name in _FROM_PANDAS})}

# Other spellings of the operators, as methods and as functions. They follow the same rules.
METHODS: dict[str, Callable[..., Any]] = {
    **{name: partial(operators.compare, getattr(operator, name)) for name in _COMPARISONS},
    "isin": operators.among,
    "between": operators.between,
    "astype": operators.convert,
    "fillna": operators.fill,
    "combine_first": operators.fill,
    "where": lambda values, cond, other=np.nan: operators.choose(cond, values, other),
    "mask": lambda values, cond, other=np.nan: operators.choose(cond, other, values),
}
OPERATORS: dict[str, Callable[..., Any]] = {
    **{f"np.{long}": METHODS[short] for short, long in _COMPARISONS.items()},
    **{k.__name__: partial(operators.convert, dtype=k) for k in (float, int, str, bool)},
    "np.isin": operators.among,
    "np.where": operators.choose,
    "np.logical_and": operators.both,
    "np.logical_or": operators.either,
    "np.logical_not": operators.negate,
    "I": NAMES["I"],
}
_SEES_MISSING = {
    *["isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite", "replace"],
    *["fmax", "fmin", "ffill", "bfill", "interpolate", "shift", "transform"],
}


def sees_missing(name: str, options: Collection[str]) -> bool:
    """Whether a function says something of a missing value, or puts another in its place."""
    is_told = bool({"na", "na_rep", "fill_value"} & set(options))
    return is_told or name in _SEES_MISSING or name.startswith("nan")
