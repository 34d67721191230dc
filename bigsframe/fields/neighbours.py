"""Which cells are next to which, and which neighbours were never visited."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.errors import BigsError, check_option, first_few, is_number
from bigsframe.tables.frames import tidy
from bigsframe.tables.ids import encode, label_columns
from bigsframe.tables.table import Table, row_columns
from bigsframe.tables.values import Column


@dataclass(frozen=True)
class Neighbours:
    """The neighbours of the cells that meet the condition."""

    cell: Array
    visited: Array  # the neighbour of each cell, as a row of the cells table
    beside_gap: Array  # cells with a neighbour that is not in the table
    gap_example: Any
    gaps_exist: bool  # those neighbours are known to be in the region


def find_neighbours(cells: Table, meets: Array, rule: Any, region: Any) -> Neighbours:
    if isinstance(rule, pd.DataFrame):
        return _from_pairs(cells, meets, rule, region)
    check_option("neighbours", rule, ["rook", "queen"])
    grid = _whole([cells.column(name) for name in cells.id_names])
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=grid.shape[1])))
    axes_moved = np.abs(steps).sum(axis=1)
    steps = steps[axes_moved > 0 if rule == "queen" else axes_moved == 1]
    cell = np.repeat(np.flatnonzero(meets), len(steps))
    beside = (grid[meets][:, None, :] + steps).reshape(-1, grid.shape[1])
    found = _positions(grid, beside)
    gap = found < 0
    if region is not None:
        outside = ~_in_region(region, cells, grid)
        if outside.any():
            raise BigsError(
                "Expected every cell to lie in the region (its bounds are inclusive); found "
                f"{first_few(cells.ids[outside])} outside it. Correct the region or the cells."
            )
        gap[gap] = _in_region(region, cells, beside[gap])
    example = tuple(beside[gap][0].tolist()) if gap.any() else None
    visited, beside_gap = found >= 0, np.unique(cell[gap])
    return Neighbours(cell[visited], found[visited], beside_gap, example, region is not None)


def is_coarse(cells: Table) -> bool:
    """Whether all positions differ by multiples of a step above 1, as metres on a 10 m grid do."""
    grid = _whole([cells.column(name) for name in cells.id_names])
    return bool(np.gcd.reduce(grid - grid[:1], axis=None) > 1)


def require_unit_steps(cells: Table) -> None:
    """On a whole grid numbered 0, 10, 20, no cell would have a neighbour."""
    for name in cells.id_names:
        values = np.unique(_whole([cells.column(name)]))
        if len(values) > 1 and np.diff(values).min() > 1:
            raise BigsError(
                f"Expected neighbouring cells to differ by 1 in column {name!r} of the cells "
                f"table; found {first_few(values)}. Divide by the cell size, after subtracting the "
                "smallest; or give neighbours as a table."
            )


def _whole(columns: list[Column]) -> Array:
    grid = np.column_stack([column.numbers() for column in columns])
    for column, values in zip(columns, grid.T, strict=True):
        column.require(
            np.isfinite(values) & (values == np.floor(values)),
            "whole-number grid positions",
            "Number the rows and columns, or give neighbours as a table of pairs.",
        )
    return grid.astype(np.int64)


def _positions(known: Array, wanted: Array) -> Array:
    """The row of ``known`` that equals each wanted row, or -1."""
    both = np.concatenate([known, wanted])
    both -= both.min(axis=0, initial=np.iinfo(np.int64).max)
    keys = np.ravel_multi_index(tuple(both.T), tuple(both.max(axis=0, initial=0) + 1))
    codes, _ = pd.factorize(keys)
    row = np.full(len(both), -1)
    row[codes[: len(known)]] = np.arange(len(known))
    return row[codes[len(known) :]]


def _in_region(region: Any, cells: Table, points: Array) -> Array:
    names = cells.id_names
    if isinstance(region, pd.DataFrame):
        return _positions(_whole(row_columns(tidy(region, "region"), names, "region")), points) >= 0
    low, high = _bounds(region, names)
    return np.all((points >= low) & (points <= high), axis=1)


def count_units(region: Any, cells: Table, units: list[Any]) -> range | None:
    """How many cells, strips or blocks a region can hold; None where it cannot tell."""
    exact = _count_along(region, cells, units)
    if exact is not None:
        return range(exact, exact + 1)
    total = _count_along(region, cells, cells.id_names)
    if total is None:
        return None
    # Units that have a column of their own: at most, each cell that is not listed is another.
    return range(total - len(cells) + len(cells.groups(units)[1]) + 1)


def _count_along(region: Any, cells: Table, units: list[Any]) -> int | None:
    """Of the cells, or of the strips along an axis."""
    if region is None or not set(units) <= set(cells.id_names):
        return None
    if isinstance(region, pd.DataFrame):
        table = tidy(region, "region")
        is_sheet = len(table) == len(cells)  # which only says that no neighbour was skipped
        return None if is_sheet else len(encode(row_columns(table, units, "region"))[1])
    low, high = _bounds(region, cells.id_names)
    count = (np.floor(high) - np.ceil(low) + 1)[[name in units for name in cells.id_names]].prod()
    return int(count) if np.isfinite(count) else None


def cells_per_unit(region: Any, cells: Table, units: list[Any], ids: pd.Index) -> Array:
    """How many cells the region holds in each of some strips or blocks; 0 where it cannot tell."""
    if isinstance(region, pd.DataFrame) and set(units) <= set(tidy(region, "region")):
        listed = row_columns(tidy(region, "region"), units, "region")
        (_, codes), _ = encode(label_columns(ids, "the cells table"), listed, trust_first=True)
        return np.bincount(codes, minlength=len(ids))[: len(ids)]
    if region is None or isinstance(region, pd.DataFrame):
        return np.zeros(len(ids))
    # A strip may have a column of its own. It then runs along the axes on which it varies.
    low, high = _bounds(region, cells.id_names)
    unit, count = cells.groups(units)[0], np.floor(high) - np.ceil(low) + 1
    grid = _whole([cells.column(name) for name in cells.id_names])
    places = pd.DataFrame(grid)
    is_constant = places.groupby(unit).nunique().max() == 1
    is_across = np.array(is_constant & (places.nunique() == len(ids)))
    is_across |= np.isin(np.array(cells.id_names, object), np.array(units, object))
    along = count[~is_across].prod()
    return np.full(len(ids), along if is_across.any() and np.isfinite(along) else 0)


def _bounds(region: Any, names: list[Any]) -> tuple[Array, Array]:
    try:
        bounds = [region[name] for name in names] if isinstance(region, Mapping) else list(region)
        bounds = [bounds] if len(names) == 1 and is_number(bounds[0]) else bounds
        low, high = np.array(bounds, dtype=float).reshape(len(names), 2).T
        if np.ndim(bounds) != 2:
            raise ValueError("flat")
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise BigsError(
            f"Expected region to be a table of cells, or a first and last position for each of "
            f"{first_few(names)}, such as ((0, 39), (0, 39)); found {region!r:.80}."
        ) from error
    return low, high


def _from_pairs(cells: Table, meets: Array, pairs: pd.DataFrame, region: Any) -> Neighbours:
    """A listed pair is a pair both ways, and says that both cells exist unless a region differs."""
    pairs, width = tidy(pairs, "neighbours"), len(cells.id_names)
    if pairs.shape[1] != 2 * width:
        raise BigsError(
            f"Expected the neighbours table to have {2 * width} columns: "
            f"{first_few(cells.id_names)} for one cell, then for the other; found "
            f"{first_few(pairs.columns)}. If cells are named by another column, pass it as coords."
        )
    columns = row_columns(pairs, list(pairs.columns), "neighbours")
    known = label_columns(cells.ids, "the cells table")
    (_, first, second), ids = encode(known, columns[:width], columns[width:], trust_first=True)
    cell, other = np.concatenate([first, second]), np.concatenate([second, first])
    active = np.append(meets, np.zeros(len(ids) - len(cells), bool))[cell]
    cell, other = cell[active], other[active]
    visited = other < len(cells)
    gap = ~visited
    if isinstance(region, pd.DataFrame):
        listed = row_columns(tidy(region, "region"), cells.id_names, "region")
        (_, codes), _ = encode(label_columns(ids, "the cells table"), listed, trust_first=True)
        gap &= np.isin(other, codes)
    elif region is not None:
        gap[gap] = _in_region(region, cells, _whole(label_columns(ids[other[gap]], "neighbours")))
    example = ids[other[gap][0]] if gap.any() else None
    return Neighbours(cell[visited], other[visited], np.unique(cell[gap]), example, True)
