"""The population and sample size of each stratum, at each stage."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bigsframe.arrays import Array
from bigsframe.caveats import warn
from bigsframe.errors import BigsError, first_few, is_number
from bigsframe.graph.graph import Graph
from bigsframe.sampling.frame.nesting import Stage
from bigsframe.tables.frames import column_names
from bigsframe.tables.ids import numbers_by_label
from bigsframe.tables.rounding import slack
from bigsframe.tables.table import Table


def per_stage(spec: Any, units: Table, stages: int, argument: str) -> list[Any]:
    specs = column_names(spec, units.columns)
    if len(specs) > stages:
        raise BigsError(
            f"Expected at most one {argument} per stage of ids ({stages}); found {len(specs)}. "
            "For values by stratum, give a mapping from stratum to number."
        )
    return specs + [None] * (stages - len(specs))


def by_group(spec: Any, stage: Stage, units: Table, argument: str, needed: Array) -> Array:
    """A number per group, from a number, a mapping by stratum or a column."""
    if is_number(spec):
        return np.full(len(stage.parent), float(spec))
    values = np.full(len(stage.parent), np.nan)
    if hasattr(spec, "keys"):
        if not stage.stratified or not stage.labels[stage.group_named].is_unique:
            raise BigsError(
                f"Expected {argument} to be a number or a column name; found a "
                f"{type(spec).__name__}, which is read by stratum and so needs strata=."
            )
        known = stage.labels[stage.group_named]
        what = "the strata that have a sampled unit"
        advice = "Correct the label, or merge a stratum that has no sample with another."
        values[stage.group_named] = numbers_by_label(spec, known, argument, what, advice)
        return values
    column = units.column(spec)
    numbers, group = column.numbers(), stage.unit_group
    given = ~np.isnan(numbers) & stage.group_named[group]
    column.require(given | ~needed, f"a value of {argument} for each sampled unit", "Fill it in.")
    values[group[given]] = numbers[given]
    varies = np.unique(group[given & (numbers != values[group])])
    if len(varies):
        raise BigsError(
            f"Expected {argument} in {column.place} to be constant within {stage.name(varies)}; "
            f"found that it varies: {first_few(np.unique(numbers[given & (group == varies[0])]))}. "
            "Correct it, or name the strata that it varies by."
        )
    return values


def with_sizes(
    stages: list[Stage],
    graph: Graph,
    fpc: Any,
    n: Any,
    counted: bool,
    weightless: Array | None = None,
) -> list[Stage]:
    """Fill in sample and population sizes. With ``counted``, the units table is the frame.

    A cluster whose rows are all ``weightless`` is empty, so the stage within it needs no size.
    """
    units = graph.units
    sized: list[Stage] = []
    active = np.ones(1, bool)
    needed = np.zeros(len(units), bool) if graph.sampled is None else graph.sampled
    specs = (per_stage(spec, units, len(stages), name) for spec, name in [(fpc, "fpc"), (n, "n")])
    for stage, size_spec, n_spec in zip(stages, *specs, strict=True):
        sample_size = np.full(len(stage.parent), np.nan)
        if graph.sampled is not None:
            drawn = stage.drawn(graph.sampled)
            sample_size = _observed_sample_size(stage, drawn, active[stage.parent])
            active = drawn
        if n_spec is not None:
            planned = by_group(n_spec, stage, units, "n", needed)
            sample_size = _planned_sample_size(stage, planned, sample_size)
        known = stage.per_group(stage.cluster_named)
        size = known if counted else np.full(len(sample_size), np.inf)
        if size_spec is not None:
            empty = np.zeros(len(sample_size), bool)
            if sized and weightless is not None:
                empty = np.bincount(stage.unit_group, ~weightless, len(sample_size)) == 0
            given = by_group(size_spec, stage, units, "fpc", needed & ~empty[stage.unit_group])
            size = _population_size(stage, size_spec, np.where(empty, 1, given), sample_size)
            size = np.where(empty, np.fmax(sample_size, known), size)
        _check_size(stage, size, sample_size, known, counted)
        sized.append(replace(stage, population_size=size, sample_size=sample_size))
    if graph.sampled is not None:
        _check_whole_clusters(stages[-1], active, graph)
    return sized


def _observed_sample_size(stage: Stage, drawn: Array, active: Array) -> Array:
    sample_size = stage.per_group(drawn)
    empty = (sample_size == 0) & active & stage.group_named
    if empty.any():
        raise BigsError(
            f"Expected a sampled unit in every stratum of the units table; found none in "
            f"{stage.name(empty)}, so nothing represents it. Check the sampled column, or merge "
            "the stratum with another."
        )
    return np.where(sample_size > 0, sample_size, np.nan)


def _planned_sample_size(stage: Stage, planned: Array, observed: Array) -> Array:
    bad = ~(np.isfinite(planned) & (planned >= 1) & (planned == np.floor(planned)))
    bad = bad & stage.group_named
    if bad.any():
        raise BigsError(
            f"Expected n to be a whole number of at least 1; found {first_few(planned[bad])} for "
            f"{stage.name(bad)}."
        )
    differs = ~np.isnan(observed) & (observed != planned)
    if differs.any():
        raise BigsError(
            "Expected n to match the sample in the tables; found n = "
            f"{first_few(planned[differs])} but {first_few(observed[differs])} sampled in "
            f"{stage.name(differs)}. List every sampled unit in the units table, with or without "
            "links, or leave n out."
        )
    return planned


def _population_size(stage: Stage, spec: Any, fpc: Array, sample_size: Array) -> Array:
    """As in R, values that are all at most one are sampling fractions."""
    given = fpc[~np.isnan(fpc)]
    bad = (fpc <= 0) | np.isinf(fpc) | (np.isnan(fpc) & ~np.isnan(sample_size) & stage.group_named)
    if bad.any():
        raise BigsError(
            "Expected fpc to be a population size or a sampling fraction, finite and above zero; "
            f"found {first_few(fpc[bad])} for {stage.name(bad)}. A cluster with nobody in it takes "
            "one row of weight zero, so pass weights= as well."
        )
    if (given <= 1).all():
        size = sample_size / fpc
        is_whole = np.abs(size - np.round(size)) <= size * slack(fpc) / fpc
        return np.where(is_whole, np.round(size), size)
    if is_number(spec) and stage.stratified and stage.group_named.sum() > 1:
        warn(
            f"fpc={spec} is taken as the size of each stratum, not of the whole frame. If that is "
            "meant, a mapping by stratum or a column says so without this warning."
        )
    return fpc


def check_frame_size(stage: Stage, graph: Graph) -> None:
    size = stage.population_size[stage.group_named].sum()
    allowed = graph.frame_size
    if stage.clustered or allowed is None or not np.isfinite(size) or round(size) in allowed:
        return
    holds = f"{allowed[-1]:,}" if len(allowed) == 1 else f"at most {allowed[-1]:,}"
    warn(
        f"fpc says that the frame has {size:,.0f} units, but the region holds {holds}. Totals "
        "scale with fpc: correct one of the two. Where the units are strips or blocks, it counts "
        "those, and not their cells."
    )


def _check_size(stage: Stage, size: Array, sample_size: Array, known: Array, counted: bool) -> None:
    def refuse(wrong: Array, other: Array, expected: str, remedy: str) -> None:
        if wrong.any():
            raise BigsError(
                f"Expected the population size (fpc) to be {expected}; found "
                f"{first_few(size[wrong])} against {first_few(other[wrong])} in "
                f"{stage.name(wrong)}. {remedy}"
            )

    over = sample_size > known
    if counted and over.any():
        advice = " A single n is for each stratum; a mapping lets them differ."
        raise BigsError(
            f"Expected the units (or clusters) to number at least the sample size; found n = "
            f"{first_few(sample_size[over].astype(int))} against "
            f"{first_few(known[over].astype(int))} in {stage.name(over)}."
            + (advice if stage.stratified else "")
        )
    remedy = "fpc is the number of units (or clusters) in the frame, not the number of motifs."
    refuse(size < sample_size, sample_size, "at least the sample size (n)", remedy)
    remedy = "Correct fpc, or look for misspelt ids among the out-of-sample ancestors."
    refuse((size < known) & stage.group_named, known, "at least the number of known units", remedy)
    remedy = "Leave fpc out, or list the whole frame, linkless units too."
    refuse(counted & (size > known), known, "the count in the units table of a population", remedy)


def _check_whole_clusters(last: Stage, drawn: Array, graph: Graph) -> None:
    assert graph.sampled is not None
    if last.clustered and (left_out := drawn[last.cluster] & ~graph.sampled).any():
        raise BigsError(
            "Expected every unit of a sampled cluster to be sampled; found "
            f"{first_few(graph.units.ids[left_out])} unsampled in the units table. If units were "
            "drawn within clusters, add the unit id to ids as a further stage."
        )
