"""Reading a column as numbers, flags or categories."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.codes import compress, representatives
from bigsframe.errors import BigsError, first_few, is_hashable, is_number
from bigsframe.tables.frames import blank
from bigsframe.tables.rounding import as_typed

_NUMERIC_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_NUMBER = re.compile(
    r"\s*[(<>]?[-+\u2212]?\s*[$€£¥]?\s*[-+\u2212]?[.,]?\d([\d\s.,'\u2019]|_(?=\d{3}(?!\d)))*(e[-+]?\d+)?"
    r"\s*[%$€£¥]?[-)]?\s*",
    re.IGNORECASE,
)
# For a number held as text, the first pattern that it has.
_REMEDIES = {
    "%": "Remove the percent signs and divide by 100.",
    "^[<>]": "These are bounds and not values: decide what number stands for each, and put it in.",
    r"^\(|\u2212|-$": "Write each negative number with a plain - in front, and use pd.to_numeric.",
    r"(?![0-9])\d": 'Convert the digits with .str.normalize("NFKC"), and use pd.to_numeric.',
    r"\.\d{3},": 'Read the file again with decimal=",", thousands=".".',
    ",": "These numbers have a decimal comma or a thousands separator: read the file again with "
    'decimal="," or thousands=",", whichever it uses.',
    "": "These are numbers held as text: remove any thousands separator or currency sign "
    "(thousands= in the reader) and convert them with pd.to_numeric.",
}
_NO_VALUE = {"n/a", "na", "n.a.", "#n/a", "nan", "null", "missing", ".", "..", "-", "--", "?"}
_FLAGS = dict.fromkeys(["1", "1.0", "true", "t", "yes", "y"], True)
_FLAGS |= dict.fromkeys(["0", "0.0", "false", "f", "no", "n"], False)


@dataclass(frozen=True)
class Column:
    """Values, with what an error needs in order to point at them."""

    values: pd.Series
    place: str
    ids: pd.Index
    by_position: bool = False  # the ids are row numbers

    def fail(self, expected: str, found: str, rows: Array, remedy: str) -> NoReturn:
        place = self.place + (" (rows counted from 0)" if self.by_position else "")
        owners = first_few(self.ids[rows])
        raise BigsError(f"Expected {expected} in {place}; found {found} for {owners}. {remedy}")

    def require(self, good: Array, expected: str, remedy: str) -> None:
        """Fail unless every row is good, showing the values of those that are not."""
        if not good.all():
            bad = self.values[~good]
            found = (
                "a missing value"
                if blank(bad).all()
                else first_few(factorized(bad, with_missing=True)[1], 3)
            )
            self.fail(expected, found, ~good, remedy)

    def require_one_per(self, group: Array, rows: Array, what: str, remedy: str) -> None:
        """Fail unless, among some rows, those of one group have one value."""
        column, (code, count) = self.take(rows), compress(group[rows])
        values = factorized(column.values)[0]
        first = representatives(code, count)[code]
        column.require(values == values[first], f"one value per {what}", remedy)

    def take(self, rows: Array | None) -> Column:
        """The column in some rows, given in order by position; None is all of them."""
        if rows is None or len(rows) == len(self.values):
            return self
        values = self.values.iloc[rows].reset_index(drop=True)
        return replace(self, values=values, ids=self.ids[rows])

    def numbers(self, alternative: str = "") -> Array:
        """Floats, NaN where missing. Text is never converted."""
        numbers = as_numbers(self.values)
        if numbers is None:
            self._refuse_text(alternative)
        return numbers

    def as_numeric(self) -> Column:
        return replace(self, values=pd.Series(self.numbers()))

    def flags(self) -> Array:
        """Booleans from True/False, 0/1 or yes/no; a blank is an error."""
        if self.values.dtype == bool:
            return self.values.to_numpy(copy=True)
        codes, distinct = factorized(self.values)
        words = [_FLAGS.get(str(value).strip().casefold(), -1) for value in distinct]
        flags = np.array([*words, -1], dtype=np.int8)[codes]
        self.require(
            flags >= 0,
            "True/False, 1/0 or yes/no in every row",
            "Fill in or recode those rows: a blank is not taken to mean no.",
        )
        return flags == 1

    def variable(self) -> pd.Series:
        """A study variable: floats, or else categories with NaN for blanks."""
        if self.values.dtype == np.float64:
            return pd.Series(self.values.to_numpy(), copy=False)
        declared = isinstance(self.values.dtype, pd.CategoricalDtype)
        numbers = None if declared else as_numbers(self.values)
        if numbers is not None:
            return pd.Series(numbers, copy=False)
        if self.values.dtype.kind in "mMc":
            self._refuse_text("")
        levels = categories(self.values)
        if _mostly_numbers(levels):
            self._refuse_text(" If they are codes, write C(name) to count them as categories.")
        return levels

    def _refuse_text(self, alternative: str) -> NoReturn:
        present = ~blank(self.values)
        texts = self.values.astype(object).astype(str)
        odd = present & pd.to_numeric(texts, errors="coerce").isna().to_numpy()
        rows = odd if odd.any() else present
        examples = factorized(self.values[rows])[1]
        # 1.200,5 shows more of how the numbers are written than 7,5 does.
        example = next((e for e in map(str, examples) if "." in e and "," in e), str(examples[0]))
        kind = f"{self.values.dtype} values" if self.values.dtype.kind in "mMc" else "text"
        found = f"{kind} such as {first_few(examples, 3)}"
        self.fail("numbers", found, rows, self._remedy(example) + alternative)

    def _remedy(self, example: str) -> str:
        if self.values.dtype.kind in "mM":
            return "Take a number from them, as in I(day.dt.year), or write C(day) for categories."
        is_declared = isinstance(self.values.dtype, pd.CategoricalDtype)
        if is_declared and any(map(is_number, self.values.cat.categories)):
            return (
                "This looks like a scale with labels on only some values, as Stata and SPSS files "
                "have: read the file again with convert_categoricals=False. " + _remedy(example)
            )
        texts = self.values.dropna().astype(str).unique()
        if example.strip().casefold() in _NO_VALUE or any(map(_NUMBER.fullmatch, texts)):
            return _remedy(example)
        name = self.values.name if isinstance(self.values.name, str) else "column"
        name = name if name.isidentifier() else f"`{name}`"
        return (
            f"These are labels: for one of them, compare with it, as in I({name} == {example!r})."
        )


def factorized(values: pd.Series, *, with_missing: bool = False) -> tuple[Array, Any]:
    """Codes, and the distinct values. A list or a table in a cell is no value."""
    try:
        return pd.factorize(values, use_na_sentinel=not with_missing)
    except TypeError:
        odd = next(value for value in values if not is_hashable(value))
        place = f" of {values.name!r}" if isinstance(values.name, str) else ""
        raise BigsError(
            f"Expected one number or label in each cell{place}; found a {type(odd).__name__}, "
            f"{odd!r:.40}. Give each item a row of its own, as DataFrame.explode does."
        ) from None


def as_numbers(values: pd.Series) -> Array | None:
    """Floats if the column holds only numbers, booleans and blanks."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = as_numbers(pd.Series(values.cat.categories))
        return None if levels is None else np.append(levels, np.nan)[values.cat.codes.to_numpy()]
    if values.dtype.kind in "biuf":
        return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    present = ~blank(values)
    held = values[present].to_numpy(dtype=object)
    if pd.api.types.infer_dtype(held) not in _NUMERIC_KINDS and not _all_numbers(held):
        return None
    numbers = np.full(len(values), np.nan)
    numbers[present] = held.astype(float)
    return numbers


def _all_numbers(values: Array) -> bool:
    """For mixtures, such as Decimal beside int."""
    return all(
        hasattr(kind, "__float__") and not issubclass(kind, str | np.ndarray)
        for kind in set(map(type, values))
    )


def categories(values: pd.Series) -> pd.Series:
    """A categorical column with blanks as missing; levels are sorted unless declared."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, levels = values.cat.codes.to_numpy(), values.cat.categories
        order = np.arange(len(levels))
    else:
        codes, levels = factorized(values)
        levels = as_typed(pd.Series(levels)) if values.dtype.kind == "f" else levels
        levels = whole_if_possible(pd.Index(levels.tolist(), tupleize_cols=False))
        order = sort_order(levels)
    order = order[~blank(pd.Series(levels))[order]]
    renumber = np.full(len(levels) + 1, -1)
    renumber[order] = np.arange(len(order))
    ordered = bool(getattr(values.dtype, "ordered", False))
    labels = pd.Categorical.from_codes(renumber[codes], levels[order], ordered=ordered)
    return pd.Series(labels, name=values.name)


def whole_if_possible(levels: pd.Index) -> pd.Index:
    """Codes are labelled 1 and 2, even if they were stored as 1.0 and 2.0."""
    if levels.dtype.kind == "f" and np.all((np.floor(levels) == levels) & (abs(levels) < 2**53)):
        return levels.astype(np.int64)
    return levels


def sort_order(labels: pd.Index) -> Array:
    """Positions in ascending order: numbers by value, then text by code point."""
    if isinstance(labels, pd.MultiIndex):
        parts = [
            np.argsort(sort_order(level))[codes]
            for level, codes in zip(labels.levels, labels.codes, strict=True)
        ]
        return np.lexsort(parts[::-1])
    if labels.dtype != object:
        return labels.argsort()
    values = labels.tolist()
    try:
        return np.array(sorted(range(len(values)), key=values.__getitem__), dtype=int)
    except TypeError:
        keys = [(0, v, "") if isinstance(v, int | float) else (1, 0, str(v)) for v in values]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)


def _mostly_numbers(levels: pd.Series) -> bool:
    """Whether text is a column of numbers that a reader failed to parse."""
    names = levels.cat.categories
    if names.inferred_type in _NUMERIC_KINDS:
        return False
    codes = levels.cat.codes.to_numpy()
    rows = np.bincount(codes[codes >= 0], minlength=len(names))
    texts = list(map(str, names))
    numeric = np.array([bool(_NUMBER.fullmatch(text)) for text in texts]) & (rows > 0)
    words = np.array([text.strip().casefold() not in _NO_VALUE for text in texts]) & (rows > 0)
    if not rows.any():
        return False
    return bool(2 * numeric.sum() >= words.sum() or 2 * rows[numeric].sum() >= rows[words].sum())


def _remedy(example: str) -> str:
    for pattern, remedy in _REMEDIES.items():
        if _NUMBER.fullmatch(example) and re.search(pattern, example.strip()):
            return remedy
    return (
        f"If {example!r} marks a missing value, read the file again with na_values=[{example!r}]; "
        "otherwise convert the column to numbers."
    )


def is_categorical(variable: Column) -> bool:
    return isinstance(variable.values.dtype, pd.CategoricalDtype)


def is_flag(variable: Column) -> bool:
    """Whether some numbers are all 0, 1 or missing."""
    values = variable.values.to_numpy()
    return not any(
        ((part != 0) & (part != 1) & ~np.isnan(part)).any() for part in (values[:100], values)
    )
