"""The variables of units, motifs or links, one value each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from bigsframe.arrays import Array, by_row
from bigsframe.codes import representatives
from bigsframe.errors import BigsError, first_few, is_hashable
from bigsframe.tables.frames import blank, column_names, find
from bigsframe.tables.ids import encode
from bigsframe.tables.layout import warn_of_repeated_header
from bigsframe.tables.values import Column, sort_order


def row_columns(frame: pd.DataFrame, names: list[Any], table: str, hint: str = "") -> list[Column]:
    """Columns of a tidied frame, whose faults are reported by row number."""
    columns = []
    for name in names:
        values = frame[find(frame, name, table, hint)]
        place = f"column {name!r} of the {table} table"
        columns.append(Column(values, place, frame.index, by_position=True))
    return columns


def refuse_repeats(codes: Array, ids: pd.Index, table: str) -> None:
    """Fail unless codes in order of first appearance are all different."""
    if len(codes) and codes[-1] != len(codes) - 1:
        repeated = ids[np.flatnonzero(np.bincount(codes) > 1)]
        raise BigsError(
            f"Expected one row per id in column {first_few(ids.names)} of the {table} table; found "
            f"duplicate rows for {first_few(repeated)}. Remove the duplicates or, if the id has "
            "several parts, name them all in a list."
        )


@dataclass(frozen=True, eq=False)
class Table:
    """Variables by id.

    Without ``owners``, row k of the frame belongs to id k, and ids past the last row have no
    values. With ``owners``, each row names its id, and a column must agree within an id.
    """

    name: str
    ids: pd.Index
    frame: pd.DataFrame
    owners: Array | None = None
    related: Mapping[str, pd.Index] = field(default_factory=dict)  # the other tables' columns

    by_index: bool = False  # the ids are the user's row labels, and not a column

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def id_names(self) -> list[Any]:
        return [name for name in self.ids.names if name is not None]

    @cached_property
    def columns(self) -> pd.Index:
        others = [name for name in self.frame.columns if name not in self.id_names]
        return pd.Index([*self.id_names, *others], dtype=object)

    @cached_property
    def rank(self) -> Array:
        """Each id's place in ascending order."""
        rank = np.empty(len(self), int)
        rank[sort_order(self.ids)] = np.arange(len(self))
        return rank

    @cached_property
    def _rows(self) -> Array:
        if self.owners is not None:
            return representatives(self.owners, len(self))
        rows = np.arange(len(self))
        return np.where(rows < len(self.frame), rows, -1)

    def column(self, name: Any, hint: str = "") -> Column:
        place = f"column {name!r} of the {self.name} table"
        if not isinstance(name, str | int) or name not in self.columns:
            for table, columns in self.related.items():
                if isinstance(name, str) and name in columns:
                    hint = f" It is a column of the {table} table: merge it into this one first."
            find(self.frame.head(10).reindex(columns=self.columns), name, self.name, hint)
        if name not in self.frame.columns:
            return Column(pd.Series(self.ids.get_level_values(name)), place, self.ids)
        warn_of_repeated_header(name, self.frame.columns, self.name)
        column = Column(self._aligned(name), place, self.ids)
        varying = self._varying(name)
        if len(varying):
            column.fail(
                f"one constant value per {first_few(self.id_names)}",
                "values that differ, or a blank beside a value,",
                varying,
                "Make the rows agree, or put the variable in a table with one row per id.",
            )
        return column

    def argument(self, spec: Any) -> Column:
        """The one column that an argument names, as "a" or "~a"."""
        names = column_names(spec, self.columns)
        return self.column(names[0] if len(names) == 1 else spec)

    def rows_of(self, names: list[Any]) -> Array | None:
        """Some columns as a matrix, with no copy, if ``own_by_row`` has laid them out so."""
        run = _run_of_floats(self.frame, names)
        if run is None or self.owners is not None or len(self.frame) != len(self):
            return None
        matrix = self.frame.iloc[:, run].to_numpy()
        return matrix if matrix.flags.c_contiguous else None

    def _aligned(self, name: Any) -> pd.Series:
        values = self.frame[name]
        if self.owners is None and len(values) == len(self):
            return values
        if values.dtype.kind in "iu" and (self._rows < 0).any():
            values = values.convert_dtypes()  # floats would round large labels
        taken = values.array.take(self._rows, allow_fill=True)
        return pd.Series(taken, name=name, dtype=object if values.dtype == object else None)

    def _varying(self, name: Any) -> Array:
        if self.owners is None:
            return np.zeros(0, int)
        values = self.frame[name]
        first = self._rows[self.owners]
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
            held = values.to_numpy()
            differs = (held != held[first]) & ~(np.isnan(held) & np.isnan(held[first]))
        else:
            is_plain = values.dtype != object or all(map(is_hashable, values))
            codes, _ = pd.factorize(values if is_plain else values.map(repr))
            differs = codes != codes[first]
        return np.unique(self.owners[differs])

    def groups(self, names: list[Any], needed: Array | None = None) -> tuple[Array, pd.Index]:
        """Codes for the labels in some columns; -1 for a blank, which no needed row may be."""
        columns = [self.column(name) for name in names]
        known = np.ones(len(self), bool)
        for column in columns:
            filled = ~blank(column.values)
            column.require(
                filled if needed is None else filled | ~needed,
                "a label",
                "Fill in each blank: it is not taken to be a group of its own.",
            )
            known &= filled
        if not known.all():
            columns = [Column(c.values[known], c.place, c.ids[known]) for c in columns]
        codes = np.full(len(self), -1)
        (codes[known],), labels = encode(columns)
        return codes, labels

    def with_column(self, name: Any, values: Array | ExtensionArray) -> Table:
        """The table with a column set, a value per row of its frame."""
        frame = self.frame.copy(deep=False)
        frame[name] = values
        return replace(self, frame=frame)

    def take(self, rows: Array) -> Table:
        """The table for some ids; variables that vary within an id are left behind."""
        frame = self.to_frame().iloc[rows].reset_index(drop=True)
        return replace(self, ids=self.ids[rows], frame=frame, owners=None)

    def to_frame(self) -> pd.DataFrame:
        """A new tidy frame of the ids and of every variable that has one value per id."""
        names = [n for n in self.columns if n not in self.frame or not len(self._varying(n))]
        columns = {name: self.column(name).values for name in names}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self)), copy=True)


def read_table(frame: pd.DataFrame, id_names: list[Any], name: str, hint: str = "") -> Table:
    """From a tidied frame that has a row per id."""
    (codes,), ids = encode(row_columns(frame, id_names, name, hint))
    refuse_repeats(codes, ids, name)
    return Table(name, ids, own(frame, id_names))


def own(frame: pd.DataFrame, without: list[Any]) -> pd.DataFrame:
    """A private copy of a tidied frame, less some columns."""
    kept = {name: frame[name] for name in frame if name not in without}
    return pd.DataFrame(kept, index=frame.index, copy=True).set_axis(pd.RangeIndex(len(frame)))


def own_by_row(frame: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    """A private copy that holds some columns row by row, if they are adjacent floats."""
    run = _run_of_floats(frame, names)
    if run is None:
        return own(frame, [])
    matrix = by_row([frame[name].to_numpy() for name in names])
    before, after = own(frame.iloc[:, : run.start], []), own(frame.iloc[:, run.stop :], [])
    return pd.concat([before, pd.DataFrame(matrix, columns=names, copy=False), after], axis=1)


def _run_of_floats(frame: pd.DataFrame, names: list[Any]) -> slice | None:
    places = frame.columns.get_indexer(pd.Index(names, dtype=object))
    if not (len(places) and places[0] >= 0 and (np.diff(places) == 1).all()):
        return None
    run = slice(places[0], places[-1] + 1)
    return run if (frame.dtypes.iloc[run] == np.float64).all() else None
