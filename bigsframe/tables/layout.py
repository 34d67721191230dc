"""The marks that a sheet leaves on a table: titles, totals, footnotes and shifted columns."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from bigsframe.caveats import warn
from bigsframe.errors import plain
from bigsframe.tables.lookalikes import fold_name

_SEPARATORS = {";": '";"', "\t": '"\\t"', ",": '","', "|": '"|"'}
_TOTALS = ("total", "totals", "grand total", "sum")
_SENTENCE = r":\s|\S\s+\S+\s+\S+\s+\S"


def is_totals_label(label: Any) -> bool:
    return fold_name(label).rstrip(":") in _TOTALS


def warn_of_layout(frame: pd.DataFrame, index: pd.Index, table: str) -> None:
    """Warn of what would be counted as data without any error. ``index`` is the user's."""
    if len(frame) < 2 or not len(frame.columns):
        return
    label = _label_of_last_row(frame)
    if label is not None:
        warn(
            f"The last row of the {table} table, {label!r:.60}, is being counted as a "
            f"{'unit' if table == 'units' else 'row of data'}. If it holds the table's totals or "
            "a footnote, drop it."
        )
    if _repeats_header(frame):
        warn(
            f"A row of the {table} table repeats the names of its columns, as where two files are "
            "joined, and is being counted as data. If it is a header, drop it."
        )
    if _looks_shifted(frame, index):
        warn(
            f"The last column of the {table} table, {frame.columns[-1]!r}, is empty, and its index "
            f"starts at {plain(index[0])!r}. If each line of the file ends in a separator, every "
            "column has its neighbour's values: read it again with index_col=False. If not, drop "
            "the empty column."
        )


def _label_of_last_row(frame: pd.DataFrame) -> str | None:
    """What marks the last row as totals or as a footnote, if no row above it is like it."""
    last = {name: values.iloc[-1] for name, values in frame.items()}
    filled = {name: value for name, value in last.items() if pd.isna(value) is not True}
    for name, value in filled.items():
        if not isinstance(value, str):
            continue
        if is_totals_label(value) and (frame[name] == value).sum() == 1:
            return value
        is_alone = len(filled) == 1 and name == frame.columns[0]
        if is_alone and re.search(_SENTENCE, value):
            above = frame[name].iloc[:-1].astype(str)
            return None if above.str.contains(r"\S\s+\S").any() else value
    return None


def _repeats_header(frame: pd.DataFrame) -> bool:
    if not all(isinstance(name, str) and frame[name].dtype.kind == "O" for name in frame):
        return False
    for name in frame.columns:
        frame = frame[frame[name].isin([name])]
    return len(frame) > 0


def _looks_shifted(frame: pd.DataFrame, index: pd.Index) -> bool:
    """With a field more than the header has, pandas takes the first field as the index."""
    last = frame.iloc[:, -1]
    if index.names != [None] or last.dtype != float or not pd.isna(last.iloc[0]):
        return False
    are_row_numbers = index.dtype.kind == "i" and index.is_unique and 0 in index
    return not are_row_numbers and bool(last.isna().all())


def warn_of_repeated_header(name: Any, columns: pd.Index, table: str) -> None:
    """A name that ends in a digit is let be, since q1 and q1.1 are usually two questions."""
    if isinstance(name, str) and not name[-1:].isdigit() and f"{name}.1" in columns:
        warn(
            f"The {table} table has both {name!r} and {name + '.1'!r}, which is how pandas reads a "
            "header that is there twice. The first is being used: drop or rename the other."
        )


def misread_file(frame: pd.DataFrame, name: Any) -> str:
    """Why a column is not there, if the table bears the marks of a cause."""
    if any(re.fullmatch("sep=.?", fold_name(column)) for column in frame):
        return " Its first line only names the separator: read it again with skiprows=1 and sep=."
    wanted = fold_name(name)
    for separator, shown in _SEPARATORS.items():
        lines = [str(column).split(separator) for column in frame if separator in str(column)]
        parts = {fold_name(part).strip('"') for line in lines for part in line}
        if wanted in parts or (len(frame.columns) == 1 and len(parts) > 2):
            return (
                " One column holds whole lines, so the file was read with the wrong separator: "
                f"read it again with sep={shown}."
            )
    # A title leaves the other columns unnamed; or else all but one go into the index.
    top = frame.head(10)
    is_untitled = any(str(column).startswith("Unnamed:") for column in frame)
    for row, cells in enumerate(top.to_numpy(dtype=object)):
        filled, below = cells[pd.notna(cells)], top.iloc[row + 1 :]
        if not len(filled) or not all(isinstance(cell, str) for cell in filled):
            continue
        words = [fold_name(word) for cell in filled for word in re.split("[;,\t|]", cell)]
        is_above_numbers = any(
            _is_numeric(below.iloc[:, k]) and not _is_numeric(top.iloc[row : row + 1, k])
            for k in range(top.shape[1])
        )
        is_title = len(frame.columns) == 1 and " " in str(frame.columns[0]).strip()
        if wanted in words and (is_untitled or is_title or is_above_numbers and len(words) > 1):
            found = f"That name appears in data row {row + 1}"
        elif is_title and row == 0 and (is_above_numbers or filled[0] not in {*below.iloc[:, 0]}):
            found = f"Its only column has a sentence for a name, and then {filled[0]!r:.40}"
        else:
            continue
        return (
            f" {found}, so a title row was read as the header: read the file again with skiprows= "
            "or header= set to skip the title."
        )
    return ""


def _is_numeric(values: pd.Series) -> bool:
    return pd.to_numeric(values.astype(str), errors="coerce").notna().mean() > 0.5
