"""Reading and checking probabilities and weights."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import Caveat
from bigsframe.errors import BigsError, BigsWarning, first_few, is_number
from bigsframe.graph.graph import Graph
from bigsframe.tables.frames import column_names
from bigsframe.tables.ids import locate
from bigsframe.tables.rounding import SINGLE, slack
from bigsframe.tables.values import Column

_MOST_FACTORS = 3


def refuse_listed_values(graph: Graph, spec: Any, argument: str, stages: int, strata: Any) -> None:
    """A list has a factor for each stage, which are multiplied. It is not a value for each row."""
    listed = column_names(spec, graph.units.columns)
    numbers = sum(map(is_number, listed))
    if numbers < 2 or len(listed) <= stages:
        return
    sampled = graph.n_units if graph.sampled is None else graph.sampled.sum()
    if strata is not None or numbers > _MOST_FACTORS or len(listed) in (graph.n_units, sampled):
        raise BigsError(
            f"Expected {argument} to name a column, or to have a factor for each stage of ids "
            f"({stages}); found a list of {numbers:,} numbers, which would be multiplied together. "
            f'Put a value for each row in a column, and name it, as in {argument}="{argument[0]}".'
        )


def _read(graph: Graph, spec: Any, argument: str) -> list[tuple[Column, Array]]:
    """Columns or constants, filled in for every unit that is, or can be, sampled."""
    units, found = graph.units, []
    for name in column_names(spec, units.columns) or [1]:
        if is_number(name):
            column = Column(pd.Series(np.full(len(units), name)), argument, units.ids)
        else:
            column = units.column(name)
        numbers = column.numbers()
        needed = np.ones(len(units), bool) if graph.population else graph.sampled
        assert needed is not None
        column.require(~np.isnan(numbers) | ~needed, f"a value of {argument}", "Fill it in.")
        found.append((column, numbers))
    return found


def read_probabilities(graph: Graph, spec: Any) -> list[Array]:
    """One array per column named; NaN for out-of-sample units that have none."""
    found = _read(graph, spec, "probs")
    for column, numbers in found:
        column.require(
            ~((numbers <= 0) | (numbers > 1)),
            "probabilities in (0, 1]",
            "If these are percentages, divide by 100; if they are weights, pass them as weights=."
            if (numbers > 1).any()
            else "Every unit needs some probability of selection.",
        )
    return [numbers for _, numbers in found]


def read_weights(graph: Graph, spec: Any, at_least_one: bool = False) -> Array:
    found = _read(graph, spec, "weights")
    for column, numbers in found:
        column.require(
            ~((numbers < 0) | np.isinf(numbers)),
            "finite weights, none negative,",
            "A row that should not count takes a weight of zero.",
        )
        if at_least_one:
            column.require(
                ~(numbers < 1 - SINGLE),
                "weights that are inverse probabilities, so at least 1,",
                "If these are probabilities, pass them as probs=. Rescaled weights, and zeros, "
                "need pps left out.",
            )
    weights = np.prod([numbers for _, numbers in found], axis=0)
    if len(weights) and not (weights > 0).any():
        raise BigsError(f"Expected some weight above zero in {found[0][0].place}; found none.")
    if not (weights > 1).any() and ((weights > 0) & (weights < 1 - SINGLE)).any():
        text = (
            "No weight is above 1, so totals are not population totals. If these are "
            "probabilities, pass them as probs= instead of weights=."
        )
        Caveat(text, BigsWarning, is_about_totals=True).emit()
    return np.maximum(weights, 1) if at_least_one else weights


def labelled_joint(graph: Graph, matrix: Any) -> pd.DataFrame:
    """An array of joint probabilities follows the rows of the units table, or its sampled rows."""
    if isinstance(matrix, pd.DataFrame):
        return matrix
    ids, listed = graph.units.ids, len(graph.units.frame) * graph.has_units_table
    options = [ids[:listed]] + ([] if graph.sampled is None or not listed else [ids[graph.sampled]])
    for labels in options:
        if matrix.shape == (len(labels),) * 2:
            return pd.DataFrame(matrix, labels, labels)
    raise BigsError(
        f"Expected pps to have a row and a column for each row of the units table ({listed}); "
        f"found shape {matrix.shape}. Or give a DataFrame labelled by unit id."
    )


def read_joint(graph: Graph, matrix: pd.DataFrame, probability: Array) -> tuple[Array, Array]:
    """The matrix with its columns in row order, and each unit's row (-1 for none).

    Where ``probability`` is NaN, the diagonal is taken on trust.
    """
    ids = graph.units.ids
    if not (ids.is_unique and matrix.index.is_unique and matrix.shape[0] == matrix.shape[1]):
        raise BigsError(
            "Expected pps to be square and labelled by distinct unit ids (the index, for a plain "
            f"DataFrame); found shape {matrix.shape} or repeated labels."
        )
    columns = locate(matrix.columns, matrix.index, "the columns of pps", "its index")
    cells = pd.Series(matrix.to_numpy().ravel())
    joint = np.empty(matrix.shape)
    place = "the pps matrix (cells counted from 0)"
    joint[:, columns] = Column(cells, place, cells.index).numbers().reshape(matrix.shape)
    row = matrix.index.get_indexer(ids)
    drawn = np.flatnonzero(np.ones(len(ids)) if graph.sampled is None else graph.sampled)
    row[drawn] = locate(ids[drawn], matrix.index, "the sampled units", "the labels of pps")
    own, listed = np.diagonal(joint), row >= 0
    stated = own.copy()
    stated[row[listed]] = np.where(np.isnan(probability), own[row], probability)[listed]
    impossible = np.zeros(len(joint), bool)
    if graph.sampled is not None:
        impossible[row[drawn]] = (joint[np.ix_(row[drawn], row[drawn])] <= 0).any(axis=1)
    room = 2 * slack(joint)
    ceiling = np.minimum.outer(own, own) + room
    is_as_stated = np.abs(own - stated) <= np.diagonal(room) + slack(stated)
    for wrong, expected in [
        (~((joint >= 0) & (joint <= ceiling)).all(axis=1), "between 0 and each unit's own"),
        (~(np.abs(joint - joint.T) <= room).all(axis=1), "symmetric"),
        (~is_as_stated, "equal to probs on the diagonal"),
        (impossible, "above zero among the sampled units"),
    ]:
        if wrong.any():
            raise BigsError(
                f"Expected the joint probabilities in pps to be {expected}; found otherwise for "
                f"{first_few(matrix.index[wrong])}. Correct the matrix."
            )
    return joint, row
