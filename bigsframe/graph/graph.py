"""The integer-coded graph that every calculation works on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.arrays import AnyMatrix, Array, Sparse
from bigsframe.caveats import Caveat
from bigsframe.codes import sum_by
from bigsframe.errors import BigsError, UnsupportedError, first_few
from bigsframe.sparse import from_entries, membership, narrow, pattern
from bigsframe.tables.table import Table


@dataclass(frozen=True)
class Links:
    """Pairs of a unit's code and a motif's code."""

    unit: Array
    motif: Array

    def __len__(self) -> int:
        return len(self.unit)


@dataclass(frozen=True)
class Roles:
    """The user's names for the columns that have a meaning of their own."""

    sampled: Any = None
    degree: Any = None
    multiplicity: Any = None
    cluster: Any = None
    responded: Any = None
    subsample: Any = None  # or True


@dataclass(frozen=True, eq=False)
class EdgeUnits:
    """The edge units of adaptive cluster sampling, which a network reveals but does not weight."""

    borders: Sparse | None = None  # motifs by motifs: an edge unit, and a network beside it
    with_edges: Graph | None = None  # where they are not in this graph: the one that has them
    shown: bool = False  # they count as observed
    of_cells: bool = True  # the units are single cells, and not strips or blocks


@dataclass(frozen=True, eq=False)
class Graph:
    """A bipartite incidence graph, or the part of it that a sample revealed.

    A *member* is a row of the motifs table and an *edge* a row of the edges table. A *motif* is
    what gets weighted and a *link* joins it to a unit. They are the same things unless members
    are grouped in clusters.
    """

    units: Table
    members: Table
    edge_table: Table
    edges: Links
    motif_ids: pd.Index
    links: Links
    member_motif: Array | None  # None without clusters
    edge_link: Array | None
    sampled: Array | None  # None for a population from which nothing is drawn
    degree: Array  # in the population; NaN where unknown
    multiplicity: Array
    ancestry_known: Array  # per motif: the links hold all its ancestors
    population: bool = False
    roles: Roles = Roles()
    has_units_table: bool = True
    picture: Callable[..., Any] | None = None  # a field design's own plot
    frame_size: range | None = None  # the numbers of units that a field design's region allows
    caveats: tuple[Caveat, ...] = ()  # the warnings given while it was read
    disjoint: bool = False  # no unit has two motifs, seen or not
    refused: Array | None = None  # per unit: it was sampled, and gave no motifs
    taken: Array | None = None  # per link, under subsampling: its sampled unit took it
    per_unit: Array | None = None  # per unit: how many of its links a subsample will take
    is_share: bool = False  # the multiplicities are the inverses of given shares
    edge_units: EdgeUnits | None = None
    partly_known: Array | None = None  # per row of the motifs: only a seed's values were recorded
    why_no_ancestry: str | None = None  # a field design's own words for that
    field_lacks_degrees: bool = False  # though a population has them
    degree_advice: str | None = None  # a field design's own way to learn missing degrees

    @property
    def has_links(self) -> bool:
        """False for an ordinary survey, where each row of one table is its own unit and motif."""
        return self.units is not self.members

    @property
    def is_of_interviews(self) -> bool:
        """Whether a row is one of a person's ways into the sample, and names no other."""
        return not self.has_links and self.roles.multiplicity is not None

    @property
    def shares_weights(self) -> bool:
        """Whether a motif's weight can differ from its unit's, by links or by a reported count."""
        return self.has_links or self.is_of_interviews

    @property
    def has_named_clusters(self) -> bool:
        """Whether ``cluster=`` groups the members, and is not just their own id again."""
        return self.member_motif is not None and self.motif_ids.names != self.members.ids.names

    @property
    def n_units(self) -> int:
        return len(self.units)

    @property
    def n_motifs(self) -> int:
        return len(self.motif_ids)

    @cached_property
    def ancestors(self) -> Sparse:
        """Motifs by units."""
        motif, unit = narrow(self.links.motif), narrow(self.links.unit)
        return from_entries(motif, unit, (self.n_motifs, self.n_units))

    @cached_property
    def visitors(self) -> Sparse:
        """The same, where an edge unit also counts the ancestors of the networks beside it."""
        assert self.edge_units is not None and self.edge_units.borders is not None
        return pattern(self.ancestors + self.edge_units.borders @ self.ancestors)

    @property
    def rows_per_motif(self) -> Array:
        return self.cluster_totals(np.ones(len(self.members)))

    @cached_property
    def links_per_unit(self) -> Array:
        return np.bincount(self.links.unit, minlength=self.n_units)

    def by_link(self, values: Array) -> Sparse:
        """Units by motifs, with a value for each link."""
        shape = (self.n_units, self.n_motifs)
        return from_entries(self.links.unit, self.links.motif, shape, values)

    def hits(self, counts: Array) -> Array:
        """How often each motif is reached when each unit is drawn so many times."""
        return self.per_motif(counts[self.links.unit])

    def per_motif(self, values: Array) -> Array:
        """Totals of a value per link."""
        return sum_by(self.links.motif, values, self.n_motifs)

    @cached_property
    def observed(self) -> Array:
        """The motifs that have a sampled ancestor."""
        seen = np.zeros(self.n_motifs, bool)
        if self.sampled is not None:
            seen[self.links.motif[self.sampled[self.links.unit]]] = True
        edge_units = self.edge_units
        if edge_units is not None and edge_units.shown and edge_units.borders is not None:
            seen |= edge_units.borders @ seen > 0
        return seen

    @property
    def responded(self) -> Array:
        """Per unit: it was sampled, and did not refuse."""
        assert self.sampled is not None
        return self.sampled if self.refused is None else self.sampled & ~self.refused

    @property
    def is_subsampled(self) -> bool:
        return self.taken is not None or self.per_unit is not None

    @cached_property
    def taken_per_unit(self) -> Array:
        return np.bincount(self.links.unit[self.taken], minlength=self.n_units)

    @property
    def is_partly_taken(self) -> Array:
        """Per unit: whether a subsample leaves out some of its links."""
        if self.taken is not None:
            return (self.taken_per_unit > 0) & (self.taken_per_unit < self.degree)
        return (self.degree if self.per_unit is None else self.per_unit) < self.degree

    def noun(self, of_units: bool = False) -> str:
        """What to call a row of the motifs table, or of the units table."""
        if not self.has_links:
            return "row"
        return "unit" if of_units else "motif"

    def used_links(self, units: Array) -> Array:
        """Per link: whether one of these units brought its motif into the sample."""
        own = units[self.links.unit]
        return own if self.taken is None else own & self.taken

    def cluster_totals(self, values: AnyMatrix) -> AnyMatrix:
        """From rows per member to totals per motif."""
        if self.member_motif is None:
            return values
        return cast(AnyMatrix, membership(self.member_motif, self.n_motifs).T @ values)

    def spread(self, values: Array) -> Array:
        """From a value per motif to the same value for each of its members."""
        return values if self.member_motif is None else values[self.member_motif]

    def with_sample(self, sampled: Array | None) -> Graph:
        return replace(self, sampled=sampled, taken=None, refused=None)

    def without_degrees(self, refused: Array) -> Graph:
        """A refusing unit's links were taken as complete, unless the tables said otherwise."""
        if self.population or not self.has_links or self.disjoint or self.roles.degree is not None:
            return self
        return replace(self, degree=np.where(refused, np.nan, self.degree))

    def redrawn(self, sampled: Array) -> Graph:
        """The graph with another sample, in every table that shows one."""
        name, graph = self.roles.sampled, self.with_sample(sampled)
        if name is None or self.sampled is None:
            return graph
        tables, by_edge = {}, sampled[self.edges.unit]
        for role in ("units", "members", "edge_table"):
            table = getattr(self, role)
            if name not in table.frame:
                continue
            if role == "units" and table.owners is None:
                tables[role] = table.with_column(name, sampled)
            elif np.array_equal(table.frame[name], self.sampled[self.edges.unit]):
                tables[role] = table.with_column(name, by_edge)
        return replace(graph, **tables)

    def require_population(self, user: str) -> None:
        if not self.population:
            raise UnsupportedError(
                f"{user} needs the whole graph; found a sample. If the tables hold every unit, "
                "motif and link, build the SampleBIG with population=True."
            )

    def require_ancestry(self, user: str) -> None:
        if self.why_no_ancestry is not None:
            raise UnsupportedError(f"{user} {self.why_no_ancestry}")
        if not self.has_links and not self.ancestry_known.all():
            raise UnsupportedError(
                f"{user} needs to know which units lead to each respondent; found a row per "
                'interview, with only a count or share. Use weights="multiplicity".'
            )
        if not self.ancestry_known.all():
            raise UnsupportedError(
                f"{user} needs every ancestor of every observed motif in the edges table; found "
                f"fewer links than column {self.roles.multiplicity!r} declares for "
                f"{first_few(self.motif_ids[~self.ancestry_known])}. Add the links from "
                'out-of-sample units, or use weights="multiplicity".'
            )

    def require_multiplicities(self, rows: Array) -> None:
        lacking = rows & np.isnan(self.spread(self.multiplicity))
        if lacking.any():
            noun = "motif" if self.has_links else "interview"
            raise BigsError(
                f"Expected a count or share for every {noun} that is used, in column "
                f"{self.roles.multiplicity!r}; found a missing value for "
                f"{first_few(self.members.ids[lacking])}. A blank cannot be taken as 1. Impute "
                "it or, if they are nonrespondents, first call nonresponse, before any join. A row "
                "that only marks an empty venue takes a weight of zero, and needs none."
            )

    def require_links(self, user: str, remedy: str) -> None:
        if not self.has_links:
            raise UnsupportedError(
                f"{user} needs a whole graph of links; found a row per interview. {remedy}"
            )

    def require_all_motifs(self, user: str) -> None:
        if self.is_subsampled:
            raise UnsupportedError(
                f"{user} needs every motif of each sampled unit; found a subsample, under which a "
                "motif's inclusion probability has no such form. Use constant weights "
                '("multiplicity" or "pida").'
            )

    def require_of_ancestors(self, known: Array, user: str, what: str, remedy: str) -> None:
        """Fail unless something is known of every unit that has a link."""
        lacking = ~known if known.all() else ~known & (self.links_per_unit > 0)
        if lacking.any():
            raise UnsupportedError(
                f"{user} needs {what} of every ancestor, sampled or not; found none in the units "
                f"table for {first_few(self.units.ids[lacking])}. {remedy}"
            )

    def require_degrees(self, user: str, otherwise: str) -> None:
        self.require_ancestry(user)
        self.require_of_ancestors(
            ~np.isnan(self.degree),
            user,
            "the degree (the number of motifs in the population)",
            self.degree_advice
            or "The edges cannot tell it, since they omit unobserved motifs. List those units with "
            f"a 'degree' column and a 'sampled' column, or {otherwise}.",
        )

    def why_missing(self, rows: Array) -> str | None:
        """If these rows lack values because of which units were drawn."""
        if self.partly_known is None or not (rows & self.partly_known).any():
            return None
        return (
            "Those motifs have nodes that are not seeds, and only the seeds have values. Which "
            "motifs have values then depends on the sample, so leaving the others out biases the "
            "estimate. For nodes, use reach=0; otherwise record the variable for every node."
        )

    def require_observed(self) -> None:
        """Outside a population, a motif can be known only through a sampled unit."""
        if self.population or self.observed.all():
            return
        raise BigsError(
            "Expected each motif to have a sampled ancestor in the edges table; found none for "
            f"{first_few(self.motif_ids[~self.observed])} (column "
            f"{first_few(self.motif_ids.names)}). Check that the units table lists every sampled "
            "unit and that unit and motif are not swapped; if the tables hold the whole graph, "
            "pass population=True. If the edges are a whole register, trace_links(edges, sample) "
            "fetches what the sample needs."
        )
