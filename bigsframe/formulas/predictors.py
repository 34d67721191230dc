"""The right side of a model formula, as a matrix."""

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
from bigsframe.formulas.expressions import namespace, parse, read_operands
from bigsframe.formulas.terms import Term, read_tokens, unreadable
from bigsframe.tables.table import Table
from bigsframe.tables.values import Column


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
    tokens = read_tokens(formula)
    if any(token.text == "." for token in tokens):
        raise unreadable(formula, "Name the variables in place of the dot.")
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
