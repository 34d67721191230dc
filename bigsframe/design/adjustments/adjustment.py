"""What every adjustment provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from bigsframe.arrays import Array, Matrix, scale_rows
from bigsframe.design.adjustments.influence import Influence


@dataclass(frozen=True)
class Adjusted:
    """An adjustment applied to one set of weights.

    To first order, the new weights' total of some values is the old weights' total of
    ``factors * values - auxiliaries @ slopes(values)``. The second part is the price, or the
    gain, of having fitted the factors to the sample.
    """

    factors: Array  # new weights over old
    auxiliaries: Matrix | None = None
    slopes: Callable[[Matrix], Array] | None = None
    notes: tuple[str, ...] = ()
    phase: Callable[[Influence], Array] | None = None  # the variance of the step's own chance

    def influence(self, values: Influence) -> Influence:
        scaled = values.mapped(partial(scale_rows, factors=self.factors))
        if self.auxiliaries is None or self.slopes is None:
            return scaled
        return scaled.less(self.auxiliaries, self.slopes(values.columns))


@dataclass(frozen=True, eq=False)
class Adjustment(ABC):
    """A map from weights to weights. It is applied anew for each estimator and replicate."""

    description: str
    on_units: bool  # its rows are those of the units table, and not of the motifs table

    heading: ClassVar[str]  # in summaries
    applies_to_population: ClassVar[bool] = False  # so that there is a true variance

    @property
    def left_out(self) -> Array | None:
        """Where the step is a phase of sampling: the rows of the table that it does not keep."""
        return None

    @abstractmethod
    def apply(self, rows: Array, weights: Array, full: Array | None = None) -> Adjusted:
        """Adjust the weights of some rows of the table. A replicate also gets the full sample's."""
