"""Splitting a formula into its terms."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.errors import BigsError, check_name
from bigsframe.formulas.expressions import FACTORS, evaluate
from bigsframe.formulas.functions import NAMES
from bigsframe.formulas.syntax import STRING, called, parse
from bigsframe.tables.table import Table
from bigsframe.tables.values import Column


@dataclass(frozen=True)
class Term:
    """A column name, a piece of code, or the constant 1."""

    text: str
    kind: str = "name"

    def column(self, table: Table) -> Column:
        if self.kind == "value":
            return Column(pd.Series(np.ones(len(table))), "the constant 1", table.ids)
        is_code = self.kind == "python" or self.is_member(table.columns)
        return evaluate(self.text, table) if is_code else table.column(self.text)

    @property
    def subject(self) -> str:
        """For a reader: a column's name without any C(...) around it."""
        if self.kind != "python":
            return str(self.text)
        tree = parse(self.text, (), NAMES)
        is_factor = isinstance(tree, ast.Call) and called(tree) in FACTORS and tree.args
        first = cast(ast.Call, tree).args[0] if is_factor else None
        return first.id if isinstance(first, ast.Name) else self.text

    def is_member(self, columns: pd.Index) -> bool:
        """Whether it is code such as day.dt.year, which formulaic takes for a name."""
        match = re.fullmatch(r"(\w+)\.dt\.\w+", str(self.text))
        return match is not None and match[1] in columns and self.text not in columns

    def variable(self, table: Table) -> Column:
        """The term as a study variable: floats or categories."""
        column = self.column(table)
        if self.kind == "python" and called(parse(self.text, table.columns, NAMES)) in FACTORS:
            return column
        return replace(column, values=column.variable())


def read_tokens(formula: Any) -> list[Term]:
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize

    if not isinstance(formula, str):
        raise BigsError(
            f'Expected a formula such as "y ~ 1"; found {type(formula).__name__}. The formula '
            "comes first and the design after it."
        )
    strings: list[str] = []

    def hide(match: re.Match[str]) -> str:
        """formulaic counts the brackets inside a string as its own."""
        if not match[1]:
            return match[0]
        strings.append(match[1])
        return f"'\0{len(strings) - 1}'"

    def restore(text: str) -> str:
        return re.sub("'\0([0-9]+)'", lambda match: strings[int(match[1])], text)

    try:
        tokens = tokenize(re.sub(rf"`[^`]*`|({STRING})", hide, formula))
        return [_term(restore(token.token), token.kind.value) for token in tokens if token.kind]
    except (FormulaicError, IndexError) as error:
        raise unreadable(formula, restore(str(error).splitlines()[0])) from error


def _term(text: str, kind: str) -> Term:
    quoted = kind == "python" and re.fullmatch(r"""Q\((['"])([^'"\\]*)\1\)""", text)
    return Term(quoted[2]) if quoted else Term(text, kind)


def unreadable(formula: str, why: str) -> BigsError:
    return BigsError(
        f'Expected a formula such as "y ~ 1", "y + x ~ region" or "~y"; found {formula!r}. {why} '
        "Arithmetic goes inside I(...), as in I(y / x), and names with spaces or symbols go in "
        "backticks."
    )


def _sides(formula: str) -> list[list[Term]]:
    sides: list[list[Term]] = [[]]
    for token in read_tokens(formula):
        if token.kind == "operator" and token.text.startswith("~"):
            sides.append([Term(token.text[1:], "operator")] if token.text[1:] else [])
        else:
            sides[-1].append(token)
    if len(sides) > 2:
        raise unreadable(formula, "It has more than one ~.")
    return [side for side in sides if side] or [[]]


def _joined(tokens: list[Term], operators: tuple[str, ...], formula: str) -> list[Term]:
    """The terms of a list such as a + b + c, in which nothing else may appear."""
    for position, token in enumerate(tokens):
        if position % 2:
            fits = token.kind == "operator" and token.text in operators
        else:
            fits = token.kind in ("name", "python") or token == Term("1", "value")
        if not fits:
            raise unreadable(formula, f"{token.text!r} has no meaning there.")
    if len(tokens) % 2 == 0:
        raise unreadable(formula, "A term is missing.")
    return list(dict.fromkeys(tokens[::2]))


def outcomes_and_groups(formula: Any, table: Table) -> tuple[list[Term], list[Term]]:
    """Split ``"y + x ~ a + b"``. Column names, alone or in a list, are taken as they are."""
    if isinstance(formula, list | tuple) and formula:
        return [Term(check_name("each item", name)) for name in formula], []
    if isinstance(formula, str) and formula in table.columns:
        return [Term(formula)], []
    sides = _sides(formula)
    if "~" not in formula and any(token.kind == "python" for token in sides[0]):
        table.column(formula)  # without ~ it is a column name, and names are never evaluated
    groups = _joined(sides[1], ("+", ":", "*"), formula) if len(sides) == 2 else []
    return _joined(sides[0], ("+",), formula), [term for term in groups if term.kind != "value"]


def response_and_predictors(formula: Any) -> tuple[Term, str]:
    """Split a model formula into its one response and the text of its right side."""
    sides = _sides(formula)
    responses = _joined(sides[0], ("+",), formula)
    if len(sides) != 2 or len(responses) != 1:
        raise BigsError(f'Expected a model with one response, as in "y ~ x"; found {formula!r}.')
    depth = 0
    for match in re.finditer(rf"`[^`]*`|{STRING}|[(){{}}~]", formula):
        depth += (match[0] in "({") - (match[0] in ")}")
        if match[0] == "~" and not depth:
            break
    return responses[0], formula[match.start() :]
