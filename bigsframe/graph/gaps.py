"""Signs that a sample's tables mean something else, though they agree with each other."""

from __future__ import annotations

import difflib

import numpy as np
import pandas as pd

from bigsframe.caveats import Caveat, warn
from bigsframe.errors import AncestryWarning, first_few
from bigsframe.graph.graph import Graph
from bigsframe.tables.lookalikes import fold_name

_UNLIKELY = 0.001  # the probability of a pattern that is not taken for a coincidence
_DRAWN = ("drawn", "selected", "chosen", "picked")


def possible_gaps(graph: Graph, is_census: bool, zeros_counted: bool) -> list[Caveat]:
    """The ways in which a sample's tables may be incomplete, though they agree with each other."""
    if not graph.shares_weights and "multiplicity" in graph.units.columns:
        text = 'The column "multiplicity" is not used. For that, pass multiplicity="multiplicity".'
        return [Caveat(text)]
    is_whole = is_census and not graph.is_subsampled and graph.refused is None
    if graph.population or not graph.has_links:
        return []
    flags = _on_flag_by_another_name(graph, is_census)
    if is_whole:
        text = (
            f"With no units table, all {graph.n_units:,} units in the edges are taken as sampled. "
            "That is the whole frame, and so a census with no sampling error. Say which were "
            "sampled, as in edges.big(units, ...); or confirm the census with n=."
        )
        is_said = graph.has_units_table or graph.roles.sampled is not None or zeros_counted
        return flags if is_said else [Caveat(text, AncestryWarning)]
    texts, has_outsiders = [], graph.links_per_unit[~graph.responded].any()
    has_outsiders |= graph.taken is not None and not graph.taken.all()
    if graph.n_motifs and not has_outsiders and graph.roles.multiplicity is None:
        texts.append(
            "Every link in the edges table comes from a sampled unit. If the motifs can also be "
            "reached from units outside the sample, the estimate is too high: add those links, or "
            "a 'multiplicity' column, which also confirms that there are none."
        )
    if not (graph.has_units_table or zeros_counted):
        texts.append(
            "With no units table, the sample is taken to be the units in the edges. A sampled unit "
            "with no links must count too: pass a units table, or confirm the size with n=."
        )
    return [*flags, *(Caveat(text, AncestryWarning) for text in texts)]


def _on_flag_by_another_name(graph: Graph, is_census: bool) -> list[Caveat]:
    """A flag of response can look the same, so it takes a census or a telling name too."""
    if graph.roles.sampled is not None or not graph.has_units_table:
        return []
    for name, values in graph.units.frame.items():
        folded = fold_name(name)
        has_warned = difflib.get_close_matches("sampled", [folded], cutoff=0.7)
        is_telling = is_census or any(word in folded for word in _DRAWN)
        if name == graph.roles.responded or has_warned or not is_telling:
            continue
        if _marks_a_sample(values, graph):
            text = (
                f"The units table has no 'sampled' column, so all its {len(values):,} rows are "
                f"taken as sampled. But every motif has an ancestor for which {name!r} is true, as "
                f"if that marked the sample. If it does, pass sampled={name!r}; if not, add a "
                "'sampled' column that is true in every row."
            )
            return [Caveat(text, AncestryWarning)]
    return []


def _marks_a_sample(values: pd.Series, graph: Graph) -> bool:
    """In a sample every motif has a drawn ancestor, which few other flags would bring about."""
    is_flag = values.dtype.kind in "biu" and len(values) == graph.n_units and not values.hasnans
    if not is_flag or (values.min(), values.max()) != (0, 1):
        return False
    flags, links, linked = values.to_numpy(bool), graph.links, graph.links_per_unit > 0
    if flags[linked].all() or not graph.hits(1.0 * flags).all():
        return False
    # At random, a motif of few ancestors would lack one. Those of one unit count as one.
    fewest = np.full(graph.n_units, np.inf)
    np.minimum.at(fewest, links.unit, np.bincount(links.motif)[links.motif])
    missed = (1 - flags[linked].mean()) ** fewest[linked]
    return bool(np.prod((1 - missed) ** (1 / fewest[linked])) < _UNLIKELY)


def warn_of_counts_by_person(graph: Graph) -> None:
    """Each person who is followed into a household is one way into it."""
    follows_people = graph.units.ids.names == graph.members.ids.names and graph.has_named_clusters
    if not follows_people or graph.roles.multiplicity is None or graph.population:
        return
    is_shared = graph.rows_per_motif > 1
    if is_shared.any() and (np.nan_to_num(graph.multiplicity, nan=1) == 1).all():
        name = graph.roles.multiplicity
        warn(
            f"The multiplicity in {name!r} is 1 even in clusters of several people, such as "
            f"{first_few(graph.motif_ids[is_shared], 3)}. It must count the ways into the whole "
            "cluster, so that is right only if all its other members were born or arrived since. "
            f'From counts by person, take groupby(cluster)[{name!r}].transform("sum").',
            AncestryWarning,
        )
