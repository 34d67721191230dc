"""Estimates: what a Result holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, divide
from bigsframe.results.intervals import check_df, standard_error
from bigsframe.results.truth import TrueCovariance

Interval = Callable[[Array], tuple[Array, Array]]  # from a critical value to the two ends


@dataclass(frozen=True, eq=False)
class Estimates:
    title: str
    index: pd.Index
    scalar: bool  # one number, shown as a float
    value: Array
    covariance: Array
    truth: TrueCovariance
    degf: int  # the design's
    df: Array  # each estimate's own
    facts: tuple[tuple[str, str], ...]
    notes: tuple[str, ...]
    simple_variance: Array  # what deff divides by
    details: Mapping[str, Any] = field(default_factory=dict)
    interval: Interval | None = None  # in place of the estimate ± t × se
    tested: Array | None = None  # if the summary shows t and p: where zero is a sensible null
    census: bool = False  # nothing was left to chance
    certain: Array | bool = False  # per estimate: it lies wholly in strata that add no df

    def degrees(self, df: Any = None) -> Array:
        """The degrees of freedom to use: the caller's, or else each estimate's."""
        if df is None and not self.census:
            return self.df
        return np.full(len(self.value), np.inf if df is None else check_df(df))

    def test(self, df: Any = None) -> tuple[Array, Array]:
        """t and p against zero."""
        degrees = self.degrees(df)
        usable = (degrees > 0) & (True if self.tested is None else self.tested)
        t = np.where(usable, divide(self.value, self.se, np.nan), np.nan)
        return t, 2 * scipy.special.stdtr(degrees, -np.abs(t))

    @property
    def se(self) -> Array:
        return standard_error(np.diagonal(self.covariance))
