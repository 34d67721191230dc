"""Subsampling: only some of a sampled unit's motifs are taken, at random."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bigsframe.arrays import Array
from bigsframe.codes import sum_by
from bigsframe.errors import BigsError, check_count, first_few, is_number
from bigsframe.graph.graph import Graph
from bigsframe.tables.frames import unused_name


def read_taken(graph: Graph) -> Array:
    """Per link. ``subsample`` is True, or a flag column of the edges."""
    name = graph.roles.subsample
    if graph.sampled is None:
        raise BigsError(
            "Expected a drawn sample with subsample=; found a population with none. To plan one, "
            "leave it out and give svydesign per_unit=."
        )
    active = graph.responded
    taken = active[graph.links.unit]
    if name is not True:
        rows = np.flatnonzero(active[graph.edges.unit])
        flagged = rows[graph.edge_table.column(name).take(rows).flags()]
        taken = np.zeros(len(graph.links), bool)
        taken[flagged if graph.edge_link is None else graph.edge_link[flagged]] = True
    none = active & (graph.degree > 0) & (sum_by(graph.links.unit, taken, graph.n_units) == 0)
    if none.any():
        raise BigsError(
            "Expected at least one motif to be taken in each sampled unit that has some; found "
            f"none in {first_few(graph.units.ids[none])}, so nothing represents them. If such a "
            "unit gave no interview, mark it with responded= and use nonresponse."
        )
    return taken


def with_plan(graph: Graph, per_unit: Any) -> Graph:
    """A population in which so many motifs will be taken from each unit, or all of fewer."""
    graph.require_population("per_unit=")
    if is_number(per_unit):
        wanted = np.full(graph.n_units, float(check_count("per_unit", per_unit)))
    else:
        column = graph.units.argument(per_unit)
        wanted = column.numbers()
        column.require(
            ((wanted >= 1) & (wanted == np.floor(wanted))) | (graph.degree == 0),
            "whole numbers of at least 1",
            "Every unit that has motifs must give one.",
        )
    planned = np.fmin(wanted, graph.degree).clip(0)
    if graph.taken is None:  # a sample of units alone is not a sample of this design
        return replace(graph.with_sample(None), per_unit=planned)
    differs = (graph.taken_per_unit > 0) & (graph.taken_per_unit != planned)
    if differs.any():
        raise BigsError(
            "Expected per_unit to match the subsample in the edges table; found other numbers "
            f"taken in {first_few(graph.units.ids[differs])}. Correct one of the two."
        )
    return replace(graph, per_unit=planned)


def draw_within(graph: Graph, rng: np.random.Generator) -> Graph:
    """The graph with a new subsample in each sampled unit."""
    assert graph.sampled is not None and graph.per_unit is not None
    links = np.flatnonzero(graph.sampled[graph.links.unit])
    links = links[np.lexsort((rng.random(len(links)), graph.links.unit[links]))]
    unit, taken = graph.links.unit[links], np.zeros(len(graph.links), bool)
    taken[links] = np.arange(len(links)) - np.searchsorted(unit, unit) < graph.per_unit[unit]
    name = graph.roles.subsample
    if name is None or name is True:
        name = unused_name("taken", graph.edge_table.columns)
    by_edge = taken if graph.edge_link is None else taken[graph.edge_link]
    table, roles = graph.edge_table.with_column(name, by_edge), replace(graph.roles, subsample=name)
    return replace(graph, taken=taken, edge_table=table, roles=roles)
