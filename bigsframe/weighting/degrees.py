"""A sign that degrees were counted from the sample's own edges, and not in the population."""

from __future__ import annotations

import numpy as np
import scipy

from bigsframe.arrays import Array
from bigsframe.caveats import Caveat
from bigsframe.errors import BiasWarning
from bigsframe.graph.graph import Graph
from bigsframe.sampling.schemes.scheme import Scheme

_UNLIKELY = 0.001


def on_counted_degrees(graph: Graph, scheme: Scheme) -> list[Caveat]:
    """No unsampled ancestor has a motif that the sample missed, though sampled ones would have."""
    if graph.population or graph.sampled is None or graph.disjoint:
        return []
    outside = ~graph.sampled & (graph.links_per_unit > 0)
    if not outside.any() or (graph.degree != graph.links_per_unit)[outside].any():
        return []
    if _chance(graph, graph.responded, scheme.inclusion, int(outside.sum())) >= _UNLIKELY:
        return []
    text = (
        f"The degree of each of the {outside.sum():,} unsampled ancestors equals its number of "
        "links in the edges table. If the degrees were counted there, the estimate is too low: a "
        "degree counts a unit's motifs in the whole population, observed or not. Take them from "
        'the frame or from trace_links, or use weights="multiplicity", which needs none.'
    )
    return [Caveat(text, BiasWarning)]


def _chance(graph: Graph, sampled: Array, inclusion: Array, outsiders: int) -> float:
    """Fisher's exact test, of the unsampled ancestors against the sampled units that are like them.

    A sampled unit with two motifs of its own would, if it had been found through one, have shown a
    degree above its links.
    """
    links, hits = graph.links, graph.hits(1.0 * sampled)

    def per_unit(is_counted: Array) -> Array:
        return np.bincount(links.unit, is_counted[links.motif], graph.n_units)

    is_like = sampled & (per_unit(hits < graph.multiplicity) > 0)
    # Each stands for so many unsampled units, and one that was certain for none.
    odds = np.nan_to_num(1 / inclusion[is_like] - 1, nan=1).clip(0)
    if not odds.any():
        return 1.0
    count = odds.sum() ** 2 / (odds**2).sum()
    showing = count * np.average(per_unit(hits == 1)[is_like] > 1, weights=odds)
    others = min(outsiders, 2 * count)  # those that one unit leads to may all be alike
    log_ways = scipy.special.gammaln(
        np.array([count, count + others - showing, count + others, count - showing]) + 1
    )
    return float(np.exp(log_ways @ [1, 1, -1, -1]))
