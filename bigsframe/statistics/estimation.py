"""From an estimand and a prepared design to the estimates that a Result holds."""

from __future__ import annotations

from functools import partial

import numpy as np

from bigsframe.arrays import Array
from bigsframe.caveats import Caveat, emit
from bigsframe.design.describing import facts
from bigsframe.design.prepared import Prepared
from bigsframe.errors import BigsError, UnsupportedError
from bigsframe.results.covariances import Covariances
from bigsframe.results.deferred import TrueCovariance
from bigsframe.results.estimates import Estimates, Setting
from bigsframe.results.notes import Note
from bigsframe.results.numbers import Counts, Diagnostics, Numbers
from bigsframe.statistics import remarks
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.measuring import Measured, measure
from bigsframe.statistics.statistic import Statistic


def estimate(estimand: Estimand, ready: Prepared) -> Estimates:
    survey, selection = ready.survey, estimand.selection
    if survey.graph.sampled is None:
        measured = _before_drawing(estimand, ready)
        on_numbers = [Note("No sample has been drawn, so there is no estimate yet.")]
    else:
        measured = measure(estimand, ready)
        on_numbers = remarks.on_sample(estimand, ready, measured)
    notes = [*_notes_from([*ready.caveats, *estimand.caveats], estimand), *on_numbers]
    emit(note.worded(estimand.labels.index) for note in notes if note.category and note.applies)
    used = selection.kept & survey.rows.used
    n = estimand.by_component(selection.sizes(used))
    if estimand.has_own_rows:
        n = np.full(estimand.size, np.nan)
    counts = Counts(n, int(used.sum()), selection.cases(estimand.variables, used))
    described = tuple(facts(ready, counts.rows))
    return Estimates(
        labels=estimand.labels,
        kinds=estimand.kinds,
        numbers=measured.numbers,
        counts=counts,
        truth=true_covariance(estimand, ready),
        diagnostics=measured.diagnostics,
        setting=Setting(described, ready.label, survey.graph.has_links, ready.degf),
        notes=(*_notes_from(survey.all_caveats, estimand), *notes),
        fit=estimand.fit,
        imputations=(),
    )


def _notes_from(caveats: list[Caveat], estimand: Estimand) -> list[Note]:
    return [Note.of(c) for c in caveats if estimand.statistic.linear or not c.is_about_totals]


def _before_drawing(estimand: Estimand, ready: Prepared) -> Measured:
    diagnostics, size = Diagnostics(details=ready.weighting.details), estimand.size
    numbers = Numbers(
        np.full(size, np.nan),
        Covariances.unknown(size),
        df=np.full(size, float(ready.degf)),
        is_certain=np.zeros(size, bool),
        is_census=ready.survey.is_census,
    )
    return Measured(numbers, diagnostics)


def true_covariance(estimand: Estimand, ready: Prepared) -> TrueCovariance:
    survey = ready.survey
    if not survey.graph.population:
        return TrueCovariance.unknown("It needs the whole graph (population=True).")
    if not survey.has_truth:
        return TrueCovariance.unknown("It is not known after this adjustment.")
    if not estimand.selection.known:
        return TrueCovariance.unknown("It needs the values of every motif, observed or not.")
    linearised = bool(survey.steps) or not estimand.statistic.linear
    compute = partial(_over_population, estimand.statistic, ready)
    return TrueCovariance(compute, linearised=linearised)


def _over_population(statistic: Statistic, ready: Prepared) -> tuple[Array, Covariances]:
    try:
        sample = ready.over_population()
    except BigsError as error:  # the sample could be calibrated, but the whole population cannot
        raise UnsupportedError(str(error)) from error
    value = statistic.value(sample.weights)
    return value, statistic.uncertainty(sample, value, np.inf).covariance
