"""The groups of ``equal_within``, such as households, and their sizes.

A member's part of its household is one over the household's full size. So members who were lost to
nonresponse or a second phase still count, also where a join has since dropped their rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, divide
from bigsframe.caveats import Caveat
from bigsframe.codes import compress, representatives, sum_by
from bigsframe.design.survey import Source, Survey
from bigsframe.errors import BiasWarning, BigsWarning
from bigsframe.sampling.schemes.multistage import Multistage
from bigsframe.tables.table import Table
from bigsframe.tables.values import Column
from bigsframe.walks import oldest_first

_MANY_CLUSTERS = 3
_SEVERAL = 5  # lost rows, which are not all outside a real domain by chance
_WEIGHTLESS = "some have rows of weight zero, which are not counted as members"
_SUBSAMPLED = "only some members of each were drawn"
_UNPLACED = "some members who were lost have no group, or may be outside the subset"
_DROPPED = "members who were lost before the designs were joined can no longer be placed"


@dataclass(frozen=True)
class Sizes:
    """Each array has a value per row."""

    group: Array  # 0 for a blank
    is_member: Array  # of the population that is calibrated
    size: Array  # of its group
    doubt: str | None  # why some sizes may be wrong

    def caveats(self) -> list[Caveat]:
        if self.doubt is None:
            return []
        text = (
            f"The design cannot tell the full size of every group, as {self.doubt}. Margins that "
            "count groups then bias the estimates. Give rake a column of sizes as group_size=."
        )
        return [Caveat(text, BiasWarning)]


def on_reused_labels(
    survey: Survey, table: Table, names: Sequence[Any], group: Array, used: Array
) -> list[Caveat]:
    """Households lie within clusters, so a label in several probably starts again in each."""
    scheme = survey.scheme.origin
    if not isinstance(scheme, Multistage) or table is not survey.graph.units or not used.any():
        return []
    declared = list(dict.fromkeys(name for stage in scheme.stages for name in stage.columns))
    own = [s for s in scheme.stages if s.clustered and s.columns[-1] in names]
    stage = own[-1] if own else scheme.stages[0]
    if not stage.clustered:
        return []
    cluster, group = stage.cluster[used], group[used]
    first = representatives(*compress(group * len(stage.group) + cluster))
    spans = np.bincount(group[first])[group]
    cuts_clusters = len(first) > 2 * compress(cluster)[1]
    if not (spans.max() > 1 if own else np.median(spans) >= _MANY_CLUSTERS and cuts_clusters):
        return []
    outer = [
        name for name in declared[: declared.index(stage.columns[-1]) + 1] if name not in names
    ]
    text = (
        f"equal_within makes {compress(group)[1]:,} groups, each in up to {spans.max():,} of the "
        "design's clusters. If its labels start again in each stratum or cluster, pass "
        f"equal_within={[*outer, *names]!r}."
    )
    return [Caveat(text, BigsWarning)]


def on_groups_across_waves(survey: Survey, names: Sequence[Any], group: Array) -> list[Caveat]:
    """A household that is in two waves of a stack would be counted once."""
    if not survey.has_branches or not all(source.taken.is_whole for source in survey.sources):
        return []
    ids = cast(pd.MultiIndex, survey.graph.members.ids)
    if _are_alike(group, group * len(survey.sources) + ids.codes[0]):
        return []
    text = (
        "Some groups have members in several of the joined designs, and count once over them all. "
        f"To count each in its own, pass equal_within={[ids.names[0], *names]!r}."
    )
    return [Caveat(text, BiasWarning)]


def given_sizes(column: Column, group: Array, needed: Array, what: str) -> Array:
    size, rows = column.numbers(), np.flatnonzero(needed)
    column.require(np.isfinite(size) | ~needed, "each group's size", "Fill it in.")
    column.require_one_per(group, rows, what, "Give every member the size of the whole group.")
    column.require(
        (size >= np.bincount(group, needed)[group]) | ~needed,
        "sizes of at least the number of a group's members in the sample",
        "Count every member, the respondents too.",
    )
    return np.nan_to_num(size, nan=1)


def group_sizes(survey: Survey, on_units: bool, names: Sequence[Any], ineligible: Array) -> Sizes:
    """Of the eligible members, and of those ``ineligible`` rows that the totals count."""
    key = tuple(names)
    earlier = partial(_uncounted, key)
    for each in oldest_first(earlier(survey), earlier):
        each.memory.group_sizes[key] = _sizes(
            each, False, key, np.zeros(len(each.graph.members), bool)
        )
    return _sizes(survey, on_units, key, ineligible)


def _uncounted(names: tuple[Any, ...], survey: Survey) -> list[Survey]:
    """The earlier designs that know who the members are, where this one may not."""
    earlier = survey.before if survey.has_absent_rows or _follows_people(survey) else []
    return [each for each in earlier if names not in each.memory.group_sizes]


def _follows_people(survey: Survey) -> bool:
    """Whether it shares weights with people one by one, and not with whole households."""
    return bool(survey.sources) and not (survey.has_branches or survey.graph.has_named_clusters)


def _sizes(survey: Survey, on_units: bool, names: tuple[Any, ...], ineligible: Array) -> Sizes:
    table, rows = survey.table(on_units), survey.rows_of(on_units)
    own = [name for name in names if name in table.columns]  # a wave's label comes with the stack
    group = np.zeros(len(table), int)
    if own:
        group = table.groups(own, np.zeros(len(table), bool))[0] + 1
    is_member, is_unsure = _members(survey, on_units, ineligible)
    if _follows_people(survey) and not on_units:
        is_member = is_member & ~_were_no_members(survey, names)
    stands_for, doubt = np.ones(len(table)), None
    if survey.has_absent_rows and survey.has_branches:
        stands_for, doubt = _from_branches(survey, names, group, is_member)
    elif not survey.sources and not survey.graph.population:
        stands_for, doubt = _from_sample(survey, on_units, group, is_member)
    size = np.bincount(group, stands_for * is_member)[group]
    if survey.has_absent_rows and not survey.has_branches and not on_units:
        size, doubt = _from_last_wave(survey, names, group, size)
    is_left = np.bincount(group, rows.used & is_member)[group] > 0
    is_lost_alone = _lost_one_by_one(survey, on_units)
    if (is_lost_alone & is_member & (group == 0)).any() or (is_unsure & is_left).any():
        doubt = _UNPLACED
    if table is survey.graph.units and not survey.sources:
        is_weightless = np.isinf(survey.scheme.probability) & rows.observed & (group > 0)
        doubt = _WEIGHTLESS if (is_weightless & is_left).any() else doubt
    return Sizes(group, is_member, size, doubt)


def _members(survey: Survey, on_units: bool, ineligible: Array) -> tuple[Array, Array]:
    """The rows in the population that is calibrated, and lost rows that may or may not be."""
    table, graph = survey.table(on_units), survey.graph
    is_member = np.ones(len(table), bool)
    if table is graph.units and not survey.sources:
        is_member = ~np.isinf(survey.scheme.probability)
    lost = np.zeros(len(table), bool)
    for step in survey.steps:
        if step.left_out is not None and step.lost is not None and step.on_units == on_units:
            is_member = is_member & ~(step.left_out & ~step.lost)
            lost = lost | step.lost
    is_member = is_member | ineligible
    if table is not graph.members:
        return is_member, np.zeros(len(table), bool)
    inside, outside = survey.subsets.inside, survey.subsets.outside
    if inside[survey.rows.used].all():  # as in a subset of the respondents, which is no domain
        return is_member, np.zeros(len(table), bool)
    is_of_respondents = not (lost & inside).any() and (is_member & lost).sum() >= _SEVERAL
    return is_member & inside, is_member & lost & (~outside | is_of_respondents) & ~inside


def _lost_one_by_one(survey: Survey, on_units: bool) -> Array:
    """Whole households that refused need no labels."""
    lost = np.zeros(len(survey.table(on_units)), bool)
    for step in survey.steps:
        if step.lost is not None and step.on_units == on_units:
            lost = lost | (step.lost & (getattr(step, "clusters", None) is None))
    return lost


def _are_alike(first: Array, second: Array) -> bool:
    """Whether two sets of codes make the same groups."""
    pairs = compress(first * (int(second.max(initial=0)) + 1) + second)[1]
    return pairs == compress(first)[1] == compress(second)[1]


def _from_sample(
    survey: Survey, on_units: bool, group: Array, is_member: Array
) -> tuple[Array, str | None]:
    """How many members each row stands for, where they were drawn within their groups."""
    graph, scheme, ones = survey.graph, survey.scheme.origin, np.ones(len(group))
    has_several = bool((np.bincount(group, is_member)[1:] > 1).any())
    if survey.table(on_units) is not graph.units:
        is_cut = graph.is_partly_taken.any() and not graph.has_named_clusters
        return ones, _SUBSAMPLED if is_cut and has_several else None
    if not isinstance(scheme, Multistage) or not scheme.draws_rows_within_clusters:
        return ones, None
    is_drawn, (*_, above, last) = survey.rows_of(on_units).observed, scheme.stages
    if _are_alike(group[is_member & is_drawn], above.cluster[is_member & is_drawn]):
        return np.where(is_drawn, 1 / last.fraction[last.unit_group], 0), None
    return ones, _SUBSAMPLED if has_several else None


def _in_source(source: Source, names: tuple[Any, ...]) -> Sizes:
    return source.survey.memory.group_sizes[names]


def _were_no_members(survey: Survey, names: tuple[Any, ...]) -> Array:
    """The rows whose one link is from a row that was ineligible, or outside the subset."""
    graph, (source,) = survey.graph, survey.sources
    is_outside = np.zeros(graph.n_units, bool)
    is_outside[: len(source.taken.rows)] = ~_in_source(source, names).is_member[source.taken.rows]
    return graph.spread(graph.hits(1.0 * is_outside) == graph.multiplicity)


def _from_branches(
    survey: Survey, names: tuple[Any, ...], group: Array, is_member: Array
) -> tuple[Array, str | None]:
    """In its own design, a group's rows that were left stand for all its members."""
    parts, doubts = [], []
    for source in survey.sources:
        earlier, rows = _in_source(source, names), source.taken.rows
        own = earlier.group[rows]
        parts.append(divide(earlier.size[rows], np.bincount(own)[own]))
        has_labels = any(name in source.survey.graph.members.columns for name in names)
        doubts.append(earlier.doubt if has_labels else _DROPPED)
    stands_for = np.concatenate(parts)
    branch = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    count = int(group.max(initial=0)) + 1
    inside, everyone = sum_by(group, is_member, count), np.bincount(group, minlength=count)
    is_cut = ((inside > 0) & (inside < everyone))[group]
    has_subsets = not all(source.taken.is_whole for source in survey.sources)
    is_split = has_subsets and not _are_alike(group, group * len(parts) + branch)
    if (stands_for > 1).any() and (is_cut.any() or is_split):
        doubts.append(_DROPPED)
    if _DROPPED in doubts:
        return np.ones(len(group)), _DROPPED
    return stands_for, next(filter(None, doubts), None)


def _from_last_wave(
    survey: Survey, names: tuple[Any, ...], group: Array, listed: Array
) -> tuple[Array, str | None]:
    """People who were followed one by one keep their groups' sizes, if nobody has moved."""
    graph, (source,) = survey.graph, survey.sources
    earlier, drawn = _in_source(source, names), len(source.taken.rows)
    has_weight = np.append(source.taken.factors != 0, np.zeros(graph.n_units - drawn, bool))
    edges = np.flatnonzero(has_weight[graph.edges.unit])
    rows, theirs = graph.edges.motif[edges], source.taken.rows[graph.edges.unit[edges]]
    has_labels = all(name in source.survey.graph.members.columns for name in names)
    if survey.subsets or not has_labels or not _are_alike(group[rows], earlier.group[theirs]):
        return listed, _DROPPED
    size = np.zeros(int(group.max(initial=0)) + 1)
    size[group[rows]] = earlier.size[theirs]
    return np.maximum(size[group], listed), earlier.doubt
