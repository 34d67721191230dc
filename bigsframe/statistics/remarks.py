"""What a reader must be told about some estimates."""

from __future__ import annotations

import numpy as np

from bigsframe.caveats import Caveat
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsWarning, VarianceWarning, counted
from bigsframe.results.estimates import ZERO_VARIANCE, Estimates
from bigsframe.statistics.selection import Selection


def on_removed(selection: Selection, survey: Survey, is_total: bool) -> list[Caveat]:
    if not selection.removed:
        return []
    noun = survey.graph.noun().replace("motif", "observed motif")
    text = (
        f"na_rm left out {counted(selection.removed, noun)} with missing values: the estimate is "
        "for the domain that has values."
    )
    if is_total:
        text += " For the whole total, weight for them with nonresponse()."
    return [Caveat(text)]


def on_values(found: Estimates, is_users_own: bool) -> list[Caveat]:
    cause = "the domain is empty or the denominator (n - 1, for a variance) is zero."
    if is_users_own:
        cause = "the function gave NaN. Missing values reach it as they are: subset them away."
    text = "The estimate for {} is undefined: " + cause
    return found.caveat(text, np.isnan(found.value), BigsWarning)


def on_variances(found: Estimates, rescaled: bool, is_linearised: bool) -> list[Caveat]:
    variances, is_defined = found.covariance.variances, ~np.isnan(found.value)
    remarks = found.caveat(
        f"The variance estimate for {{}} ({found.estimator}) is negative, as an unbiased one can "
        "be, so there is no standard error. With constant weights under one phase of simple, "
        "stratified or Poisson sampling it never is.",
        variances < 0,
        VarianceWarning,
    )
    if is_linearised:
        text = (
            "There is no variance estimate: {} lies only in strata with one primary sampling unit."
        )
        remarks += found.caveat(text, np.isnan(variances) & is_defined, VarianceWarning)
    if found.census:
        return remarks
    remarks += found.caveat(
        "There are no degrees of freedom for {}, and so no interval or p-value: that takes two "
        "primary sampling units of the domain in one stratum, other than a stratum that was "
        "taken whole.",
        (found.df == 0) & is_defined,
    )
    if found.model is not None and 0 < found.df[0] < len(found.df):
        text = (
            f"The model has more coefficients ({len(found.df)}) than degrees of freedom "
            f"({found.df[0]:.0f}), so its standard errors and p-values are unreliable. Fit fewer "
            "terms."
        )
        remarks.append(Caveat(text))
    if rescaled:
        totals = "totals are not population totals, and " if found.is_total else ""
        text = (
            f"The weights average about 1 or less, so they seem rescaled: {totals}deff is the "
            "design effect against sampling with replacement."
        )
        remarks.append(Caveat(text))
    return remarks + found.caveat(ZERO_VARIANCE, variances == 0)
