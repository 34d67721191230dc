"""Withholding the cells of a table, so that nothing in it describes them."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.display import escape
from bigsframe.errors import BigsError, check_function, counted, shape_of
from bigsframe.results import layout
from bigsframe.results.estimates import Estimates
from bigsframe.results.notes import Note

_SMALL_COUNTS = (0, 1, 2, 3, 5, 10)


def withheld_cells(suppress: Any, found: Estimates, level: float) -> Array:
    """A comparison with NaN is false, so the rule is also tried on what each unknown could be."""
    if suppress is None:
        return np.zeros(len(found.index), bool)
    if not callable(suppress):
        raise BigsError(
            f'Expected suppress to be a function, such as lambda cells: cells["n"] < 30; found '
            f"{suppress!r:.80}."
        )
    counts, cells = found.counts, layout.figures(found, level, None, "wald", False)
    cells = cells.assign(n=counts.n, df=found.numbers.df, cv=found.numbers.cv)
    cells["cases"] = counts.n if counts.cases is None else counts.cases
    trials, is_uncounted = [cells], cells["n"].isna()
    if is_uncounted.any():
        trials = [
            _with_count(cells, is_uncounted, count) for count in (*_SMALL_COUNTS, counts.rows)
        ]
    if cells["se"].isna().any():
        widest = {"se": np.inf, "variance_estimate": np.inf, "cv": np.inf}
        trials.append(trials[0].fillna(widest | {"lower": -np.inf, "upper": np.inf}))
    elif cells["cv"].isna().any():
        trials.append(trials[0].fillna({"cv": np.inf}))
    return np.any([_applied(suppress, trial) for trial in trials], axis=0)


def _with_count(cells: pd.DataFrame, is_uncounted: pd.Series, count: int) -> pd.DataFrame:
    df = cells["df"].mask(is_uncounted, cells["df"].clip(upper=max(count - 1, 0)))
    return cells.fillna({"n": count, "cases": count}).assign(df=df)


def _applied(suppress: Any, cells: pd.DataFrame) -> Array:
    given = check_function("suppress", suppress, cells)(cells.copy())
    if isinstance(given, pd.Series) and cells.index.is_unique and len(given) == len(cells):
        given = given.reindex(cells.index)
    is_shaped = shape_of(given) == (len(cells),) and not np.any(pd.isna(given))
    if not is_shaped or pd.api.types.infer_dtype(given) != "boolean":
        raise BigsError(
            f"Expected suppress to return True or False for each of the {len(cells)} rows that it "
            f"is given; found {given!r:.80}."
        )
    return np.asarray(given, bool)


def without(found: Estimates, withheld: Array) -> Estimates:
    """With some estimates blank."""
    if not withheld.any():
        return found
    value = np.where(withheld, np.nan, found.value)
    return replace(found, numbers=replace(found.numbers, value=value))


def safe_notes(notes: Sequence[Note], labels: pd.Index, hidden: Collection[Any]) -> list[Note]:
    """Those that cannot describe a row whose label is hidden in any column of the table.

    A note that names its estimates keeps the others. Any other is kept only if it is all fixed
    words, since a class or a stratum that it names or counts may be the withheld cell.
    """
    is_hidden = np.array([label in hidden for label in labels], bool)
    parts = {part for label in hidden for part in (label if isinstance(label, tuple) else [label])}
    words = "|".join(rf"(?<!\w){re.escape(escape.text(part))}(?!\w)" for part in parts)
    kept, dropped = [], 0
    for note in (note for note in notes if note.applies):
        if note.about is not None and "{}" in note.text:
            kept.append(replace(note, about=note.about & ~is_hidden))
        elif note.about is None and not re.search(rf"\d|(?<!\w)'|True|False|{words}", note.text):
            kept.append(note)
        else:
            dropped += 1
    if dropped:
        said = counted(dropped, "note is", "notes are")
        kept.append(Note(f"{said} left out, which could describe a withheld cell."))
    return kept
