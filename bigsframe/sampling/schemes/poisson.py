"""Poisson sampling: each unit is drawn independently."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from bigsframe.arrays import Array, Matrix, Sparse, gram
from bigsframe.errors import BigsError, check_number, counted
from bigsframe.graph.graph import Graph
from bigsframe.pairs.forms import Form, Squares
from bigsframe.pairs.kernel import Overlap
from bigsframe.sampling.laws.exclusion import AtomEvents, AtomLaw, ExclusionLaw
from bigsframe.sampling.laws.spaces import PoissonSpace, SampleSpace
from bigsframe.sampling.schemes.capabilities import Drawing, Exclusion, SumOfSquares, TrueVariance
from bigsframe.sampling.schemes.parts import Parts
from bigsframe.sampling.schemes.scheme import Scheme, require_probabilities
from bigsframe.sparse import identity


@dataclass(frozen=True, eq=False)
class Poisson(Exclusion, Drawing, TrueVariance):
    graph: Graph

    @property
    def description(self) -> str:
        if self.counts is None:
            return f"Poisson sampling of {self.n:,.4g} units on average"
        return f"Poisson sampling, which drew {counted(len(self.drawn), 'unit')}"

    def variance_form(self) -> Form:
        return Squares(identity(len(self.drawn)), self.unit_weights * (self.unit_weights - 1))

    def primary_parts(self, parts: Array, units: Array, samples: Array) -> Parts:
        return Parts(parts, samples, None, self.probability[units])

    def variance(self, totals: Matrix) -> Array:
        return gram(totals, self.sum_of_squares().scale)

    def sum_of_squares(self) -> SumOfSquares:
        odds_against = (1 - self.probability) / self.probability
        return SumOfSquares(np.arange(len(odds_against)), odds_against)

    def law(self) -> ExclusionLaw:
        require_probabilities(self, self.graph)
        return _PoissonLaw(None, np.nan_to_num(self.probability))

    def space(self) -> SampleSpace:
        require_probabilities(self, self.graph)
        return PoissonSpace(None, self.probability)

    def draw(self, rng: np.random.Generator, replicates: int) -> Array:
        probability = self.probability[:, None]
        return (rng.random((len(probability), replicates)) < probability).astype(float)

    def resized(self, n: Any) -> Scheme:
        """Scale the probabilities to an expected size."""
        probability = self.probability * (check_number("n", n, 0) / self.n)
        if probability.max() > 1 + 1e-12:
            raise BigsError(
                f"Expected n to keep every probability within 1; found {probability.max():.3g} at "
                f"n = {n}. Use a smaller n, or make a design with capped probabilities."
            )
        return Poisson(np.minimum(probability, 1), None, self.graph)


class _PoissonEvents(AtomEvents):
    """Disjoint events are independent, so they make one class that reaches nothing."""

    def __init__(self, law: _PoissonLaw, sets: Sparse, drawn: Array | None) -> None:
        self._probability = law.probability
        self.classes = np.zeros(sets.shape[0], int)
        self.reach = scipy.sparse.csr_array((min(sets.shape[0], 1), 1))
        with np.errstate(divide="ignore"):
            log_out = np.log1p(-law.probability)
        self._minus_log_missed = -np.where(law.probability < 1, log_out, 0)
        logs = self.missed_total(sets, log_out)
        if drawn is not None:
            logs += np.log(law.probability[drawn])
        super().__init__(law, sets, drawn, logs)

    def log_ratio(self, left: Array, right: Array, overlap: Overlap) -> Array:
        ratio = np.zeros(len(left)) + overlap.total(self._minus_log_missed)
        if self.drawn is not None:
            atom = self.drawn[left]
            ratio -= overlap.same * (self._minus_log_missed[atom] + np.log(self._probability[atom]))
        return ratio

    def both_drawn(self, left: Array, right: Array, same: Array | bool) -> Array:
        assert self.drawn is not None
        ours, theirs = self._probability[self.drawn[left]], self._probability[self.drawn[right]]
        return ours * np.where(same, 1, theirs)


@dataclass(frozen=True, eq=False)
class _PoissonLaw(AtomLaw):
    probability: Array

    def over_atoms(self, sets: Sparse, drawn: Array | None) -> AtomEvents:
        return _PoissonEvents(self, sets, drawn)
