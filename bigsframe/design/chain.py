"""Building a design's chain: from the first sample, through each graph and step, to the rows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol, cast

import numpy as np

from bigsframe.arrays import Array, Matrix, Sparse
from bigsframe.design.adjustments.phase import Phase
from bigsframe.design.adjustments.step import (
    Copies,
    Derivatives,
    Reweighted,
    Shared,
    Step,
    Weighted,
)
from bigsframe.design.adjustments.subsampling import Subsampled
from bigsframe.errors import BigsError, UnsupportedError
from bigsframe.pairs.forms import Form
from bigsframe.sampling.schemes.capabilities import TrueVariance
from bigsframe.sampling.schemes.replicates import Replicated
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.sparse import from_entries, membership
from bigsframe.weighting.constant import ConstantWeighting
from bigsframe.weighting.estimator import Covariance, Weighting

_PARTED = (
    "the joined designs come to one step of nonresponse, or one second phase, by different "
    "estimators, so its covariance is unknown. Give share_weights and the statistic the same "
    "weights="
)


class Start(Weighted):
    """The first sample: the drawn units, with their design weights.

    In a ``census`` the rows are all the units, with weight one, and the variance is the true one.
    """

    def __init__(self, weighting: Weighting, census: bool) -> None:
        self.weighting, self.scheme, self.census = weighting, weighting.scheme, census
        super().__init__([], *self._rows_and_weights())

    def _rows_and_weights(self) -> tuple[Array, Array]:
        if self.census:
            return np.arange(self.weighting.graph.n_units), np.ones(self.weighting.graph.n_units)
        return self.scheme.drawn, self.scheme.unit_weights

    def forward(self, *before: Copies) -> Copies:
        return before[0]

    def transposed(self, values: Matrix, place: int = 0) -> Matrix:
        return values

    def unit_totals(self, values: Matrix) -> Matrix:
        """Each unit's part in the totals of some values, before its design weight."""
        return values

    def estimator_under(self, scheme: Scheme) -> Covariance:
        return TrueVariance.of(scheme).variance if self.census else scheme.variance_estimator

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

    @property
    def phase_weights(self) -> Array | None:
        return self.scheme.phase_weights

    @property
    def has_replicates(self) -> bool:
        return isinstance(self.scheme, Replicated) and not self.census


class _MotifStart(Start):
    """An estimator such as HT, whose weights depend on the sample, starts from the motifs."""

    def _rows_and_weights(self) -> tuple[Array, Array]:
        count = self.weighting.graph.n_motifs
        self.has_exact_form = self.weighting.has_exact_form
        weights = np.ones(count) if self.census else self.weighting.sample_weights(self.scheme)
        return np.arange(count), weights

    def unit_totals(self, values: Matrix) -> Matrix:
        return self.weighting.unit_totals(self.scheme, values)

    def estimator_under(self, scheme: Scheme) -> Covariance:
        weighting = self.weighting
        return weighting.covariance if self.census else weighting.covariance_estimator(scheme)

    @cached_property
    def floored_parts(self) -> tuple[Covariance, Covariance] | None:
        return None if self.census else self.weighting.floored_parts(self.scheme)

    def variance_form(self) -> Form:
        return self.weighting.variance_form(self.scheme)

    @property
    def phase_weights(self) -> Array:
        return self.weights


class Source(Protocol):
    """An earlier design, whose rows are the units of this one."""

    @property
    def matrix(self) -> Sparse:
        """Its rows by the drawn units, with a 1 where they are the same."""

    @property
    def factors(self) -> Array:
        """For the weight of each of its rows."""

    @property
    def is_whole(self) -> bool:
        """Whether all its rows come with all their weight: there is no subset and no share."""

    def build(self, builder: Builder) -> Weighted: ...


@dataclass
class Builder:
    """Builds each point once, so that stacked designs share whatever they have in common."""

    census: bool = False
    _points: dict[Hashable, Weighted] = field(default_factory=dict)
    _steps: list[tuple[Step, Weighted, Weighted]] = field(default_factory=list)

    def build(
        self, weighting: Weighting, steps: Sequence[Step], sources: Sequence[Source] = ()
    ) -> Weighted:
        """The rows of the motifs table, with their final weights."""
        graph = weighting.graph
        if isinstance(weighting, ConstantWeighting):
            point = self._shared(self.units(weighting, steps, sources), weighting)
        elif any(step.on_units for step in steps):
            raise UnsupportedError(
                "Adjusted or replicated unit weights need constant incidence weights; found an "
                'estimator whose weights depend on the sample. Use weights="multiplicity" or '
                '"pida", or adjust with on="motifs".'
            )
        else:
            point = self._start(weighting, _MotifStart)
        if graph.member_motif is not None:
            key = (point, id(graph.member_motif))
            if key not in self._points:
                members = membership(graph.member_motif, graph.n_motifs).T.tocsr()
                self._points[key] = Shared([point], [members], np.arange(len(graph.members)))
                if point.multiplicity is not None:
                    self._points[key].multiplicity = graph.spread(point.multiplicity)
            point = self._points[key]
        return self._applied([step for step in steps if not step.on_units], point)

    def units(
        self, weighting: Weighting, steps: Sequence[Step], sources: Sequence[Source]
    ) -> Weighted:
        """The drawn units, with the weights that will be shared."""
        first = self._joined(sources) if sources else self._start(weighting, Start)
        return self._applied([step for step in steps if step.on_units], first)

    def _start(self, weighting: Weighting, kind: type[Start]) -> Weighted:
        key = weighting.scheme.origin
        if key not in self._points:
            self._points[key] = kind(weighting, self.census)
        start = cast(Start, self._points[key])
        is_other = kind is _MotifStart and start.weighting.estimator != weighting.estimator
        if type(start) is not kind or is_other:
            raise UnsupportedError(
                "Designs from one sample can be joined only if all use constant weights, or all "
                "the same estimator; found a mixture, whose covariance is not implemented."
            )
        if not _are_alike(start.scheme, weighting.scheme):
            raise BigsError(
                "Expected designs from one sample to have the same replicates, or none; found "
                "that they differ. Join the designs first, and call as_svrepdesign on the result."
            )
        return start

    def _joined(self, sources: Sequence[Source]) -> Weighted:
        earlier = [source.build(self) for source in sources]  # which checks their replicates too
        key = (*earlier, *(id(source.matrix) for source in sources))
        if key not in self._points:
            before = [Reweighted(p, s.factors) for p, s in zip(earlier, sources, strict=True)]
            for point, source in zip(before, sources, strict=True):
                point.keeps_expectation = source.is_whole
            rows = np.arange(sources[0].matrix.shape[1])  # the drawn units are listed first
            self._points[key] = Shared(before, [source.matrix for source in sources], rows)
        return self._points[key]

    def _applied(self, steps: Sequence[Step], point: Weighted) -> Weighted:
        for step in steps:
            done = [(s, after) for s, before, after in self._steps if before is point]
            after = next((a for s, a in done if s.is_same_as(step)), None) or step.apply(point)
            is_repeated = any(s is step and before is not point for s, before, _ in self._steps)
            if is_repeated and isinstance(after, Phase):
                after.why_no_variance = _PARTED
            self._steps.append((step, point, after))
            point = after
        return point

    def _shared(self, units: Weighted, weighting: ConstantWeighting) -> Weighted:
        """Weight sharing: from the units to the motifs, by their constant incidence weights."""
        graph, links = weighting.graph, weighting.graph.links
        if not graph.shares_weights and (weighting.shares == 1).all():
            return units
        key = (units, id(links), weighting.estimator)
        if key in self._points:
            return self._points[key]
        if graph.is_subsampled:
            taken = (units, id(links))  # one subsample, whatever the estimator
            if taken not in self._points:
                self._points[taken] = Subsampled(units, graph, weighting.scheme, self.census)
            units = self._points[taken]
            shape = (len(units.rows), graph.n_motifs)
            own = links.motif[units.rows], shape, weighting.shares[units.rows]
            shares = from_entries(np.arange(shape[0]), *own)
        elif self.census:
            shares = weighting.share_matrix
        else:
            shares = weighting.drawn_shares(weighting.scheme)
        motifs = self._points[key] = Shared([units], [shares], np.arange(graph.n_motifs))
        if weighting.has_blanks:
            motifs.multiplicity = weighting.divisors()
        return motifs


def _are_alike(first: Scheme, second: Scheme) -> bool:
    if not (isinstance(first, Replicated) and isinstance(second, Replicated)):
        return first is second
    return first is second or np.array_equal(first.weights, second.weights)
