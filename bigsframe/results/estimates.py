"""Estimates: what a Result holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, divide
from bigsframe.errors import BigsError, UnsupportedError, check_option, first_few, warn
from bigsframe.results.covariances import Covariances
from bigsframe.results.deferred import Deferred
from bigsframe.results.intervals import (
    beta_interval,
    check_df,
    critical_value,
    log_interval,
    logit_interval,
    skew_interval,
    standard_error,
    wald_interval,
)
from bigsframe.results.truth import TrueCovariance

Interval = Callable[[Array], tuple[Array, Array]]  # from critical values to the two ends
Linearise = Callable[[Array], tuple[Array, Array]]  # from estimates to functions and gradients
Cumulants = Callable[[Array | None], Array]  # from linear functions (rows) to Hall's K and A

METHODS_OF_INTERVAL = ("wald", "log", "logit", "beta", "skew")
_NOTABLE_SKEW = 0.2  # Hall's A; the interval then moves by over a quarter of a standard error
# In a small sample, symmetric parts give an A of up to about 5 / df by chance alone.
_QUICK_SKEW = 200  # estimates


class Predictor(Protocol):
    """What a fitted model adds to its coefficients."""

    @property
    def terms(self) -> Mapping[str, Sequence[int]]: ...

    @property
    def reference_levels(self) -> list[str]: ...

    @property
    def ratio_name(self) -> str: ...

    def at(self, newdata: Any, kind: str) -> tuple[pd.Index, Linearise, bool]:
        """The rows' labels, their predictions from any coefficients, and if those are chances."""


@dataclass(frozen=True, eq=False)
class Estimates:
    title: str
    index: pd.Index
    scalar: bool  # one number, shown as a float
    value: Array
    covariance: Covariances
    truth: TrueCovariance
    degf: int  # the design's
    df: Array  # each estimate's own
    n: Array  # observed rows in each estimate's domain
    rows: int  # and in all of them
    facts: tuple[tuple[str, str], ...]
    estimator: str
    is_linked: bool  # there was a choice of estimator to tell of
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    cases: Array | None = None  # for a level of a category: how many of the n have it
    is_proportion: Array | None = None
    is_gap: Array | bool = False  # a linear function of proportions, and so in percentage points
    tested: Array | None = None  # if the summary shows t and p: where zero is a sensible null
    census: bool = False  # nothing was left to chance
    certain: Array | bool = False  # per estimate: it lies wholly in strata that add no df
    interval: Interval | None = None  # in place of the estimate ± t × se
    simple_variance: Deferred | None = None  # what deff divides by
    skewness: Deferred | None = None
    cumulants: Cumulants | None = None  # the source of skewness, for functions of the estimates
    model: Predictor | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"cumulants": None}

    @property
    def se(self) -> Array:
        return standard_error(self.covariance.variances)

    @property
    def proportions(self) -> Array:
        return np.zeros(len(self.value), bool) if self.is_proportion is None else self.is_proportion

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

    def limits(self, level: float, df: Any, method: str) -> tuple[Array, Array]:
        check_option("method", method, METHODS_OF_INTERVAL)
        critical = critical_value(level, self.degrees(df))
        if method == "skew":
            return skew_interval(self.value, self.se, critical, *self._skewness())
        if method == "log":
            self._warn(self.value <= 0, "log", "a positive estimate", "wald")
            return log_interval(self.value, self.se, critical)
        wald = (
            wald_interval(self.value, self.se, critical)
            if self.interval is None
            else self.interval(critical)
        )
        if method == "wald":
            return wald
        if not self.proportions.any():
            raise BigsError(
                f"Expected a proportion for method={method!r}, as svymean gives for a category or "
                f'a 0/1 variable; found {self.title.lower()}. Use "wald", "log" or "skew".'
            )
        if method == "logit":
            edge = self.proportions & ((self.value <= 0) | (self.value >= 1))
            self._warn(edge, "logit", "a proportion above 0 and below 1", "beta")
            ends = logit_interval(self.value, self.se, critical)
        else:
            ends = beta_interval(self.value, self.se, critical, self.n, level)
        own = self.proportions & (not self.census)
        return np.where(own, ends[0], wald[0]), np.where(own, ends[1], wald[1])

    def _skewness(self) -> Array:
        if np.isnan(self.se).all():
            return np.zeros((2, len(self.value)))
        if self.skewness is None:
            raise UnsupportedError(
                'method="skew" needs influence values, which quantiles and functions of a pickled '
                "result do not have. Leave method out."
            )
        return self.skewness.get()

    def _warn(self, wrong: Array, method: str, needs: str, otherwise: str) -> None:
        if wrong.any():
            warn(
                f"A {method} interval needs {needs}, so it is NaN for "
                f'{first_few(self.index[wrong])}. Use method="{otherwise}" there.'
            )

    def range_notes(self, level: float = 0.95, df: Any = None) -> list[str]:
        """What to say of Wald intervals for proportions."""
        if not self.proportions.any():
            return []
        lower, upper = self.limits(level, df, "wald")
        if not (outside := self.proportions & ((lower < 0) | (upper > 1))).any():
            return []
        return [
            f"The Wald interval for {first_few(self.index[outside])} leaves [0, 1]. For a "
            'proportion, use method="logit" or "beta".'
        ]

    def skew_notes(self) -> list[str]:
        if self.skewness is None or len(self.value) > _QUICK_SKEW:
            return []
        try:
            notable = np.abs(self.skewness.get()[1]) > np.maximum(_NOTABLE_SKEW, 5 / (self.df + 1))
        except UnsupportedError:
            return []
        if not (notable := notable & ~self.proportions & (self.df > 0) & (self.se > 0)).any():
            return []
        return [
            f"The primary units' parts in {first_few(self.index[notable])} are skewed, so this "
            'interval may cover too rarely. method="skew" allows for that.'
        ]

    def derived(self, linearise: Linearise, linear: bool, **labels: Any) -> Estimates:
        """Functions of these estimates, from their values and gradients (rows) at any point."""
        value, gradient = linearise(self.value)
        used = (gradient != 0) & ~(self.certain & (self.covariance.variances == 0))
        df = np.where(used, self.df, np.inf).min(axis=1, initial=np.inf)
        cumulants = self.cumulants and partial(_composed, self.cumulants, np.nan_to_num(gradient))
        return replace(
            self,
            value=value,
            covariance=self.covariance.transformed(gradient),
            truth=TrueCovariance(
                partial(_true_functions, self.truth, linearise), self.truth.linearised or not linear
            ),
            df=np.where(np.isinf(df), 0, df),
            certain=np.isinf(df),
            n=np.where(gradient != 0, self.n, self.rows).min(axis=1, initial=self.rows),
            cases=None,
            is_proportion=None,
            is_gap=linear & ((gradient == 0) | self.proportions | self.is_gap).all(axis=1),
            interval=None,
            simple_variance=None,
            skewness=skewness_from(cumulants),
            cumulants=cumulants,
            model=None,
            **labels,
        )


def skewness_from(cumulants: Cumulants | None) -> Deferred | None:
    return None if cumulants is None else Deferred(partial(cumulants, None))


def _composed(cumulants: Cumulants, gradient: Array, further: Array | None) -> Array:
    return cumulants(gradient if further is None else further @ gradient)


def _true_functions(truth: TrueCovariance, linearise: Linearise) -> tuple[Array, Covariances]:
    value, covariance = truth.require()
    value, gradient = linearise(value)
    return value, covariance.transformed(gradient)
