"""Survey: what a Design holds, and what every statistic works on."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from bigsframe.arrays import Array, coded, with_data
from bigsframe.design.adjustments.adjustment import Adjustment
from bigsframe.design.weights import SampleWeights
from bigsframe.errors import BigsError, Caveat, first_few
from bigsframe.graph import views
from bigsframe.graph.graph import Graph
from bigsframe.sampling.schemes.scheme import Holding, Scheme
from bigsframe.weighting.constant import Multiplicity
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
    _weightings: dict[Estimator, Weighting] = field(default_factory=dict, init=False)
    _weights: dict[Weighting, SampleWeights] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_weightings": {}, "_weights": {}}

    @property
    def degf(self) -> int:
        return self.scheme.degf

    def estimator(self, weights: Weights, gamma: float | None = None) -> Estimator:
        return resolve(weights, gamma, self.default)

    def weighting(self, estimator: Estimator) -> Weighting:
        self.scheme.require_size()
        if not estimator._is_fixed:
            return estimator._bind(self.graph, self.scheme)
        if estimator not in self._weightings:
            if len(self._weightings) >= _REMEMBERED_ESTIMATORS:
                self._weights.pop(self._weightings.pop(next(iter(self._weightings))), None)
            self._weightings[estimator] = estimator._bind(self.graph, self.scheme)
        return self._weightings[estimator]

    def weights(self, weighting: Weighting) -> SampleWeights:
        self.require_sample()
        sample = self._weights.get(weighting) or SampleWeights(weighting, self.adjustments)
        if weighting in self._weightings.values():
            self._weights[weighting] = sample
        return sample

    @cached_property
    def counted(self) -> Array:
        """Per row of the motifs table: False if it is outside every domain, for a zero weight."""
        graph, weightless = self.graph, np.isinf(self.scheme.probability)
        if graph.sampled is None or not weightless.any():
            return np.ones(len(graph.members), bool)
        return graph.spread(~graph.observed | (graph.hits(graph.sampled & ~weightless) > 0))

    def holding(self, domain: Array, count: int, counts_zeros: bool) -> Holding:
        """The drawn units that link to each domain, from a code per row (-1 for none)."""
        graph, counts = self.graph, cast(Array, self.scheme.counts)
        drawn = (counts > 0) & np.isfinite(self.scheme.probability)
        if count == 1 and not domain.any():
            units = np.flatnonzero(drawn & (graph.links_per_unit > 0))
            held = coded(np.zeros_like(units), units, (1, graph.n_units))
        else:
            links, rows = np.flatnonzero(drawn[graph.links.unit]), np.flatnonzero(domain >= 0)
            reach = coded(
                graph.links.motif[links], graph.links.unit[links], (graph.n_motifs, graph.n_units)
            )
            motif = graph.spread(np.arange(graph.n_motifs))[rows]
            held = (coded(domain[rows], motif, (count, graph.n_motifs)) @ reach).tocsr()
        return Holding(with_data(held, counts[held.indices]), counts_zeros, counts[:, None])

    def require_sample(self) -> None:
        if self.graph.sampled is None:
            raise BigsError(
                "Expected a drawn sample; found a population with none. Call design.draw(seed) "
                "first, or give the units table a 'sampled' column."
            )

    def domain(self) -> tuple[Array, Array]:
        """The rows in the domain, and the unobserved rows that may or may not be."""
        graph = self.graph
        inside, undecided = self.counted.copy(), np.zeros(len(graph.members), bool)
        for domain in self.domains:
            unsure = inside & domain.undecided
            seen = unsure & graph.spread(graph.observed)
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
        if self.graph.sampled is not None:
            survey.weights(survey.weighting(self.default))
        return survey

    def drawn(self, rng: np.random.Generator) -> Survey:
        """The survey with a new sample from its population."""
        self.graph.require_population("draw()")
        self.scheme.require_size()
        counts = self.scheme.draw(rng, 1)[:, 0]
        graph, scheme = self.graph.redrawn(counts > 0), self.scheme.with_counts(counts)
        return replace(self, graph=graph, scheme=scheme)

    def undrawn(self, n: Any = None) -> Survey:
        """The survey before any sample, optionally at another size."""
        self.graph.require_population("Planning")
        scheme = self.scheme.with_counts(None) if n is None else self.scheme.resized(n)
        return replace(self, graph=self.graph.with_sample(None), scheme=scheme)

    def facts(self) -> list[tuple[str, str]]:
        return [
            ("Design", self.scheme.description),
            *views.facts(self.graph),
            *(("Domain", domain.text) for domain in self.domains),
            *((step.heading, step.description) for step in self.adjustments),
        ]

    def notes(self) -> list[str]:
        return [*(caveat.text for caveat in self.caveats), *self.scheme.notes]
