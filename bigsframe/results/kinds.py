"""What kind of quantity an estimate is, which decides how it is tested and shown."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from bigsframe.arrays import Array


class Scale(Enum):
    AMOUNT = auto()  # in the variable's unit, as a mean or a coefficient is; it may be a logarithm
    TOTAL = auto()  # or a linear function of totals
    RESPONSE = auto()  # in a unit, and known to be no logarithm, as a predicted mean is
    PROPORTION = auto()
    POINTS = auto()  # a linear function of proportions, and so in percentage points
    RATIO = auto()  # with no unit, and no logarithm
    LOGARITHM = auto()  # with no unit, and it may be exponentiated


class Null(Enum):
    """Whether zero is a hypothesis."""

    UNASKED = auto()  # as for a mean: there is a p-value, but no table shows it
    ZERO = auto()  # as for a difference or a coefficient
    NONE = auto()  # as for a sum or a ratio of estimates


@dataclass(frozen=True)
class Kind:
    scale: Scale
    null: Null = Null.UNASKED


@dataclass(frozen=True)
class Kinds:
    """The kind of each of some estimates. Each property has a flag for every one."""

    scales: Array  # their values, as are the nulls
    nulls: Array

    @classmethod
    def of(cls, kinds: Iterable[Kind]) -> Kinds:
        codes = np.array([(kind.scale.value, kind.null.value) for kind in kinds], int)
        return cls(*codes.reshape(-1, 2).T)

    @classmethod
    def all(cls, kind: Kind, count: int) -> Kinds:
        return cls(np.full(count, kind.scale.value), np.full(count, kind.null.value))

    @classmethod
    def proportions_among(cls, is_proportion: Array) -> Kinds:
        """The others are amounts."""
        scales = np.where(is_proportion, Scale.PROPORTION.value, Scale.AMOUNT.value)
        return cls(scales, np.full(len(scales), Null.UNASKED.value))

    def in_common(self, other: Kinds) -> Kinds:
        """A variable that is 0 or 1 in only some imputations gives no proportion."""
        return Kinds(
            np.where(self.scales == other.scales, self.scales, Scale.AMOUNT.value), self.nulls
        )

    def _among(self, *scales: Scale) -> Array:
        return np.isin(self.scales, [scale.value for scale in scales])

    @property
    def is_total(self) -> Array:
        return self.scales == Scale.TOTAL.value

    @property
    def is_proportion(self) -> Array:
        return self.scales == Scale.PROPORTION.value

    @property
    def takes_percent(self) -> Array:
        return self._among(Scale.PROPORTION, Scale.POINTS)

    @property
    def has_unit(self) -> Array:
        """Without one, no multiplier such as "per 1,000" applies."""
        return ~self._among(Scale.RATIO, Scale.LOGARITHM)

    @property
    def is_on_own_scale(self) -> Array:
        """And so never exponentiated."""
        return ~self._among(Scale.AMOUNT, Scale.TOTAL, Scale.LOGARITHM)

    @property
    def is_tested(self) -> Array:
        return self.nulls == Null.ZERO.value

    @property
    def has_p_value(self) -> Array:
        return self.nulls != Null.NONE.value

    @property
    def are_comparisons(self) -> bool:
        """Whether they are coefficients or contrasts, and not plain estimates."""
        return bool((self.nulls != Null.UNASKED.value).any())
