"""The numbers behind some estimates, and what may be worked out from them on demand."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from bigsframe.arrays import Array, divide
from bigsframe.results.covariances import Covariances
from bigsframe.results.deferred import Deferred
from bigsframe.results.intervals import check_df, standard_error

Interval = Callable[[Array], tuple[Array, Array]]  # from critical values to the two ends
Cumulants = Callable[[Array | None], Array]  # from linear functions (rows) to Hall's K and A


@dataclass(frozen=True, eq=False)
class MadeOf:
    """The estimates that some functions go back to, through any contrasts of contrasts."""

    gradient: Array  # functions by those estimates
    df: Array  # of those; infinite for one that is exact


@dataclass(frozen=True, eq=False)
class Numbers:
    """Each array has a value per estimate."""

    value: Array
    covariance: Covariances
    df: Array
    is_certain: Array  # it lies wholly in strata that were taken whole
    is_census: bool  # nothing was left to random selection
    interval: Interval | None = None  # in place of the estimate ± t × se
    made_of: MadeOf | None = None  # if they are functions of other estimates

    @property
    def variances(self) -> Array:
        return self.covariance.variances

    @property
    def se(self) -> Array:
        return standard_error(self.variances)

    @property
    def cv(self) -> Array:
        return divide(self.se, np.abs(self.value), np.nan)

    @property
    def is_exact(self) -> Array:
        """No sampling error enters it, so it limits no other estimate's degrees of freedom."""
        return self.is_certain & (self.variances == 0)

    def df_for_t(self, df: Any = None) -> Array:
        """The degrees of freedom to use: the caller's, or else each estimate's."""
        if df is None and not self.is_census:
            return self.df
        return np.full(len(self.value), np.inf if df is None else check_df(df))


@dataclass(frozen=True)
class Counts:
    """Of the rows that were used, unweighted."""

    n: Array  # in each estimate's domain; NaN if that is not known
    rows: int  # in all of them
    cases: Array | None  # for a level of a category: how many of the n have it


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What only some statistics can give."""

    simple_variance: Deferred | None = None  # what deff divides by
    skewness: Deferred | None = None
    cumulants: Cumulants | None = None  # the source of skewness, for functions of the estimates
    leverage: Deferred | None = None  # for means and ratios
    details: Mapping[str, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"cumulants": None}


def skewness_from(cumulants: Cumulants | None) -> Deferred | None:
    return None if cumulants is None else Deferred(partial(cumulants, None))
