"""Who responds or refuses: rows one by one, or whole clusters of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bigsframe.adjustments.response import Clusters
from bigsframe.chain.kin import NONE, SEVERAL
from bigsframe.codes import compress, representatives
from bigsframe.design.prepared import prepare
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError, first_few


def cases_of(survey: Survey, on: str, flag: str) -> tuple[bool, Clusters | None]:
    """Whether the step is on the units table, and which of its rows respond together."""
    graph = survey.graph
    is_of_units = flag not in graph.members.columns and flag in graph.units.columns
    if on == "clusters":
        # In an ordinary survey the two tables are one, and any estimator can adjust motifs.
        is_by_ids = graph.shares_weights and not (survey.sources or graph.has_named_clusters)
        on_units = is_of_units or is_by_ids
        clusters = clusters_of(survey, on_units)
        if clusters is not None:
            _require_usable(survey, on_units, clusters)
            return on_units, clusters
    if on != "units" and is_of_units:
        raise BigsError(
            f"Expected the flag {flag!r} in the motifs table; found it in the units table. If "
            'whole units refused, pass on="units".'
        )
    if on == "clusters":
        raise BigsError(
            'Expected a design with ids=, or a graph built with cluster=, for on="clusters"; found '
            "neither. Name the clusters there, or leave on= out if rows respond one by one."
        )
    return on == "units", None


def clusters_of(survey: Survey, on_units: bool) -> Clusters | None:
    """Those of ``cluster=`` in a graph, and otherwise the primary sampling units of ``ids``."""
    graph, table = survey.graph, survey.table(on_units)
    in_graph = None
    if graph.member_motif is not None and not on_units:
        in_graph = Clusters(graph.member_motif, np.ones(len(table)), are_motifs=True)
    if in_graph is not None and graph.has_named_clusters:
        return in_graph
    if survey.sources:
        return _inherited(survey, on_units) or in_graph
    primary = survey.scheme.origin.clusters
    if primary is None or table is not graph.units:
        return in_graph
    return Clusters(primary.code, primary.inner, are_motifs=False)


def _inherited(survey: Survey, on_units: bool) -> Clusters | None:
    """Those that the rows had in the designs that were joined."""
    built = prepare(survey).built
    point = built.units if on_units else built.sample.last
    kin, has_weight = point.kin, point.weights != 0
    if (kin.cluster[has_weight] == NONE).all():
        return None
    size = len(survey.table(on_units))
    code, inner = np.full(size, NONE), np.ones(size)
    code[point.rows], inner[point.rows] = kin.cluster, kin.inner
    is_known = code >= 0
    code[is_known], count = compress(code[is_known])
    clusters = Clusters(code, inner, are_motifs=False)
    if not kin.is_in_motif[has_weight].all():
        return clusters
    own, weights = code[point.rows[has_weight]], point.weights[has_weight]
    are_equal = np.allclose(weights, weights[representatives(own, count)][own], rtol=1e-12, atol=0)
    return replace(clusters, are_motifs=are_equal)


def _require_usable(survey: Survey, on_units: bool, clusters: Clusters) -> None:
    unclear = survey.rows_of(on_units).used & (clusters.code < 0)
    if unclear.any():
        found = "several" if (clusters.code[unclear] == SEVERAL).any() else "none"
        raise BigsError(
            f'Expected each row to come from one cluster for on="clusters"; found {found} for '
            f"{first_few(survey.table(on_units).ids[unclear])}. Weight for the refusals before "
            "joining the designs, or give share_weights the new graph's cluster=."
        )
    on_members = (s for s in survey.steps if not s.on_units and not getattr(s, "clusters", None))
    if clusters.are_motifs and survey.graph.has_named_clusters and any(on_members):
        raise BigsError(
            "Expected nonresponse of clusters before any adjustment of their members; found the "
            "reverse. Swap the two calls."
        )
