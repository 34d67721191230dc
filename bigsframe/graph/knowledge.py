"""What the tables declare (sampled, degree, multiplicity), checked against the links."""

from __future__ import annotations

import difflib
from typing import Any

import numpy as np

from bigsframe.arrays import Array
from bigsframe.caveats import warn
from bigsframe.errors import BigsError
from bigsframe.graph.graph import Links
from bigsframe.tables.lookalikes import fold_name
from bigsframe.tables.table import Table
from bigsframe.tables.values import Column


def read_sampled(
    name: Any, source: Table, units: Table, listed: int | None, population: bool
) -> Array | None:
    in_table = np.arange(len(units)) < (len(units) if listed is None else listed)
    if name is None:
        _warn_of_unused_flag(units)
        return None if population else in_table
    column = source.column(name)
    rows = in_table if source.owners is None else np.bincount(source.owners, None, len(units)) > 0
    sampled = np.zeros(len(units), bool)
    sampled[rows] = Column(column.values[rows], column.place, column.ids[rows]).flags()
    if source is units:
        return sampled
    column.require(
        (sampled == in_table) | ~rows,
        "flags that agree with the units table, which is the sample when it has no such column,",
        f"Move {name!r} to the units table.",
    )
    return in_table


def _warn_of_unused_flag(units: Table) -> None:
    """A misspelt flag, ignored, would count every unit as drawn."""
    names = {fold_name(name): name for name in units.frame}
    for close in difflib.get_close_matches("sampled", names, cutoff=0.7):
        try:
            flags = Column(units.frame[names[close]], "", units.frame.index).flags()
        except BigsError:
            continue
        if not flags.all():
            warn(
                f"The {units.name} table has no 'sampled' column, but {names[close]!r} looks like "
                f"one and is being ignored. If it is one, pass sampled={names[close]!r}."
            )


def read_refused(name: Any, source: Table, sampled: Array | None) -> Array | None:
    if name is None:
        return None
    if sampled is None:
        raise BigsError("Expected a drawn sample with responded=; found a population with none.")
    rows, refused = np.flatnonzero(sampled), np.zeros(len(sampled), bool)
    refused[rows] = ~source.column(name).take(rows).flags()
    return refused


def read_degree(name: Any, source: Table, links: Links, complete: Array, needed: Array) -> Array:
    """Degrees, NaN where unknown. The edges hold all the links of the ``complete`` units."""
    found = np.bincount(links.unit, minlength=len(source)).astype(float)
    if name is None:
        if needed.any():
            raise BigsError(
                "Expected a 'degree' column in the units table with subsample=, to say how many "
                "motifs each sampled unit has in all; found none."
            )
        return np.where(complete, found, np.nan)
    column = source.column(name)
    declared = column.numbers()
    column.require(
        np.isnan(declared)
        | (np.isfinite(declared) & (np.floor(declared) == declared) & (declared >= 0)),
        "whole numbers, none negative,",
        "Correct those rows.",
    )
    column.require(
        ~(needed & np.isnan(declared)),
        "a degree for every sampled unit of a subsample",
        "Fill it in, with 0 for a unit that has no motifs.",
    )
    column.require(
        ~((declared < found) | (complete & (declared > found))),
        "degrees that agree with the edges table",
        "A degree counts the unit's motifs (clusters, with cluster=): exactly its links if it is "
        "sampled or the graph is a population, and at least as many otherwise. Add the missing "
        "links or correct the degree. If only some of a unit's motifs were taken, pass "
        "subsample=True; if it refused, responded=.",
    )
    return np.where(complete, found, declared)


def _warn_of_unused_multiplicity(motifs: Table) -> None:
    """Ignored, it would leave each motif with only the links that the edges happen to list."""
    names = {fold_name(name): name for name in motifs.frame}
    for close in difflib.get_close_matches("multiplicity", names, n=1, cutoff=0.85):
        warn(
            f"The {motifs.name} table has no 'multiplicity' column, but {names[close]!r} looks "
            f"like one and is being ignored. If it is one, pass multiplicity={names[close]!r}."
        )


def read_multiplicity(
    name: Any, source: Table, found: Array, member_motif: Array | None, population: bool
) -> Array:
    if name is None:
        _warn_of_unused_multiplicity(source)
        return found.astype(float)
    column = source.column(name)
    declared = column.numbers()
    column.require(
        np.isfinite(declared) | (np.isnan(declared) & (not population)),  # as for a nonrespondent
        "a multiplicity for every motif",
        "Fill in those rows, by imputation if need be: a blank cannot be taken as 1.",
    )
    links = found if member_motif is None else found[member_motif]
    meaning = "A multiplicity counts all the units linked to the motif"
    if member_motif is not None:
        meaning += ", which with cluster= means to any member of its cluster"
    column.require(
        declared == links if population else ~(declared < links),
        "multiplicities that agree with the edges table",
        f"{meaning}: {'exactly' if population else 'at least'} its links. Correct one of the two.",
    )
    if member_motif is None:
        return declared
    per_motif = np.full(len(found), np.nan)
    np.fmax.at(per_motif, member_motif, declared)
    column.require(
        (declared == per_motif[member_motif]) | np.isnan(declared),
        "one multiplicity per cluster",
        f"{meaning}. Give every member that number. From counts by person, it is their sum over "
        'the cluster: groupby(cluster)[count].transform("sum").',
    )
    return per_motif
