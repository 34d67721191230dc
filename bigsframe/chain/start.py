"""The first point of a chain: the sample, with its design weights."""

from __future__ import annotations

from enum import Enum
from functools import cached_property
from typing import Self

import numpy as np

from bigsframe.arrays import Array, Matrix, Sparse, divide, times
from bigsframe.chain.carried import Copies, Derivatives
from bigsframe.chain.kin import NONE, Kin, codes_apart
from bigsframe.chain.point import Point
from bigsframe.chain.spread import Spread
from bigsframe.pairs.forms import Form
from bigsframe.sampling.schemes.capabilities import TrueVariance
from bigsframe.sampling.schemes.replicates import Replicated
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.weighting.estimator import Covariance, Weighting


class Over(Enum):
    """What a chain is built over."""

    SAMPLE = "the drawn rows with their weights, which give a variance estimate"
    POPULATION = "every row with a weight of one, which gives the true variance"


class Start(Point):
    """The drawn units."""

    def __init__(self, weighting: Weighting, over: Over, scheme: Scheme | None = None) -> None:
        self.weighting, self.scheme, self.over = weighting, scheme or weighting.scheme, over
        self.lacks_replicates = not isinstance(self.scheme, Replicated) or over is Over.POPULATION
        super().__init__([], *self._rows_and_weights())

    def _rows_and_weights(self) -> tuple[Array, Array]:
        if self.over is Over.POPULATION:
            return np.arange(self.weighting.graph.n_units), np.ones(self.weighting.graph.n_units)
        return self.scheme.drawn, self.scheme.unit_weights

    @property
    def samples(self) -> list[bytes]:
        """The tokens of the samples that it stands for."""
        return [self.scheme.origin.token]

    @property
    def why_no_variance(self) -> str | None:
        return self.weighting.why_no_variance(self.scheme)

    @property
    def is_partly_taken(self) -> Array:
        """Per unit: whether a subsample leaves out some of its links."""
        return self.weighting.graph.is_partly_taken

    def contents(self) -> tuple[object, ...]:
        return tuple(self.samples)

    def under(self, scheme: Scheme) -> Self:
        """The same sample, with its variance estimated as another scheme does."""
        other = self.following([])
        other.scheme, other.lacks_replicates = scheme, not isinstance(scheme, Replicated)
        return other

    def forward(self, *before: Copies) -> Copies:
        return before[0]

    def kin_from(self, *before: Kin) -> Kin:
        origin, units = self.scheme.origin, self.scheme.drawn
        clusters, nobody = origin.clusters, np.zeros(len(units), bool)
        if clusters is None:
            primary = codes_apart(units, origin.token)
            return Kin(primary, np.full(len(units), NONE), np.ones(len(units)), nobody, nobody)
        primary = codes_apart(clusters.code[units], origin.token)
        return Kin(primary, primary, clusters.inner[units], nobody, nobody)

    def spread_from(self, *before: Spread) -> Spread:
        diagonal, kin = self.variance_form().diagonal(), self.kin
        is_shared = kin.primary >= 0
        # Two rows of a cluster lack only its own sampling fraction, and not the later stages'.
        common = self.weights**2 - divide(self.weights**2 - diagonal, kin.inner)
        return Spread(diagonal, kin.primary, np.sqrt(common.clip(0, diagonal.clip(0))) * is_shared)

    def phase_weights_from(self, *before: Array) -> Array | None:
        return self.scheme.phase_weights

    def transposed(self, values: Matrix, place: int = 0) -> Matrix:
        return values

    def leading_to(self, marks: Matrix, place: int = 0) -> Matrix:
        """What comes before the first point is the drawn units."""
        return marks

    def unit_totals(self, values: Matrix) -> Matrix:
        """Each drawn unit's part in the totals of some values, before its design weight."""
        return values

    def estimator_under(self, scheme: Scheme) -> Covariance:
        if self.over is Over.POPULATION:
            return TrueVariance.of(scheme).variance
        return scheme.variance_estimator

    @cached_property
    def floored_parts(self) -> tuple[Covariance, Covariance] | None:
        return None

    @cached_property
    def _estimator(self) -> Covariance:
        return self.floored_parts[0] if self.floored_parts else self.estimator_under(self.scheme)

    def variance(self, after: Derivatives, by_replicates: bool) -> Array | None:
        return None if by_replicates else after.by_count.covariance(self._estimator)

    def variance_form(self) -> Form:
        return self.scheme.variance_form()


class MotifStart(Start):
    """An estimator such as HT, whose weights depend on the sample, starts from the motifs."""

    def _rows_and_weights(self) -> tuple[Array, Array]:
        rows = np.arange(self.weighting.graph.n_motifs)
        if self.over is Over.POPULATION:
            return rows, np.ones(len(rows))
        return rows, self.weighting.sample_weights(self.scheme)

    @cached_property
    def _links(self) -> Sparse:
        """Drawn units by motifs."""
        return self.weighting.graph.ancestors[:, self.scheme.drawn].T.tocsr()

    def kin_from(self, *before: Kin) -> Kin:
        return super().kin_from().shared(self._links, self.scheme.unit_weights, self.weights)

    def phase_weights_from(self, *before: Array) -> Array:
        return self.weights

    def leading_to(self, marks: Matrix, place: int = 0) -> Matrix:
        return times(self._links, marks)

    def unit_totals(self, values: Matrix) -> Matrix:
        return self.weighting.unit_totals(self.scheme, values)

    def estimator_under(self, scheme: Scheme) -> Covariance:
        if self.over is Over.POPULATION:
            return self.weighting.covariance
        return self.weighting.covariance_estimator(scheme)

    @cached_property
    def floored_parts(self) -> tuple[Covariance, Covariance] | None:
        return None if self.over is Over.POPULATION else self.weighting.floored_parts(self.scheme)

    def variance_form(self) -> Form:
        return self.weighting.variance_form(self.scheme)


def starts_of(last: Point) -> list[Start]:
    return [point for point in last.chain if isinstance(point, Start)]
