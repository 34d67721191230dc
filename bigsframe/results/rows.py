"""The rows of a table: which estimates of its results go together, and what they are called."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.display import escape
from bigsframe.display.levels import levels_in_order
from bigsframe.errors import BigsError, first_few, nearest
from bigsframe.results.columns import Row
from bigsframe.results.estimates import Estimates


def in_one_order(results: Mapping[str, Estimates]) -> dict[str, Estimates]:
    """Domains by the same variables are labelled alike, whichever variable came first in each."""
    orders: dict[frozenset[Any], list[Any]] = {}
    aligned = dict(results)
    for heading, found in results.items():
        names = list(found.index.names)
        order = orders.setdefault(frozenset(names), names)
        if isinstance(found.index, pd.MultiIndex) and None not in names and order != names:
            aligned[heading] = found.relabelled(found.index.reorder_levels(order))
    return aligned


class Names:
    """The user's new names, each of which must find a use. They are kept by variable, or None."""

    def __init__(self, labels: Any) -> None:
        if labels is not None and not isinstance(labels, Mapping):
            raise BigsError(f'Expected labels such as {{"F": "Women"}}; found {labels!r:.80}.')
        self._new: dict[tuple[Any, str], str] = {}
        for key, given in (labels or {}).items():
            variable, pairs = (key, given) if isinstance(given, Mapping) else (None, {key: given})
            self._new |= {(variable, escape.text(a)): escape.text(b) for a, b in pairs.items()}
        self._seen: dict[tuple[Any, str], None] = {}
        self._coded: dict[str, Any] = {}  # the variable whose level each renamed code was

    def of(self, label: Any, variables: Sequence[Any], name: str | None = None) -> str | None:
        """By the whole label, by its name for readers, or else part by part."""
        parts = []
        if isinstance(label, tuple) and len(variables) in (1, len(label)):
            owners = variables if len(variables) > 1 else [None] * len(label)
            parts = [self.of(part, [owner]) for part, owner in zip(label, owners, strict=True)]
        text, variable = escape.text(label), None if parts else variables[0]
        keys = [(variable, text), (None, text), (None, text if name is None else name)]
        self._seen |= dict.fromkeys(keys)
        key = next((key for key in keys if key in self._new), None)
        if key is not None:
            if key[0] is None and variable is not None and not isinstance(label, str):
                self._require_one_meaning(label, variable)
            return self._new[key]
        if all(part is None for part in parts):
            return None
        return ", ".join(new or escape.text(old) for new, old in zip(parts, label, strict=True))

    def renamed(self, found: Estimates) -> pd.Index:
        """The labels as the table shows them, for its notes."""
        if not self._new:
            return found.index
        variables, pairs = found.index.names, zip(found.index, found.labels.names, strict=True)
        new = [self.of(label, variables, name) or escape.text(label) for label, name in pairs]
        return pd.Index(new, dtype=object)

    def _require_one_meaning(self, code: Any, variable: Any) -> None:
        other = self._coded.setdefault(escape.text(code), variable)
        if other != variable:
            raise BigsError(
                f"Expected labels to say whose level {code} is; found it in both {other!r} and "
                f"{variable!r}. Give them by variable, as in labels={{{other!r}: {{{code}: ...}}}}."
            )

    def require_all_used(self) -> None:
        unused = [
            text if variable is None else f"{text} of {variable}"
            for variable, text in self._new
            if (variable, text) not in self._seen
        ]
        seen = dict.fromkeys(text for _, text in self._seen)
        if unused:
            raise BigsError(
                f"Expected labels to rename only what the table has ({first_few(seen)}); "
                f"found {first_few(unused)}.{nearest(unused[0], seen)}"
            )


def split(
    heading: str, found: Estimates, across: Any, names: Names, is_alone: bool
) -> Iterator[tuple[str, list[Row]]]:
    """A result's columns, with the rows of each."""
    index, everything = found.index, np.arange(len(found.index))
    if across is None or across not in index.names:
        yield heading, _rows(index, found.labels.names, everything, names)
        return
    place = index.names.index(across)
    codes, levels = levels_in_order(index, place)
    rest = index.droplevel(place) if index.nlevels > 1 else pd.Index(["all"] * len(index))
    readable = [found.labels.name_of(label) for label in rest]
    for code, level in enumerate(levels):
        title = names.of(level, [across]) or escape.text(level)
        title = title if is_alone else f"{heading}: {title}"
        yield title, _rows(rest, readable, everything[codes == code], names)


def _rows(labels: pd.Index, readable: list[str], places: Array, names: Names) -> list[Row]:
    """A label that repeats, as rows of predictions can, is told apart by its count so far."""
    own = labels[places].to_flat_index()
    repeats = pd.Series(0, range(len(own))).groupby(pd.factorize(own)[0]).cumcount()
    rows = []
    for place, label, repeat in zip(places, own, repeats, strict=True):
        new = names.of(label, labels.names), names.of(label, labels.names, readable[place])
        rows.append(Row(place, label, repeat, readable[place], *new))
    return rows
