"""The confidence limits of some estimates, by the method that was asked for."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from bigsframe.arrays import Array
from bigsframe.caveats import warn
from bigsframe.errors import BigsError, UnsupportedError, check_option
from bigsframe.results.estimates import Estimates
from bigsframe.results.intervals import (
    beta_interval,
    critical_value,
    leverage_interval,
    log_interval,
    logit_interval,
    skew_interval,
    wald_interval,
)

METHODS_OF_INTERVAL = ("wald", "log", "logit", "beta", "skew", "leverage")


def limits(found: Estimates, level: float, df: Any, method: str) -> tuple[Array, Array]:
    check_option("method", method, METHODS_OF_INTERVAL)
    critical = critical_value(level, found.numbers.df_for_t(df))
    if method == "skew":
        return skew_interval(found.value, found.se, critical, *_skewness(found))
    if method == "leverage":
        levers = _leverage(found, df)
        return leverage_interval(found.value, found.se, level, found.numbers.df_for_t(df), *levers)
    if method == "log":
        _warn(found, found.value <= 0, "log", "a positive estimate", "wald")
        return log_interval(found.value, found.se, critical)
    wald = (found.numbers.interval or partial(wald_interval, found.value, found.se))(critical)
    if method == "wald":
        return wald
    if not found.kinds.is_proportion.any():
        raise BigsError(
            f"Expected a proportion for method={method!r}, as svymean gives for a category or "
            f'a 0/1 variable; found {found.labels.title.lower()}. Use "wald".'
        )
    if method == "logit":
        edge = found.kinds.is_proportion & ((found.value <= 0) | (found.value >= 1))
        _warn(found, edge, "logit", "a proportion above 0 and below 1", "beta")
        ends = logit_interval(found.value, found.se, critical)
    else:
        ends = beta_interval(found.value, found.se, critical, found.counts.n, level)
    own = found.kinds.is_proportion & (not found.numbers.is_census)
    return np.where(own, ends[0], wald[0]), np.where(own, ends[1], wald[1])


def _skewness(found: Estimates) -> Array:
    if np.isnan(found.se).all():
        return np.zeros((2, len(found.value)))
    if found.diagnostics.skewness is None:
        raise UnsupportedError(
            'method="skew" needs influence values, which quantiles, pooled results, '
            "with_replicates and functions of a pickled result do not have. Leave method out."
        )
    return found.diagnostics.skewness.get()


def _leverage(found: Estimates, df: Any) -> Array:
    if found.diagnostics.leverage is None and np.isnan(found.se).all():
        return np.ones((2, len(found.value)))
    if found.imputations:
        raise UnsupportedError(
            'method="leverage" is not known for pooled results. Leave method out.'
        )
    if found.diagnostics.leverage is None:
        raise UnsupportedError(
            'method="leverage" needs the denominator of a mean or ratio, straight from '
            f"svymean, svyratio or svyby; found {found.labels.title.lower()}. For a total, use "
            '"skew"; otherwise leave method out.'
        )
    factor, effective_df = found.diagnostics.leverage.get()
    return np.array([factor, effective_df if df is None else np.full(len(factor), np.inf)])


def _warn(found: Estimates, wrong: Array, method: str, needs: str, otherwise: str) -> None:
    if wrong.any():
        warn(
            f"A {method} interval needs {needs}, so it is NaN for "
            f'{found.named(wrong)}. Use method="{otherwise}" there.'
        )
