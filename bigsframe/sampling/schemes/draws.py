"""Independent draws, of one unit or of several at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, Matrix, Sparse, add_covariances, divide, gram, scale_rows
from bigsframe.codes import representatives
from bigsframe.errors import BigsError, check_count, counted
from bigsframe.graph.graph import Graph
from bigsframe.pairs.forms import Form
from bigsframe.pairs.kernel import Kernel, Overlap
from bigsframe.pairs.smooth import interpolate
from bigsframe.sampling.laws.exclusion import AtomEvents, AtomLaw, ExclusionLaw
from bigsframe.sampling.laws.spaces import DrawSpace, SampleSpace
from bigsframe.sampling.schemes.capabilities import (
    Drawing,
    Exclusion,
    PrimaryUnits,
    Resampling,
    TrueVariance,
)
from bigsframe.sampling.schemes.parts import Parts
from bigsframe.sampling.schemes.scheme import DomainUnits, Scheme, require_probabilities
from bigsframe.sparse import identity, membership

_SMOOTH = 0.45  # the largest probability per draw that is interpolated


@dataclass(frozen=True, eq=False)
class Draws(Exclusion, Drawing, TrueVariance, Resampling):
    graph: Graph
    number: int | None  # of draws; None until n is given
    hits: Sparse | None  # draws by units
    single: bool  # each draw is one unit

    @property
    def description(self) -> str:
        draws = "independent draws" if self.number is None else counted(self.n, "independent draw")
        return f"{draws} of {'one unit' if self.single else 'several units'}"

    @property
    def n(self) -> float:
        return np.nan if self.number is None else self.number

    @property
    def expected(self) -> Array:
        return self.n * self.probability

    @property
    def degf(self) -> int:
        return (self.number or 1) - 1

    @property
    def inclusion(self) -> Array:
        with np.errstate(divide="ignore"):
            return -np.expm1(self.n * np.log1p(-np.minimum(self.probability, 1)))

    @property
    def mean_square_weight(self) -> Array:
        return 1 + (1 - self.probability) / self.expected

    def degrees_of_freedom(self, domains: DomainUnits) -> Array:
        """The PSUs are the draws."""
        if domains.counts_zeros:
            draws = self.n
            if domains.lost is not None and self.hits is not None:
                draws = int(np.count_nonzero(self.hits @ ~domains.lost))
            return (draws - 1) * (np.diff(domains.units.indptr) > 0)
        if self.hits is None:  # many samples, in which a draw is one unit
            return np.maximum(domains.units.sum(axis=1) - 1, 0)
        return np.maximum(np.diff((domains.units @ self.hits.T).tocsr().indptr) - 1, 0)

    def require_size(self) -> None:
        if self.number is None:
            raise BigsError("Expected a number of draws; found none. Pass n= to svydesign.")

    def with_counts(self, counts: Array | None) -> Self:
        hits = None
        if counts is not None:
            hits = membership(np.repeat(np.arange(len(counts)), counts.astype(int)), len(counts))
        return replace(super().with_counts(counts), hits=hits)

    def why_no_variance(self, units: Array | None) -> str | None:
        return "there is only one draw" if self.number == 1 else None

    def primary_units(self) -> PrimaryUnits:
        assert self.hits is not None
        if self.number == 1:
            self.refuse("replicates", "They need at least two draws.")
        weights = scale_rows(self.hits.T.tocsr()[self.drawn], 1 / self.expected[self.drawn])
        return PrimaryUnits(weights, np.zeros(weights.shape[1], int), np.ones(1))

    def variance_form(self) -> Form:
        return self.primary_units().variance_form()

    def variance_estimates(self, totals: Array, samples: Array) -> Array:
        each = scale_rows(totals, 1 / self.probability)
        deviations = each - (each * samples).sum(axis=0) / self.n
        return np.einsum("ij,ij->j", samples, deviations**2) / (self.n * (self.n - 1))

    def primary_parts(self, parts: Array, units: Array, samples: Array) -> Parts:
        parts = divide(parts, samples)
        if not self.single and self.hits is not None:
            parts, samples = self.hits[:, units] @ parts, np.ones((self.hits.shape[0], 1))
        return Parts(parts, samples, np.zeros(len(parts), int), np.zeros(len(parts)))

    def _require_single(self, wanted: str) -> None:
        if not self.single:
            remedy = "That needs draws of one unit each; here use constant weights on the sample."
            self.refuse(wanted, remedy)

    def variance(self, totals: Matrix) -> Array:
        self._require_single("a true variance")
        total = (totals.T @ np.ones(totals.shape[0]))[None, :]
        return add_covariances(gram(totals, 1 / self.expected), -total.T @ total / self.n)

    def law(self) -> ExclusionLaw:
        self._require_single("the probability that a set of units is missed, which HT needs")
        require_probabilities(self, self.graph)
        return DrawsLaw(None, np.nan_to_num(self.probability), int(self.n))

    def ordered_law(self) -> ExclusionLaw:
        self.refuse(
            "priority probabilities, as a unit can be drawn more than once",
            'Use weights="multiplicity", "pida" or "ht".',
        )

    def space(self) -> SampleSpace:
        self._require_single("a list of its possible samples")
        require_probabilities(self, self.graph)
        return DrawSpace(None, self.probability, int(self.n))

    def draw(self, rng: np.random.Generator, replicates: int) -> Array:
        self._require_single("a way to draw samples")
        probabilities = self.probability / self.probability.sum()
        return rng.multinomial(int(self.n), probabilities, replicates).T.astype(float, order="C")

    def resized(self, n: Any) -> Scheme:
        self._require_single("a sample size that n= can change")
        return replace(self, counts=None, hits=None, number=check_count("n", n))


@dataclass(frozen=True, eq=False)
class DrawsLaw(AtomLaw):
    probability: Array  # per atom and draw
    number: int

    def over_atoms(self, sets: Sparse, drawn: Array | None) -> AtomEvents:
        return _DrawEvents(self, sets)


class _DrawEvents(AtomEvents):
    """A class is a probability of being hit by one draw."""

    def __init__(self, law: DrawsLaw, sets: Sparse) -> None:
        self._law = law
        probability = self.missed_total(sets, law.probability)
        self._probability = np.where(probability > 1 - 1e-13, 1, probability)
        self.classes, distinct = pd.factorize(self._probability)
        self.reach = membership(np.zeros(len(distinct), int), 1)
        with np.errstate(divide="ignore"):
            super().__init__(law, sets, None, law.number * np.log1p(-self._probability))

    def quickened(self, kernel: Kernel, estimate: bool) -> Kernel:
        """A disjoint pair's coefficient is smooth in two probabilities that sum to under 1."""

        def between(probabilities: Array) -> Array:
            count = len(probabilities)
            law = DrawsLaw(None, probabilities, self._law.number)
            events = cast(AtomEvents, law.events(identity(count)))
            left, right = np.divmod(np.arange(count**2), count)
            return events.pair(estimate, left, right, Overlap()).reshape(count, count)

        probabilities = self._probability[representatives(self.classes, self.reach.shape[0])]
        is_smooth = (probabilities > 0) & (probabilities < _SMOOTH)
        return replace(kernel, smooth=interpolate(probabilities, is_smooth, between))

    def log_ratio(self, left: Array, right: Array, overlap: Overlap) -> Array:
        ours, theirs = self._probability[left], self._probability[right]
        excess = (overlap.total(self._law.probability) - ours * theirs) / (1 - ours) / (1 - theirs)
        with np.errstate(divide="ignore"):
            return self._law.number * np.log1p(np.maximum(excess, -1))
