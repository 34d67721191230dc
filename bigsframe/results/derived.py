"""Functions of some estimates, by the delta method: contrasts and predictions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bigsframe.arrays import Array
from bigsframe.results.covariances import Covariances
from bigsframe.results.deferred import TrueCovariance
from bigsframe.results.estimates import Estimates, Labels, Linearise
from bigsframe.results.intervals import wald_interval
from bigsframe.results.kinds import Kinds
from bigsframe.results.notes import Note
from bigsframe.results.numbers import (
    Counts,
    Cumulants,
    Diagnostics,
    Interval,
    MadeOf,
    Numbers,
    skewness_from,
)
from bigsframe.results.rubin import pooled


@dataclass(frozen=True)
class Functions:
    linearise: Linearise  # their values and gradients (rows) at any point
    are_linear: bool = False
    is_renaming: Array | bool = False  # per function: it is one of the estimates
    is_complement: Array | bool = False  # it is one less a proportion


def derived(given: Estimates, functions: Functions, labels: Labels, kinds: Kinds) -> Estimates:
    value, gradient = functions.linearise(given.value)
    if given.imputations:
        # As pooling the same linear function of each imputation would give.
        parts = [_linear(part.numbers, gradient) for part in given.imputations]
        numbers, missing = pooled(parts)
        diagnostics = Diagnostics(details={"missing_information": missing})
    else:
        numbers = _linear(given.numbers, gradient)
        diagnostics = _diagnostics(given.diagnostics, gradient)
    numbers = replace(numbers, value=value)
    is_linearised = given.truth.linearised or not functions.are_linear
    truth = partial(_true_functions, given.truth, functions.linearise)
    return Estimates(
        labels=labels,
        kinds=kinds,
        numbers=replace(numbers, interval=_interval(given.numbers, numbers, gradient, functions)),
        counts=_counts(given.counts, gradient, functions),
        truth=TrueCovariance(truth, linearised=is_linearised),
        diagnostics=diagnostics,
        setting=given.setting,
        notes=tuple(_passed_on(note, given, gradient) for note in given.notes if note.applies),
        fit=None,
        imputations=tuple(derived(part, functions, labels, kinds) for part in given.imputations),
    )


def _linear(given: Numbers, gradient: Array) -> Numbers:
    """Each function has the fewest degrees of freedom among the estimates that it uses."""
    made_of = MadeOf(gradient, np.where(given.is_exact, np.inf, given.df))
    if given.made_of is not None:  # an estimate that cancels is not used
        own, earlier = np.nan_to_num(gradient), np.nan_to_num(given.made_of.gradient)
        is_left = np.abs(own @ earlier) > 1e-12 * (np.abs(own) @ np.abs(earlier))
        made_of = MadeOf(own @ earlier * is_left, given.made_of.df)
    df = np.where(made_of.gradient != 0, made_of.df, np.inf).min(axis=1, initial=np.inf)
    is_certain = np.isinf(df)
    return Numbers(
        value=np.where(gradient != 0, gradient * given.value, 0).sum(axis=1),
        covariance=given.covariance.transformed(gradient),
        df=np.where(is_certain, 0, df),
        is_certain=is_certain,
        is_census=given.is_census,
        made_of=made_of,
    )


def _counts(given: Counts, gradient: Array, functions: Functions) -> Counts:
    def fewest(counts: Array) -> Array:
        return np.where(gradient != 0, counts, given.rows).min(axis=1, initial=given.rows)

    if given.cases is None:
        return Counts(fewest(given.n), given.rows, None)
    cases = np.where(functions.is_complement, fewest(given.n - given.cases), fewest(given.cases))
    return Counts(fewest(given.n), given.rows, cases)


def _diagnostics(given: Diagnostics, gradient: Array) -> Diagnostics:
    cumulants = given.cumulants and partial(_composed, given.cumulants, np.nan_to_num(gradient))
    return Diagnostics(
        skewness=skewness_from(cumulants), cumulants=cumulants, details=given.details
    )


def _composed(cumulants: Cumulants, gradient: Array, further: Array | None) -> Array:
    return cumulants(gradient if further is None else further @ gradient)


def _passed_on(note: Note, given: Estimates, gradient: Array) -> Note:
    """A note on some estimates is about the functions that use them, and keeps their names."""
    if note.about is None:
        return note
    uses = (gradient[:, note.about] != 0).any(axis=1)
    used = replace(note, about=note.about & (gradient != 0).any(axis=0))
    return Note(used.worded(given.index).text, about=uses)


def _interval(
    given: Numbers, found: Numbers, gradient: Array, functions: Functions
) -> Interval | None:
    """A renamed quantile keeps Woodruff's."""
    if given.interval is None or not np.any(functions.is_renaming):
        return None
    source, wald = (gradient != 0).argmax(axis=1), partial(wald_interval, found.value, found.se)
    return partial(_where_renamed, given, source, np.asarray(functions.is_renaming), wald)


def _where_renamed(
    given: Numbers, source: Array, is_renamed: Array, wald: Interval, critical: Array
) -> tuple[Array, Array]:
    assert given.interval is not None
    theirs = np.full(len(given.value), np.nan)
    theirs[source[is_renamed]] = critical[is_renamed]
    lower, upper = np.where(is_renamed, np.array(given.interval(theirs))[:, source], wald(critical))
    return lower, upper


def _true_functions(truth: TrueCovariance, linearise: Linearise) -> tuple[Array, Covariances]:
    value, covariance = truth.get()
    value, gradient = linearise(value)
    return value, covariance.transformed(gradient)
