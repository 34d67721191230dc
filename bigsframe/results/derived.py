"""Functions of some estimates, by the delta method: contrasts and predictions."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bigsframe.arrays import Array
from bigsframe.results.covariances import Covariances
from bigsframe.results.deferred import TrueCovariance
from bigsframe.results.estimates import Cumulants, Estimates, Interval, Linearise, skewness_from
from bigsframe.results.intervals import wald_interval
from bigsframe.results.rubin import pooled_df


def derived(given: Estimates, linearise: Linearise, linear: Array, **labels: Any) -> Estimates:
    """``linearise`` gives the functions' values and gradients (rows) at any point."""
    value, gradient = linearise(given.value)
    used = (gradient != 0) & ~(given.certain & (given.covariance.variances == 0))
    df = np.where(used, given.df, np.inf).min(axis=1, initial=np.inf)
    is_exact, details = np.isinf(df) & (not given.imputations), given.details
    if given.imputations:
        df, missing = _df_after_imputation(given, gradient, used)
        details = {"missing_information": missing}

    def fewest(counts: Array) -> Array:
        return np.where(gradient != 0, counts, given.rows).min(axis=1, initial=given.rows)

    of_proportions = ((gradient == 0) | given.proportions | given.is_gap).all(axis=1)
    is_in_points = np.abs(gradient).max(axis=1, initial=0) >= 100
    cumulants = given.cumulants and partial(_composed, given.cumulants, np.nan_to_num(gradient))
    truth = partial(_true_functions, given.truth, linearise)
    found = replace(
        given.without_sources(),
        value=value,
        covariance=given.covariance.transformed(gradient),
        truth=TrueCovariance(truth, linearised=given.truth.linearised or not linear.all()),
        df=np.where(is_exact, 0, df),
        certain=is_exact,
        details=details,
        n=fewest(given.n),
        cases=None if given.cases is None else fewest(given.cases),
        is_proportion=None,
        is_gap=linear & of_proportions & ~is_in_points,
        skewness=skewness_from(cumulants),
        cumulants=cumulants,
        is_total=given.is_total and bool(linear.all()),
        for_readers={},
        model=None,
        fit=None,
        imputations=tuple(derived(e, linearise, linear, **labels) for e in given.imputations),
        **labels,
    )
    is_single = linear & (np.count_nonzero(gradient, axis=1) == 1)
    return _keeping_kinds(found, given, gradient, is_single) if is_single.any() else found


def _df_after_imputation(given: Estimates, gradient: Array, used: Array) -> tuple[Array, Array]:
    """A function's own share of missing information sets its degrees of freedom."""
    variances = [each.covariance.transformed(gradient).variances for each in given.imputations]
    values = [np.nan_to_num(each.value) @ gradient.T for each in given.imputations]
    complete = [np.where(used, each.degrees(), np.inf).min(axis=1) for each in given.imputations]
    return pooled_df(np.array(values), np.array(variances), np.min(complete, axis=0))


def _keeping_kinds(
    found: Estimates, given: Estimates, gradient: Array, is_single: Array
) -> Estimates:
    """A renamed proportion or quantile is still one, and one less a proportion is a proportion."""
    source, slope = (gradient != 0).argmax(axis=1), gradient.sum(axis=1)
    is_renamed = is_single & (slope == 1) & (found.value == given.value[source])
    is_complement = is_single & (slope == -1) & (found.value == 1 - given.value[source])
    is_complement &= given.proportions[source]
    found = replace(found, is_proportion=is_complement | (is_renamed & given.proportions[source]))
    if given.cases is not None and found.cases is not None:
        others = (given.n - given.cases)[source]
        found = replace(found, cases=np.where(is_complement, others, found.cases))
    if given.interval is not None and is_renamed.any():
        wald = partial(wald_interval, found.value, found.se)
        found = replace(found, interval=partial(_where_renamed, given, source, is_renamed, wald))
    return found


def _where_renamed(
    given: Estimates, source: Array, is_renamed: Array, wald: Interval, critical: Array
) -> tuple[Array, Array]:
    assert given.interval is not None
    theirs = np.full(len(given.value), np.nan)
    theirs[source[is_renamed]] = critical[is_renamed]
    lower, upper = np.where(is_renamed, np.array(given.interval(theirs))[:, source], wald(critical))
    return lower, upper


def _composed(cumulants: Cumulants, gradient: Array, further: Array | None) -> Array:
    return cumulants(gradient if further is None else further @ gradient)


def _true_functions(truth: TrueCovariance, linearise: Linearise) -> tuple[Array, Covariances]:
    value, covariance = truth.get()
    value, gradient = linearise(value)
    return value, covariance.transformed(gradient)
