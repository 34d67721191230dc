"""Code over a result's estimates, such as ``"log(north / south)"``."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable
from dataclasses import dataclass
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
    def outer_functions(self) -> set[str]:
        """Those of the estimates that are inside no other, as log is in log(exp(a) + 1)."""

        def of(node: ast.AST) -> set[str]:
            if isinstance(node, ast.Call):
                return {_function(node)} if variables(node) else set()
            return set().union(*map(of, ast.iter_child_nodes(node)))

        return of(self.tree)

    def at(self, point: Array) -> Any:
        """``point`` has a row for each estimate, and any number of columns."""
        return self._run(self.tree, point)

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

    def gradient(self, at: Array) -> Array:
        """A complex step differentiates to full precision."""
        found = np.zeros(len(at))
        for place in self.places.values():
            step = _STEP * (abs(at[place]) or 1)
            found[place] = np.imag(self.at(at + 1j * step * (np.arange(len(at)) == place))) / step
        return found

    def linearise(self, at: Array) -> tuple[float, Array]:
        """The value and gradient."""
        places = list(self.places.values())
        with np.errstate(all="ignore"):
            value, gradient = float(self.at(at)), self.gradient(at)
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
