"""What the three calibrations share: the rows that the totals cover, and their groups."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.adjustments.greg import Calibration
from bigsframe.adjustments.groups import on_reused_labels
from bigsframe.adjustments.ineligible import (
    WithIneligible,
    ineligible_rows,
    on_what_totals_count,
    require_screening,
)
from bigsframe.arrays import Array, Matrix
from bigsframe.caveats import Caveat
from bigsframe.design.design import Design, survey_of
from bigsframe.design.prepared import adjusted
from bigsframe.errors import BigsError, check_flag, check_option, first_few, is_number, shape_of
from bigsframe.graph import views
from bigsframe.tables.frames import column_names


class Target:
    """The table to calibrate."""

    def __init__(self, design: Design, on: str, equal_within: Any, with_ineligible: bool) -> None:
        self.survey = survey_of(design)
        self.on_units = check_option("on", on, ["motifs", "units"]) == "units"
        self.table = self.survey.table(self.on_units)
        rows = self.survey.rows_of(self.on_units)
        self.with_ineligible = check_flag("with_ineligible", with_ineligible)
        self.ineligible = np.zeros(len(self.table), bool)  # those that the totals count
        if self.with_ineligible:
            require_screening(self.survey, self.on_units)
            self.ineligible = ineligible_rows(self.survey, self.on_units)
            rows = replace(rows, counted=rows.counted | self.ineligible)
        self.inside = self.survey.scope(rows)  # the rows that the totals cover
        self.needed = self.inside & rows.used  # those in the sample
        self.group_names, self.group = column_names(equal_within, self.table.columns), None
        if self.group_names:
            self.group = self.table.groups(self.group_names, self.needed)[0] + 1  # 0 for a blank
            doubts = on_reused_labels(
                self.survey, self.table, self.group_names, self.group, self.needed
            )
            self.survey = self.survey.warned(doubts)

    def step(
        self, title: str, matrix: Matrix, missing: Array, names: pd.Index, totals: Array
    ) -> Calibration:
        missing = self.inside & (missing if self.group is None else missing | (self.group == 0))
        return Calibration(
            title,
            self.on_units,
            matrix,
            inside=self.inside,
            missing=missing,
            ids=self.table.ids,
            names=names,
            totals=totals,
            group=self.group,
        )

    def calibrated(self, method: str, step: Calibration, calfun: str, bounds: Any) -> Design:
        survey = self.survey
        text = f"{method}{views.of_table(survey.graph, self.on_units)} on {step.description}"
        if self.group is not None:
            text += f", equal within {' × '.join(map(str, self.group_names))}"
        step = replace(step, description=text, calfun=calfun, bounds=_bounds(bounds, calfun))
        if survey.graph.population and survey.has_truth and not step.missing.any():
            survey = survey.warned(_on_other_totals(step))
        if not self.with_ineligible:
            return Design(adjusted(survey.warned(on_what_totals_count(survey, step)), step))
        return Design(
            adjusted(survey, WithIneligible(f"{text}, with the ineligible", self.on_units, step))
        )


def _on_other_totals(step: Calibration) -> list[Caveat]:
    members = len(step.totals) - step.group_columns
    own, totals = step.matrix.sum(axis=0)[:members], step.totals[:members]
    differs = np.abs(own - totals) > 1e-3 * np.abs(totals)
    text = (
        f"The totals given for {first_few(step.names[:members][differs])} are not the population's "
        f"own ({first_few(own[differs])}). That biases estimates, which no variance shows."
    )
    return [Caveat(text)] if differs.any() else []


def _bounds(bounds: Any, calfun: str) -> tuple[float, float]:
    if bounds is None and calfun != "logit":
        return -np.inf, np.inf
    pair = shape_of(bounds) == (2,) and all(map(is_number, bounds)) and bounds[0] < 1 < bounds[1]
    if not pair or (calfun == "logit" and not np.isfinite(bounds).all()):
        raise BigsError(
            "Expected bounds on the ratio of new to old weights, either side of 1 (and finite for "
            f'calfun="logit"), such as (0.5, 2); found {bounds!r}.'
        )
    return float(bounds[0]), float(bounds[1])
