"""Notes on a result: what each says, and which estimates it is about."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import Caveat
from bigsframe.display import escape
from bigsframe.errors import BigsWarning, first_few
from bigsframe.results.numbers import Numbers


@dataclass(frozen=True)
class Note:
    """With ``about``, those estimates' labels go at any {} in the text."""

    text: str
    category: type[BigsWarning] | None = field(default=None, compare=False)
    about: Array | None = field(default=None, compare=False)  # a flag per estimate
    rule: Callable[[Numbers], Array] | None = None  # which gives ``about`` for any numbers

    @classmethod
    def where(
        cls,
        rule: Callable[[Numbers], Array],
        numbers: Numbers,
        text: str,
        category: type[BigsWarning] | None = None,
    ) -> Note:
        return cls(text, category, rule(numbers), rule)

    @classmethod
    def of(cls, caveat: Caveat) -> Note:
        return cls(caveat.text, caveat.category)

    @property
    def applies(self) -> bool:
        return self.about is None or bool(self.about.any())

    def worded(self, labels: pd.Index) -> Caveat:
        text = (
            self.text if self.about is None else self.text.replace("{}", named(labels, self.about))
        )
        return Caveat(text, self.category)


def named(labels: pd.Index, which: Array) -> str:
    """Some estimates' labels, for a message."""
    labels = labels[which]
    return first_few(list(map(escape.text, labels)) if labels.nlevels > 1 else labels)


# The rules have names, so that a pickled result keeps them.


def has_zero_variance(numbers: Numbers) -> Array:
    return numbers.variances == 0


def has_negative_variance(numbers: Numbers) -> Array:
    return numbers.variances < 0


def has_no_df(numbers: Numbers) -> Array:
    return (numbers.df == 0) & ~np.isnan(numbers.value)
