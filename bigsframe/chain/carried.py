"""What travels along a chain: a replicate's weights forward, and influence values back.

An influence value is the derivative of an estimate with respect to how often a row is *counted*
(Demnati and Rao 2004). A row counted twice and a row of twice the weight are the same to most
steps, but not to trimming, which bounds the weight of one copy. So both are carried along.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from bigsframe.arrays import Array, Matrix, scale_rows
from bigsframe.chain.influence import Influence


@dataclass(frozen=True)
class Copies:
    """A replicate's weights."""

    total: Array  # of all the copies of each row
    each: Array | None  # of one copy; None if no step asks

    def mapped(self, operation: Callable[[Array], Array]) -> Copies:
        return Copies(operation(self.total), None if self.each is None else operation(self.each))


@dataclass(frozen=True)
class Derivatives:
    """Of some estimates. They are one object, unless a later step tells them apart."""

    by_count: Influence  # per unit of weight: the influence values
    by_weight: Influence  # with respect to the weight of one copy

    def mapped(self, operation: Callable[[Matrix], Matrix]) -> Derivatives:
        """After a linear operation on the rows."""
        by_count = self.by_count.mapped(operation)
        if self.by_weight is self.by_count:
            return Derivatives(by_count, by_count)
        return Derivatives(by_count, self.by_weight.mapped(operation))

    def scaled(self, factors: Array) -> Derivatives:
        return self.mapped(partial(scale_rows, factors=factors))

    def plus(self, other: Derivatives) -> Derivatives:
        by_count = self.by_count.plus(other.by_count)
        if self.by_weight is self.by_count and other.by_weight is other.by_count:
            return Derivatives(by_count, by_count)
        return Derivatives(by_count, self.by_weight.plus(other.by_weight))

    def less(self, regressors: Matrix, slopes: Matrix) -> Derivatives:
        """Less a regression, whose ``slopes`` have a column for each of ``by_weight.columns``."""
        by_weight = self.by_weight.less(regressors, slopes)
        if self.by_weight is self.by_count:
            return Derivatives(by_weight, by_weight)
        fitted = Influence(regressors, -self.by_weight.mixed(slopes))
        return Derivatives(self.by_count.plus(fitted), by_weight)
