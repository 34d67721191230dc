"""The stages of a drawn sample, each with its part of the variance estimate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bigsframe.arrays import Array, divide, scale_rows
from bigsframe.codes import sum_by
from bigsframe.errors import nearest
from bigsframe.pairs.forms import CentredSquares, Form
from bigsframe.sampling.frame.nesting import Stage
from bigsframe.sparse import membership


@dataclass(frozen=True)
class DrawnStage:
    """One stage of a sample."""

    stage: Stage
    totals: Any  # drawn clusters by drawn units, held by column: the design weights
    group: Array  # per drawn cluster
    correction: Array  # per drawn cluster: 1 - f, times the fractions of the stages above
    lonely: Array  # per group: one cluster drawn of several
    inflation: Array  # per group: what lonely_psu="average" multiplies by

    def about_strata(self) -> CentredSquares:
        """The variation of the clusters' totals about the means of their groups."""
        n = self.stage.sample_size
        scale = (divide(n, n - 1) * self.inflation)[self.group] * self.correction
        return CentredSquares(self.totals, self.group, scale)

    def about_all(self) -> Form:
        """For lonely_psu="adjust": lonely clusters vary about the mean of all at their stage."""
        scale = self.correction * self.lonely[self.group]
        return CentredSquares(self.totals, self.stage.parent[self.group], scale)


def drawn_stages(
    stages: list[Stage],
    drawn: Array,
    unit_weights: Array,
    *,
    brewer: Array | None,
    is_averaged: bool,
    domain_units: Array | None,
) -> list[DrawnStage]:
    """With ``is_averaged``, lonely strata borrow from the others that hold ``domain_units``."""
    parts: list[DrawnStage] = []
    above = np.ones(1)
    for stage in stages:
        clusters, codes = np.unique(stage.cluster[drawn], return_inverse=True)
        group, fraction = stage.group[clusters], stage.fraction[stage.group]
        if brewer is not None and not parts:
            fraction[stage.cluster[drawn]] = brewer[drawn]
        correction = above[stage.parent[group]] * (1 - fraction[clusters])
        present = stage.per_group(clusters)
        lonely = (present == 1) & (sum_by(group, correction, len(present)) > 0)
        used = present > 0
        if domain_units is not None:
            used = stage.per_group(stage.drawn(domain_units)) > 0
        strata, lost = (sum_by(stage.parent, x, len(above)) for x in (used, lonely & used))
        averaged = is_averaged & (lost > 0)
        inflation = np.where(averaged, divide(strata, strata - lost, np.nan), 1)
        totals = scale_rows(membership(codes, len(clusters)), unit_weights).T
        parts.append(DrawnStage(stage, totals, group, correction, lonely, inflation[stage.parent]))
        above = above[stage.parent[stage.group]] * np.nan_to_num(fraction)
    return parts


def lonely_message(part: DrawnStage, *, is_primary: bool) -> str:
    stage, options = part.stage, 'pass lonely_psu="certainty", "remove", "adjust" or "average"'
    if not is_primary:
        return (
            "Expected at least two sampled units at a later stage, unless all were taken; found "
            f"one second-stage (or later) unit in {stage.name(part.lonely)}. Correct that stage's "
            f"fpc, leave the stage out of ids, or {options} to svydesign."
        )
    label = stage.labels[part.lonely][0]
    others = stage.labels[~part.lonely & stage.group_named]
    close = nearest(label, others[:2000], 0.8) if isinstance(label, str) else ""
    return (
        "Expected at least two primary sampling units (PSUs) wherever a variance is to be "
        f"estimated; found one in {stage.name(part.lonely)}."
        + (f" That label may be mistyped.{close}" if close else "")
        + f" Merge it with a similar stratum, or {options} to svydesign."
    )
