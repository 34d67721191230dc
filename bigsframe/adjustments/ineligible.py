"""Rows that ``eligible=`` left out, and known totals that may or may not count them."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from bigsframe.adjustments.greg import Calibration
from bigsframe.adjustments.response import Response
from bigsframe.arrays import Array
from bigsframe.caveats import Caveat
from bigsframe.chain.influence import Influence
from bigsframe.chain.joining import Joined, Taken
from bigsframe.chain.point import Point, Reweighted, Step
from bigsframe.chain.sharing import Shared
from bigsframe.chain.start import Over
from bigsframe.chain.weights import SampleWeights
from bigsframe.design.prepared import prepare
from bigsframe.design.rows import motif_rows, unit_rows
from bigsframe.design.survey import Survey, branches
from bigsframe.errors import BiasWarning, BigsError, UnsupportedError, counted
from bigsframe.results.intervals import critical_value
from bigsframe.sparse import membership


def _screenings(survey: Survey) -> list[tuple[int, Response]]:
    steps = enumerate(survey.steps)
    return [(at, step) for at, step in steps if isinstance(step, Response) and step.has_screening]


def ineligible_rows(survey: Survey, on_units: bool) -> Array:
    """Those that had a weight until they were found ineligible."""
    found = np.zeros(len(survey.table(on_units)), bool)
    for place, step in _screenings(survey):
        if step.on_units == on_units:
            rows = unit_rows(survey.graph, survey.scheme, survey.steps[:place])
            rows = rows if on_units else motif_rows(survey.graph, rows, survey.steps[:place])
            found |= rows.counted & ~step.eligible
    return found


def _is_screened_elsewhere(survey: Survey, on_units: bool) -> bool:
    """A stack keeps no ineligible rows. A new graph has a population of its own."""
    if any(step.on_units != on_units for _, step in _screenings(survey)):
        return True
    return any(map(_screenings, branches(survey)))


def require_screening(survey: Survey, on_units: bool) -> None:
    if _is_screened_elsewhere(survey, on_units):
        raise UnsupportedError(
            "with_ineligible=True needs the ineligible rows in the table that is calibrated; found "
            "some that were left out of the other table, or before a join. Calibrate there, with "
            "the same on= as in nonresponse."
        )
    if not _screenings(survey):
        raise BigsError(
            "Expected an earlier nonresponse(..., eligible=) for with_ineligible=True; found none. "
            "If the other rows are outside a subset, calibrate before taking it."
        )


@dataclass(frozen=True, eq=False)
class WithIneligible(Step):
    """A calibration during which the ineligible rows have their weights back."""

    heading = Calibration.heading

    calibration: Calibration

    def apply(self, before: Point) -> Point:
        restored, is_ineligible = _restored(before)
        calibrated = self.calibration.apply(restored)
        calibrated.step = self.calibration
        return _SetAside(calibrated, 1.0 * ~is_ineligible)


class _SetAside(Reweighted):
    """The ineligible rows leave again."""


def _set_aside(last: Point) -> list[tuple[Point, Array]]:
    """Each point at which some ineligible rows last had their weights, and those rows."""
    found: list[tuple[Point, Array]] = []
    point = last
    while isinstance(point, Reweighted):
        (before,) = point.before
        if isinstance(point, _SetAside):
            return [*found, (before, np.flatnonzero(point.factors == 0))]
        if isinstance(point.step, Response) and point.step.has_screening:
            is_ineligible = ~point.step.eligible[point.rows] & (before.weights != 0)
            found.append((before, np.flatnonzero(is_ineligible)))
        point = before
    return found


def _restored(last: Point) -> tuple[Point, Array]:
    """A join of the eligible rows as they are now, and the others as they were."""
    parts, is_ineligible = _set_aside(last), np.zeros(len(last.rows), bool)
    for _, rows in parts:
        is_ineligible[rows] = True
    parts.insert(0, (last, np.flatnonzero(~is_ineligible)))
    taken = [Taken(rows, np.ones(len(rows)), is_whole=True) for _, rows in parts]
    joined = Joined([point for point, _ in parts], taken)
    places = np.concatenate([part.rows for part in taken])
    return Shared(joined, membership(places, len(last.rows)), last.rows), is_ineligible


def on_what_totals_count(survey: Survey, step: Calibration) -> list[Caveat]:
    """For totals that are said to count only the eligible."""
    table = survey.table(step.on_units)
    ineligible = ineligible_rows(survey, step.on_units) & survey.rows_of(step.on_units).observed
    if table is survey.graph.members:
        ineligible &= ~survey.subsets.outside
    if not ineligible.any():
        return []
    remedy = "If they count those too, as a frame's totals do, pass with_ineligible=True."
    said = (
        "The known totals must count only the eligible, as eligible= left out "
        f"{counted(ineligible.sum(), 'row')}."
    )
    if step.count is None or survey.is_awaiting_refusals:
        return [Caveat(f"{said} {remedy}")]
    ready = prepare(survey)
    last = ready.built.units if step.on_units else ready.built.sample.last
    eligible = float(last.weights @ step.inside[last.rows])
    others = sum(p.weights[rows] @ ineligible[p.rows[rows]] for p, rows in _set_aside(last))
    is_all = np.isclose(step.count, eligible + others, rtol=1e-9, atol=0)
    is_nearer_all = abs(step.count - eligible - others) < others / 2
    if not (is_all or (is_nearer_all and _is_too_many(step, last, eligible, ready.degf))):
        return [Caveat(f"{said} {remedy}")]
    found = (
        f"But their count is {step.count:,.6g}, where the sample estimates {eligible:,.6g} "
        f"eligible of {eligible + others:,.6g}."
    )
    return [Caveat(f"{said} {found} {remedy}", BiasWarning)]


def _is_too_many(step: Calibration, last: Point, eligible: float, df: int) -> bool:
    """Whether the known count is beyond the sampling error of the number eligible."""
    assert step.count is not None
    sample = SampleWeights(last, np.ones(len(last.rows), bool), Over.SAMPLE)
    with contextlib.suppress(BigsError):
        if sample.why_no_variance is None:
            (variance,) = sample.linearised(Influence(1.0 * step.inside[last.rows, None])).variances
            return bool(step.count - eligible > critical_value(0.999, df) * np.sqrt(abs(variance)))
    return False
