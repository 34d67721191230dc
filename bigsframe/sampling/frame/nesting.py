"""Reading strata and cluster ids into nested stages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.codes import compress, representatives
from bigsframe.errors import BigsError, first_few
from bigsframe.graph.graph import Graph
from bigsframe.tables.frames import column_names
from bigsframe.tables.table import Table


@dataclass(frozen=True, eq=False)
class Stage:
    """Simple random sampling of clusters within groups.

    A group is a stratum within a cluster of the stage above. An out-of-sample unit with a blank
    label is put in a group or cluster apart, which is marked as not ``named``.
    """

    cluster: Array  # per unit
    group: Array  # per cluster
    parent: Array  # per group: its cluster in the stage above
    labels: pd.Index  # per group
    group_named: Array
    cluster_named: Array
    stratified: bool
    clustered: bool
    population_size: Array  # per group; infinite for sampling with replacement
    sample_size: Array  # per group; NaN where unknown
    columns: tuple[Any, ...]  # of its strata, and then of its clusters
    has_ids: bool  # the last of those names its clusters

    @property
    def unit_group(self) -> Array:
        return self.group[self.cluster] if self.clustered else self.group

    @property
    def fraction(self) -> Array:
        """The sampling fraction of each group."""
        return self.sample_size / self.population_size

    def drawn(self, sampled: Array) -> Array:
        """The clusters that hold a sampled unit."""
        drawn = np.zeros(len(self.group), bool)
        drawn[self.cluster[sampled]] = True
        return drawn

    def per_group(self, clusters: Array) -> Array:
        return np.bincount(self.group[clusters], minlength=len(self.parent)).astype(float)

    def name(self, groups: Array) -> str:
        if not self.stratified and len(self.parent) == 1:
            return "the frame"
        return f"{'stratum' if self.stratified else 'cluster'} {first_few(self.labels[groups])}"


def read_stages(graph: Graph, ids: Any, strata: Any) -> list[Stage]:
    """The nesting of the units; sizes are filled in by ``with_sizes``."""
    units = graph.units
    id_names, strata_names = column_names(ids, units.columns), column_names(strata, units.columns)
    per_stage = [[name] for name in strata_names] if len(id_names) > 1 else [strata_names]
    if len(per_stage) > max(len(id_names), 1):
        raise BigsError(
            f"Expected at most one strata column per stage ({len(id_names)}); found "
            f"{first_few(strata_names)}. Combine a stage's strata into one column."
        )
    needed = np.ones(len(units), bool) if graph.population else graph.sampled
    stages: list[Stage] = []
    for depth, name in enumerate(id_names or [None]):
        stratifiers = per_stage[depth] if depth < len(per_stage) else []
        above = (stages[-1].cluster, id_names[depth - 1]) if stages else None
        stages.append(_stage(units, name, stratifiers, above, needed))
    return stages


def _stage(
    units: Table, name: Any, strata: list[Any], above: tuple[Array, Any] | None, needed: Any
) -> Stage:
    n = len(units)
    parent = np.zeros(n, int) if above is None else above[0]
    stratum, labels = units.groups(strata, needed) if strata else (None, pd.Index(["all"]))
    group, count = parent, int(parent.max(initial=0)) + 1
    if stratum is not None:
        group, count = compress(parent * (len(labels) + 1) + stratum + 1)
    first = representatives(group, count) if count > 1 else np.zeros(1, int)
    group_named = np.ones(count, bool) if stratum is None else stratum[first] >= 0
    if stratum is not None:
        labels = labels[stratum[first]]
    elif above is not None:
        labels = pd.Index(units.column(above[1]).values.iloc[first])
    cluster, cluster_group, cluster_named = np.arange(n), group, np.ones(n, bool)
    clustered = name is not None and not ([name] == units.id_names and units.ids.is_unique)
    if clustered:
        codes, names = units.groups([name], needed)
        cluster, clusters = compress(group * (len(names) + 1) + codes + 1)
        member = representatives(cluster, clusters)
        cluster_group, cluster_named = group[member], codes[member] >= 0
    unknown = np.full(count, np.nan)
    return Stage(
        cluster,
        cluster_group,
        parent[first],
        labels,
        group_named,
        cluster_named,
        bool(strata),
        clustered,
        unknown,
        unknown,
        (*strata, *([] if name is None else [name])),
        name is not None,
    )


def require_own_labels(stage: Stage, graph: Graph, ids: Any) -> None:
    if not stage.clustered:
        return
    name = column_names(ids, graph.units.columns)[0]
    codes, labels = graph.units.groups([name], np.zeros(graph.n_units, bool))
    codes = codes[representatives(stage.cluster, len(stage.group))]
    shared = np.bincount(codes[codes >= 0], minlength=len(labels)) > 1
    if shared.any():
        raise BigsError(
            f"Expected each label in {name!r} to be in one stratum, as nest=False says; found "
            f"{first_few(labels[shared])} in several. If they are different clusters, drop nest=."
        )
