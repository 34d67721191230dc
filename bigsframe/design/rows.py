"""Which rows of a design's tables take part in an estimate.

==========  ====================================================================================
observed    the sample led to it
counted     it has a weight, if observed: it was not given zero, passed over or lost
used        observed and counted, so that an estimate needs its values
lost        a step left it out at random (``Step.lost``); an ineligible row is left out, not lost
==========  ====================================================================================
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bigsframe.arrays import Array
from bigsframe.chain.point import Step
from bigsframe.graph.graph import Graph
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.tables.table import Table


@dataclass(frozen=True, eq=False)
class Rows:
    """A flag of each kind for every row of a table."""

    table: Table
    observed: Array
    counted: Array

    @cached_property
    def used(self) -> Array:
        return self.observed & self.counted


def unit_rows(graph: Graph, scheme: Scheme, steps: Sequence[Step]) -> Rows:
    observed = np.zeros(graph.n_units, bool) if graph.sampled is None else graph.sampled
    on_units = [step for step in steps if step.on_units]
    return Rows(graph.units, observed, _left(~np.isinf(scheme.probability), on_units))


def motif_rows(graph: Graph, units: Rows, steps: Sequence[Step]) -> Rows:
    counted = np.ones(len(graph.members), bool)
    if graph.is_share:
        counted = ~np.isinf(graph.multiplicity)
    if graph.sampled is not None and (graph.is_subsampled or not units.counted.all()):
        has_weight = graph.per_motif(graph.used_links(units.used)) > 0
        counted = counted & graph.spread(has_weight | ~graph.observed)
    on_motifs = [step for step in steps if not step.on_units]
    return Rows(graph.members, graph.spread(graph.observed), _left(counted, on_motifs))


def _left(rows: Array, steps: Sequence[Step]) -> Array:
    for step in steps:
        if step.left_out is not None:
            rows = rows & ~step.left_out
    return rows
