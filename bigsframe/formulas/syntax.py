"""Parsing users' code, in which every variable is a column."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, cast

from bigsframe.errors import BigsError

STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_PIECES = re.compile(rf"({STRING})|`([^`]*)`|\|+|&+|\^|!(?!=)|\bas\.factor\b")
# & and | bind less tightly than comparisons, and ^ is a power.
_AS_IN_R = {"&": " and ", "|": " or ", "^": "**", "!": " not ", "a": "factor"}
_MODULES = ("np", "pd")
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)
_DEEPEST = 120  # levels of code within code, which leaves room on Python's stack


class Variable(ast.Name):
    """A name that stands for a column."""


def parse(text: str, columns: Collection[Any], functions: Collection[str]) -> ast.expr:
    """The syntax tree of some code; backticks and Q('...') quote any name."""
    quoted: dict[str, str] = {}

    def rewrite(match: re.Match[str]) -> str:
        if match[1]:
            is_raw = re.search(r"\b[bBfF]?[rR][bBfF]?$", text[: match.start()])
            return match[1] if is_raw else _ESCAPE.sub(_as_typed, match[1])
        if match[2] is None:
            return _AS_IN_R[match[0][0]]
        name = f"_quoted{len(quoted)}"
        quoted[name] = match[2]
        return f" {name} "

    try:
        tree = ast.parse(_PIECES.sub(rewrite, text).strip(), mode="eval").body
        _require_shallow(tree, text)
        return _Variables(quoted, columns, functions).visit(tree)
    except BigsError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise BigsError(
            f"Expected a Python expression; found {text!r:.200} ({getattr(error, 'msg', error)}). "
            "Put column names that have spaces or symbols in backticks; your own variables cannot "
            "be used here."
        ) from error


def _as_typed(match: re.Match[str]) -> str:
    """A pattern such as '\\d' means what it says, with no warning from Python."""
    return match[0] if match[1] in "\n\\'\"abfnrtv01234567xNuU" else "\\" + match[0]


def _require_shallow(tree: ast.AST, text: str) -> None:
    level, depth = [tree], 0
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
    if depth > _DEEPEST:
        raise BigsError(
            f"Expected code at most {_DEEPEST} levels deep; found {depth:,} in {text!r:.60}. "
            "Compute the column in pandas, or with design.assign."
        )


def variables(tree: ast.AST) -> list[str]:
    return list(dict.fromkeys(node.id for node in ast.walk(tree) if isinstance(node, Variable)))


def called(node: ast.AST) -> str:
    """The name of the function that a node calls, such as "log" or "np.where"; else nothing."""
    function = getattr(node, "func", None)
    owner = getattr(function, "value", function)
    return ast.unparse(cast(ast.AST, function)) if type(owner) is ast.Name else ""


@dataclass
class _Variables(ast.NodeTransformer):
    """Tell variables from functions by position, so that a column may be called C or I."""

    quoted: dict[str, str]
    columns: Collection[Any]
    functions: Collection[str]

    def visit_Name(self, node: ast.Name) -> ast.AST:
        is_function = node.id in self.functions and node.id not in self.columns
        return node if is_function else Variable(self.quoted.get(node.id, node.id), ast.Load())

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if ast.unparse(node) in self.columns:
            return Variable(ast.unparse(node), ast.Load())
        owner = getattr(node.value, "id", "")
        is_module = owner in _MODULES and (owner == "np" or owner not in self.columns)
        return node if is_module else self.generic_visit(node)

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        return node  # which the evaluator refuses

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if called(node) == "Q" and [type(argument) for argument in node.args] == [ast.Constant]:
            return Variable(ast.literal_eval(node.args[0]), ast.Load())
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node
