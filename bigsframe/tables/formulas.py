"""Formulas. Every use of formulaic is in this file."""

from __future__ import annotations

import ast
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.errors import BigsError
from bigsframe.tables.expressions import evaluate, namespace, parse, read_operands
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
        return evaluate(self.text, table) if self.kind == "python" else table.column(self.text)

    def variable(self, table: Table) -> Column:
        """The term as a study variable: floats or categories."""
        column = self.column(table)
        if self.kind == "python" and parse(self.text, table.columns).declares_categories:
            return column
        return Column(column.variable(), column.place, column.ids)


def _tokens(formula: Any) -> list[Term]:
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize

    if not isinstance(formula, str):
        raise BigsError(
            f'Expected a formula such as "y ~ 1"; found {type(formula).__name__}. The formula '
            "comes first and the design after it."
        )
    try:
        return [Term(token.token, token.kind.value) for token in tokenize(formula) if token.kind]
    except FormulaicError as error:
        raise _unreadable(formula, str(error).splitlines()[0]) from error


def _unreadable(formula: str, why: str) -> BigsError:
    return BigsError(
        f'Expected a formula such as "y ~ 1", "y + x ~ region" or "~y"; found {formula!r}. {why} '
        "Arithmetic goes inside I(...), as in I(y / x), and names with spaces or symbols go in "
        "backticks."
    )


def _sides(formula: str) -> list[list[Term]]:
    sides: list[list[Term]] = [[]]
    for token in _tokens(formula):
        if token.kind == "operator" and token.text.startswith("~"):
            sides.append([Term(token.text[1:], "operator")] if token.text[1:] else [])
        else:
            sides[-1].append(token)
    if len(sides) > 2:
        raise _unreadable(formula, "It has more than one ~.")
    return [side for side in sides if side] or [[]]


def _joined(tokens: list[Term], operators: tuple[str, ...], formula: str) -> list[Term]:
    """The terms of a list such as a + b + c, in which nothing else may appear."""
    for position, token in enumerate(tokens):
        if position % 2:
            fits = token.kind == "operator" and token.text in operators
        else:
            fits = token.kind in ("name", "python") or token == Term("1", "value")
        if not fits:
            raise _unreadable(formula, f"{token.text!r} has no meaning there.")
    if len(tokens) % 2 == 0:
        raise _unreadable(formula, "A term is missing.")
    return list(dict.fromkeys(tokens[::2]))


def outcomes_and_groups(formula: Any, table: Table) -> tuple[list[Term], list[Term]]:
    """Split ``"y + x ~ a + b"``. Column names, alone or in a list, are taken as they are."""
    if isinstance(formula, list | tuple) and formula:
        return [Term(name) for name in formula], []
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
    tilde = next(m for m in re.finditer(r"`[^`]*`|\([^()]*\)|~", formula) if m[0] == "~")
    return responses[0], formula[tilde.start() :]


@dataclass(frozen=True)
class Predictors:
    """A one-sided model formula in which no column's name can be taken for a function's."""

    formula: str
    code: str
    variables: dict[str, Column]  # by their names in the code
    labels: dict[str, str]  # each factor of the code, and how the user wrote it

    def matrix(self, rows: Array) -> tuple[Array, pd.Index]:
        """The model matrix and its column names, with zeros outside some complete rows."""
        frame = pd.DataFrame(
            {name: _without_unused(c.values[rows]) for name, c in self.variables.items()},
            index=np.flatnonzero(rows),
        )
        try:
            matrix = _materialise(self.code, frame.reset_index(drop=True))
        except Exception as error:
            reason = self._as_written(str(error).splitlines()[0])
            raise BigsError(f"Could not build a model from {self.formula!r}: {reason}") from error
        values = np.zeros((len(rows), matrix.shape[1]))
        values[rows] = matrix.to_numpy(dtype=float)
        names = pd.Index([self._as_written(name) for name in matrix.columns], dtype=object)
        if not np.isfinite(values).all():
            raise BigsError(
                f"Expected finite values from {self.formula!r}; found infinite ones in "
                f"{list(names[~np.isfinite(values).all(axis=0)])}. Correct the data, or leave "
                "those rows out with design.subset."
            )
        return values, names

    def _as_written(self, text: str) -> str:
        factors = "|".join(map(re.escape, self.labels))
        return re.sub(factors, lambda match: self.labels[match[0]], text) if factors else text


def read_predictors(formula: str, table: Table) -> Predictors:
    tokens = _tokens(formula)
    if any(token.text == "." for token in tokens):
        raise _unreadable(formula, "Name the variables in place of the dot.")
    factors: dict[Term, str] = {}
    variables: dict[str, Column] = {}
    for k, token in enumerate(dict.fromkeys(tokens)):
        if token.kind == "name":
            factors[token], variables[f"_t{k}_"] = f"_t{k}_", token.variable(table)
        elif token.kind == "python":
            expression = parse(token.text, table.columns, _context(), f"_t{k}v")
            code = ast.unparse(expression.tree)
            is_call = hasattr(getattr(expression.tree.body, "func", None), "id")
            factors[token] = code if is_call else f"I({code})"
            variables |= read_operands(expression, table)
    words = [factors.get(token, "%in%" if token.text == "in" else token.text) for token in tokens]
    labels = {code: token.text for token, code in factors.items()}
    return Predictors(formula, " ".join(words), variables, labels)


def _context() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return namespace() | TRANSFORMS | {"factor": TRANSFORMS["C"]}


def _materialise(code: str, frame: pd.DataFrame) -> pd.DataFrame:
    from formulaic import Formula, SimpleFormula

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", DeprecationWarning)
        parsed = Formula(code)
        if not isinstance(parsed, SimpleFormula):
            raise ValueError("it should have nothing to the left of ~")
        return parsed.get_model_matrix(frame, context=_context(), na_action="raise")


def _without_unused(values: pd.Series) -> pd.Series:
    declared = isinstance(values.dtype, pd.CategoricalDtype)
    return values.cat.remove_unused_categories() if declared else values
