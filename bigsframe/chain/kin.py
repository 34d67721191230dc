"""What the rows of a point are: which belong together, and which are interviews.

A join puts rows in a new table that knows nothing of this, so they bring it along the chain.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from bigsframe.arrays import Array, Sparse, divide, scale_rows
from bigsframe.sparse import entry_rows

NONE, SEVERAL = -1, -2  # in place of a code


@dataclass(frozen=True)
class Kin:
    """An array for each fact, with a value for each row."""

    primary: Array  # the primary sampling unit that its weight comes from
    cluster: Array  # the rows that respond together under on="clusters"
    inner: Array  # its cluster's weight over its own
    is_in_motif: Array  # its cluster is one motif of a graph
    is_interview: Array  # it is one of a person's ways into the sample

    def take(self, rows: Array) -> Kin:
        return Kin(*(getattr(self, fact.name)[rows] for fact in fields(self)))

    def shared(self, links: Sparse, before: Array, after: Array) -> Kin:
        """Of other rows. ``links`` is these by those, with weights ``before`` and ``after``."""
        ancestors = scale_rows(links, before != 0).T.tocsr()
        ancestors.eliminate_zeros()
        count = np.diff(ancestors.indptr)
        return Kin(
            primary=_common(self.primary, ancestors),
            cluster=_common(self.cluster, ancestors),
            inner=divide(ancestors @ (self.inner * before), count * after, 1),
            is_in_motif=(ancestors @ self.is_in_motif == 1) & (count == 1),
            is_interview=ancestors @ self.is_interview > 0,
        )


def one_after_another(parts: Sequence[Kin]) -> Kin:
    return Kin(*(np.concatenate([getattr(p, fact.name) for p in parts]) for fact in fields(Kin)))


def codes_apart(codes: Array, token: bytes) -> Array:
    """Codes from zero, moved to a range of their own, so that those of two samples never meet."""
    return codes + (int.from_bytes(token[:8]) >> 2)


def _common(codes: Array, ancestors: Sparse) -> Array:
    """The code that all of a row's ancestors have."""
    rows, theirs = entry_rows(ancestors), codes[ancestors.indices]
    found = np.full(ancestors.shape[0], NONE)
    found[rows] = theirs
    found[rows[found[rows] != theirs]] = SEVERAL
    return found
