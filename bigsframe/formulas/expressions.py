"""Evaluating Python expressions on a table's columns, and on nothing of the caller's."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.errors import BigsError, first_few, nearest
from bigsframe.tables.frames import blank
from bigsframe.tables.table import Table
from bigsframe.tables.values import Column, as_numbers, categories

_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")
_HANDLES_MISSING = {"isna", "isnull", "notna", "notnull", "fillna", "isnan", "nan_to_num"}
# & and | bind less tightly than comparisons, and ^ is a power.
_AS_IN_R = {"&": " and ", "|": " or ", "^": "**"}
_MODULES = {"np": np}
MATHS: dict[str, Callable[..., Any]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
}
_FUNCTIONS: dict[str, Any] = MATHS | {
    "abs": np.abs,
    "I": lambda values: values,
    "float": float,
    "int": int,
    "str": str,
    "bool": bool,
    "C": lambda values: categories(pd.Series(values)),
    "factor": lambda values: categories(pd.Series(values)),
}


@dataclass(frozen=True)
class Expression:
    """Code in which each variable has been given a safe name."""

    text: str
    tree: ast.Expression
    variables: dict[str, str]  # safe name -> the name that the user wrote
    as_text: set[str]  # safe names compared with text
    as_number: set[str]  # safe names compared with numbers

    @property
    def declares_categories(self) -> bool:
        body = self.tree.body
        return isinstance(body, ast.Call) and getattr(body.func, "id", "") in ("C", "factor")

    @property
    def is_bare_factor(self) -> bool:
        arguments = getattr(self.tree.body, "args", [])
        return self.declares_categories and bool(arguments) and hasattr(arguments[0], "id")

    @property
    def handles_missing(self) -> bool:
        return any(getattr(n, "attr", "") in _HANDLES_MISSING for n in ast.walk(self.tree))

    def run(self, names: dict[str, Any]) -> Any:
        """Evaluate with these names and no others."""
        try:
            with np.errstate(all="ignore"):
                return eval(compile(self.tree, "<formula>", "eval"), {"__builtins__": {}} | names)
        except NameError as error:
            known = [name for name in names if not name.startswith("_")]
            raise BigsError(
                f"Expected functions in {self.text!r} to be among {first_few(known, 20)}; found "
                f"{error.name!r}.{nearest(error.name, known)} Otherwise compute a new column first."
            ) from error
        except Exception as error:
            raise BigsError(f"Could not evaluate {self.text!r}: {error}") from error


class _Renamer(ast.NodeTransformer):
    """Tell variables from functions by position, so that a column may be called C or I."""

    def __init__(self, quoted: dict[str, str], columns: Any, functions: Any, prefix: str) -> None:
        self.quoted, self.columns, self.functions, self.prefix = quoted, columns, functions, prefix
        self.safe: dict[str, str] = {}

    def _variable(self, name: str) -> ast.Name:
        return ast.Name(self.safe.setdefault(name, f"{self.prefix}{len(self.safe)}_"), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name = self.quoted.get(node.id, node.id)
        return node if name in self.functions and name not in self.columns else self._variable(name)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if ast.unparse(node) in self.columns:
            return self._variable(ast.unparse(node))
        return node if getattr(node.value, "id", "") in _MODULES else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node


class _Elementwise(ast.NodeTransformer):
    """Make and, or, not, in and chained comparisons work on columns."""

    def _logical(self, node: ast.expr) -> ast.expr:
        return ast.Call(ast.Name("_truth", ast.Load()), [self.visit(node)], [])

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        name = "logical_and" if isinstance(node.op, ast.And) else "logical_or"
        return _reduce(name, [self._logical(value) for value in node.values])

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not | ast.Invert):
            return _numpy("logical_not", self._logical(node.operand))
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        # NumPy's True + True is True; times one, it counts as it does in R.
        left, right = (
            ast.BinOp(self.visit(side), ast.Mult(), ast.Constant(1))
            for side in (node.left, node.right)
        )
        return ast.BinOp(left, node.op, right)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        terms = [self.visit(term) for term in [node.left, *node.comparators]]
        steps = zip(terms, node.ops, terms[1:], strict=False)
        return _reduce("logical_and", [_compare(*step) for step in steps])


def _numpy(function: str, *arguments: ast.expr) -> ast.expr:
    name = ast.Attribute(ast.Name("np", ast.Load()), function, ast.Load())
    return ast.Call(name, list(arguments), [])


def _reduce(function: str, terms: list[ast.expr]) -> ast.expr:
    return terms[0] if len(terms) == 1 else _numpy(function, terms[0], _reduce(function, terms[1:]))


def _compare(left: ast.expr, operator: ast.cmpop, right: ast.expr) -> ast.expr:
    if not isinstance(operator, ast.In | ast.NotIn):
        return ast.Compare(left, [operator], [right])
    inside = ast.Call(ast.Attribute(left, "isin", ast.Load()), [right], [])
    return inside if isinstance(operator, ast.In) else _numpy("logical_not", inside)


def parse(text: str, columns: Any, functions: Any = _FUNCTIONS, prefix: str = "_v") -> Expression:
    """Parse code whose variables are columns; backticks quote any name."""
    quoted: dict[str, str] = {}

    def protect(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        quoted[f"_q{len(quoted)}"] = match[2]
        return f" _q{len(quoted) - 1} "

    pieces = re.split(r"""("[^"]*"|'[^']*')""", _QUOTED.sub(protect, text))
    pieces[::2] = [re.sub(r"\|+|&+|\^", lambda m: _AS_IN_R[m[0][0]], code) for code in pieces[::2]]
    try:
        tree = ast.parse("".join(pieces).strip(), mode="eval")
    except SyntaxError as error:
        raise BigsError(
            f"Expected a Python expression; found {text!r} ({error.msg}). Put column names that "
            "have spaces or symbols in backticks; your own variables cannot be used here."
        ) from error
    renamer = _Renamer(quoted, columns, functions, prefix)
    tree = renamer.visit(tree)
    uses = _compared_with(tree, str), _compared_with(tree, int | float)
    tree = ast.fix_missing_locations(_Elementwise().visit(tree))
    return Expression(text, tree, {safe: name for name, safe in renamer.safe.items()}, *uses)


def _compared_with(tree: ast.AST, kind: Any) -> set[str]:
    """The variables that stand directly in a comparison with a constant of some type."""
    names: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            terms = [node.left, *node.comparators]
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "isin":
            terms = [getattr(node.func, "value"), *node.args]  # noqa: B009
        else:
            continue
        terms = [part for term in terms for part in getattr(term, "elts", [term])]
        if any(isinstance(term, ast.Constant) and isinstance(term.value, kind) for term in terms):
            names |= {term.id for term in terms if isinstance(term, ast.Name)}
    return names


def namespace() -> dict[str, Any]:
    """Every name, other than its variables, that parsed code may use."""
    return _FUNCTIONS | _MODULES | {"_truth": _truth}


def read_operands(expression: Expression, table: Table) -> dict[str, Column]:
    """The expression's variables, by their safe names."""
    columns = {safe: table.column(name) for safe, name in expression.variables.items()}
    return {safe: replace(c, values=_operand(c, safe, expression)) for safe, c in columns.items()}


def evaluate(text: str, table: Table) -> Column:
    """The value of an expression for each row; missing wherever a variable in it is."""
    expression = parse(text, table.columns)
    operands = {safe: column.values for safe, column in read_operands(expression, table).items()}
    result = expression.run(namespace() | operands)
    if np.shape(result) not in ((), (len(table),)):
        raise BigsError(
            f"Expected {text!r} to give one value per row of the {table.name} table "
            f"({len(table)}); found shape {np.shape(result)}."
        )
    values = pd.Series(getattr(result, "array", result), index=pd.RangeIndex(len(table)))
    missing = np.zeros(len(table), bool)
    if not expression.handles_missing:
        for operand in operands.values():
            missing |= operand.isna().to_numpy()
    if missing.any():
        values = (values.astype("boolean") if values.dtype == bool else values).mask(missing)
    return Column(values, f"{text!r} on the {table.name} table", table.ids)


def _operand(column: Column, safe: str, expression: Expression) -> pd.Series:
    """Numbers as floats, which cannot overflow; labels as plain objects."""
    values = column.values
    if expression.is_bare_factor:
        return categories(values)
    numbers = as_numbers(values)
    if numbers is not None:
        if safe in expression.as_text:  # it would be silently unequal in every row
            column.require(
                np.isnan(numbers),
                f"text, as {expression.text!r} compares it with text,",
                "Compare it with a number, without quotes.",
            )
        exact = values.dtype.kind in "iu" and np.nanmax(np.abs(numbers), initial=0) >= 2**53
        return values.astype(object) if exact else pd.Series(numbers)
    if values.dtype.kind in "mM":
        return values
    if safe in expression.as_number:
        column.numbers()
    if safe not in expression.as_text and f"{safe}.str." not in ast.unparse(expression.tree):
        column.variable()
    return (
        values
        if getattr(values.dtype, "ordered", False)
        else (values.astype(object).mask(blank(values)))
    )


def _truth(values: Any) -> Any:
    """An operand of and, or or not, in which the text "no" must not count as true."""
    if np.ndim(values) == 0 or values.dtype == bool:
        return values
    values = pd.Series(values)
    filled = values.astype(object).mask(blank(values), False)
    return Column(filled, "a logical operand (rows counted from 0)", filled.index).flags()
