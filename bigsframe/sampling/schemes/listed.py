"""A design given as a list of its samples and their probabilities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bigsframe.arrays import Array, Matrix, Sparse, scale_rows
from bigsframe.pairs.enumerated import Enumerated, never_together
from bigsframe.pairs.forms import Form, Operator
from bigsframe.pairs.kernel import QuadraticForm
from bigsframe.sampling.laws.exclusion import Events, ExclusionLaw
from bigsframe.sampling.laws.spaces import ListedSpace, SampleSpace
from bigsframe.sampling.schemes.capabilities import Drawing, Exclusion, TrueVariance
from bigsframe.sampling.schemes.scheme import NEVER_TOGETHER


@dataclass(frozen=True, eq=False)
class Listed(Exclusion, Drawing, TrueVariance):
    samples: Array  # units by samples
    probabilities: Array

    @property
    def description(self) -> str:
        return f"one of {len(self.probabilities):,} listed samples"

    def why_no_variance(self, units: Array | None) -> str | None:
        return NEVER_TOGETHER if units is not None and never_together(self.samples[units]) else None

    def _estimate(self, totals: Matrix) -> Array:
        drawn = self.samples[self.drawn]
        return Enumerated(drawn, self.probabilities, drawn)(scale_rows(totals, self.unit_weights))

    def variance_form(self) -> Form:
        return Operator(self._estimate, self.unit_weights * (self.unit_weights - 1))

    def variance(self, totals: Matrix) -> Array:
        weighted = scale_rows(totals, 1 / self.probability)
        return Enumerated(self.samples, self.probabilities)(weighted)

    def law(self) -> ExclusionLaw:
        return self

    def events(self, missed: Sparse, drawn: Array | None = None) -> Events:
        occurs = missed @ self.samples == 0
        if drawn is None:
            return _ListedEvents(occurs, ~occurs, self.probabilities)
        present = self.samples[drawn] > 0
        return _ListedEvents(occurs & present, present, self.probabilities)

    def space(self) -> SampleSpace:
        return ListedSpace(None, self.samples, self.probabilities)

    def draw(self, rng: np.random.Generator, replicates: int) -> Array:
        chosen = rng.choice(len(self.probabilities), replicates, p=self.probabilities)
        return self.samples[:, chosen]


@dataclass(frozen=True)
class _ListedEvents:
    occurs: Array  # events by samples
    present: Array
    probabilities: Array

    @property
    def probability(self) -> Array:
        return self.occurs @ self.probabilities

    @property
    def complement(self) -> Array:
        return ~self.occurs @ self.probabilities

    def covariance(self, estimate: bool, expand: bool = True) -> QuadraticForm:
        return Enumerated(self.occurs, self.probabilities, self.present if estimate else None)

    def never_together(self) -> bool:
        return never_together(self.present)
