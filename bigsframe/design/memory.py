"""What a design remembers, so that a further estimate or a further step is quick."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

from bigsframe.caveats import Caveat
from bigsframe.chain.point import Point
from bigsframe.chain.reach import whole_df
from bigsframe.chain.weights import SampleWeights
from bigsframe.weighting.estimator import Estimator, Weighting

Value = TypeVar("Value")

_MOST_ESTIMATORS = 4


@dataclass(frozen=True)
class Built:
    """A design's chain under one estimator."""

    units: Point  # the drawn units, with the weights that are shared
    sample: SampleWeights
    steps: int  # how many of the design's steps it has taken
    label: str  # of the estimator, or in a stack of each design's
    caveats: tuple[Caveat, ...]  # on those estimators

    @cached_property
    def degf(self) -> int:
        return whole_df(self.sample.last)


@dataclass
class ByEstimator(Generic[Value]):
    """A value for each of the last few estimators. None stands for a stack's own."""

    _values: dict[Estimator | None, Value] = field(default_factory=dict)

    def get(self, estimator: Estimator | None) -> Value | None:
        return self._values.get(estimator) if _can_keep(estimator) else None

    def keep(self, estimator: Estimator | None, value: Value) -> Value:
        if _can_keep(estimator):
            # A new dict each time, so that another thread never sees one that is changing.
            self._values = dict(
                list((self._values | {estimator: value}).items())[-_MOST_ESTIMATORS:]
            )
        return value

    def where(self, holds: Callable[[Estimator | None], bool]) -> ByEstimator[Value]:
        return ByEstimator({key: value for key, value in self._values.items() if holds(key)})


def _can_keep(estimator: Estimator | None) -> bool:
    return estimator is None or estimator._is_fixed


@dataclass(frozen=True)
class Memory:
    weightings: ByEstimator[Weighting] = field(default_factory=ByEstimator)
    chains: ByEstimator[Built] = field(default_factory=ByEstimator)
    group_sizes: dict[tuple[Any, ...], Any] = field(default_factory=dict)  # by the groups' columns

    def __reduce__(self) -> tuple[type[Memory], tuple[()]]:
        """A pickle or a deep copy starts empty."""
        return Memory, ()

    def for_same_weights(self) -> Memory:
        """For a design that differs only in its subset, its notes or its default estimator."""
        return Memory(self.weightings, self.chains)

    def for_further_steps(self) -> Memory:
        return Memory(self.weightings, self.chains.where(lambda estimator: True))

    def for_other_values(self) -> Memory:
        """Less the estimators that may have read the values that are replaced."""

        def is_safe(estimator: Estimator | None) -> bool:
            return estimator is None or not estimator._reads_columns

        return Memory(self.weightings.where(is_safe), self.chains.where(is_safe))
