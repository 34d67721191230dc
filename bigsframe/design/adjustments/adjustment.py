"""What every adjustment provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from bigsframe.arrays import Array, Matrix, dense, scale_rows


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

    def influence(self, values: Matrix) -> Matrix:
        scaled = scale_rows(values, self.factors)
        if self.auxiliaries is None or self.slopes is None:
            return scaled
        return dense(scaled) - self.auxiliaries @ self.slopes(values)


@dataclass(frozen=True, eq=False)
class Adjustment(ABC):
    """A map from weights to weights. It is applied anew for each estimator and replicate."""

    description: str
    on_units: bool  # its rows are those of the units table, and not of the motifs table

    heading: ClassVar[str]  # in summaries

    @abstractmethod
    def apply(self, rows: Array, weights: Array) -> Adjusted:
        """Adjust the weights of some rows of the table."""
