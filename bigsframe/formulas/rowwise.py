"""The code that is known to give each row a value from that row alone.

``predict`` and ``margins`` evaluate a model's terms on other rows. A term such as ``x / x.max()``
would then mean something else, so only what is listed here is allowed.
"""

from __future__ import annotations

import ast

import numpy as np

from bigsframe.errors import UnsupportedError
from bigsframe.formulas.functions import METHODS, NAMES, OPERATORS
from bigsframe.formulas.syntax import called, variables

# formulaic keeps the state of these from the fit: a mean, a basis or knots.
_STATEFUL = {"center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc", "exp2", "exp10"}
_FUNCTIONS = {
    *NAMES, *OPERATORS, *_STATEFUL,
    *["np.clip", "np.round", "np.around", "np.nan_to_num", "np.select", "np.float64"],
    *["pd.isna", "pd.isnull", "pd.notna", "pd.notnull", "pd.to_numeric", "pd.to_timedelta"],
}  # fmt: skip
_METHODS = {
    *METHODS,
    *["isna", "isnull", "notna", "notnull", "abs", "round", "clip", "map", "replace"],
    *["add", "sub", "mul", "div", "truediv", "floordiv", "mod", "pow"],
}  # fmt: skip
_ACROSS_ROWS = {"cat", "get_dummies", "extractall", "freq"}  # among the members of .str and .dt
_CUTS = ("pd.cut", "np.digitize")
_OPERATIONS = ast.BinOp | ast.BoolOp | ast.UnaryOp | ast.IfExp
_LISTS = ast.List | ast.Tuple | ast.Set


def require_row_by_row(tree: ast.expr, text: str) -> None:
    culprit = _culprit(tree)
    if culprit is not None:
        raise UnsupportedError(
            f"predict and margins need terms that are known to depend on one row; found {text!r}, "
            f"whose {culprit} may be taken over the new rows. Use center(x) or scale(x), give "
            "pd.cut its edges, or compute the column in pandas first."
        )


def _culprit(node: ast.expr) -> str | None:
    """The first part of some code that is not known to be row-wise."""
    if not variables(node):
        return None
    operands = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    if isinstance(node, ast.Call):
        operands = [*node.args, *(keyword.value for keyword in node.keywords)]
        if isinstance(node.func, ast.Attribute) and variables(node.func):
            operands.append(node.func if _has_accessor(node.func) else node.func.value)
            if not _has_accessor(node.func) and not _is_plain_method(node, node.func.attr):
                return node.func.attr
        elif not _is_plain_function(node):
            return ast.unparse(node.func)
    elif isinstance(node, ast.Attribute | ast.Subscript):
        member = getattr(node, "attr", "index")
        if not _has_accessor(node) or member in _ACROSS_ROWS:
            return member
        operands = [node.value.value]  # type: ignore[attr-defined]
    elif isinstance(node, ast.Compare):
        pairs = zip(node.ops, node.comparators, strict=True)
        if any(isinstance(op, ast.In | ast.NotIn) and _is_a_column(right) for op, right in pairs):
            return "`in` a column"
    elif not isinstance(node, _OPERATIONS | _LISTS | ast.Name):
        return type(node).__name__
    return next(filter(None, map(_culprit, operands)), None)


def _has_accessor(node: ast.Attribute | ast.Subscript) -> bool:
    return isinstance(node.value, ast.Attribute) and node.value.attr in ("str", "dt")


def _is_a_column(node: ast.expr) -> bool:
    return bool(variables(node)) and not isinstance(node, _LISTS)


def _is_plain_method(call: ast.Call, name: str) -> bool:
    looks_up = name in ("isin", "map", "replace")
    given = [*call.args, *(keyword.value for keyword in call.keywords)]
    return name in _METHODS and not (looks_up and any(map(_is_a_column, given)))


def _is_plain_function(call: ast.Call) -> bool:
    name = called(call)
    if name in _CUTS:  # a number of bins would be spread over the range of the new rows
        bins = [*call.args[1:2], *(k.value for k in call.keywords if k.arg == "bins")]
        lists = ("range", "np.arange", "np.linspace", "np.array")
        is_listed = any(isinstance(b, ast.List | ast.Tuple) or called(b) in lists for b in bins)
        return is_listed and not any(map(variables, bins))
    if name == "np.isin":
        return _is_plain_method(ast.Call(call.func, call.args[1:], call.keywords), "isin")
    if name == "pd.to_datetime":  # without a format, the first row's sets that of the others
        return any(keyword.arg in ("format", "unit") for keyword in call.keywords)
    ufunc = getattr(np, name.removeprefix("np."), None) if name.startswith("np.") else None
    return name in _FUNCTIONS or (isinstance(ufunc, np.ufunc) and ufunc.signature is None)
