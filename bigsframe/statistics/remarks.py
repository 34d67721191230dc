"""What a reader must be told about some estimates."""

from __future__ import annotations

import numpy as np

from bigsframe.design.prepared import Prepared
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsWarning, VarianceWarning, counted
from bigsframe.results.notes import Note, has_negative_variance, has_no_df, has_zero_variance
from bigsframe.results.numbers import Numbers
from bigsframe.sampling.schemes.joint import Joint
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.measuring import Measured, are_rescaled
from bigsframe.statistics.selection import Selection


def on_sample(estimand: Estimand, ready: Prepared, measured: Measured) -> list[Note]:
    sample, statistic, numbers = ready.built.sample, estimand.statistic, measured.numbers
    notes = list(map(Note.of, sample.caveats))
    notes += on_removed(estimand.selection, ready.survey, is_total=statistic.linear)
    notes.append(_on_values(numbers, is_users_own=not statistic.has_influence))
    if sample.why_no_variance is not None:
        text = f"There is no unbiased variance estimate: {sample.why_no_variance}."
        return [Note(text, VarianceWarning), *notes]
    return [*notes, *map(Note.of, measured.caveats), *_on_variances(estimand, ready, numbers)]


def on_removed(selection: Selection, survey: Survey, *, is_total: bool) -> list[Note]:
    if not selection.removed:
        return []
    noun = survey.graph.noun().replace("motif", "observed motif")
    text = (
        f"na_rm left out {counted(selection.removed, noun)} with missing values: the estimate is "
        "for the domain that has values."
    )
    if is_total:
        text += " For the whole total, weight for them with nonresponse()."
    return [Note(text)]


def _on_values(numbers: Numbers, *, is_users_own: bool) -> Note:
    cause = "the domain is empty or the denominator (n - 1, for a variance) is zero."
    if is_users_own:
        cause = "the function gave NaN. Missing values reach it as they are: subset them away."
    return Note("The estimate for {} is undefined: " + cause, BigsWarning, np.isnan(numbers.value))


def _on_variances(estimand: Estimand, ready: Prepared, numbers: Numbers) -> list[Note]:
    text = (
        f"The variance estimate for {{}} ({ready.label}) is negative, as an unbiased one can be, "
        "so there is no standard error. With constant weights under one phase of simple, "
        "stratified or Poisson sampling it never is."
    )
    schemes = ready.survey.first_samples.values()
    if any(isinstance(scheme, Joint) and scheme.form == "HT" for scheme in schemes):
        text += ' For a sample of fixed size, svydesign(..., variance="YG") is seldom negative.'
    notes = [Note.where(has_negative_variance, numbers, text, VarianceWarning)]
    if estimand.statistic.is_smooth:
        text = (
            "There is no variance estimate: {} lies only in strata with one primary sampling unit."
        )
        is_lonely = np.isnan(numbers.variances) & ~np.isnan(numbers.value)
        notes.append(Note(text, VarianceWarning, is_lonely))
    if numbers.is_census:
        return notes
    text = (
        "There are no degrees of freedom for {}, and so no interval or p-value: that takes two "
        "primary sampling units of the domain in one stratum, other than a stratum that was "
        "taken whole."
    )
    notes.append(Note.where(has_no_df, numbers, text))
    if estimand.fit is not None and 0 < numbers.df[0] < estimand.size:
        text = (
            f"The model has more coefficients ({estimand.size}) than degrees of freedom "
            f"({numbers.df[0]:.0f}), so its standard errors and p-values are unreliable. Fit fewer "
            "terms."
        )
        notes.append(Note(text))
    if are_rescaled(ready):
        totals = "totals are not population totals, and " if estimand.statistic.linear else ""
        text = (
            f"The weights average about 1 or less, so they seem rescaled: {totals}deff is the "
            "design effect against sampling with replacement."
        )
        notes.append(Note(text))
    text = (
        "The variance estimate for {} is zero: this sample shows no variation, which need not mean "
        "that the estimate is exact."
    )
    return [*notes, Note.where(has_zero_variance, numbers, text)]
