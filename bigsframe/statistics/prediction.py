"""What a fitted model keeps, in order to predict and to test its terms."""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, Matrix, dense, scale_rows
from bigsframe.caveats import warn
from bigsframe.formulas.expressions import evaluate
from bigsframe.formulas.functions import NAMES
from bigsframe.formulas.operands import read_like, stored
from bigsframe.formulas.predictors import Predictors
from bigsframe.formulas.rowwise import require_row_by_row
from bigsframe.formulas.syntax import parse, variables
from bigsframe.results.estimates import Linearise
from bigsframe.statistics.families import family_name, link_name
from bigsframe.tables.frames import tidy
from bigsframe.tables.table import Table
from bigsframe.tables.values import Column

_WIDEST_LOGARITHM = 25
_RATIOS = {"logit": "Odds ratio", "log": "Ratio"}


def _offset_code(offset: Any, table: Table) -> str | None:
    """None if the offset is a column's name."""
    if not isinstance(offset, str) or offset in table.columns:
        return None
    return offset.strip().removeprefix("~")


def read_offset(offset: Any, table: Table) -> Column:
    """A column, or code such as ``"log(years)"``."""
    code = _offset_code(offset, table)
    return (table.column(offset) if code is None else evaluate(code, table)).as_numeric()


def warn_of_exposure(column: Column, offset: Any) -> None:
    """Under a log link, an offset that runs from 1 to 40 would multiply a mean by 10¹⁷."""
    values = column.values.dropna()
    if len(values) and values.min() > 0 and values.max() - values.min() > _WIDEST_LOGARITHM:
        warn(
            f"The offset runs from {values.min():.3g} to {values.max():.3g}, which is too wide "
            f'for a logarithm. If it is an exposure, pass offset="log({offset})".'
        )


def _offset_trees(offset: Any, table: Table) -> list[ast.expr]:
    code = _offset_code(offset, table)
    return [] if code is None else [parse(code, table.columns, NAMES)]


def examples_of(
    predictors: Predictors, levels: list[pd.Index | None], offset: Any, table: Table
) -> dict[str, pd.Series]:
    """An empty column of the kind of each variable, other than those that are plain factors.

    ``I(grade >= "mid")`` compares by a declared order, which the user's new rows may not have.
    """
    parts = zip(predictors.parts.values(), levels, strict=True)
    trees = [part.tree for part, own in parts if own is None or not part.is_plain_column]
    names = [name for tree in trees + _offset_trees(offset, table) for name in variables(tree)]
    return {name: stored(table.column(name).values)[:0].copy() for name in dict.fromkeys(names)}


@dataclass(frozen=True, eq=False)
class FittedModel:
    predictors: Predictors
    spec: Any
    levels: list[pd.Index | None]  # of each variable; None for numbers
    offset: Any
    family: Any
    examples: Mapping[str, pd.Series]

    @property
    def terms(self) -> Mapping[str, Sequence[int]]:
        return self.predictors.terms(self.spec)

    @property
    def reference_levels(self) -> Mapping[str, str]:
        """Of the categories that are coded against one of their levels."""
        return self.predictors.describe(self.spec, self.levels)[1]

    @property
    def ratio_name(self) -> str:
        kind = family_name(self.family), link_name(self.family)
        named = {("Poisson", "log"): "Rate ratio", ("Binomial", "log"): "Risk ratio"}
        return named.get(kind) or _RATIOS.get(kind[1], "exp(Estimate)")

    def at(self, newdata: Any, kind: str) -> tuple[pd.Index, Linearise, bool]:
        frame = tidy(newdata, "newdata", keep_blank_rows=True)
        index = newdata.index.copy() if isinstance(newdata, pd.DataFrame) else frame.index
        x, offset = self.matrix(Table("newdata", pd.RangeIndex(len(frame)), frame))
        link = self.family.link if kind == "response" else None
        is_probability = link is not None and family_name(self.family) == "Binomial"
        return index, partial(_predictions, dense(x), offset, link), is_probability

    def matrix(self, table: Table) -> tuple[Matrix, Array]:
        """The predictors and the offset of other rows."""
        frame = table.frame.copy(deep=False)
        for name, example in self.examples.items():
            frame[name] = read_like(table.column(name), example).array
        table = replace(table, frame=frame)
        x = self.predictors.new_matrix(self.spec, self.levels, table)
        if self.offset is None:
            return x, np.zeros(len(table))
        for tree in _offset_trees(self.offset, table):
            require_row_by_row(tree, self.offset)
        column = read_offset(self.offset, table)
        offset = column.numbers()
        column.require(np.isfinite(offset), "a finite offset", "Correct it.")
        return x, offset


def _predictions(x: Array, offset: Array, link: Any, coefficients: Array) -> tuple[Array, Array]:
    eta = x @ coefficients + offset
    if link is None:
        return eta, x
    return link.inverse(eta), scale_rows(x, np.asarray(link.inverse_deriv(eta), float))
