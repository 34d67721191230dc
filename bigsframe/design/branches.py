"""Designs side by side, as in a stack: their choice of estimator, and what they fail to share."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from bigsframe.caveats import Caveat
from bigsframe.design.adjustments.phase import share_of_phases
from bigsframe.design.adjustments.response import Responding
from bigsframe.design.survey import Source, Survey
from bigsframe.errors import UnsupportedError, VarianceWarning, first_few
from bigsframe.weighting.constant import Multiplicity
from bigsframe.weighting.estimator import Estimator


@dataclass(frozen=True)
class _InEachBranch(Multiplicity):
    """The joined rows have no links of their own, so they keep the weights that they are given."""

    estimator: Estimator

    @property
    def _label(self) -> str:
        return self.estimator._label


def in_each_branch(survey: Survey, estimator: Estimator) -> tuple[Survey, Estimator]:
    """The joined survey, with each of its designs weighted as it would be alone."""
    caveats: list[Caveat] = []

    def weighted(source: Source) -> Source:
        own = source.survey
        if own.has_branches:
            return replace(source, survey=replace(own, sources=tuple(map(weighted, own.sources))))
        if estimator._uses_edge_cells:
            raise UnsupportedError(
                'given="visited" also weights the edge units, which joined designs do not have. '
                "Leave it out."
            )
        caveats.extend(own.weights(own.weighting(estimator)).weighting.caveats)
        return replace(source, estimator=estimator)

    survey = replace(survey, sources=tuple(map(weighted, survey.sources)))
    joined = _InEachBranch(estimator)
    caveats += on_repeated_phases(survey, joined)
    unheard = [caveat for caveat in dict.fromkeys(caveats) if caveat not in survey.caveats]
    return survey.warned(unheard), joined


def on_repeated_phases(survey: Survey, estimator: Estimator) -> list[Caveat]:
    """The same refusals, weighted for in two branches, are taken as independent there."""
    sample = survey.weights(survey.weighting(estimator))
    phases = [point for point in sample.last.chain if isinstance(point, Responding)]
    repeated = [
        first.step.flag
        for first, second in itertools.combinations(phases, 2)
        if first.step is not second.step
        and first.step.flag == second.step.flag
        and first.chain[0] is second.chain[0]
        and first.step.ids.equals(second.step.ids)
        and first.step.lost.any()
        and np.array_equal(first.step.lost, second.step.lost)
    ]
    if not repeated or share_of_phases(sample.last) < 1e-3:
        return []
    text = (
        f"Two of the designs weight for the same flag ({first_few(dict.fromkeys(repeated))}) in "
        "steps of their own, which are taken as independent, so their covariance is too small. "
        "Take that step once, before the designs part."
    )
    return [Caveat(text, VarianceWarning)]
