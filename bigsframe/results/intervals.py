"""Confidence limits."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from bigsframe.arrays import Array
from bigsframe.errors import BigsError, check_number, check_option, is_number


def check_df(df: Any) -> float:
    if not is_number(df) or not df >= 0:
        raise BigsError(f"Expected df to be a number, 0 or more (inf for normal); found {df!r}.")
    return df


def critical_value(level: float, df: Array | float) -> Array:
    """The two-sided t quantile; NaN with no degrees of freedom."""
    tail = (1 + check_number("level", level, 0, 1)) / 2
    distinct, which = np.unique(df, return_inverse=True)
    values = np.where(
        np.isinf(distinct), scipy.special.ndtri(tail), scipy.special.stdtrit(distinct, tail)
    )
    return np.where(distinct > 0, values, np.nan)[which].reshape(np.shape(df))


def standard_error(variance: Array) -> Array:
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def interval(
    estimate: Array, se: Array, critical: float | Array, method: str
) -> tuple[Array, Array]:
    """Wald or log limits; the log ones are NaN for an estimate that is not positive."""
    if check_option("method", method, ["wald", "log"]) == "wald":
        return estimate - critical * se, estimate + critical * se
    positive = np.where(estimate > 0, estimate, np.nan)
    factor = np.exp(critical * np.sqrt(np.log1p((se / positive) ** 2)))
    return positive / factor, positive * factor
