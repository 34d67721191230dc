"""A point of a chain, and the step that leads to it.

A design is a sample and a chain of steps: sharing through a graph, subsampling, nonresponse,
calibration, trimming. A ``Step`` is what the user declared, and knows no weights. Applied to the
point before it, it gives a ``Point``, which has

- ``weights``, and ``forward`` to compute them again for a replicate;
- ``backward``, one link of the chain rule in the Taylor linearisation of an estimate;
- ``variance``, if the step is random.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, partial
from operator import attrgetter
from typing import ClassVar, Self

import numpy as np

from bigsframe.arrays import Array, Matrix, scale_rows
from bigsframe.caveats import Caveat
from bigsframe.chain.carried import Copies, Derivatives
from bigsframe.chain.influence import Influence
from bigsframe.chain.kin import Kin
from bigsframe.chain.spread import Spread
from bigsframe.pairs.forms import Form
from bigsframe.tokens import new_token, token_of
from bigsframe.walks import inherited, oldest_first


@dataclass(frozen=True)
class History:
    """What has happened on the way to a point, that point included."""

    has_replicates: bool  # every first sample has them
    is_linear: bool  # the weights are a fixed linear function of the design weights
    keeps_expectation: bool
    is_whole: bool  # no join has left out the rows outside a subset
    has_interviews: bool
    phases: int  # later phases of sampling, on the path that has most
    mixings: int  # and points at which some row has several ancestors


class Point(ABC):
    """The rows of a table with their weights."""

    step: Step | None = None  # that made it
    is_fitted = False  # the step's factors were estimated from the sample
    is_phase = False  # it adds a variance that the first sample's replicates lack
    is_random = False  # it selected among all the rows, so that no stratum is taken whole
    is_mixing = False
    is_whole = True
    is_of_interviews = False
    keeps_expectation = True  # over all samples, a row's expected weight is what it was before
    lacks_replicates = False  # it is a first sample that has none
    needs_copies = False  # ``forward`` uses the weight of one copy

    def __init__(self, before: Sequence[Point], rows: Array, weights: Array) -> None:
        self.before, self.weights = tuple(before), weights
        self.rows = rows  # their positions in the table
        self.caveats: list[Caveat] = []
        # What sharing divided each weight by, if some multiplicities are blank. They count as 1.
        self.multiplicity: Array | None = None

    # Forward: the weights, and what the rows are.

    @abstractmethod
    def forward(self, *before: Copies) -> Copies:
        """The weights of a replicate, from those before the step."""

    @abstractmethod
    def kin_from(self, *before: Kin) -> Kin: ...

    @abstractmethod
    def spread_from(self, *before: Spread) -> Spread: ...

    @abstractmethod
    def phase_weights_from(self, *before: Array) -> Array | None: ...

    # Back: influence values and domains.

    @abstractmethod
    def transposed(self, values: Matrix, place: int = 0) -> Matrix:
        """Values on the rows of ``before[place]`` that have the same weighted totals."""

    @abstractmethod
    def leading_to(self, marks: Matrix, place: int = 0) -> Matrix:
        """For each row of ``before[place]``, the sum of the marks of the rows that it leads to."""

    def backward(self, after: Derivatives, place: int = 0) -> Derivatives:
        """The derivatives at ``before[place]``, from those after the step."""
        return after.mapped(partial(self.transposed, place=place))

    def variance(self, after: Derivatives, by_replicates: bool) -> Array | None:
        """What a random step adds to the covariance of the estimates."""
        return None

    def variance_form(self) -> Form | None:
        """That variance as a quadratic form in this step's rows, with nothing fitted."""
        return None

    # The chain up to here.

    def contents(self) -> tuple[object, ...]:
        """What tells it from any other point that follows the same ones."""
        return () if self.step is None else (self.step.token,)

    @inherited
    def token(self) -> bytes:
        """Equal for two points that are one, though they were built apart."""
        return token_of(type(self).__name__, *(p.token for p in self.before), *self.contents())

    @inherited
    def history(self) -> History:
        before = [point.history for point in self.before]
        return History(
            has_replicates=not self.lacks_replicates and all(h.has_replicates for h in before),
            is_linear=not self.is_fitted and all(h.is_linear for h in before),
            keeps_expectation=self.keeps_expectation and all(h.keeps_expectation for h in before),
            is_whole=self.is_whole and all(h.is_whole for h in before),
            has_interviews=self.is_of_interviews or any(h.has_interviews for h in before),
            phases=self.is_phase + max((h.phases for h in before), default=0),
            mixings=self.is_mixing + max((h.mixings for h in before), default=0),
        )

    @inherited
    def kin(self) -> Kin:
        return self.kin_from(*(point.kin for point in self.before))

    @inherited
    def spread(self) -> Spread:
        return self.spread_from(*(point.spread for point in self.before))

    @inherited
    def phase_weights(self) -> Array | None:
        """As ``Scheme.phase_weights``, for these rows."""
        known = [p.phase_weights for p in self.before if p.phase_weights is not None]
        return self.phase_weights_from(*known) if len(known) == len(self.before) else None

    @property
    def chain(self) -> list[Point]:
        """This and every earlier point, each after all that it comes from."""
        return oldest_first([self], attrgetter("before"))

    def derivatives(
        self, influence: Influence, as_fixed: bool = False
    ) -> Iterator[tuple[Point, Derivatives]]:
        """At each point, back from this one. Where chains share a point, theirs are added first.

        With ``as_fixed``, no step's factors respond to the sample.
        """
        carried: dict[Point, Derivatives] = {self: Derivatives(influence, influence)}
        for point in reversed(self.chain):
            after = carried.pop(point)
            yield point, after
            backward = partial(Point.backward, point) if as_fixed else point.backward
            for place, before in enumerate(point.before):
                found = backward(after, place)
                carried[before] = carried[before].plus(found) if before in carried else found

    def following(self, before: Sequence[Point]) -> Self:
        """A copy after other points that have the same weights. Nothing is fitted again."""
        other = copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property | inherited):
                del vars(other)[name]
        other.before = tuple(before)
        return other


class Reweighted(Point):
    """The same rows, with each weight multiplied by a factor."""

    keeps_expectation = False

    def __init__(self, before: Point, factors: Array) -> None:
        super().__init__([before], before.rows, before.weights * factors)
        self.factors, self.multiplicity = factors, before.multiplicity

    def factors_for(self, total: Array) -> Array:
        """The factors in a replicate that has these weights."""
        return self.factors

    def forward(self, *before: Copies) -> Copies:
        return before[0].mapped(partial(np.multiply, self.factors_for(before[0].total)))

    def kin_from(self, *before: Kin) -> Kin:
        return before[0]

    def spread_from(self, *before: Spread) -> Spread:
        return before[0].scaled(self.factors)

    def phase_weights_from(self, *before: Array) -> Array:
        return before[0] * self.factors**2

    def transposed(self, values: Matrix, place: int = 0) -> Matrix:
        return scale_rows(values, self.factors)

    def leading_to(self, marks: Matrix, place: int = 0) -> Matrix:
        return marks


class Unchanged(Reweighted):
    """After a step that has nothing to do in this sample."""

    keeps_expectation = True

    def __init__(self, before: Point, note: str) -> None:
        super().__init__(before, np.ones(len(before.rows)))
        self.caveats.append(Caveat(note))

    def contents(self) -> tuple[object, ...]:
        return (self.caveats[0].text,)


@dataclass(frozen=True, eq=False)
class Step(ABC):
    """An adjustment as it was declared. It is applied anew for each estimator and each sample."""

    description: str
    on_units: bool  # its rows are those of the units table, and not of the motifs table
    token: bytes = field(default_factory=new_token, kw_only=True)

    heading: ClassVar[str]  # in summaries
    applies_to_population: ClassVar[bool] = False  # so that there is a true variance
    can_be_drawn_again: ClassVar[bool] = True

    @abstractmethod
    def apply(self, before: Point) -> Point: ...

    @property
    def left_out(self) -> Array | None:
        """The rows of the table that have no weight after this step, and need no values."""
        return None

    @property
    def lost(self) -> Array | None:
        """Those of them that were left out at random, and so give no degrees of freedom."""
        return self.left_out

    def is_random(self, used: Array) -> bool:
        """Whether it is a phase of sampling for these rows of the table."""
        return False
