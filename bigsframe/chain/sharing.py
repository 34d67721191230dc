"""Points at which weights pass to the rows of another table, in fixed shares."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from bigsframe.arrays import Array, Matrix, Sparse, times, with_data
from bigsframe.chain.carried import Copies
from bigsframe.chain.kin import Kin, codes_apart
from bigsframe.chain.phase import is_far_along, variance_forms
from bigsframe.chain.point import Point
from bigsframe.chain.spread import Spread
from bigsframe.codes import distinct_rows
from bigsframe.graph.graph import Graph
from bigsframe.sparse import membership


class Shared(Point):
    """``shares`` has a row for each row before, and a column for each row after."""

    def __init__(self, before: Point, shares: Sparse, rows: Array) -> None:
        self.shares = shares
        super().__init__([before], rows, shares.T @ before.weights)
        self.is_mixing = shares.nnz > len(rows) or self._has_several_ancestors()
        if before.multiplicity is not None and not self.is_mixing and (shares.data == 1).all():
            self.multiplicity = shares.T @ (before.multiplicity - 1) + 1

    def _has_several_ancestors(self) -> bool:
        return bool(np.bincount(self.shares.indices).max(initial=0) > 1)

    @cached_property
    def _links(self) -> Sparse:
        """A link with a share of zero is still a link."""
        return with_data(self.shares, np.ones(self.shares.nnz))

    def contents(self) -> tuple[object, ...]:
        return (self.shares,)

    def forward(self, *before: Copies) -> Copies:
        return before[0].mapped(lambda weights: self.shares.T @ weights)

    def kin_from(self, *before: Kin) -> Kin:
        return before[0].shared(self._links, self.before[0].weights, self.weights)

    def spread_from(self, *before: Spread) -> Spread:
        ancestors = self._links.T.tocsr()
        if not self.is_mixing and np.diff(self.shares.indptr).max(initial=0) <= 1:
            row = (ancestors @ np.arange(ancestors.shape[1])).astype(int)
            return before[0].take(row).scaled(self.shares.sum(axis=0))
        if self.is_mixing and not is_far_along(self):
            diagonal = np.sum([form.diagonal() for form in variance_forms(self).values()], axis=0)
        else:
            diagonal = before[0].diagonal_after(self.shares)
        group = codes_apart(distinct_rows(ancestors)[0], self.token)
        return Spread(diagonal, group, np.sqrt(diagonal.clip(0)))

    def phase_weights_from(self, *before: Array) -> Array | None:
        # Adding them up over a row's ancestors is right only if its expected weight is 1.
        is_right = self.history.keeps_expectation or (self.shares.data == 1).all()
        return self.shares.T @ before[0] if is_right else None

    def transposed(self, values: Matrix, place: int = 0) -> Matrix:
        return times(self.shares, values)

    def leading_to(self, marks: Matrix, place: int = 0) -> Matrix:
        return times(self._links, marks)


class Interviews(Shared):
    """Each row keeps the share of its weight that its reported multiplicity leaves it."""

    is_of_interviews = True

    def kin_from(self, *before: Kin) -> Kin:
        return replace(super().kin_from(*before), is_interview=np.ones(len(self.rows), bool))


class Members(Shared):
    """The members of clusters, each with the weight of its cluster."""

    def __init__(self, motifs: Point, graph: Graph) -> None:
        self._motif = graph.spread(np.arange(graph.n_motifs))
        self._are_named = graph.has_named_clusters
        members = membership(self._motif, graph.n_motifs).T.tocsr()
        super().__init__(motifs, members, np.arange(len(self._motif)))

    def kin_from(self, *before: Kin) -> Kin:
        kin, everyone = before[0].take(self._motif), np.ones(len(self.rows), bool)
        if not self._are_named:
            return kin
        cluster = codes_apart(self._motif, self.token)
        return replace(kin, cluster=cluster, inner=1.0 * everyone, is_in_motif=everyone)
