"""Survey: what a Design holds, and what every statistic works on."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bigsframe.arrays import Array, Sparse
from bigsframe.caveats import Caveat, emit, remark, remembering, silenced
from bigsframe.design.adjustments.step import Step, Weighted
from bigsframe.design.chain import Builder
from bigsframe.design.degrees import Reach
from bigsframe.design.weights import SampleWeights
from bigsframe.errors import BigsError, UnsupportedError, counted, first_few
from bigsframe.formulas.conditions import read_condition
from bigsframe.graph import views
from bigsframe.graph.graph import Graph
from bigsframe.graph.subsample import draw_within
from bigsframe.sampling.schemes.capabilities import Drawing
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.tables.table import Table
from bigsframe.weighting.constant import Constant, Multiplicity
from bigsframe.weighting.estimator import Estimator, Weighting
from bigsframe.weighting.names import Weights, resolve

_REMEMBERED_ESTIMATORS = 4


@dataclass(frozen=True)
class Domain:
    """One call of ``subset``."""

    text: str
    inside: Array
    undecided: Array
    na_rm: bool


@dataclass(frozen=True, eq=False)
class Source:
    """An earlier design, whose rows are units of this one."""

    label: str
    survey: Survey
    estimator: Estimator
    matrix: Sparse  # its rows by the drawn units, with a 1 where they are the same
    factors: Array  # for the weight of each of its rows

    @property
    def description(self) -> str:
        survey = self.survey
        parts = [survey.scheme.description]
        if survey.sources:
            parts[0] += f" ({'; '.join(source.description for source in survey.sources)})"
        parts += views.sharing(survey.graph, self.estimator._label)
        parts += [f"{step.heading.lower()} ({step.description})" for step in survey.steps]
        parts += [f"the domain {domain.text}" for domain in survey.domains]
        return ", then ".join(parts)

    @property
    def is_whole(self) -> bool:
        return not self.survey.domains and bool((self.factors[self.survey.seen] == 1).all())

    def build(self, builder: Builder) -> Weighted:
        survey = self.survey
        return builder.build(survey.weighting(self.estimator), survey.steps, survey.sources)


@dataclass(frozen=True, eq=False)
class Survey:
    """A graph, how its units were reached, and any domains and steps.

    The units were drawn by the scheme, or else are the rows of its ``sources``.

    It remembers the last few estimators' weights, so that a further outcome is quick.
    """

    graph: Graph
    scheme: Scheme
    default: Estimator = Multiplicity()
    caveats: tuple[Caveat, ...] = ()
    domains: tuple[Domain, ...] = ()
    steps: tuple[Step, ...] = ()
    sources: tuple[Source, ...] = ()
    with_edges: Survey | str | None = None  # the same with its edge units, or why there is none
    _weightings: dict[Estimator, Weighting] = field(default_factory=dict, init=False)
    _weights: dict[Weighting, SampleWeights] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_weightings": {}, "_weights": {}}

    def lineage(self) -> Iterator[Survey]:
        """This survey and all that it comes from."""
        yield self
        for source in self.sources:
            yield from source.survey.lineage()

    @property
    def has_branches(self) -> bool:
        """Whether its rows are those of its sources, side by side."""
        return bool(self.sources) and not self.graph.has_links

    @property
    def first_samples(self) -> list[Scheme]:
        return [survey.scheme for survey in self.lineage() if not survey.sources]

    @cached_property
    def has_random_step(self) -> bool:
        return any(step.is_random(self._sampled(step.on_units)) for step in self.steps)

    @cached_property
    def _has_later_phase(self) -> bool:
        return any(s.has_random_step or s.graph.is_partly_taken.any() for s in self.lineage())

    @cached_property
    def degf(self) -> int:
        if self.graph.sampled is None or not (self.sources or self._has_later_phase):
            return self.scheme.degf
        return int(Reach(self).degrees_of_freedom(counts_zeros=True)[0])

    @property
    def is_census(self) -> bool:
        return all(scheme.is_census for scheme in self.first_samples) and not self._has_later_phase

    @property
    def has_truth(self) -> bool:
        return all(step.applies_to_population for step in self.steps)

    def seen_by(self, estimator: Estimator) -> Survey:
        """The survey with all that an estimator looks at, which may be edge units too."""
        edge_units = self.graph.edge_units
        if not estimator._uses_edge_cells or (edge_units and edge_units.shown):
            return self
        if edge_units is None or not edge_units.of_cells:
            raise UnsupportedError(
                'given="visited" needs an adaptive cluster sample of single cells, with a row for '
                'every visited cell (so not unlisted="empty"); found another graph. Leave it out.'
            )
        if edge_units.with_edges is None:
            shown = replace(edge_units, shown=True)
            return replace(self, graph=replace(self.graph, edge_units=shown))
        if not isinstance(self.with_edges, Survey) or self.steps:
            is_explained = isinstance(self.with_edges, str)
            why = self.with_edges if is_explained else "They have no adjusted weights."
            raise UnsupportedError(f'given="visited" also weights the edge units. {why}')
        return self.with_edges

    def estimator(self, weights: Weights, gamma: float | None = None) -> Estimator:
        return resolve(weights, gamma, self.default)

    def weighting(self, estimator: Estimator) -> Weighting:
        self.scheme.require_size()
        if not isinstance(estimator, Constant):
            self.graph.require_all_motifs(f"The estimator ({estimator._label})")
        if not estimator._is_fixed:
            return self._bound(estimator)
        if estimator not in self._weightings:
            if len(self._weightings) >= _REMEMBERED_ESTIMATORS:
                self._weights.pop(self._weightings.pop(next(iter(self._weightings))), None)
            self._weightings[estimator] = self._bound(estimator)
        return self._weightings[estimator]

    def _bound(self, estimator: Estimator) -> Weighting:
        weighting = estimator._bind(self.graph, self.scheme)
        weighting.estimator = estimator
        return weighting

    def chain(self, weighting: Weighting, census: bool = False) -> SampleWeights:
        last = Builder(census).build(weighting, self.steps, self.sources)
        return SampleWeights(weighting, last, census)

    def weights(self, weighting: Weighting, needed: Array | None = None) -> SampleWeights:
        """The sample's final weights, which must be known in the domain or the ``needed`` rows."""
        self.require_sample()
        if self.is_awaiting_refusals:
            raise BigsError(
                f"Expected the units that refused (column {self.graph.roles.responded!r}) to be "
                "weighted for; found them counted as if they had no motifs. First call nonresponse"
                f'(design, "{self.graph.roles.responded} ~ 1", on="units"), or give it a model.'
            )
        sample = self._weights.get(weighting) or self.chain(weighting)
        if weighting in self._weightings.values():
            self._weights[weighting] = sample
        if sample.last.multiplicity is not None:
            needed = self.domain()[0] if needed is None else needed
            self.graph.require_multiplicities(needed & self.seen)
        return sample

    def unit_weights(self, weighting: Weighting) -> Array:
        """Of the drawn units, after any steps on them."""
        if not (self.sources or any(step.on_units for step in self.steps)):
            return self.scheme.unit_weights
        return Builder().units(weighting, self.steps, self.sources).weights

    @property
    def is_awaiting_refusals(self) -> bool:
        refused = self.graph.refused
        return refused is not None and bool((refused & self.counted_units).any())

    def _kept(self, rows: Array, on_units: bool) -> Array:
        for step in self.steps:
            if step.on_units == on_units and step.left_out is not None:
                rows = rows & ~step.left_out
        return rows

    @cached_property
    def counted_units(self) -> Array:
        """False for a unit that has weight zero or did not respond."""
        return self._kept(~np.isinf(self.scheme.probability), on_units=True)

    @cached_property
    def counted(self) -> Array:
        """Per row of the motifs table: False if it needs no values and is outside every domain.

        That is so if it has weight zero, was not taken in a subsample, or did not respond.
        """
        return self._kept(~self.passed_over, on_units=False)

    @cached_property
    def passed_over(self) -> Array:
        """The rows of the motifs table that have no weight before any step on that table."""
        graph, rows = self.graph, np.zeros(len(self.graph.members), bool)
        if graph.is_share:
            rows = np.isinf(graph.multiplicity)
        if graph.sampled is not None and (graph.is_subsampled or not self.counted_units.all()):
            used = graph.per_motif(graph.used_links(graph.sampled & self.counted_units)) > 0
            rows = rows | graph.spread(~used & graph.observed)
        return rows

    @cached_property
    def seen(self) -> Array:
        """The rows whose values the estimate uses."""
        return self.graph.spread(self.graph.observed) & self.counted

    def table(self, on_units: bool) -> Table:
        return self.graph.units if on_units else self.graph.members

    def _sampled(self, on_units: bool) -> Array:
        graph = self.graph
        if not on_units:
            return graph.spread(graph.observed)
        return np.zeros(graph.n_units, bool) if graph.sampled is None else graph.sampled

    def reached(self, on_units: bool) -> Array:
        """The rows of a table that are in the sample, and still have a weight."""
        return self._sampled(on_units) & (self.counted_units if on_units else self.counted)

    def covered(self, on_units: bool) -> Array:
        """The rows of a table that a new step applies to: on a population, in any sample."""
        table, graph = self.table(on_units), self.graph
        rows = np.ones(len(table), bool)
        if not graph.population:
            rows = self.counted_units if on_units else self.counted
        return self.domain(rows)[0] if table is graph.members else rows

    @property
    def in_subset(self) -> Array:
        """The rows of the motifs table that meet every condition of ``subset``."""
        everyone = np.ones(len(self.graph.members), bool)
        return np.logical_and.reduce([everyone, *(domain.inside for domain in self.domains)])

    @property
    def outside_subset(self) -> Array:
        """Those that are known to fail one."""
        nobody = np.zeros(len(self.graph.members), bool)
        return np.logical_or.reduce([nobody, *(~d.inside & ~d.undecided for d in self.domains)])

    def has_every_unit(self, domain: Array) -> bool:
        """Whether there is one domain, and every drawn unit leads to it."""
        return not domain.any() and self._has_no_idle_units

    @cached_property
    def _has_no_idle_units(self) -> bool:
        drawn = self.scheme.drawn
        is_active = self.counted_units[drawn] & (self.graph.links_per_unit[drawn] > 0)
        return not self.sources and bool(is_active.all())

    def require_sample(self) -> None:
        if self.graph.sampled is None:
            raise BigsError(
                "Expected a drawn sample; found a population with none. Call design.draw(seed) "
                "first, or give the units table a 'sampled' column."
            )

    def subset(self, condition: Any, na_rm: bool) -> Survey:
        with remembering() as caveats:
            inside, undecided = read_condition(condition, self.graph.members)
            if na_rm:
                self.graph.warn_of_removal(undecided & self.seen)
            if isinstance(condition, str) and re.fullmatch(r"~\s*\w+", condition):
                remark(f"In a subset, ~ means not: the rows kept have {condition[1:]} false.")
        text = repr(condition) if isinstance(condition, str) else "given by the caller"
        with_edges = self.with_edges
        if isinstance(with_edges, Survey):
            try:
                with silenced():
                    with_edges = with_edges.subset(condition, na_rm)
            except BigsError as error:
                with_edges = str(error)
        domains = (*self.domains, Domain(text, inside, undecided, na_rm))
        noted = (*self.caveats, *caveats)
        return replace(self, domains=domains, caveats=noted, with_edges=with_edges)

    def domain(self, among: Array | None = None) -> tuple[Array, Array]:
        """The counted rows in the domain, and the unobserved rows that may or may not be."""
        graph = self.graph
        if among is None:  # a population's variance also needs what a subsample passed over
            among = self.counted | (graph.population and graph.is_subsampled and self.has_truth)
        inside = among.copy()
        undecided = np.zeros(len(inside), bool)
        for domain in self.domains:
            unsure = inside & domain.undecided
            seen = unsure & self.seen
            if seen.any() and not domain.na_rm:
                advice = graph.why_missing(seen) or (
                    "To leave them out of the domain, pass na_rm=True to subset itself, as in "
                    "design.subset(condition, na_rm=True)."
                )
                raise BigsError(
                    f"Expected the condition {domain.text} to be true or false for every observed "
                    f"motif; found missing values for {first_few(graph.members.ids[seen])}. "
                    + advice
                )
            undecided = (undecided & (domain.inside | domain.undecided)) | (unsure & ~seen)
            inside &= domain.inside
        return inside, undecided

    def warned(self, caveats: list[Caveat]) -> Survey:
        """Give some warnings now, and keep them for the notes of every later result."""
        if not caveats:
            return self  # with the weights that it remembers
        emit(caveats)
        return replace(self, caveats=(*self.caveats, *caveats))

    def adjusted(self, step: Step) -> Survey:
        """Each estimator is adjusted when first used; the default one now, to fail early."""
        if step.on_units and any(not earlier.on_units for earlier in self.steps):
            raise BigsError(
                "Expected adjustments on units before those on motifs, whose weights come from "
                "theirs; found the reverse. Swap the two calls."
            )
        survey = replace(self, steps=(*self.steps, step))
        if self.graph.sampled is not None and not (step.on_units and survey.is_awaiting_refusals):
            # Selection can go on without the multiplicities of those whom it will leave out.
            uses_weights = not step.on_units and step.left_out is None
            needed = survey.domain(survey.seen)[0] if uses_weights else np.zeros_like(survey.seen)
            survey.weights(survey.weighting(self.default), needed)
        return survey

    def _require_plan(self, user: str) -> None:
        self.graph.require_population(user)
        if self.graph.taken is not None and self.graph.per_unit is None:
            raise UnsupportedError(
                f"{user} needs the size of each unit's subsample; found only the one that was "
                "taken. Give svydesign per_unit=."
            )

    def drawn(self, rng: np.random.Generator) -> Survey:
        """The survey with a new sample from its population."""
        self._require_plan("draw()")
        self.scheme.require_size()
        for step in self.steps:
            if not step.can_be_drawn_again:
                raise UnsupportedError(
                    f"draw() cannot repeat this step ({step.heading.lower()}: {step.description}), "
                    "which describes one sample. Draw from the design before it."
                )
        return self.with_sample(Drawing.of(self.scheme).draw(rng, 1)[:, 0], rng)

    def with_sample(self, counts: Array, rng: np.random.Generator) -> Survey:
        """The survey with these units drawn, and any subsample drawn within them."""
        graph, scheme = self.graph.redrawn(counts > 0), self.scheme.with_counts(counts)
        if graph.per_unit is not None:
            graph = draw_within(graph, rng)
        return replace(self, graph=graph, scheme=scheme)

    def undrawn(self, n: Any = None) -> Survey:
        """The survey before any sample, optionally at another size."""
        self._require_plan("Planning")
        if not self.has_truth:
            raise UnsupportedError(
                "Planning cannot repeat nonresponse or trimming, or a second phase, which describe "
                "one sample. Use the design from before that step."
            )
        scheme = self.scheme.with_counts(None) if n is None else Drawing.of(self.scheme).resized(n)
        return replace(self, graph=self.graph.with_sample(None), scheme=scheme)

    def facts(self, used: int) -> list[tuple[str, str]]:
        """For a summary that uses so many of the observed rows."""
        facts = [("Design", self.scheme.description)]
        facts += [(f"  {source.label}", source.description) for source in self.sources]
        facts += views.facts(self.graph)
        facts += [("Domain", domain.text) for domain in self.domains]
        if used < self.seen.sum():
            facts.append(("In the domain", counted(used, self.graph.noun())))
        return facts + [(step.heading, step.description) for step in self.steps]

    @property
    def all_caveats(self) -> list[Caveat]:
        return [*self.caveats, *map(Caveat, self.scheme.notes)]

    def notes(self, of_total: bool = True) -> list[str]:
        return [c.text for c in self.all_caveats if of_total or not c.is_about_totals]
