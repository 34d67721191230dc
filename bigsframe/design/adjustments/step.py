"""What a step of a design must give.

A design is a sample and a chain of steps: sharing through a graph, subsampling, nonresponse,
calibration, trimming. A ``Step`` is what the user declared, and knows no weights. Applied to the
weights before it, it gives a ``Weighted``, which has

- ``weights``, and ``forward`` to compute them again for a replicate;
- ``backward``, one link of the chain rule in the Taylor linearisation of an estimate;
- ``variance``, if the step is random.

An influence value is the derivative of an estimate with respect to how often a row is *counted*
(Demnati and Rao 2004). A row counted twice and a row of twice the weight are the same to most
steps, but not to trimming, which bounds the weight of one copy. So both are carried along.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from bigsframe.arrays import Array, Matrix, Sparse, scale_rows, times
from bigsframe.caveats import Caveat
from bigsframe.design.adjustments.influence import Influence
from bigsframe.pairs.forms import Form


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


class Weighted(ABC):
    """The rows of a table with their weights, at one point of a chain."""

    is_fitted = False  # the step's factors were estimated from the sample
    has_exact_form = True  # as ``Weighting.has_exact_form``
    needs_copies = False  # ``forward`` uses the weight of one copy
    why_no_variance: str | None = None
    keeps_expectation = True  # over all samples, a row's expected weight is what it was before

    def __init__(self, before: Sequence[Weighted], rows: Array, weights: Array) -> None:
        self.before, self.weights = tuple(before), weights
        self.rows = rows  # their positions in the table
        self.caveats: list[Caveat] = []
        # What sharing divided each weight by, if some multiplicities are blank. They count as 1.
        self.multiplicity: Array | None = None

    @abstractmethod
    def forward(self, *before: Copies) -> Copies:
        """The weights of a replicate, from those before the step."""

    def exported(self, *before: Copies) -> Copies:
        """The same, for replicate weights that must serve with nothing added to their variance."""
        return self.forward(*before)

    @abstractmethod
    def transposed(self, values: Matrix, place: int = 0) -> Matrix:
        """Values on the rows of ``before[place]`` that have the same weighted totals."""

    def backward(self, after: Derivatives, place: int = 0) -> Derivatives:
        """The derivatives at ``before[place]``, from those after the step."""
        return after.mapped(partial(self.transposed, place=place))

    def variance(self, after: Derivatives, by_replicates: bool) -> Array | None:
        """What a random step adds to the covariance of the estimates."""
        return None

    def variance_form(self) -> Form | None:
        """That variance as a quadratic form in this step's rows, with nothing fitted."""
        return None

    @property
    def phase_weights(self) -> Array | None:
        """As ``Scheme.phase_weights``, for these rows."""
        return None

    @cached_property
    def _earlier(self) -> list[Weighted]:
        """Without this point, whose reference to itself would keep large arrays in memory."""
        return list(dict.fromkeys(point for before in self.before for point in before.chain))

    @property
    def chain(self) -> list[Weighted]:
        """This and every earlier point, each after all that it comes from."""
        return [*self._earlier, self]

    def derivatives(
        self, influence: Influence, as_fixed: bool = False
    ) -> Iterator[tuple[Weighted, Derivatives]]:
        """At each point, back from this one. Where chains share a point, theirs are added first.

        With ``as_fixed``, no step's factors respond to the sample.
        """
        carried: dict[Weighted, Derivatives] = {self: Derivatives(influence, influence)}
        for point in reversed(self.chain):
            after = carried.pop(point)
            yield point, after
            backward = partial(Weighted.backward, point) if as_fixed else point.backward
            for place, before in enumerate(point.before):
                found = backward(after, place)
                carried[before] = carried[before].plus(found) if before in carried else found

    @property
    def has_replicates(self) -> bool:
        return all(before.has_replicates for before in self.before)

    @property
    def is_linear(self) -> bool:
        """Whether these weights are a fixed linear function of the design weights."""
        return not any(point.is_fitted for point in self.chain)


class Reweighted(Weighted):
    """The same rows, with each weight multiplied by a factor."""

    keeps_expectation = False

    def __init__(self, before: Weighted, factors: Array) -> None:
        super().__init__([before], before.rows, before.weights * factors)
        self.factors, self.multiplicity = factors, before.multiplicity

    def factors_for(self, total: Array) -> Array:
        """The factors in a replicate that has these weights."""
        return self.factors

    def forward(self, *before: Copies) -> Copies:
        return before[0].mapped(partial(np.multiply, self.factors_for(before[0].total)))

    def transposed(self, values: Matrix, place: int = 0) -> Matrix:
        return scale_rows(values, self.factors)

    @property
    def phase_weights(self) -> Array | None:
        earlier = self.before[0].phase_weights
        return None if earlier is None else earlier * self.factors**2


def unchanged(before: Weighted, note: str) -> Weighted:
    """A step that has nothing to do in this sample."""
    same = Reweighted(before, np.ones(len(before.rows)))
    same.keeps_expectation = True
    same.caveats.append(Caveat(note))
    return same


class Shared(Weighted):
    """The rows of another table, among which fixed matrices share the weights."""

    def __init__(self, before: Sequence[Weighted], shares: Sequence[Sparse], rows: Array) -> None:
        self.shares = shares  # each has a row for each row before, and a column for each after
        super().__init__(before, rows, self._passed([point.weights for point in before]))

    def _passed(self, values: Sequence[Array]) -> Array:
        first, *others = (m.T @ part for m, part in zip(self.shares, values, strict=True))
        return sum(others, first)

    def forward(self, *before: Copies) -> Copies:
        each = [copies.each for copies in before if copies.each is not None]
        total = self._passed([copies.total for copies in before])
        return Copies(total, self._passed(each) if each else None)

    def transposed(self, values: Matrix, place: int = 0) -> Matrix:
        return times(self.shares[place], values)

    @property
    def phase_weights(self) -> Array | None:
        # Adding them up over a row's ancestors is right only if its expected weight is 1.
        is_copy = all((matrix.data == 1).all() for matrix in self.shares)
        if not (is_copy or all(point.keeps_expectation for point in self.chain)):
            return None
        earlier = [point.phase_weights for point in self.before]
        known = [weights for weights in earlier if weights is not None]
        return self._passed(known) if len(known) == len(earlier) else None


@dataclass(frozen=True, eq=False)
class Step(ABC):
    """An adjustment as it was declared. It is applied anew for each estimator and each sample."""

    description: str
    on_units: bool  # its rows are those of the units table, and not of the motifs table

    heading: ClassVar[str]  # in summaries
    applies_to_population: ClassVar[bool] = False  # so that there is a true variance
    can_be_drawn_again: ClassVar[bool] = True

    @abstractmethod
    def apply(self, before: Weighted) -> Weighted: ...

    @property
    def left_out(self) -> Array | None:
        """The rows of the table that have no weight after this step, and need no values."""
        return None

    @property
    def lost(self) -> Array | None:
        """Those of them that were left out at random, and so give no degrees of freedom."""
        return self.left_out

    def is_random(self, reached: Array) -> bool:
        """Whether it is a phase of sampling for these rows of the table."""
        return False

    def is_same_as(self, other: Step) -> bool:
        """Whether two calls made one step, which stacked designs must then share."""
        return self is other
