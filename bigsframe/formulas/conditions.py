"""Conditions: which rows of a table are meant."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import warn
from bigsframe.errors import BigsError, first_few, shape_of
from bigsframe.formulas.expressions import evaluate
from bigsframe.formulas.functions import NAMES
from bigsframe.formulas.syntax import parse, variables
from bigsframe.tables.aligning import called_on, is_ambiguous
from bigsframe.tables.frames import blank
from bigsframe.tables.table import Table
from bigsframe.tables.values import Column


def read_condition(test: Any, table: Table) -> tuple[Array, Array]:
    """Where a condition holds, and where it cannot be told.

    The condition is code, a function of the table, or booleans (a Series is matched by id).
    """
    if isinstance(test, str):
        column = table.column(test) if test in table.columns else evaluate(test, table)
    else:
        column = Column(_aligned(test, table), "the condition", table.ids)
    unknown = blank(column.values)
    holds = np.zeros(len(table), bool)
    holds[~unknown] = Column(column.values[~unknown], column.place, table.ids[~unknown]).flags()
    return holds, unknown


def without_tilde(test: Any, table: Table) -> Any:
    """As an argument, "~flag" is R's way to name a column, and not its negation."""
    is_formula = isinstance(test, str) and test not in table.columns and test.startswith("~")
    return test[1:].strip() if is_formula else test


def columns_of(test: Any, table: Table) -> list[Any]:
    """The columns that a condition names."""
    if not isinstance(test, str) or test in table.columns:
        return []
    try:
        return variables(parse(test, table.columns, NAMES))
    except BigsError:  # the name of a column that is not there
        return [test]


def _aligned(test: Any, table: Table) -> pd.Series:
    if callable(test):
        test = called_on(table, test)
    if isinstance(test, pd.Series) and not test.index.equals(table.ids):
        if test.index.names != table.ids.names or not test.index.is_unique:
            raise BigsError(
                f"Expected a boolean Series indexed by {first_few(table.ids.names)}; found one "
                f"indexed by {first_few(test.index.names)}. Set that index, or give the "
                'condition as text such as "age > 65".'
            )
        if is_ambiguous(test.index, table.ids):
            warn(
                "The condition is matched by its labels 0, 1, 2 and so on, which the rows have in "
                "another order. If it is in the order of the design's rows, add .to_numpy(); if "
                "the labels are meant, .reindex(data.index) says so."
            )
        test = test.reindex(table.ids)
    if shape_of(test) != (len(table),):
        raise BigsError(
            f"Expected a condition as text, a function or {len(table)} booleans; found "
            f"{type(test).__name__} of shape {shape_of(test)}."
        )
    return pd.Series(test).reset_index(drop=True)
