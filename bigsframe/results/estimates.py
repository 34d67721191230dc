"""Estimates: what a Result holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.results.intervals import standard_error
from bigsframe.results.truth import TrueCovariance

Interval = Callable[[float], tuple[Array, Array]]  # from a critical value to the two ends


@dataclass(frozen=True, eq=False)
class Estimates:
    title: str
    index: pd.Index
    scalar: bool  # one number, shown as a float
    value: Array
    covariance: Array
    truth: TrueCovariance
    degf: int
    facts: tuple[tuple[str, str], ...]
    notes: tuple[str, ...]
    simple_variance: Array  # what deff divides by
    details: Mapping[str, Any] = field(default_factory=dict)
    interval: Interval | None = None  # in place of the estimate ± t × se
    tested: bool = False  # the summary shows t and p

    @property
    def se(self) -> Array:
        return standard_error(np.diagonal(self.covariance))
