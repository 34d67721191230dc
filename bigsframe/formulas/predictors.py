"""The right side of a model formula, as a matrix.

Our own evaluator works out every part of a term that it can. formulaic then applies its
transforms, such as ``poly`` and ``C``, and multiplies the terms out.
"""

from __future__ import annotations

import ast
import contextlib
import copy
import gc
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, Matrix
from bigsframe.caveats import silenced
from bigsframe.errors import BigsError, TooLargeError, first_few
from bigsframe.formulas.expressions import FACTORS, OWN_VARIABLES, constant, run
from bigsframe.formulas.functions import NAMES, factor
from bigsframe.formulas.operands import normal, positions_among
from bigsframe.formulas.rowwise import require_row_by_row
from bigsframe.formulas.syntax import Variable, called, parse, variables
from bigsframe.formulas.terms import Term, read_tokens, unreadable
from bigsframe.tables.lookalikes import warn_of_lookalikes
from bigsframe.tables.table import Table
from bigsframe.tables.values import Column, is_categorical

_MOST_TERMS = 5_000
_LEAN = 2_000_000  # entries of indicator columns
_EPOCH = pd.Timestamp("1970-01-01")


@dataclass(frozen=True)
class _Part:
    """Code with no transform in it, whose value is handed to formulaic as a column."""

    tree: ast.expr
    text: str
    is_factor: bool
    levels: Any = None

    @property
    def is_plain_column(self) -> bool:
        return isinstance(self.tree, Variable)

    def column(self, table: Table, rows: Array | None = None) -> Column:
        """The value in some rows, which a mean or other summary in the code is taken over."""
        hint = "" if self.is_plain_column else OWN_VARIABLES
        columns = {name: table.column(name, hint).take(rows) for name in variables(self.tree)}
        if isinstance(self.tree, Variable):
            column = columns[self.tree.id]
        else:
            ids = table.ids if rows is None else table.ids[rows]
            values = run(self.tree, columns, len(ids), self.text)
            column = Column(values, f"{self.text!r} on the {table.name} table", ids)
        if self.is_factor:
            values = factor(column.values, None if rows is None else self.levels)
        else:
            values = _days(column.values) if column.values.dtype.kind in "mM" else column.variable()
        return replace(column, values=values)


def _days(values: pd.Series) -> pd.Series:
    """Timestamps as days since 1970, as in R; durations as days."""
    values = normal(values)
    if values.dtype.kind == "M":
        values = values.dt.tz_localize(None) - _EPOCH
    return values / pd.Timedelta(days=1)


@dataclass
class Predictors:
    """A one-sided model formula in which no column's name can be taken for a function's."""

    formula: str
    code: str = ""
    parts: dict[str, _Part] = field(default_factory=dict)  # by their names in the code
    outer: dict[str, Any] = field(default_factory=dict)  # code of ours around transforms
    factors: dict[str, Term] = field(default_factory=dict)  # how the user wrote each, by its code
    trees: list[tuple[ast.expr, str]] = field(default_factory=list)  # each factor, parsed

    def variables(self, table: Table) -> list[Column]:
        """What must have a value in a row, for that row to be used."""
        columns = [part.column(table) for part in self.parts.values()]
        for column in filter(is_categorical, columns):
            warn_of_lookalikes(column.values.cat.categories, column.place)
        return columns

    def matrix(self, table: Table, rows: Array, lean: bool = False) -> ModelMatrix:
        """The model matrix of some complete rows; with ``lean``, sparse if that saves much."""
        from formulaic import Formula, SimpleFormula

        frame = self._frame(table, rows)
        levels = [getattr(dtype, "categories", None) for dtype in frame.dtypes]
        dummies = sum(len(held) for held in levels if held is not None)
        is_sparse = lean and dummies > 3 * len(levels) and len(rows) * dummies > _LEAN
        with self._explained():
            parsed = Formula(self.code)
            if not isinstance(parsed, SimpleFormula):
                raise ValueError("it should have nothing to the left of ~")
            output, context = "sparse" if is_sparse else "numpy", self._context()
            built = parsed.get_model_matrix(frame, context, na_action="raise", output=output)
        if is_sparse:
            gc.collect(1)  # formulaic leaves a copy of the columns in reference cycles
        return ModelMatrix(*self._finite(built), built.model_spec, levels)

    def terms(self, spec: Any) -> dict[str, Sequence[int]]:
        """The columns of each term, by the name that the user wrote."""
        return {self._as_written(str(term)): list(at) for term, at in spec.term_indices.items()}

    def describe(
        self, spec: Any, kinds: list[pd.Index | None]
    ) -> tuple[dict[str, str], dict[str, str]]:
        """Each column's name for a reader, as "age: 19 to 39"; and the reference levels.

        formulaic's names are taken apart at our own codes, so no user's label is ever parsed.
        """
        levels = {
            code: dict.fromkeys(map(str, own), False)  # whether it has a treatment-coded column
            for name, own in zip(self.parts, kinds, strict=True)
            for code in self.factors
            if own is not None and name in code
        }
        codes = "|".join(map(re.escape, self.factors))
        names, reduced = {}, set()
        for column in spec.column_names if codes else []:
            pieces, shown = re.split(f"(?:^|:)({codes})", column), []
            for code, suffix in zip(pieces[1::2], pieces[2::2], strict=True):
                own, level, term = levels.get(code, {}), suffix[1:-1], self.factors[code]
                if level.startswith("T.") and level[2:] in own:
                    level = level[2:]
                    own[level] = True
                    reduced.add(code)
                shown.append(f"{term.subject}: {level}" if level in own else term.text + suffix)
            names[self._as_written(column)] = " × ".join(shown) or column
        absent = {
            code: [v for v, has in levels[code].items() if not has]
            for code in levels
            if code in reduced
        }
        return names, {self.factors[c].subject: v[0] for c, v in absent.items() if len(v) == 1}

    def new_matrix(self, spec: Any, kinds: list[pd.Index | None], table: Table) -> Matrix:
        """The same columns for other rows. ``kinds`` holds the levels that each part had."""
        for tree, text in self.trees:
            require_row_by_row(tree, text)
        frame = {}
        for (name, part), levels in zip(self.parts.items(), kinds, strict=True):
            with silenced():  # a few new rows need not have every label
                column = replace(part, is_factor=levels is not None).column(table)
            column.require(column.values.notna().to_numpy(), "a value in every row", "Fill it in.")
            if levels is None:
                frame[name] = column.numbers()
                continue
            codes = positions_among(levels, column.values)
            column.require(codes >= 0, f"the model's levels ({first_few(levels)})", "Correct it.")
            frame[name] = pd.Categorical.from_codes(codes, levels)
        with self._explained():
            rows = pd.DataFrame(frame, pd.RangeIndex(len(table)))
            return self._finite(spec.get_model_matrix(rows, context=self._context()))[0]

    def _frame(self, table: Table, rows: Array) -> pd.DataFrame:
        with silenced():
            columns = {name: part.column(table, rows).values for name, part in self.parts.items()}
        arrays = {name: _without_unused(values).array for name, values in columns.items()}
        return pd.DataFrame(arrays, index=pd.RangeIndex(len(rows)), copy=False)

    def _context(self) -> dict[str, Any]:
        from formulaic.transforms import TRANSFORMS

        return NAMES | TRANSFORMS | {"factor": TRANSFORMS["C"]} | self.outer

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except BigsError:
            raise
        except Exception as error:
            reason = self._as_written(str(error).partition("\n")[0])
            raise BigsError(f"Could not build a model from {self.formula!r}: {reason}") from error

    def _finite(self, built: Any) -> tuple[Matrix, pd.Index]:
        spec, values = built.model_spec, built.__wrapped__
        if isinstance(values, np.ndarray):
            values = np.asarray(values, float)
        else:
            values = scipy.sparse.csr_array(values, dtype=float)
        names = pd.Index([self._as_written(name) for name in spec.column_names], dtype=object)
        with np.errstate(invalid="ignore"):
            finite = np.isfinite(values.sum(axis=0))
        if not finite.all():
            raise BigsError(
                f"Expected finite values from {self.formula!r}; found infinite ones in "
                f"{list(names[~finite])}. Correct the data, or leave those rows out with "
                "design.subset."
            )
        return values, names

    def _as_written(self, text: str) -> str:
        factors = "|".join(map(re.escape, self.factors))
        return re.sub(factors, lambda match: self.factors[match[0]].text, text) if factors else text

    def add(self, term: Term, columns: pd.Index) -> str:
        """Code for one factor of the formula."""
        tree: ast.expr = Variable(term.text, ast.Load())
        if term.kind == "python" or term.is_member(columns):
            tree = parse(term.text, columns, self._context())
        transforms = set(self._context()) - set(NAMES) - {"np", "exp2", "exp10"} | set(FACTORS)
        self.trees.append((copy.deepcopy(tree), term.text))
        code = ast.unparse(self._compile(tree, term.text, transforms))
        self.factors[code] = term
        return code

    def _part(self, tree: ast.expr, text: str, is_factor: bool, levels: Any = None) -> ast.Name:
        name = f"_part{len(self.parts)}_"
        self.parts[name] = _Part(tree, text, is_factor, levels)
        return ast.Name(name, ast.Load())

    def _compile(self, tree: ast.expr, text: str, transforms: set[str]) -> ast.expr:
        def inner(node: ast.expr) -> ast.expr:
            return self._compile(node, text, transforms) if variables(node) else node

        if not any(called(node) in transforms for node in ast.walk(tree)):
            return self._part(tree, text, False)
        if isinstance(tree, ast.Call) and called(tree) in transforms:
            arguments = list(tree.args)
            if called(tree) in FACTORS and arguments:
                declared = next((k.value for k in tree.keywords if k.arg == "levels"), None)
                levels = None
                if declared is not None:
                    with self._explained():
                        levels = list(constant(declared))
                if any(called(node) in transforms for node in ast.walk(arguments[0])):
                    check = f"_outer{len(self.outer)}_"
                    self.outer[check] = _KnownLevels(levels)
                    arguments[0] = ast.Call(ast.Name(check, ast.Load()), [inner(arguments[0])], [])
                else:
                    arguments[0] = self._part(arguments[0], text, True, levels)
            keywords = [ast.keyword(k.arg, inner(k.value)) for k in tree.keywords]
            return ast.Call(tree.func, list(map(inner, arguments)), keywords)
        lifted = _Lift(transforms)
        outer = lifted.visit(tree)
        arguments = list(map(inner, lifted.operands))
        name = f"_outer{len(self.outer)}_"
        self.outer[name] = partial(_around, outer, text)
        return ast.Call(ast.Name(name, ast.Load()), arguments, [])


@dataclass
class _KnownLevels:
    """Those of a factor made from a transform. formulaic would give a stranger no indicator."""

    levels: list[Any] | None

    def __call__(self, values: Any) -> Any:
        if self.levels is None:
            self.levels = list(map(normal, pd.Series(values).dropna().unique()))
        factor(values, self.levels)
        return values


@dataclass(frozen=True)
class ModelMatrix:
    values: Matrix
    names: pd.Index
    spec: Any  # formulaic's record of how to build these columns again
    levels: list[pd.Index | None]  # of each variable; None for numbers


@dataclass
class _Lift(ast.NodeTransformer):
    """Take the transforms and columns out of some code, leaving numbered variables."""

    transforms: set[str]
    operands: list[ast.expr] = field(default_factory=list)

    def visit(self, node: ast.AST) -> Any:
        has_transform = any(called(part) in self.transforms for part in ast.walk(node))
        is_value = isinstance(node, ast.expr) and variables(node) and not has_transform
        if not (is_value or called(node) in self.transforms):
            return self.generic_visit(node)
        self.operands.append(cast(ast.expr, node))
        return Variable(str(len(self.operands) - 1), ast.Load())


def _around(tree: ast.expr, text: str, *operands: Any) -> pd.Series:
    rows = pd.RangeIndex(len(operands[0]))
    columns = {
        str(k): Column(pd.Series(np.asarray(values)), repr(text), rows, by_position=True)
        for k, values in enumerate(operands)
    }
    return Column(run(tree, columns, len(rows), text), repr(text), rows).variable()


def read_predictors(formula: str, table: Table) -> Predictors:
    tokens, predictors = read_tokens(formula), Predictors(formula)
    if any(token.text == "." for token in tokens):
        raise unreadable(formula, "Name the variables in place of the dot.")
    if any(token.kind == "python" and token.text.startswith("offset(") for token in tokens):
        raise BigsError(
            f'Expected an offset as svyglm\'s own argument, such as offset="log(t)"; found one in '
            f"{formula!r}."
        )
    _require_few_crossings(tokens, formula)
    factors = {
        token: predictors.add(token, table.columns)
        for token in dict.fromkeys(tokens)
        if token.kind in ("name", "python")
    }
    words = [factors.get(token, "%in%" if token.text == "in" else token.text) for token in tokens]
    predictors.code = " ".join(words)
    return predictors


def _require_few_crossings(tokens: list[Term], formula: str) -> None:
    """Each * doubles the terms, and formulaic would list them all before any check of size."""
    counts = [[0, 1]]  # for each open bracket: the terms so far, and those of the present product
    last = "+"

    def joined(terms: int) -> None:
        own = counts[-1]
        if last == "*":
            own[1] = (own[1] + 1) * (terms + 1) - 1
        elif last == ":":
            own[1] *= terms
        else:
            own[:] = sum(own), terms

    before_brackets: list[str] = []
    for place, token in enumerate(tokens):
        if token.text == "(":
            before_brackets.append(last)
            counts.append([0, 0])
            last = "+"
        elif token.text == ")" and before_brackets:
            inside, last = sum(counts.pop()), before_brackets.pop()
            after = [each.text for each in tokens[place + 1 : place + 3]]
            if after[:1] in (["**"], ["^"]) and after[-1].isdigit():
                inside = sum(math.comb(inside, k + 1) for k in range(min(int(after[-1]), 64)))
            joined(inside)
        elif token.kind == "operator":
            last = token.text
        elif token.kind != "value":
            joined(1)
    if sum(counts[0]) > _MOST_TERMS:
        raise TooLargeError(
            f"Expected at most {_MOST_TERMS:,} terms; found about {sum(counts[0]):,} in "
            f"{formula!r:.80}. Cross fewer variables, as in (a + b + c)**2 for pairs."
        )


def _without_unused(values: pd.Series) -> pd.Series:
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return values
    codes, count = values.cat.codes.to_numpy(int), len(values.cat.categories)
    used = np.bincount(codes + 1, minlength=count + 1)[1:]
    return values if used.all() else values.cat.remove_unused_categories()
