"""What a sum over pairs needs to know of its coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from bigsframe.arrays import Array, Matrix, Sparse
from bigsframe.pairs.smooth import Smooth

# Entries of a set: an atom that must be missed, or the one that must be drawn.
MISSED, DRAWN = 2, 1


class Overlap:
    """What pairs of sets have in common; this base class describes disjoint pairs."""

    same: Any = False  # both sets need the same atom drawn
    clash: Any = False  # one needs an atom drawn that the other needs missed
    shared: Any = 0  # how many atoms they share
    log_ratio: Array | None = None  # of the pair's probability to independence, if already known

    def of_type(self, type_by_class: Array) -> Any:
        """How many shared atoms have the type given for the left set's class."""
        return 0

    def total(self, value_by_atom: Array) -> Any:
        """The sum of a value over the shared atoms."""
        return 0.0


@dataclass(frozen=True)
class Kernel:
    """The coefficient of each pair of sets.

    Sets of one class have the same coefficient with any set that they do not overlap. Where
    atoms have types, that also holds for overlaps with the same types.
    """

    sets: Sparse  # sets by atoms
    drawn: Array | None  # each set's DRAWN atom
    classes: Array
    reach: Sparse  # disjoint sets have coefficient zero unless their classes share a column here
    atom_type: Array | None
    diagonal: Array
    coefficient: Callable[[Array, Array, Overlap], Array]
    smooth: Smooth | None = None  # stands in for the disjoint pairs of the classes that it covers
    log_ratios: tuple[Sparse, Sparse] | None = None  # their product is that of disjoint classes


class QuadraticForm(Protocol):
    """A covariance as a function of the values, one row per item."""

    def __call__(self, values: Matrix) -> Array:
        """The covariance matrix of the columns."""

    def variances(self, values: Array) -> Array:
        """Its diagonal alone, for very many columns."""
