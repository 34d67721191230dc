"""An estimand: a statistic on some rows, with what labels it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bigsframe.arrays import Array
from bigsframe.caveats import Caveat
from bigsframe.results.estimates import Fit, Labels
from bigsframe.results.kinds import Kinds
from bigsframe.statistics.selection import Selection
from bigsframe.statistics.statistic import Statistic
from bigsframe.tables.values import Column


@dataclass(frozen=True)
class Estimand:
    statistic: Statistic
    selection: Selection
    labels: Labels
    kinds: Kinds
    variables: Sequence[Column] = ()  # where each level of a category is a component
    fit: Fit | None = None
    caveats: Sequence[Caveat] = ()  # from reading its variables
    has_own_rows: bool = False  # each component may rest on only some rows, which are not known

    @property
    def size(self) -> int:
        return len(self.labels.index)

    def by_component(self, by_domain: Array) -> Array:
        return np.resize(by_domain, self.size)
