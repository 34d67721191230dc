"""Reading the known counts of post-strata and raking margins."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, Sparse, divide
from bigsframe.errors import BigsError, first_few, is_number
from bigsframe.sparse import from_entries
from bigsframe.tables.door import as_pandas
from bigsframe.tables.frames import find, tidy
from bigsframe.tables.ids import numbers_by_label
from bigsframe.tables.table import Table

_SLIGHT_GAP = 1e-5  # between the totals of margins, as a share: always taken for rounding
_ROUNDED_COUNTS = 0.002  # the most that counts may differ by through rounding


def listed_margins(margins: Any, argument: str) -> list[tuple[Any, Any]]:
    """Each margin's columns, and its counts."""
    if isinstance(margins, list | tuple) and all(map(_is_named, margins)):
        margins = dict(map(_named, margins))
    if not isinstance(margins, Mapping) or not margins:
        raise BigsError(
            f'Expected {argument} such as {{"sex": {{"F": 520, "M": 480}}, "region": {{...}}}}; '
            f"found {margins!r:.80}."
        )
    return list(margins.items())


def with_one_total(counts: Sequence[Array], titles: list[str]) -> tuple[Array, tuple[str, ...]]:
    """All the margins' counts, scaled to the first's total if rounding explains the difference."""
    sums = np.array([part.sum() for part in counts])
    gap = float(divide(np.ptp(sums), sums[0]))
    totals = np.concatenate([part * divide(sums[0], part.sum()) for part in counts])
    if gap <= 1e-12:
        return totals, ()
    slack = np.array([len(part) for part in counts]) * _last_digit(np.concatenate(counts)) / 2
    is_share = any((np.abs(sums - whole) < slack.clip(0, 0.03 * whole)).all() for whole in (1, 100))
    is_rounded = gap <= _ROUNDED_COUNTS and (sums - slack).max() < (sums + slack).min()
    if not (gap <= _SLIGHT_GAP or is_share or is_rounded):
        raise BigsError(
            f"Expected every margin to have the same total, or raking cannot converge; found "
            f"{first_few(sums)} for {first_few(titles)}, which differ by {np.ptp(sums):.6g}. "
            "Correct the counts."
        )
    shown = first_few([float(f"{total:.12g}") for total in sums])
    return totals, (f"The margins' totals differ by rounding ({shown}); all use the first.",)


def _last_digit(counts: Array) -> float:
    """The power of ten that the counts seem to be rounded to: 0.1 for 48.3 and 51.7."""
    for power in range(0, -7, -1):
        units = counts / 10.0**power
        if np.allclose(units, np.round(units), rtol=1e-7, atol=0):
            return 10.0**power
    return 0.0


def _is_named(counts: Any) -> bool:
    is_series = isinstance(counts, pd.Series) and None not in counts.index.names
    return is_series or isinstance(as_pandas(counts), pd.DataFrame)


def _named(counts: pd.Series | pd.DataFrame) -> tuple[tuple[Any, ...], Any]:
    if isinstance(counts, pd.Series):
        return tuple(counts.index.names), counts
    table = tidy(counts, "population")
    return tuple(table.columns[:-1]), table


def read_margin(
    table: Table, names: list[Any], counts: Any, inside: Array, needed: Array
) -> tuple[Sparse, pd.Index, Array]:
    if not names:
        raise BigsError("Expected at least one column for each margin; found none.")
    codes, labels = table.groups(names, needed)
    rows = np.flatnonzero(inside & (codes >= 0))
    used, codes = np.unique(codes[rows], return_inverse=True)
    counts = as_pandas(counts)
    if isinstance(counts, pd.DataFrame):
        counts = _counts_from_table(counts, names)
    if isinstance(counts, Mapping | pd.Series):  # a cell that is empty in both needs no weight
        known = set(labels[used])
        empty = [k for k, v in counts.items() if is_number(v) and v == 0 and k not in known]
        if isinstance(counts, pd.Series):
            counts = counts.drop(empty)
        else:
            counts = {label: count for label, count in counts.items() if label not in empty}
    place = f"the population counts for {first_few(names)}"
    advice = "A level with no sample cannot be weighted up: merge it with another, in the data too."
    totals = numbers_by_label(counts, labels[used], place, "the categories in the sample", advice)
    if (totals <= 0).any():
        raise BigsError(
            f"Expected {place} to be above zero where the sample has members; found "
            f"{first_few(totals[totals <= 0])} for {first_few(labels[used][totals <= 0])}."
        )
    return from_entries(rows, codes, (len(table), len(used))), labels[used], totals


def _counts_from_table(frame: pd.DataFrame, names: list[Any]) -> pd.Series:
    frame = tidy(frame, "population")
    frame = frame.set_index([find(frame, name, "population") for name in names])
    if frame.shape[1] != 1:
        raise BigsError(
            f"Expected the population table to have {first_few(names)} and one column of counts; "
            f"found also {first_few(frame.columns)}."
        )
    return frame.iloc[:, 0]
