"""Survey: what a Design holds, and what every statistic works on."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from bigsframe.arrays import Array, coded, in_rows, with_data
from bigsframe.design.adjustments.adjustment import Adjustment
from bigsframe.design.weights import SampleWeights
from bigsframe.errors import BigsError, Caveat, UnsupportedError, VarianceWarning, first_few
from bigsframe.formulas.conditions import read_condition
from bigsframe.graph import views
from bigsframe.graph.graph import Graph
from bigsframe.graph.subsample import draw_within
from bigsframe.sampling.schemes.scheme import Holding, Scheme
from bigsframe.weighting.constant import Constant, Multiplicity
from bigsframe.weighting.estimator import Estimator, Weighting
from bigsframe.weighting.names import Weights, resolve

_REMEMBERED_ESTIMATORS = 4
_LARGE_FRACTION = 0.25


@dataclass(frozen=True)
class Domain:
    """One call of ``subset``."""

    text: str
    inside: Array
    undecided: Array
    na_rm: bool


@dataclass(frozen=True, eq=False)
class Survey:
    """A graph, the scheme that sampled it, and any domains and adjustments.

    It remembers the last few estimators' weights, so that a further outcome is quick.
    """

    graph: Graph
    scheme: Scheme
    default: Estimator = Multiplicity()
    caveats: tuple[Caveat, ...] = ()
    domains: tuple[Domain, ...] = ()
    adjustments: tuple[Adjustment, ...] = ()
    wider: Survey | str | None = None  # the same with its edge cells, or why there is none
    _weightings: dict[Estimator, Weighting] = field(default_factory=dict, init=False)
    _weights: dict[Weighting, SampleWeights] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_weightings": {}, "_weights": {}}

    @cached_property
    def degf(self) -> int:
        if self._later_phases is None or self.graph.sampled is None:
            return self.scheme.degf
        units, counts = self.scheme.drawn, cast(Array, self.scheme.counts)
        everyone = coded(np.zeros_like(units), units, (1, len(counts)), counts[units])
        holding = Holding(everyone, True, counts[:, None], self._later_phases)
        return max(self.scheme.degf, int(self.scheme.degrees_of_freedom(holding)[0]))

    @cached_property
    def _later_phases(self) -> Array | None:
        """The units within which subsampling or nonresponse left something to chance."""
        graph = self.graph
        if any(step.left_out is not None for step in self.adjustments):
            return np.ones(graph.n_units, bool)
        if graph.taken is not None:
            return (graph.taken_per_unit > 0) & (graph.taken_per_unit < graph.degree)
        return None if graph.per_unit is None else graph.per_unit < graph.degree

    @property
    def is_census(self) -> bool:
        later = self._later_phases
        return self.scheme.is_census and (later is None or not later.any())

    @property
    def has_truth(self) -> bool:
        return all(step.applies_to_population for step in self.adjustments)

    def seen_by(self, estimator: Estimator) -> Survey:
        """The survey with all that an estimator looks at, which may be edge cells too."""
        fringe = self.graph.fringe
        if not estimator._uses_edge_cells or (fringe and fringe.shown):
            return self
        if fringe is None:
            raise UnsupportedError(
                'given="visited" needs an adaptive cluster sample of single cells, with a row for '
                'every visited cell (so not unlisted="empty"); found another graph. Leave it out.'
            )
        if fringe.wider is None:
            return replace(self, graph=replace(self.graph, fringe=replace(fringe, shown=True)))
        if not isinstance(self.wider, Survey) or self.adjustments:
            why = self.wider if isinstance(self.wider, str) else "They have no adjusted weights."
            raise UnsupportedError(f'given="visited" also weights the edge cells. {why}')
        return self.wider

    def estimator(self, weights: Weights, gamma: float | None = None) -> Estimator:
        return resolve(weights, gamma, self.default)

    def weighting(self, estimator: Estimator) -> Weighting:
        self.scheme.require_size()
        if not isinstance(estimator, Constant):
            self.graph.require_all_motifs(f"The estimator ({estimator._label})")
        if not estimator._is_fixed:
            return estimator._bind(self.graph, self.scheme)
        if estimator not in self._weightings:
            if len(self._weightings) >= _REMEMBERED_ESTIMATORS:
                self._weights.pop(self._weightings.pop(next(iter(self._weightings))), None)
            self._weightings[estimator] = estimator._bind(self.graph, self.scheme)
        return self._weightings[estimator]

    def weights(self, weighting: Weighting) -> SampleWeights:
        self.require_sample()
        if self.is_awaiting_refusals:
            raise BigsError(
                f"Expected the units that refused (column {self.graph.roles.responded!r}) to be "
                "weighted for; found them counted as if they had no motifs. First call nonresponse"
                f'(design, "{self.graph.roles.responded} ~ 1", on="units"), or give it a model.'
            )
        sample = self._weights.get(weighting) or SampleWeights(weighting, self.adjustments)
        if weighting in self._weightings.values():
            self._weights[weighting] = sample
        return sample

    @property
    def is_awaiting_refusals(self) -> bool:
        refused = self.graph.refused
        return refused is not None and bool((refused & self.counted_units).any())

    def _kept(self, rows: Array, on_units: bool) -> Array:
        for step in self.adjustments:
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
        graph, rows = self.graph, np.ones(len(self.graph.members), bool)
        if graph.is_share:
            rows = np.isfinite(graph.multiplicity)
        if graph.sampled is not None and (graph.is_subsampled or not self.counted_units.all()):
            used = graph.per_motif(graph.used_links(graph.sampled & self.counted_units)) > 0
            rows = rows & graph.spread(used | ~graph.observed)
        return self._kept(rows, on_units=False)

    @cached_property
    def seen(self) -> Array:
        """The rows whose values the estimate uses."""
        return self.graph.spread(self.graph.observed) & self.counted

    def is_held_by_all(self, domain: Array) -> bool:
        """Whether there is one domain, and every drawn unit holds it."""
        return not domain.any() and self._has_no_idle_units

    @cached_property
    def _has_no_idle_units(self) -> bool:
        drawn = self.scheme.drawn
        return bool((self.counted_units[drawn] & (self.graph.links_per_unit[drawn] > 0)).all())

    def holding(self, domain: Array, count: int, counts_zeros: bool) -> Holding:
        """The drawn units that link to each domain, from a code per row (-1 for none)."""
        graph, counts = self.graph, cast(Array, self.scheme.counts)
        drawn = (counts > 0) & self.counted_units
        if count == 1 and not domain.any():
            units = np.flatnonzero(drawn & (graph.links_per_unit > 0))
            held = coded(np.zeros_like(units), units, (1, graph.n_units))
        elif graph.is_ordinary:
            inside = drawn & (domain >= 0)
            held = in_rows(inside, [domain[inside]], [inside[inside]], count).T.tocsr()
        else:
            links, rows = np.flatnonzero(graph.used_links(drawn)), np.flatnonzero(domain >= 0)
            reach = coded(
                graph.links.motif[links], graph.links.unit[links], (graph.n_motifs, graph.n_units)
            )
            motif = graph.spread(np.arange(graph.n_motifs))[rows]
            held = (coded(domain[rows], motif, (count, graph.n_motifs)) @ reach).tocsr()
        held = with_data(held, counts[held.indices])
        return Holding(held, counts_zeros, counts[:, None], self._later_phases)

    def require_sample(self) -> None:
        if self.graph.sampled is None:
            raise BigsError(
                "Expected a drawn sample; found a population with none. Call design.draw(seed) "
                "first, or give the units table a 'sampled' column."
            )

    def subset(self, condition: Any, na_rm: bool) -> Survey:
        inside, undecided = read_condition(condition, self.graph.members)
        text = repr(condition) if isinstance(condition, str) else "given by the caller"
        wider = self.wider
        if isinstance(wider, Survey):
            try:
                wider = wider.subset(condition, na_rm)
            except BigsError as error:
                wider = str(error)
        domain = Domain(text, inside, undecided, na_rm)
        return replace(self, domains=(*self.domains, domain), wider=wider)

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
                raise BigsError(
                    f"Expected the condition {domain.text} to be true or false for every observed "
                    f"motif; found missing values for {first_few(graph.members.ids[seen])}. To "
                    "leave them out of the domain, pass na_rm=True to subset itself, as in "
                    "design.subset(condition, na_rm=True)."
                )
            undecided = (undecided & (domain.inside | domain.undecided)) | (unsure & ~seen)
            inside &= domain.inside
        return inside, undecided

    def adjusted(self, step: Adjustment) -> Survey:
        """Each estimator is adjusted when first used; the default one now, to fail early."""
        if step.on_units and any(not earlier.on_units for earlier in self.adjustments):
            raise BigsError(
                "Expected adjustments on units before those on motifs, whose weights come from "
                "theirs; found the reverse. Swap the two calls."
            )
        survey = replace(self, adjustments=(*self.adjustments, step))
        if self.graph.sampled is not None and not (step.on_units and survey.is_awaiting_refusals):
            survey.weights(survey.weighting(self.default))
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
        return self.with_sample(self.scheme.draw(rng, 1)[:, 0], rng)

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
                "Planning cannot repeat nonresponse or trimming, which describe one sample. Use "
                "the design from before that step."
            )
        scheme = self.scheme.with_counts(None) if n is None else self.scheme.resized(n)
        return replace(self, graph=self.graph.with_sample(None), scheme=scheme)

    def facts(self, used: int) -> list[tuple[str, str]]:
        """For a summary that uses so many of the observed rows."""
        noun = "row" if self.graph.is_ordinary else "motif"
        count = ("In the domain", f"{used:,} {noun}{'s' * (used != 1)}")
        return [
            ("Design", self.scheme.description),
            *views.facts(self.graph),
            *(("Domain", domain.text) for domain in self.domains),
            *[count] * bool(used < self.seen.sum()),
            *((step.heading, step.description) for step in self.adjustments),
        ]

    def variance_caveats(self) -> list[Caveat]:
        """Replicates that allow for a finite frame shrink the later phases' variance too."""
        base = getattr(self.scheme, "base", None)
        if self._later_phases is None or base is None or not base.misses_later_phases:
            return []
        fraction = np.nanmax(base.inclusion[base.drawn], initial=0)
        text = (
            f"These replicates omit part (up to {fraction:.0%}) of the variance from subsampling "
            "and nonresponse, as units were drawn with such chances. The design itself has it all."
        )
        return [Caveat(text, VarianceWarning if fraction > _LARGE_FRACTION else None)]

    def notes(self) -> list[str]:
        return [*(caveat.text for caveat in self.caveats), *self.scheme.notes]
