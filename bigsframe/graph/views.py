"""A graph as tidy tables again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.errors import counted
from bigsframe.graph.graph import Graph, Links, Roles
from bigsframe.tables.frames import unused_name
from bigsframe.tables.table import Table


def pair_frame(unit_ids: pd.Index, motif_ids: pd.Index, links: Links) -> pd.DataFrame:
    """The id columns of some links."""
    columns = {}
    for ids, codes, role in [(unit_ids, links.unit, "unit"), (motif_ids, links.motif, "motif")]:
        for level, name in enumerate(ids.names):
            columns[role if name is None else name] = ids.get_level_values(level).array[codes]
    return pd.DataFrame(columns)


def edges_frame(graph: Graph) -> pd.DataFrame:
    frame = pair_frame(graph.units.ids, graph.members.ids, graph.edges)
    others = [name for name in graph.edge_table.frame if name not in frame]
    frame = pd.concat([frame, graph.edge_table.frame[others].copy()], axis=1)
    if graph.sampled is not None and graph.roles.sampled in others:
        frame[graph.roles.sampled] = graph.sampled[graph.edges.unit]
    return frame


def units_frame(graph: Graph) -> pd.DataFrame:
    frame = graph.units.to_frame()
    if graph.sampled is not None:
        frame[_name(graph.roles.sampled, "sampled", frame)] = graph.sampled.copy()
    return frame


def _name(given: object, default: str, frame: pd.DataFrame) -> object:
    return unused_name(default, frame.columns) if given is None else given


def observe(graph: Graph, sampled: Array) -> Graph:
    """The part of a population that a sample reveals, with degrees and multiplicities."""
    motifs = graph.with_sample(sampled).observed
    members = graph.spread(motifs)
    edges, links = members[graph.edges.motif], motifs[graph.links.motif]
    units = sampled.copy()
    units[graph.links.unit[links]] = True
    unit_code, motif_code, member_code, link_code = (
        np.cumsum(kept) - 1 for kept in (units, motifs, members, links)
    )
    unit_table = _part(graph.units, units, "units")
    member_table = _part(graph.members, members, "motifs")
    clusters = None if graph.member_motif is None else motif_code[graph.member_motif[members]]
    roles = Roles(
        _name(graph.roles.sampled, "sampled", unit_table.frame),
        _name(graph.roles.degree, "degree", unit_table.frame),
        _name(graph.roles.multiplicity, "multiplicity", member_table.frame),
        graph.roles.cluster,
    )
    unit_table.frame[roles.sampled] = sampled[units]
    unit_table.frame[roles.degree] = graph.degree[units].astype(int)
    member_table.frame[roles.multiplicity] = graph.spread(graph.multiplicity)[members].astype(int)
    return Graph(
        units=unit_table,
        members=member_table,
        edge_table=replace(_part(graph.edge_table, edges, "edges"), ids=pd.RangeIndex(edges.sum())),
        edges=Links(unit_code[graph.edges.unit[edges]], member_code[graph.edges.motif[edges]]),
        motif_ids=graph.motif_ids[motifs],
        links=Links(unit_code[graph.links.unit[links]], motif_code[graph.links.motif[links]]),
        member_motif=clusters,
        edge_link=None if graph.edge_link is None else link_code[graph.edge_link[edges]],
        sampled=sampled[units],
        degree=graph.degree[units],
        multiplicity=graph.multiplicity[motifs],
        ancestry_known=graph.ancestry_known[motifs],
        roles=roles,
        frame_size=graph.frame_size,
        caveats=graph.caveats,
        disjoint=graph.disjoint,
    )


def _part(table: Table, kept: Array, name: str) -> Table:
    return replace(table.take(np.flatnonzero(kept)), name=name)


def facts(graph: Graph) -> list[tuple[str, str]]:
    """Counts of units, motifs and links, for summaries."""
    rows = len(graph.members)

    def in_clusters(count: int) -> str:
        return "" if graph.member_motif is None else f" in {counted(count, 'cluster')}"

    if not graph.has_links and graph.roles.multiplicity is not None:
        what = "shares" if graph.is_share else "multiplicities"
        return [("Rows", f"{rows:,}, with {what} from {graph.roles.multiplicity!r}")]
    if not graph.has_links:
        return [("Rows", f"{rows:,}")]
    if graph.sampled is None:
        return [
            ("Units", f"{graph.n_units:,} in the population, none drawn yet"),
            ("Motifs", f"{rows:,}{in_clusters(graph.n_motifs)}"),
            ("Links", f"{len(graph.edges):,}"),
            *_subsample(graph),
        ]
    drawn, own = int(graph.sampled.sum()), int(graph.sampled[graph.edges.unit].sum())
    motifs = f"{graph.spread(graph.observed).sum():,} observed"
    motifs += in_clusters(int(graph.observed.sum()))
    if graph.population:
        motifs += f", of {rows:,} in the population"
    return [
        ("Units", f"{drawn:,} sampled, {graph.n_units - drawn:,} more known"),
        ("Motifs", motifs),
        ("Links", f"{own:,} from sampled units, {len(graph.edges) - own:,} from others"),
        *_subsample(graph),
    ]


def _subsample(graph: Graph) -> list[tuple[str, str]]:
    if graph.taken is not None:
        size = graph.degree[graph.taken_per_unit > 0].sum()
        return [("Subsample", f"{graph.taken.sum():,} taken of the units' {size:,.0f} links")]
    if graph.per_unit is not None:
        return [("Subsample", f"up to {graph.per_unit.max(initial=0):,.0f} links per unit")]
    return []


def knowledge(graph: Graph) -> list[tuple[str, str]]:
    """How much of the graph the tables hold. An ordinary survey has none to know."""
    if graph.population:
        return [("Known", "the whole graph")]
    if not graph.has_links:
        return []
    if graph.ancestry_known.all():
        return [("Known", "every ancestor of every observed motif")]
    return [("Known", "the sampled units' links and the multiplicities")]


def sharing(graph: Graph, estimator: str) -> list[str]:
    """That step, in the description of a chain that has it."""
    return [f"links, weighted by {estimator}"] if graph.has_links else []


def of_table(graph: Graph, on_units: bool) -> str:
    """Which table a step adjusts, where there are two."""
    return f" of {graph.noun(on_units)}s" if graph.has_links else ""
