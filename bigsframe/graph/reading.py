"""Matching the edges, units and motifs tables, and checking their structure."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.codes import compress, representatives
from bigsframe.errors import BigsError, first_few
from bigsframe.graph.gaps import warn_of_counts_by_person
from bigsframe.graph.graph import Graph, Links, Roles
from bigsframe.graph.knowledge import read_degree, read_multiplicity, read_refused, read_sampled
from bigsframe.graph.subsample import read_taken
from bigsframe.tables.frames import conventional, find, id_names, tidy
from bigsframe.tables.ids import encode
from bigsframe.tables.table import Table, own, own_by_row, refuse_repeats, row_columns


@dataclass(frozen=True)
class _Side:
    """The units or the motifs."""

    role: str
    table: Table
    codes: Array  # per edge
    listed: int | None  # rows in its own table, which come first
    on_edges: Table  # the same ids, with the edges' columns

    def special(self, word: str, given: Any) -> tuple[Any, Table]:
        """The name of a column with a meaning of its own (None if absent), and its table."""
        for table in (self.table, self.on_edges):
            if given is None:
                name = conventional(table.frame, word, table.name)
                if name is not None:
                    return name, table
            elif isinstance(given, Hashable) and given in table.columns:
                return given, table
        if given is not None:
            self.table.column(given)
        return None, self.table


def read_graph(
    edges: Any, units: Any, motifs: Any, unit: Any, motif: Any, given: Roles, population: bool
) -> Graph:
    edges = tidy(edges, "edges")
    unit_names = _id_names(edges, unit, "unit", "edges", motif)
    motif_names = _id_names(edges, motif, "motif", "edges", unit)
    if unit_names == motif_names and given.cluster is None:
        raise BigsError(
            f"Expected unit and motif to name different columns; found {unit!r} for both. For "
            "an ordinary survey, give svydesign the DataFrame itself."
        )
    variables = own(edges, unit_names + motif_names)
    unit_side = _read_side("unit", edges, unit_names, units, unit, motif, variables)
    motif_side = _read_side("motif", edges, motif_names, motifs, motif, unit, variables)
    _refuse_unlisted(unit_side, motif_side, population)
    pairs = Links(unit_side.codes, motif_side.codes)
    _refuse_repeated_links(pairs, unit_side.table.ids, motif_side.table.ids)

    motif_ids, links, member_motif, edge_link = _cluster(motif_side, unit_side, given.cluster)
    flag, flag_table = unit_side.special("sampled", given.sampled)
    sampled = read_sampled(flag, flag_table, unit_side.table, unit_side.listed, population)
    refused = None
    if given.responded is not None:
        refused = read_refused(*unit_side.special("responded", given.responded), sampled)
    complete, in_part = np.ones(len(unit_side.table), bool), np.zeros(len(unit_side.table), bool)
    if sampled is not None and not population:
        complete = sampled if refused is None else sampled & ~refused
        if given.subsample is not None:
            complete, in_part = in_part, complete
    degree, degree_table = unit_side.special("degree", given.degree)
    multiplicity, multiplicity_table = motif_side.special("multiplicity", given.multiplicity)
    found = np.bincount(links.motif, minlength=len(motif_ids))
    _refuse_linkless(found, motif_ids)
    declared = read_multiplicity(multiplicity, multiplicity_table, found, member_motif, population)
    edge_table = Table("edges", pd.RangeIndex(len(pairs)), variables)
    columns = {
        "units": unit_side.table.columns,
        "motifs": motif_side.table.columns,
        "edges": variables.columns,
    }
    graph = Graph(
        units=replace(unit_side.table, related=columns),
        members=replace(motif_side.table, related=columns),
        edge_table=edge_table,
        edges=pairs,
        motif_ids=motif_ids,
        links=links,
        member_motif=member_motif,
        edge_link=edge_link,
        sampled=sampled,
        degree=read_degree(degree, degree_table, links, complete, in_part),
        multiplicity=declared,
        ancestry_known=declared == found,
        population=population,
        roles=replace(given, sampled=flag, degree=degree, multiplicity=multiplicity),
        refused=refused,
        has_units_table=units is not None,
    )
    graph.require_observed()
    warn_of_counts_by_person(graph)
    return graph if given.subsample is None else replace(graph, taken=read_taken(graph))


def as_disjoint(graph: Graph) -> Graph:
    several = (graph.links_per_unit > 1) | (graph.degree > 1)
    if several.any():
        raise BigsError(
            "Expected at most one motif (or cluster) per unit, as disjoint=True says; found more "
            f"for {first_few(graph.units.ids[several])}. Correct the edges, or leave it out."
        )
    return replace(graph, disjoint=True, degree=np.where(graph.links_per_unit, 1, graph.degree))


def read_ordinary(data: Any, together: Callable[[pd.Index], list[Any]] | None = None) -> Graph:
    """An ordinary survey: each row is a sampled unit, and its own motif.

    ``together`` picks the columns that will be read as a matrix, such as replicate weights.
    """
    frame = tidy(data, "data", has_ids=False, as_stored=together)
    ids = data.index[frame.index].copy(deep=True)
    if ids.nlevels > 1 and None in ids.names:
        ids = ids.to_flat_index()
    kept = own_by_row(frame, together(frame.columns) if together else [])
    table = Table("data", ids, kept, by_index=True)
    rows, ones = np.arange(len(frame)), np.ones(len(frame))
    links = Links(rows, rows)
    return Graph(
        table,
        table,
        table,
        links,
        ids,
        links,
        None,
        None,
        sampled=ones > 0,
        degree=ones,
        multiplicity=ones,
        ancestry_known=ones > 0,
    )


def _id_names(frame: pd.DataFrame, spec: Any, role: str, table: str, other: Any) -> list[Any]:
    names = id_names(role, spec)
    if names == [role] and role not in frame.columns:
        names = [conventional(frame, role, table) or role]
    swapped = table != "edges" and all(name in frame.columns for name in id_names("each id", other))
    hint = f" Name the column of {role} ids with {role}=." if spec == role else ""
    if swapped:
        hint = (
            f" It has {other!r} instead: unit and motif, or the units and motifs tables, look "
            "swapped."
        )
    return [find(frame, name, table, hint) for name in names]


def _read_side(
    role: str,
    edges: pd.DataFrame,
    edge_names: list[Any],
    frame: Any,
    spec: Any,
    other: Any,
    variables: pd.DataFrame,
) -> _Side:
    name = f"{role}s"
    in_edges = row_columns(edges, edge_names, "edges")
    otherwise = f" If they are different {name}, give each a row in the {name} table."
    if frame is None:
        (codes,), ids = encode(in_edges, otherwise=otherwise)
        table = Table("edges", ids, variables, codes)
        return _Side(role, table, codes, None, table)
    frame = tidy(frame, name)
    if role == "unit" and not len(frame) and len(edges):
        raise BigsError(
            "Expected the units table to list the sampled units; found that it has no rows. Check "
            "how it was read or filtered."
        )
    names = _id_names(frame, spec, role, name, other)
    listed = row_columns(frame, names, name)
    (rows, codes), ids = encode(listed, in_edges, trust_first=True, otherwise=otherwise)
    refuse_repeats(rows, ids, name)
    ids = ids.set_names(edge_names)
    table = Table(name, ids, own(frame, names + edge_names))
    return _Side(role, table, codes, len(frame), Table("edges", ids, variables, codes))


def _refuse_unlisted(units: _Side, motifs: _Side, population: bool) -> None:
    for side, other in [(motifs, units), (units, motifs)][: 2 if population else 1]:
        if side.listed is None or side.listed == len(side.table):
            continue
        unlisted = side.table.ids[side.listed :]
        advice = "Add the rows, or correct the ids."
        if set(unlisted[:100]) <= set(other.table.ids[: other.listed or 0]):
            advice = (
                f"Add the rows; but these are {other.role} ids too, so check that the unit and "
                "motif columns are not swapped."
            )
        raise BigsError(
            f"Expected a row in the {side.role}s table for each {side.role} in column "
            f"{first_few(unlisted.names)} of the edges table; found no row for "
            f"{first_few(unlisted)}. {advice}"
        )


def _refuse_repeated_links(pairs: Links, unit_ids: pd.Index, motif_ids: pd.Index) -> None:
    keys = pairs.unit * len(motif_ids) + pairs.motif
    keys.sort()
    repeats = keys[1:][keys[1:] == keys[:-1]]
    if len(repeats):
        unit, motif = np.divmod(np.unique(repeats), len(motif_ids))
        raise BigsError(
            "Expected one row per link in columns "
            f"{first_few([*unit_ids.names, *motif_ids.names])} of the edges table; found duplicate "
            f"rows for {first_few(list(zip(unit_ids[unit], motif_ids[motif], strict=True)))}. "
            "Remove them with drop_duplicates."
        )


def _refuse_linkless(found: Array, motif_ids: pd.Index) -> None:
    if not found.all():
        raise BigsError(
            f"Expected each {first_few(motif_ids.names)} of the motifs table to have a link in the "
            "edges table; found no ancestor, sampled or not, for "
            f"{first_few(motif_ids[found == 0])}. No sample can reach them: add their links or "
            "remove their rows."
        )


def _cluster(
    members: _Side, units: _Side, cluster: Any
) -> tuple[pd.Index, Links, Array | None, Array | None]:
    """Merge the edges from one unit to the members of one cluster into one link."""
    if cluster is None:
        return members.table.ids, Links(units.codes, members.codes), None, None
    member_motif, motif_ids = members.table.groups(id_names("cluster", cluster))
    motif = member_motif[members.codes]
    edge_link, size = compress(units.codes * len(motif_ids) + motif)
    first = representatives(edge_link, size)
    return motif_ids, Links(units.codes[first], motif[first]), member_motif, edge_link
