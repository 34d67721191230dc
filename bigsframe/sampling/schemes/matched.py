"""Samples that were declared apart, but have primary sampling units or replicates in common.

They are one scheme, whose units are the drawn units of each in turn. Each keeps the variance that
it has alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import scipy

from bigsframe.arrays import Array, Matrix, dense, scale_rows, summed
from bigsframe.memory import require_room
from bigsframe.pairs.forms import CentredSquares, Form, Operator, Sum
from bigsframe.sampling.schemes.parts import Parts
from bigsframe.sampling.schemes.replicates import Replicated
from bigsframe.sampling.schemes.scheme import DomainUnits, PrimaryClusters, Scheme
from bigsframe.sparse import identity, membership


@dataclass(frozen=True, eq=False, kw_only=True)
class Matched(Scheme):
    samples: Sequence[Scheme]

    @property
    def description(self) -> str:
        return f"{len(self.samples)} matched samples"

    @cached_property
    def places(self) -> list[Array]:
        """Of each sample's drawn units."""
        ends = np.cumsum([len(sample.drawn) for sample in self.samples])
        return np.split(np.arange(ends[-1]), ends[:-1])

    @property
    def phase_weights(self) -> Array | None:
        known = [s.phase_weights for s in self.samples if s.phase_weights is not None]
        return np.concatenate(known) if len(known) == len(self.samples) else None

    def primary_parts(self, parts: Array, units: Array, samples: Array) -> Parts:
        self.refuse('the primary units that "skew" and "leverage" need', 'Use "wald" or "log".')

    def degrees_of_freedom(self, domains: DomainUnits) -> Array:
        """The most that any one sample gives, since their units may all be the same."""
        pairs = zip(self.samples, self.places, strict=True)
        return np.max([s.degrees_of_freedom(_in_sample(domains, s, at)) for s, at in pairs], axis=0)


def _in_sample(domains: DomainUnits, sample: Scheme, places: Array) -> DomainUnits:
    counts = cast(Array, sample.counts)
    to_own = membership(sample.drawn, len(counts))

    def own(flags: Array | bool) -> Array:
        return to_own.T @ np.broadcast_to(flags, len(domains.samples))[places] > 0

    return replace(
        domains,
        units=scipy.sparse.csr_array(domains.units[:, places] @ to_own),
        samples=counts[:, None],
        later=own(domains.later),
        lost=None if domains.lost is None else own(domains.lost),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class MatchedReplicates(Matched, Replicated):
    """Replicates in the same position are the same."""


@dataclass(frozen=True, eq=False, kw_only=True)
class MatchedUnits(Matched):
    """Primary sampling units with the same labels are the same."""

    first_stages: Sequence[CentredSquares]  # of each sample: a term for each of its primary units
    labels: Sequence[Array]  # for each of those terms: a code that all the samples share

    @property
    def clusters(self) -> PrimaryClusters:
        # A unit's column has one entry, in the row of its primary sampling unit.
        pairs = zip(self.first_stages, self.labels, strict=True)
        code = np.concatenate([labels[stage.terms.tocsc().indices] for stage, labels in pairs])
        inner = [
            np.ones(len(s.drawn)) if s.clusters is None else s.clusters.inner[s.drawn]
            for s in self.samples
        ]
        return PrimaryClusters(code, np.concatenate(inner))

    def variance_form(self) -> Form:
        everyone, pairs = identity(len(self.drawn)), zip(self.samples, self.places, strict=True)
        own = [sample.variance_form().of_rows(everyone[places]) for sample, places in pairs]
        return Sum([*own, Operator(self._between, np.zeros(len(self.drawn)))])

    def _between(self, totals: Matrix) -> Array:
        """The products of one sample's centred and scaled totals with another's."""
        count, width = 1 + max(int(labels.max()) for labels in self.labels), totals.shape[1]
        advice = "Ask for fewer estimates at a time."
        require_room(4 * count * width, f"The covariance of {width:,} matched estimates", advice)
        totals = totals if isinstance(totals, np.ndarray) else totals.tocsr()
        earlier, products = np.zeros((count, width)), np.zeros((width, width))
        for stage, labels, places in zip(self.first_stages, self.labels, self.places, strict=True):
            values = dense(summed(stage.terms, totals[places]))
            strata, sizes = membership(stage.group, stage.group.max() + 1), np.bincount(stage.group)
            centred = values - (strata.T @ values)[stage.group] / sizes[stage.group, None]
            own = scale_rows(centred, np.sqrt(stage.scale))
            products += earlier[labels].T @ own
            earlier[labels] += own
        return products + products.T
