"""Confidence limits."""

from __future__ import annotations

import numpy as np
import scipy

from bigsframe.arrays import Array
from bigsframe.errors import BigsError, check_number, check_option, is_number


def critical_value(level: float, df: float) -> float:
    """The two-sided t quantile; NaN with no degrees of freedom."""
    tail = (1 + check_number("level", level, 0, 1)) / 2
    if not is_number(df) or not df >= 0:
        raise BigsError(f"Expected df to be a number, 0 or more (inf for normal); found {df!r}.")
    if not df:
        return np.nan
    return float(scipy.special.ndtri(tail) if np.isinf(df) else scipy.special.stdtrit(df, tail))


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
