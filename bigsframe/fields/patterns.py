"""Finding the small patterns of an undirected graph, and the nodes near each."""

from __future__ import annotations

import numpy as np
import scipy

from bigsframe.arrays import Array, Sparse
from bigsframe.codes import ragged_ranges
from bigsframe.errors import TooLargeError
from bigsframe.sparse import entry_rows, from_entries, identity, pattern

MOST_CANDIDATES = 30_000_000  # pairs of links at a node
MOST_LINKS = 30_000_000  # from nodes to the motifs within their reach
_MOST_STEPS = 500_000_000


def distances(adjacency: Sparse, seeds: Array) -> Array:
    """Steps from the nearest seed; infinite for a node that none leads to."""
    if not len(seeds):
        return np.full(adjacency.shape[0], np.inf)
    return scipy.sparse.csgraph.dijkstra(adjacency, indices=seeds, unweighted=True, min_only=True)


def find_pattern(kind: str, adjacency: Sparse, near: Array) -> Array:
    """A row of nodes for each instance that has a ``near`` node. A two-star's centre is first."""
    source, target = entry_rows(adjacency), adjacency.indices
    if kind == "node":
        return np.flatnonzero(near)[:, None]
    if kind == "edge":
        kept = (source < target) & (near[source] | near[target])
        return np.column_stack([source[kept], target[kept]])
    if kind == "triangle":
        # Each is found once, from its node of least degree, which keeps hubs cheap.
        rank = np.argsort(np.argsort(np.diff(adjacency.indptr), kind="stable"))
        upward = rank[source] < rank[target]
        source, target = source[upward], target[upward]
    found = _wedges(kind, source, target, near)
    size = np.int64(adjacency.shape[0])
    keys = entry_rows(adjacency) * size + adjacency.indices
    wanted = found[:, 1] * size + found[:, 2]
    closed = keys[np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)] == wanted
    if kind == "triangle":
        return np.sort(found[closed], axis=1)
    return np.column_stack([found[~closed, 0], np.sort(found[~closed, 1:], axis=1)])


def _wedges(kind: str, centre: Array, end: Array, near: Array) -> Array:
    """Pairs of links at one node, of which some node is near."""
    order = np.lexsort((~near[end], centre))
    centre, end, place = centre[order], end[order], np.arange(len(order))
    later = (np.searchsorted(centre, centre, "right") - place - 1) * (near[centre] | near[end])
    if later.sum() > MOST_CANDIDATES:
        raise TooLargeError(
            f"Finding each {kind} would visit {later.sum():,} pairs of links; the limit is "
            f"{MOST_CANDIDATES:,}. Hubs are the cause: leave that kind out, or use a smaller reach."
        )
    first, second = ragged_ranges(place + 1, later)
    return np.column_stack([centre[first], end[first], end[second]])


def within_reach(found: Array, adjacency: Sparse, reach: int) -> Sparse:
    """Motifs by nodes: those within so many steps of one of the motif's own."""
    count, size = len(found), adjacency.shape[0]
    _refuse_many(found.size, 0, reach)
    motif = np.repeat(np.arange(count), found.shape[1])
    ancestors = from_entries(motif, found.ravel(), (count, size))
    step = pattern(adjacency + identity(size))
    for _ in range(reach):
        work = ancestors @ np.diff(step.indptr).astype(float)
        _refuse_many(np.minimum(work, size).sum(), work.sum(), reach)
        ancestors, before = pattern(ancestors @ step), ancestors.nnz
        if ancestors.nnz == before:
            break
    return ancestors


def _refuse_many(links: float, steps: float, reach: int) -> None:
    if links > MOST_LINKS or steps > _MOST_STEPS:
        raise TooLargeError(
            f"A reach of {reach} would give the motifs up to {links:,.0f} ancestors in all; the "
            f"limit is {MOST_LINKS:,}, found in {_MOST_STEPS:,} steps. Use a smaller reach=, or "
            "fewer kinds of motif."
        )
