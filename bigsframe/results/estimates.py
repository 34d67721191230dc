"""Estimates: what a Result holds. Each part is built anew for a contrast or a pool."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, divide
from bigsframe.display import escape
from bigsframe.results.deferred import Deferred, TrueCovariance
from bigsframe.results.kinds import Kinds
from bigsframe.results.notes import Note, named
from bigsframe.results.numbers import Counts, Diagnostics, Numbers

Linearise = Callable[[Array], tuple[Array, Array]]  # from estimates to functions and gradients


class Predictor(Protocol):
    """What a fitted model adds to its coefficients."""

    @property
    def terms(self) -> Mapping[str, Sequence[int]]: ...

    @property
    def reference_levels(self) -> Mapping[str, str]: ...

    @property
    def ratio_name(self) -> str: ...

    def at(self, newdata: Any, kind: str) -> tuple[pd.Index, Linearise, bool]:
        """The rows' labels, their predictions from any coefficients, and if those are in [0, 1]."""


@dataclass(frozen=True, eq=False)
class Fit:
    """What a model has beside its coefficients."""

    predictor: Predictor
    explained: tuple[str, Deferred] | None  # its R², with that figure's name
    margins: Callable[[Any], Estimates] | None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"margins": None}


@dataclass(frozen=True, eq=False)
class Labels:
    title: str
    index: pd.Index
    is_scalar: bool = False  # one number, shown as a float
    for_readers: Mapping[Any, str] = field(default_factory=dict)  # "sex: F" for "sex[T.F]"
    definition: str = ""  # what the labels do not tell, such as what each contrast is

    def name_of(self, label: Any) -> str:
        """For a reader. Only an outcome or a coefficient, which comes first, has another name."""
        first, *others = label if isinstance(label, tuple) else (label,)
        return escape.text((self.for_readers.get(first, first), *others))

    @property
    def names(self) -> list[str]:
        return list(map(self.name_of, self.index))


@dataclass(frozen=True)
class Setting:
    """The design and the estimator."""

    facts: tuple[tuple[str, str], ...]
    estimator: str
    is_linked: bool  # there was a choice of estimator to tell of
    degf: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    labels: Labels
    kinds: Kinds
    numbers: Numbers
    counts: Counts
    truth: TrueCovariance
    diagnostics: Diagnostics
    setting: Setting
    notes: tuple[Note, ...]
    fit: Fit | None
    imputations: tuple[Estimates, ...]  # that these were pooled from

    @property
    def index(self) -> pd.Index:
        return self.labels.index

    @property
    def value(self) -> Array:
        return self.numbers.value

    @property
    def se(self) -> Array:
        return self.numbers.se

    def named(self, which: Array) -> str:
        return named(self.index, which)

    def worded(self, notes: Sequence[Note]) -> list[str]:
        return list(dict.fromkeys(n.worded(self.index).text for n in notes if n.applies))

    def relabelled(self, index: pd.Index) -> Estimates:
        return replace(self, labels=replace(self.labels, index=index))

    def test(self, df: Any = None) -> tuple[Array, Array]:
        """t and p against zero."""
        df = self.numbers.df_for_t(df)
        usable = (df > 0) & self.kinds.has_p_value
        t = np.where(usable, divide(self.value, self.se, np.nan), np.nan)
        return t, 2 * scipy.special.stdtr(df, -np.abs(t))
