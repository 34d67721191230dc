"""Evaluating code on a table's columns, and on nothing of the caller's.

There is one rule for missing values. A result is missing where an operand is, except that and, or
and not follow three-valued logic, and that functions such as ``isna`` and ``fillna`` decide for
their own operand.
"""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn, cast

import numpy as np
import pandas as pd

from bigsframe.errors import BigsError, first_few, nearest
from bigsframe.formulas import operators
from bigsframe.formulas.functions import METHODS, MODULES, NAMES, OPERATORS, factor, sees_missing
from bigsframe.formulas.operands import (
    Provenance,
    as_text,
    for_numpy,
    kind,
    missing,
    normal,
    stored,
)
from bigsframe.formulas.summaries import warn_of_summaries
from bigsframe.formulas.syntax import Variable, called, parse, variables
from bigsframe.tables.table import Table
from bigsframe.tables.values import Column

ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
}
_COMPARE: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: METHODS["eq"],
    ast.NotEq: METHODS["ne"],
    ast.Lt: METHODS["lt"],
    ast.LtE: METHODS["le"],
    ast.Gt: METHODS["gt"],
    ast.GtE: METHODS["ge"],
    ast.In: operators.among,
    ast.NotIn: lambda value, options: operators.negate(operators.among(value, options)),
}
_ACCESSORS = ("str", "dt", "cat")
FACTORS = ("C", "factor")
OWN_VARIABLES = (
    " Code sees the table's columns, and none of your variables: write a value into the text, as "
    'in f"age > {limit}", or add it as a column.'
)


def evaluate(text: str, table: Table) -> Column:
    """The value of an expression for each row."""
    tree = parse(text, table.columns, NAMES)
    columns = {name: table.column(name, OWN_VARIABLES) for name in variables(tree)}
    values = run(tree, columns, len(table), text)
    warn_of_summaries(tree, text)
    return Column(values, f"{text!r} on the {table.name} table", table.ids)


def constant(tree: ast.expr) -> Any:
    """The value of code that names no column, such as range(5)."""
    return _Evaluator({}, pd.RangeIndex(0)).visit(tree)


def run(tree: ast.expr, columns: Mapping[str, Column], size: int, text: str) -> pd.Series:
    rows = pd.RangeIndex(size)
    try:
        with np.errstate(all="ignore"):
            result = _Evaluator(columns, rows).visit(tree)
    except BigsError:
        raise
    except Exception as error:
        raise BigsError(
            f"Could not evaluate {text!r}: {error}. If it is valid pandas, compute a new column in "
            "pandas first."
        ) from error
    if kind(result) != "objects" and not isinstance(result, pd.Series):
        return pd.Series(result, rows)
    if not isinstance(result, pd.Series) or not result.index.equals(rows):
        raise BigsError(
            f"Expected {text!r} to give one value for each of {size:,} rows; found {result!r:.60}."
        )
    return result.rename(None)


@dataclass
class _Evaluator(ast.NodeVisitor):
    columns: Mapping[str, Column]
    rows: pd.RangeIndex

    def generic_visit(self, node: ast.AST) -> NoReturn:
        raise BigsError(
            "Expected columns, values, operators and functions; found other code "
            f"({type(node).__name__}). To test for a missing value write x.isna(), not `is`; "
            "otherwise compute a new column in pandas first."
        )

    def visit_Constant(self, node: ast.Constant) -> Any:
        return normal(node.value)

    def _stored(self, node: Variable) -> pd.Series:
        return self.columns[node.id].values.set_axis(self.rows)

    def visit_Variable(self, node: Variable) -> pd.Series:
        column, values = self.columns[node.id], stored(self._stored(node)).copy(deep=False)
        levels = getattr(column.values.dtype, "categories", ())
        values.name = Provenance(column.place, column.ids, levels)
        return values

    def visit_Name(self, node: ast.Name) -> Any:
        known = NAMES | MODULES
        if node.id not in known:
            raise BigsError(
                f"Expected a function among {first_few(known, 20)}; found {node.id!r}."
                f"{nearest(node.id, known)} Otherwise compute a new column in pandas first."
            )
        return known[node.id]

    def visit_List(self, node: ast.List | ast.Tuple | ast.Set) -> list[Any]:
        return list(map(self.visit, node.elts))

    visit_Tuple = visit_Set = visit_List

    def visit_Dict(self, node: ast.Dict) -> dict[Any, Any]:
        pairs = zip(node.keys, node.values, strict=True)
        return {self.visit(cast(ast.expr, key)): self.visit(value) for key, value in pairs}

    def visit_Slice(self, node: ast.Slice) -> slice:
        return slice(*(end and self.visit(end) for end in (node.lower, node.upper, node.step)))

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        join = operators.both if isinstance(node.op, ast.And) else operators.either
        return join(*map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        value = self.visit(node.operand)
        if isinstance(node.op, ast.Not | ast.Invert):
            return operators.negate(value)
        return operators.number(value) * (-1 if isinstance(node.op, ast.USub) else 1)

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        operation = ARITHMETIC.get(type(node.op)) or self.generic_visit(node)
        sides = self.visit(node.left), self.visit(node.right)
        return normal(operators.arithmetic(operation, *sides))

    def visit_Compare(self, node: ast.Compare) -> Any:
        tests = [_COMPARE.get(type(sign)) or self.generic_visit(node) for sign in node.ops]
        terms = list(map(self.visit, [node.left, *node.comparators]))
        return operators.both(*(test(*terms[k : k + 2]) for k, test in enumerate(tests)))

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        return operators.choose(*map(self.visit, (node.test, node.body, node.orelse)))

    def _owner(self, node: ast.expr) -> tuple[Any, Any]:
        """What stands before a dot or a bracket, and the column that it speaks for."""
        if not (isinstance(node, ast.Attribute) and node.attr in _ACCESSORS):
            owner = self.visit(node)
            return owner, owner
        if node.attr == "cat" and isinstance(node.value, Variable):
            column = self._stored(node.value)
        else:
            column = self.visit(node.value)
        if node.attr == "str" and kind(column) in ("text", "intervals"):
            column = as_text(column)
        return getattr(column, node.attr), column

    def _member(self, owner: Any, node: ast.Attribute) -> Any:
        return self.generic_visit(node) if node.attr[0] == "_" else getattr(owner, node.attr)

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        owner, column = self._owner(node.value)
        return self._result(self._member(owner, node), column)

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        owner, column = self._owner(node.value)
        return self._result(owner[for_numpy(self.visit(node.slice))], column)

    def visit_Call(self, node: ast.Call) -> Any:
        name, options = called(node), {str(k.arg): self.visit(k.value) for k in node.keywords}
        if name in FACTORS and node.args:
            first, *others = node.args  # a column keeps the order of its categories
            values = self._stored(first) if isinstance(first, Variable) else self.visit(first)
            return factor(values, *map(self.visit, others), **options)
        arguments = list(map(self.visit, node.args))
        if name in OPERATORS:
            return OPERATORS[name](*arguments, **options)
        if not isinstance(node.func, ast.Attribute):
            return self._apply(self.visit(node.func), None, arguments, options)
        owner, column = self._owner(node.func.value)
        if isinstance(owner, pd.Series) and node.func.attr in METHODS:
            return METHODS[node.func.attr](owner, *arguments, **options)
        if node.func.attr in ("map", "apply") and len(arguments) == 1 and arguments[0] is str:
            return as_text(owner)
        function = self._member(owner, node.func)
        if sees_missing(node.func.attr, options):
            return self._result(function(*arguments, **options))
        return self._apply(function, column, arguments, options)

    def _apply(
        self, function: Any, column: Any, arguments: list[Any], options: dict[str, Any]
    ) -> Any:
        if isinstance(function, np.ufunc):
            arguments = list(map(operators.number, arguments))
        result = function(*for_numpy(arguments), **{k: for_numpy(v) for k, v in options.items()})
        return self._result(result, column, arguments, list(options.values()))

    def _result(self, value: Any, *sources: Any) -> Any:
        """What a library gave: in the order of the rows, and missing where its sources are."""
        if getattr(value, "shape", None) != (len(self.rows),):
            return normal(value)
        value = pd.Series(value)
        if not value.index.equals(self.rows):
            if not (value.index.is_unique and value.index.isin(self.rows).all()):
                return normal(value)
            value = value.reindex(self.rows)
        if value.dtype == object and pd.api.types.infer_dtype(value) == "mixed":
            return value  # lists, as from str.split
        value, gaps = normal(value), missing(*sources)
        return value.mask(gaps) if np.shape(gaps) == value.shape and gaps.any() else value
