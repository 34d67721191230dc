"""Survey: all that was declared of a design. It holds no weights."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bigsframe.arrays import Array
from bigsframe.caveats import Caveat, emit, remembering, silenced
from bigsframe.chain.joining import Taken
from bigsframe.chain.point import Step
from bigsframe.design.memory import Memory
from bigsframe.design.rows import Rows, motif_rows, unit_rows
from bigsframe.design.subsets import Condition, Domain, Subsets, read_subset
from bigsframe.errors import BigsError, first_few
from bigsframe.graph.graph import Graph
from bigsframe.sampling.schemes.matched import Matched
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.tables.table import Table
from bigsframe.walks import inherited, oldest_first
from bigsframe.weighting.constant import Multiplicity
from bigsframe.weighting.estimator import Estimator


@dataclass(frozen=True, eq=False)
class Source:
    """An earlier design, some of whose rows are the units of this one."""

    label: str
    survey: Survey
    estimator: Estimator | None  # None if it is a stack whose designs each keep their own
    taken: Taken


@dataclass(frozen=True)
class NoEdgeUnits:
    why: str = "They have no adjusted weights."


@dataclass(frozen=True, eq=False)
class Survey:
    """A graph, how its units were reached, and any subsets and steps.

    The units were drawn by the scheme, or else are rows of its ``sources``.
    """

    graph: Graph
    scheme: Scheme
    default: Estimator | None = Multiplicity()  # None in a stack whose designs keep their own
    caveats: tuple[Caveat, ...] = ()
    conditions: tuple[Condition, ...] = ()
    steps: tuple[Step, ...] = ()
    sources: tuple[Source, ...] = ()
    with_edges: Survey | NoEdgeUnits = NoEdgeUnits()  # the same, with an adaptive sample's edges
    design_columns: tuple[Any, ...] = ()  # that were read for its strata, clusters and weights
    has_frames: bool = False  # its sources are samples of one population, and not waves
    matched: Matched | None = None  # its sources' first samples, if they have units in common
    memory: Memory = field(default_factory=Memory, init=False)

    def changed(self, memory: Memory, **changes: Any) -> Survey:
        """As ``dataclasses.replace``, which would forget everything."""
        other = replace(self, **changes)
        vars(other)["memory"] = memory
        return other

    # What it comes from.

    @property
    def before(self) -> list[Survey]:
        return [source.survey for source in self.sources]

    @property
    def has_branches(self) -> bool:
        """Whether its rows are those of its sources, side by side."""
        return bool(self.sources) and not self.graph.has_links

    @inherited
    def first_samples(self) -> dict[bytes, Scheme]:
        """By their tokens."""
        if not self.sources:
            return {self.scheme.origin.token: self.scheme}
        return {key: s for earlier in self.before for key, s in earlier.first_samples.items()}

    @inherited
    def has_later_phase(self) -> bool:
        return (
            any(step.is_random(self.rows_of(step.on_units).observed) for step in self.steps)
            or bool(self.graph.is_partly_taken.any())
            or any(earlier.has_later_phase for earlier in self.before)
        )

    @inherited
    def has_absent_rows(self) -> bool:
        """Whether an earlier design lost or passed over some rows that this one does not list."""
        if self.graph.has_named_clusters:  # which were listed whole
            return False
        return any(self._lacks_rows_of(source) for source in self.sources)

    def _lacks_rows_of(self, source: Source) -> bool:
        earlier = source.survey
        if earlier.has_absent_rows or earlier.graph.is_partly_taken.any():
            return True
        if earlier.scheme.origin.draws_rows_within_clusters:
            return True
        lost = earlier.rows.observed & ~earlier.rows.counted
        if self.has_branches:
            return bool(lost.any())
        is_linked = self.graph.links_per_unit[: len(source.taken.rows)] > 0
        return bool((lost[source.taken.rows] & ~is_linked).any())

    @property
    def is_census(self) -> bool:
        """Whether nothing was left to random selection."""
        schemes = self.first_samples.values()
        return all(scheme.is_census for scheme in schemes) and not self.has_later_phase

    @property
    def has_truth(self) -> bool:
        return all(step.applies_to_population for step in self.steps)

    # Its rows.

    @cached_property
    def unit_rows(self) -> Rows:
        return unit_rows(self.graph, self.scheme, self.steps)

    @cached_property
    def rows(self) -> Rows:
        """Of the motifs table."""
        return motif_rows(self.graph, self.unit_rows, self.steps)

    def rows_of(self, on_units: bool) -> Rows:
        return self.unit_rows if on_units else self.rows

    def table(self, on_units: bool) -> Table:
        return self.graph.units if on_units else self.graph.members

    @property
    def subsets(self) -> Subsets:
        return Subsets(self.graph, self.conditions)

    def domain(self) -> Domain:
        """Among the counted rows. A true variance also needs those that a subsample passed over."""
        needs_all = self.graph.population and self.graph.is_subsampled and self.has_truth
        return self.subsets.domain(self.rows.counted | needs_all, self.rows.used)

    @property
    def used_in_domain(self) -> Array:
        return self.domain().inside & self.rows.used

    def scope(self, rows: Rows) -> Array:
        """The rows of a table that a new step applies to: on a population, in any sample."""
        among = np.ones(len(rows.table), bool) if self.graph.population else rows.counted
        if rows.table is not self.graph.members:
            return among
        return self.subsets.domain(among, rows.used).inside

    @cached_property
    def has_no_idle_units(self) -> bool:
        """Whether it is a first sample in which every drawn unit leads to a row that is used."""
        if self.sources or not self.rows.used.all():
            return False
        drawn = self.scheme.drawn
        return bool((self.unit_rows.counted[drawn] & (self.graph.links_per_unit[drawn] > 0)).all())

    @property
    def is_awaiting_refusals(self) -> bool:
        refused = self.graph.refused
        return refused is not None and bool((refused & self.unit_rows.counted).any())

    def why_missing(self, rows: Array) -> str | None:
        """If these rows lack a value because of how they were drawn, so that na_rm would bias."""
        if not self.has_frames:
            return self.graph.why_missing(rows)
        ends = np.cumsum([len(source.taken.rows) for source in self.sources])[:-1]
        parts = zip(
            self.sources, np.split(rows, ends), np.split(self.used_in_domain, ends), strict=True
        )
        lacking = [source.label for source, gaps, used in parts if gaps.any() and gaps[used].all()]
        if not lacking:
            return None
        return (
            f"No row from the frame {first_few(lacking)} has it, so leaving them out drops that "
            "frame and its share of the overlap. Give that design the column before multiframe, "
            "with assign."
        )

    def require_sample(self) -> None:
        if self.graph.sampled is None:
            raise BigsError(
                "Expected a drawn sample; found a population with none. Call design.draw(seed) "
                "first, or give the units table a 'sampled' column."
            )

    # Further declarations.

    def subset(self, condition: Any, *, na_rm: bool) -> Survey:
        with remembering() as caveats:
            read = read_subset(condition, self.graph, self.rows.used, na_rm=na_rm)
        return self.changed(
            self.memory.for_same_weights(),
            conditions=(*self.conditions, read),
            caveats=(*self.caveats, *caveats),
            with_edges=self.of_edges(lambda whole: whole.subset(condition, na_rm=na_rm)),
        )

    def of_edges(self, change: Callable[[Survey], Survey]) -> Survey | NoEdgeUnits:
        """The same change with the edge units. Few estimators need them, so a fault waits."""
        if isinstance(self.with_edges, NoEdgeUnits):
            return self.with_edges
        try:
            with silenced():
                return change(self.with_edges)
        except BigsError as error:
            return NoEdgeUnits(str(error))

    def warned(self, caveats: list[Caveat]) -> Survey:
        """Give some warnings now, and keep them for the notes of every later result."""
        if not caveats:
            return self
        emit(caveats)
        return self.changed(self.memory.for_same_weights(), caveats=(*self.caveats, *caveats))

    @property
    def all_caveats(self) -> list[Caveat]:
        return [*self.caveats, *map(Caveat, self.scheme.notes)]

    @property
    def notes(self) -> list[str]:
        return [caveat.text for caveat in self.all_caveats]


def branches(last: Survey) -> list[Survey]:
    """The designs whose rows a stack holds, those in stacks within it too."""
    return oldest_first([last], lambda survey: survey.before if survey.has_branches else [])[:-1]
