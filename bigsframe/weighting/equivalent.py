"""The samples that would have yielded the same motifs as the one drawn."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bigsframe.arrays import Array, Sparse
from bigsframe.graph.graph import Graph
from bigsframe.sampling.laws.spaces import Proposer, SampleSpace
from bigsframe.sparse import pattern

MOST_CANDIDATES = 200_000
MOST_CANDIDATE_ENTRIES = 20_000_000
MOST_EXACT = 2_000
CHAIN_STATES = 200
CHAIN_THINNING = 50


@dataclass(frozen=True)
class Equivalents:
    """Samples with a probability each: all the equivalent ones, or the states of a Markov chain."""

    space: SampleSpace
    fixed: Array
    free: Array
    states: Array  # free atoms by samples
    probabilities: Array
    exact: bool

    def __iter__(self) -> Iterator[Array]:
        for state in self.states.T:
            counts = self.fixed.copy()
            counts[self.free] += state
            yield self.space.to_units(counts)


def equivalents(
    graph: Graph, ancestors: Sparse, space: SampleSpace, counts: Array, seed: int
) -> Equivalents:
    """Every step here depends on the sample only through what equivalent samples share."""
    observed, rank = ancestors @ counts > 0, graph.units.rank
    if space.cover is not None:
        ancestors = pattern(ancestors @ space.cover)
        counts, rank = (space.cover.T @ counts > 0).astype(float), space.cover.T @ rank
    if graph.population:
        candidate = ancestors.T @ ~observed == 0
    else:
        candidate = (graph.degree == graph.links_per_unit) & (graph.links_per_unit > 0)
    ancestors = ancestors[np.flatnonzero(observed)]
    if not space.replaces:  # a motif's only candidate is in every equivalent sample
        candidate &= ancestors.T @ (ancestors @ candidate == 1) == 0
    free = np.flatnonzero(candidate)
    free = free[np.argsort(rank[free], kind="stable")]
    fixed = np.where(candidate, 0, counts)
    needs = ancestors[np.flatnonzero(ancestors @ fixed == 0)][:, free]

    count, propose = space.count(free, fixed), space.proposer(free)
    entries = count * (len(free) + needs.shape[0])
    few = count <= MOST_CANDIDATES and entries <= MOST_CANDIDATE_ENTRIES
    if few or count == 1 or propose is None:
        states, probabilities = space.samples(free, fixed)
        fits = (needs @ states > 0).all(axis=0)
        if fits.sum() <= MOST_EXACT or propose is None:
            probabilities = probabilities[fits] / probabilities[fits].sum()
            return Equivalents(space, fixed, free, states[:, fits], probabilities, exact=True)
    start = counts[free].astype(np.int32)
    rng = np.random.default_rng([seed, zlib.crc32(start.tobytes())])
    visited = _chain(start, needs.T.tocsr(), propose, rng)
    states, times = np.unique(visited, axis=1, return_counts=True)
    return Equivalents(space, fixed, free, states, times / times.sum(), exact=False)


def _chain(state: Array, needs: Sparse, propose: Proposer, rng: np.random.Generator) -> Array:
    """Start at the observed sample, and reject any move that would lose a motif."""
    hits = needs.T @ state
    kept = [state.copy()]

    def change(atom: int, by: int) -> Array:
        motifs = needs.indices[needs.indptr[atom] : needs.indptr[atom + 1]]
        state[atom] += by
        hits[motifs] += by
        return motifs

    for step in range(1, (CHAIN_STATES - 1) * CHAIN_THINNING + 1):
        move = propose(state, rng)
        touched = [change(atom, by) for atom, by in move]
        if not all(hits[motifs].all() for motifs in touched):
            for atom, by in move:
                change(atom, -by)
        if step % CHAIN_THINNING == 0:
            kept.append(state.copy())
    return np.column_stack(kept)
