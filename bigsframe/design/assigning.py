"""New columns for a design's rows: ``Design.assign``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bigsframe.caveats import Caveat, remembering
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError, BigsWarning, first_few
from bigsframe.graph.graph import Graph
from bigsframe.tables.aligning import by_row_of
from bigsframe.tables.door import plain_column
from bigsframe.tables.frames import as_list
from bigsframe.tables.table import Table


def assigned(survey: Survey, columns: Mapping[str, Any]) -> Survey:
    graph = survey.graph
    with remembering() as caveats:
        for name, given in columns.items():
            _require_free(name, graph)
            graph = _with_members(graph, _with_column(graph.members, name, given))
    other = survey.changed(
        survey.memory.for_other_values(),
        graph=graph,
        caveats=(*survey.caveats, *caveats),
        with_edges=survey.of_edges(lambda whole: assigned(whole, columns)),
    )
    return other.warned(_on_design_columns(survey, columns))


def _require_free(name: str, graph: Graph) -> None:
    is_id = graph.has_links and name in [*graph.members.id_names, *as_list(graph.roles.cluster)]
    if is_id or name in graph.members.id_names:
        raise BigsError(
            f"Expected a new column or a study variable in assign; found {name!r}, which "
            "identifies the rows or their clusters. Use another name."
        )


def _on_design_columns(survey: Survey, columns: Mapping[str, Any]) -> list[Caveat]:
    graph = survey.graph
    declared = [graph.roles.multiplicity, *([] if graph.has_links else survey.design_columns)]
    declared += ["multiplicity"] if graph.has_links else []
    replaced = [name for name in columns if name in declared]
    if not replaced:
        return []
    text = (
        f"assign set {first_few(replaced)}, but the design keeps the values that it was "
        "declared with. To change its weights, strata or multiplicities, declare it again."
    )
    return [Caveat(text, BigsWarning)]


def _with_column(table: Table, name: str, given: Any) -> Table:
    values = by_row_of(table, given, f"the column {name!r}")
    column = plain_column(values.rename(name))
    if table.owners is not None or len(table.frame) < len(table):
        table = table.take(np.arange(len(table)))
    return table.with_column(name, column.array.copy())


def _with_members(graph: Graph, table: Table) -> Graph:
    if graph.has_links:
        return replace(graph, members=table)
    return replace(graph, units=table, members=table, edge_table=table)
