"""Signs in the data that a phase of selection was not what the call says."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from bigsframe.adjustments.cases import clusters_of
from bigsframe.adjustments.response import Response
from bigsframe.arrays import Array
from bigsframe.caveats import Caveat
from bigsframe.codes import compress, sum_by
from bigsframe.design.survey import Survey
from bigsframe.errors import BiasWarning, VarianceWarning

_UNLIKELY = 0.001  # the probability of a pattern that is not taken for a coincidence
_FEW_REFUSALS = 5


def signs_of_misuse(survey: Survey, step: Response, asked: Array) -> list[Caveat]:
    found = [
        _whole_clusters(survey, step, asked),
        _same_in_each_wave(survey, step, asked),
        _subset_as_eligibility(survey, step, asked),
        _placeholders(survey, step, asked),
    ]
    return [caveat for caveat in found if caveat is not None]


def _whole_clusters(survey: Survey, step: Response, asked: Array) -> Caveat | None:
    """Every cluster was selected whole or not at all."""
    if step.clusters is not None or not asked.any():
        return None
    clusters = clusters_of(survey, step.on_units)
    if clusters is None or (clusters.code[asked] < 0).any():
        return None
    count = _all_or_none(clusters.code[asked], step.responded[asked])
    if not count:
        return None
    text = (
        f"In each of {count:,} clusters the flag is the same for every row, but rows are taken as "
        "selected one by one, so the variance estimate is likely too small. If whole clusters "
        'were, use nonresponse(..., on="clusters").'
    )
    return Caveat(text, VarianceWarning)


def _all_or_none(group: Array, responded: Array) -> int:
    """The number of groups, if each is selected whole or not at all, and that is no coincidence."""
    code, count = compress(group)
    size, taken = np.bincount(code), sum_by(code, responded, count)
    if ((taken > 0) & (taken < size)).any():
        return 0
    rate = taken.sum() / size.sum()
    return count if np.prod(rate**size + (1 - rate) ** size) < _UNLIKELY else 0


def _same_in_each_wave(survey: Survey, step: Response, asked: Array) -> Caveat | None:
    """One selection of people, declared on their rows of several waves."""
    if not survey.has_branches or step.clusters is not None or not asked.any():
        return None
    person = cast(pd.MultiIndex, survey.graph.members.ids).codes[-1].astype(int)
    if not _all_or_none(person[asked], step.responded[asked]):
        return None
    text = (
        "Each row has the same flag in all the stacked designs, but is taken as selected afresh in "
        "each, so the variance of a change is too large and that of a sum too small. Take this "
        "step before stacking the designs."
    )
    return Caveat(text, VarianceWarning)


def _subset_as_eligibility(survey: Survey, step: Response, asked: Array) -> Caveat | None:
    if survey.table(step.on_units) is not survey.graph.members:
        return None
    outside = asked & survey.subsets.outside
    if not outside.any() or step.responded[outside].any():
        return None
    if step.matrix is not None and step.classes is not None:
        represented = step.matrix.T @ (asked & step.responded) > 0
        if not (step.matrix @ represented)[outside].any():
            return None  # their classes give no weight to anyone
    text = (
        f"None of the {outside.sum():,} rows outside the subset has the flag, and they count as "
        "not selected, so their weight goes to the rows inside it. If they were never eligible, "
        "say so with nonresponse(..., eligible=), or give them a stratum of their own in twophase."
    )
    return Caveat(text, BiasWarning if step.known is None else None)


def _placeholders(survey: Survey, step: Response, asked: Array) -> Caveat | None:
    graph = survey.graph
    if step.on_units or step.known is not None or not step.can_be_drawn_again:
        return None
    answered, refused = asked & step.responded, asked & ~step.responded
    is_bare = graph.spread(graph.multiplicity == graph.hits(cast(Array, graph.sampled)))
    if not (answered.any() and refused.sum() >= _FEW_REFUSALS and is_bare[refused].all()):
        return None
    if is_bare[answered].mean() ** refused.sum() >= _UNLIKELY:
        return None
    text = (
        "Nonrespondents have no links beyond those that the sample showed, unlike most "
        "respondents. If their multiplicities are only placeholders, they weigh too much in the "
        "response rates, and the estimate is too high. Leave those multiplicities blank."
    )
    return Caveat(text, BiasWarning)
