"""Code over a result's estimates, such as ``"log(north / south)"``."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import warn
from bigsframe.display import escape
from bigsframe.errors import BigsError, first_few, is_number, nearest
from bigsframe.formulas.expressions import ARITHMETIC
from bigsframe.formulas.functions import MATHS
from bigsframe.formulas.syntax import Variable, called, parse, variables

_STEP = 1e-30
_SIGNS: dict[type, Callable[[Any], Any]] = {ast.USub: operator.neg, ast.UAdd: operator.pos}
_EVERYDAY = (0, 1, 2, 100)


@dataclass(frozen=True)
class Function:
    """A smooth function of some estimates."""

    code: str
    tree: ast.expr
    places: dict[str, int]

    @property
    def _unscaled(self) -> ast.expr:
        """Without any constant factor."""
        node = self.tree
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
            if not variables(node.right):
                node = node.left
            elif isinstance(node.op, ast.Mult) and not variables(node.left):
                node = node.right
            else:
                break
        return node

    @property
    def is_difference(self) -> bool:
        """As a - b, a - 5 and the relative difference (a - b) / b are, but not (a - 5) / b."""
        node = self._unscaled
        if not isinstance(node, ast.BinOp) or not isinstance(node.op, ast.Mult | ast.Div):
            return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub)
        top, named = replace(self, tree=node.left), set(variables(node.left))
        is_relative = len(named) > 1 or named >= set(variables(node.right))
        return top.is_difference and is_relative and not top.is_complement

    @property
    def is_complement(self) -> bool:
        """As 1 - a, 100 - a and 1 - a - b are, but not (1 - a) - (1 - b)."""
        node = self._unscaled
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
            if replace(self, tree=node.right).is_complement:
                return False
            node = node.left
        return isinstance(node, ast.Constant) and node.value in (1, 100)

    @property
    def outer_functions(self) -> set[str]:
        """Those of the estimates that are inside no other, as log is in log(exp(a) + 1)."""

        def of(node: ast.AST) -> set[str]:
            if isinstance(node, ast.Call):
                return {_function(node)} if variables(node) else set()
            return set().union(*map(of, ast.iter_child_nodes(node)))

        return of(self.tree)

    def power(self, of_estimates: Array) -> float:
        """Of the estimates' unit of measure: 1 for a - b or 1 - a, and 0 for a / b or log(a)."""

        def of(node: ast.expr) -> float:
            if isinstance(node, Variable):
                return float(of_estimates[self.places[node.id]])
            if isinstance(node, ast.UnaryOp):
                return of(node.operand)
            if isinstance(node, ast.Call):
                return of(node.args[0]) / 2 if _function(node) == "sqrt" else 0
            if not isinstance(node, ast.BinOp):
                return 0
            if isinstance(node.op, ast.Pow):
                exponent = 0 if variables(node.right) else self._run(node.right, of_estimates)
                return of(node.left) * exponent
            if isinstance(node.op, ast.Mult | ast.Div):
                return of(node.left) + of(node.right) * (1 if isinstance(node.op, ast.Mult) else -1)
            return max((of(side) for side in (node.left, node.right) if variables(side)), default=0)

        return of(self.tree)

    @property
    def is_logarithm(self) -> bool:
        return _function(self._unscaled).startswith("log")

    @property
    def is_linear(self) -> bool:
        for node in ast.walk(self.tree):
            sign = type(getattr(node, "op", None))
            left, right = (variables(getattr(node, side, ast.Pass())) for side in ("left", "right"))
            curved: dict[type, Any] = {
                ast.Mult: left and right,
                ast.Div: right,
                ast.Pow: left or right,
            }
            if curved.get(sign) or (called(node) and variables(node)):
                return False
        return True

    def _run(self, node: ast.expr, point: Array) -> Any:
        if isinstance(node, Variable):
            return point[self.places[node.id]]
        if isinstance(node, ast.Constant) and is_number(node.value):
            return np.float64(cast(float, node.value))
        if isinstance(node, ast.UnaryOp) and type(node.op) in _SIGNS:
            return _SIGNS[type(node.op)](self._run(node.operand, point))
        if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Mod | ast.FloorDiv):
            sides = self._run(node.left, point), self._run(node.right, point)
            if type(node.op) in ARITHMETIC:
                return ARITHMETIC[type(node.op)](*sides)
        if isinstance(node, ast.Call) and _function(node) in MATHS and len(node.args) == 1:
            return MATHS[_function(node)](self._run(node.args[0], point))
        raise BigsError(
            f"Expected a contrast made of labels, numbers, + - * / ^ and {', '.join(MATHS)}; found "
            f"something else in {self.code!r}."
        )

    def linearise(self, at: Array) -> tuple[float, Array]:
        """The value and gradient; a complex step differentiates to full precision."""
        places, gradient = list(self.places.values()), np.zeros(len(at))
        with np.errstate(all="ignore"):
            value = float(self._run(self.tree, at))
            for place in places:
                step = _STEP * (abs(at[place]) or 1)
                point = at + 1j * step * (np.arange(len(at)) == place)
                gradient[place] = np.imag(self._run(self.tree, point)) / step
        if not np.isfinite(value) and np.isfinite(at[places]).all():
            raise BigsError(f"Expected {self.code!r} to be finite at the estimates; found {value}.")
        return value, gradient


def _function(node: ast.expr) -> str:
    return called(node).removeprefix("np.")


def read_function(code: str, labels: pd.Index) -> Function:
    texts = [escape.text(label) for label in labels]
    tree = parse(code, texts, MATHS)
    named = variables(tree)
    _check_numbers(tree, code, set(texts) - set(named))
    if not named:
        raise BigsError(
            f"Expected a contrast to name an estimate; found none in {code!r}. Put labels in "
            f"backticks, as in `{texts[0] if texts else 'a'}`."
        )
    return Function(code, tree, {name: position(name, labels) for name in named})


def _check_numbers(tree: ast.expr, code: str, unnamed: set[str]) -> None:
    """A label such as 2019, without its backticks, would be taken as a number."""

    def is_label(node: ast.AST) -> bool:
        return isinstance(node, ast.Constant) and str(node.value) in unnamed

    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
            sides = [node.left, node.right]
            if all(isinstance(side, Variable) or is_label(side) for side in sides):
                for label in map(ast.unparse, filter(is_label, sides)):
                    number = f", or {label}e0 for the number" if label[0].isdigit() else ""
                    raise BigsError(
                        f"Expected labels in backticks; found {label} in {code!r}, which is a "
                        f"label too. Write `{label}` for the estimate{number}."
                    )
        if is_label(node) and variables(tree) and cast(ast.Constant, node).value not in _EVERYDAY:
            label = ast.unparse(node)
            warn(f"{label} in {code!r} is taken as a number. For the estimate, write `{label}`.")


def position(label: Any, labels: pd.Index) -> int:
    for candidates in (list(labels), [escape.text(each) for each in labels]):
        if label in candidates:
            return candidates.index(label)
    raise BigsError(
        f"Expected one of the result's labels ({first_few(labels)}); found {label!r}."
        + nearest(label, labels)
    )
