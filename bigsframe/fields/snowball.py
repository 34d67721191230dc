"""Snowball sampling as a bipartite graph of nodes and motifs."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, Sparse
from bigsframe.caveats import Caveat, remark, remembering, warn
from bigsframe.display import field_plots
from bigsframe.display.canvas import Axes
from bigsframe.errors import (
    AncestryWarning,
    BigsError,
    check_count,
    check_flag,
    check_name,
    check_option,
    counted,
    first_few,
)
from bigsframe.fields.patterns import distances, find_pattern, within_reach
from bigsframe.graph.big import SampleBIG, unwrap, wrap
from bigsframe.graph.graph import Graph
from bigsframe.graph.knowledge import read_sampled
from bigsframe.sparse import entry_rows, from_entries, lookup, pattern
from bigsframe.tables.frames import as_list, blank, conventional, tidy, unused_name
from bigsframe.tables.ids import encode
from bigsframe.tables.table import Table, own, refuse_repeats, row_columns

_DRAWABLE_NODES = 150
_MANY = 10  # nodes, for what could be a coincidence among fewer


@dataclass(frozen=True)
class _Kind:
    name: str
    diameter: int
    waves_to_see: int  # from any of its own nodes

    def waves_for(self, reach: int) -> int:
        """To see it, and all its ancestors, from any one of them."""
        return self.diameter + 2 * reach if reach else self.waves_to_see


_KINDS = {
    kind.name: kind
    for kind in (
        _Kind("node", 0, 0),
        _Kind("edge", 1, 1),
        _Kind("two-star", 2, 2),
        _Kind("triangle", 1, 2),
    )
}


def snowball(
    links: pd.DataFrame,
    nodes: pd.DataFrame,
    motifs: str | Sequence[str] = "triangle",
    *,
    waves: int,
    reach: int | None = None,
    ends: tuple[Hashable, Hashable] = ("source", "target"),
    node: Hashable = "node",
    sampled: Hashable | None = None,
    population: bool = False,
) -> SampleBIG:
    """Find the motifs of a snowball sample, whose seeds are a probability sample of the nodes.

    Use it to count nodes, edges, two-stars or triangles of a network. A motif's ancestors are the
    nodes within ``reach`` steps of it, and it counts only if one of them is a seed. Other motifs
    that the waves happened to show are left out: their inclusion probability is unknown.

    Parameters
    ----------
    links : DataFrame
        A row per undirected edge seen, listed once or from both ends. Its other columns are not
        kept.
    nodes : DataFrame
        A units table: the seeds, or more nodes with a ``sampled`` flag.
    motifs : str or list of str
        Any of "node", "edge", "two-star" (whose two ends are not linked) and "triangle".
    waves : int
        After one wave the seeds have named their neighbours, after two those have, and so on.
    reach : int, optional
        By default the largest that the waves allow, for each kind. Fix it before sampling.
    ends : (str, str)
        The columns of ``links`` that hold node ids.
    node, sampled : str
        The columns of ``nodes`` that hold its ids and mark the seeds.
    population : bool
        Whether the tables hold the whole graph, for planning.

    Returns
    -------
    SampleBIG
        Its motifs table has ``kind``, ``node_1`` to ``node_3`` (a two-star's centre first, and
        otherwise in order of id) and each node's variables, as ``age_1`` and so on.

    Raises
    ------
    BigsError
        If the waves are too few for the reach, or could not have revealed some link.

    Notes
    -----
    The waves must show each motif and all its ancestors, from any one of them:

    ==========================  ======  ======  ========  ========
    waves needed                node    edge    two-star  triangle
    ==========================  ======  ======  ========  ========
    for a reach of 0            0       1       2         2
    for a reach t of 1 or more  2t      2t + 1  2t + 2    2t + 1
    ==========================  ======  ======  ========  ========

    PIDA also needs the ancestors' degrees. That takes more waves, and its error says how many.

    References
    ----------
    Zhang, L.-C. (2021). *Graph Sampling*. CRC Press.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> links = pd.DataFrame({"source": [1, 1, 2, 3], "target": [2, 3, 3, 4]})
    >>> big = bf.snowball(links, pd.DataFrame({"node": [1, 9]}), "triangle", waves=2)
    >>> bf.svytotal("~1", bf.svydesign(big, fpc=12)).estimate
    2.0
    """
    population, waves = check_flag("population", population), check_count("waves", waves, 0)
    reaches = _reaches(motifs, waves, reach)
    table, named = _read(links, nodes, ends, node, population)
    adjacency = scipy.sparse.csr_array(named + named.T)
    flag = conventional(table.frame, "sampled", "nodes") if sampled is None else sampled
    with remembering() as caveats:
        seeds = read_sampled(flag, table, table, len(table.frame), population)
        lists_all = len(table) == len(table.frame) >= _MANY
        if flag is None and not population and lists_all and adjacency.nnz:
            warn(
                "The nodes table lists every node of the links and has no 'sampled' column, so all "
                "are taken as seeds. If only some were, flag them."
            )
    # Nodes are numbered by id from here on, so that no motif depends on the order of rows.
    order = np.argsort(table.rank)
    adjacency = pattern(adjacency[order][:, order])
    for name in ("indices", "indptr"):  # SciPy 1.13 finds paths with no others
        setattr(adjacency, name, getattr(adjacency, name).astype(np.int32))
    distance = np.zeros(len(table))
    if not population:
        distance = distances(adjacency, np.flatnonzero(cast(Array, seeds)[order]))
        _check_revealed(adjacency, distance, waves, table.ids[order])
    with remembering() as later:
        if not population:
            _check_silent_waves(adjacency, distance, waves)
        _check_mutual(named, (population | (distance < waves))[table.rank], table.ids)
    caveats += later

    # An ancestor can be this far from a seed, and its own motifs must be seen from there.
    farthest = max(kind.diameter + 2 * t for kind, t in reaches.items())
    needed = farthest + max(t + kind.waves_to_see for kind, t in reaches.items())
    has_degrees = population or waves >= needed
    if population and waves < needed:
        text = f"In the field, weights that use degrees (PIDA) need {needed} waves."
        caveats.append(Caveat(text))
    found, ancestors, degree = {}, [], np.zeros(len(table))
    for kind, t in reaches.items():
        near = find_pattern(kind.name, adjacency, distance <= t + farthest * has_degrees)
        linked, kept = within_reach(near, adjacency, t), distance[near].min(axis=1) <= t
        degree += np.bincount(linked.indices, minlength=len(table))
        found[kind.name] = order[near[kept]]
        ancestors.append(linked[np.flatnonzero(kept)])
    stacked = scipy.sparse.csr_array(scipy.sparse.vstack(ancestors, format="csr"))
    degree = np.where(has_degrees & (distance <= farthest), degree, np.nan)[table.rank]
    graph, rows = _graph(table, flag, seeds, found, stacked, order, degree, population)
    advice = (
        f"A snowball sample shows them after {needed} waves at this reach, and this one has "
        f'{waves}. Use a smaller reach=, or weights="multiplicity" or "ht".'
    )
    picture = partial(_draw, adjacency, table.ids[order], table.rank[rows], waves)
    graph = replace(
        graph,
        caveats=tuple(caveats),
        degree_advice=advice,
        partly_known=None if seeds is None else _partly_known(table, seeds, found),
        field_lacks_degrees=waves < needed,
        picture=picture if len(table) <= _DRAWABLE_NODES else None,
    )
    return wrap(graph)


def _reaches(motifs: Any, waves: int, reach: Any) -> dict[_Kind, int]:
    names = [check_option("motifs", name, _KINDS) for name in as_list(motifs)]
    if not names:
        raise BigsError(f"Expected motifs to name some of {first_few(_KINDS)}; found none.")
    reaches = {}
    for kind in (_KINDS[name] for name in names):
        most = max((waves - kind.diameter) // 2, 0)
        reaches[kind] = t = most if reach is None else check_count("reach", reach, 0)
        if waves < kind.waves_for(t):
            raise BigsError(
                f"Expected at least {kind.waves_for(t)} waves, to see each {kind.name} and all its "
                f"ancestors at reach {t}; found waves={waves}. Follow the links further, or ask "
                "for a smaller motif or reach."
            )
    return reaches


def _read(links: Any, nodes: Any, ends: Any, node: Any, population: bool) -> tuple[Table, Sparse]:
    """Every node, the listed ones first, and which named which."""
    links, nodes = tidy(links, "links"), tidy(nodes, "nodes")
    if len(as_list(ends)) != 2 or ends[0] == ends[1]:
        raise BigsError(f"Expected ends to name two columns of the links table; found {ends!r}.")
    node = (check_name("node", node) == "node" and conventional(nodes, "node", "nodes")) or node
    first, second = row_columns(links, as_list(ends), "links")
    in_nodes = row_columns(nodes, [node], "nodes")
    (listed, source, target), ids = encode(in_nodes, [first], [second], trust_first=True)
    refuse_repeats(listed, ids, "nodes")
    remedy = "Remove self-links: they are no edge."
    first.require(source != target, "links between two nodes", remedy)
    if population and len(ids) > len(nodes):
        raise BigsError(
            "Expected every node of a population in the nodes table; found no row for "
            f"{first_few(ids[len(nodes) :])}. Add them, and any node that has no links."
        )
    named = from_entries(source, target, (len(ids), len(ids)))
    return Table("nodes", ids, own(nodes, [node])), named


def _check_revealed(adjacency: Sparse, distance: Array, waves: int, ids: pd.Index) -> None:
    source, target = entry_rows(adjacency), adjacency.indices
    unasked = (np.minimum(distance[source], distance[target]) >= waves) & (source < target)
    if unasked.any():
        pairs = list(zip(ids[source[unasked]], ids[target[unasked]], strict=True))
        raise BigsError(
            f"Expected only links that {waves} wave(s) could have revealed, with an end fewer than "
            f"{waves} steps from a seed; found {first_few(pairs)}. Check waves= and the seeds, or "
            "remove those links. If this is the whole graph, pass population=True."
        )


def _check_silent_waves(adjacency: Sparse, distance: Array, waves: int) -> None:
    """Too few waves show as links that cannot be. Too many show only as silence."""
    source, target = entry_rows(adjacency), adjacency.indices
    last = int(np.minimum(distance[source], distance[target]).max(initial=0)) + 1
    asked = int((distance == last).sum())
    if last < waves and asked:
        say = partial(warn, category=AncestryWarning) if asked >= _MANY else remark
        say(
            f"Wave {last + 1} revealed no link, though it asked {counted(asked, 'node')}. If it "
            "was not carried out, estimates are too low: correct waves=."
        )


def _check_mutual(named: Sparse, is_asked: Array, ids: pd.Index) -> None:
    """Where links are listed from both ends, one that only one end names may not be mutual."""
    source, target = entry_rows(named), named.indices
    is_mutual = lookup(named, target, source) > 0
    one_way = ~is_mutual & is_asked[source] & is_asked[target]
    if 0 < one_way.sum() <= is_mutual.sum():  # else the table lists most links once, as it may
        pairs = list(zip(ids[source[one_way]], ids[target[one_way]], strict=True))
        warn(
            f"{counted(len(pairs), 'link is', 'links are')} named by one end only, though the "
            f"other was asked too: {first_few(pairs)}. They are taken as mutual. If they are not, "
            "the other end would not have led to the first, and estimates are biased.",
            AncestryWarning,
        )


def _partly_known(table: Table, seeds: Array, found: dict[str, Array]) -> Array:
    """Per motif: whether it has a node that lacks some variable for not being a seed."""
    lacking = np.zeros(len(table), bool)
    for name in table.frame if seeds.any() and not seeds.all() else []:
        is_blank = blank(table.column(name).values)
        is_unlisted = np.arange(len(table)) >= len(table.frame)
        if is_blank[~seeds].mean() > 0.5 + is_blank[seeds].mean() / 2:
            lacking |= is_blank & ~seeds
        lacking |= is_unlisted
    return np.concatenate([lacking[nodes].any(axis=1) for nodes in found.values()])


def _graph(
    table: Table,
    flag: Any,
    seeds: Array | None,
    found: dict[str, Array],
    ancestors: Sparse,
    order: Array,
    degree: Array,
    population: bool,
) -> tuple[Graph, Array]:
    """The graph, and the row of the table for each of its units."""
    (node,), everyone = table.id_names, table.to_frame()
    others = [name for name in everyone if name not in (node, flag, "node")]
    variables = {"node": everyone[node]} | {name: everyone[name] for name in others}
    padded = [np.pad(m, [(0, 0), (0, 3 - m.shape[1])], constant_values=-1) for m in found.values()]
    members = np.vstack(padded)
    kinds = np.repeat(np.arange(len(found)), [len(m) for m in found.values()])
    motif = unused_name("motif", [node])
    motifs = {motif: np.arange(len(members)), "kind": pd.Categorical.from_codes(kinds, list(found))}
    for name, values in variables.items():
        for k, rows in enumerate(members.T, start=1):
            needs_blanks = values.dtype.kind in "iub" and (rows < 0).any()
            held = values.convert_dtypes() if needs_blanks else values
            motifs[f"{name}_{k}"] = held.array.take(rows, allow_fill=True)
    motifs["multiplicity"] = np.diff(ancestors.indptr)
    unit, flag = order[ancestors.indices], flag or unused_name("sampled", everyone.columns)
    degrees = unused_name("degree", everyone.columns)
    everyone[degrees] = degree
    if seeds is not None:
        everyone[flag] = seeds
    rows = np.union1d(np.arange(len(table.frame)), np.flatnonzero(np.bincount(unit)))
    big = SampleBIG(
        pd.DataFrame({node: table.ids[unit], motif: entry_rows(ancestors)}),
        everyone.iloc[rows],
        pd.DataFrame(motifs),
        unit=node,
        motif=motif,
        sampled=None if seeds is None else flag,
        degree=degrees,
        population=population,
    )
    return unwrap(big), rows


def _draw(
    adjacency: Sparse, ids: pd.Index, units: Array, waves: int, graph: Graph, ax: Axes | None
) -> Axes:
    seeds = units[:0] if graph.sampled is None else units[graph.sampled]
    wave = distances(adjacency, seeds)
    wave[wave > waves] = np.inf
    return field_plots.network(adjacency, pd.Series(wave, ids), waves, ax)
