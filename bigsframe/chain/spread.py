"""The variance estimator before a phase, in a form that stays small however long the chain is.

That estimator is a quadratic form Q in the rows. It gains terms at every phase, and fills in as
households mix. A further phase needs little more than its diagonal. But the next sharing adds up
the rows of a household, so the diagonal after it needs the coefficients between those rows too.

So only the coefficients within *groups* are kept: at first the primary sampling units, and later
the rows that got their weights from the same ancestors. Two rows from different groups are taken
as unrelated. If they are not, as when a couple parts and meets again, the variance errs upwards.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bigsframe.arrays import Array, Sparse, scale_columns, squared
from bigsframe.codes import compress
from bigsframe.pairs.forms import Form, Squares, Sum
from bigsframe.sparse import identity, membership


@dataclass(frozen=True)
class Spread:
    """Each array has a value per row."""

    diagonal: Array  # of Q
    group: Array
    common: Array  # Q between two rows of a group is the product of theirs

    def scaled(self, factors: Array) -> Spread:
        return Spread(self.diagonal * factors**2, self.group, self.common * factors)

    def take(self, rows: Array) -> Spread:
        return Spread(self.diagonal[rows], self.group[rows], self.common[rows])

    @property
    def _loadings(self) -> Sparse:
        """Groups by rows."""
        return scale_columns(membership(*compress(self.group)).T.tocsr(), self.common)

    def form(self) -> Form:
        loadings, own = self._loadings, self.diagonal - self.common**2
        together = Squares(loadings, np.ones(loadings.shape[0]))
        return Sum([together, Squares(identity(len(own)), own)])

    def diagonal_after(self, shares: Sparse) -> Array:
        together = squared(self._loadings @ shares).sum(axis=0)
        return together + squared(shares).T @ (self.diagonal - self.common**2)


def of_all(parts: Sequence[Spread]) -> Spread:
    return Spread(
        diagonal=np.concatenate([part.diagonal for part in parts]),
        group=np.concatenate([part.group for part in parts]),
        common=np.concatenate([part.common for part in parts]),
    )
