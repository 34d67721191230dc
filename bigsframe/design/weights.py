"""An estimator applied to a design: a weight per row of the motifs table, and a covariance."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property, partial
from typing import cast

import numpy as np

from bigsframe.arrays import (
    Array,
    Matrix,
    Sparse,
    dense,
    divide,
    membership,
    placed,
    scale_rows,
    times,
)
from bigsframe.design.adjustments.adjustment import Adjusted, Adjustment
from bigsframe.design.adjustments.influence import Influence
from bigsframe.errors import UnsupportedError
from bigsframe.progress import track
from bigsframe.sampling.schemes.replicates import Replicated
from bigsframe.weighting.constant import ConstantWeighting
from bigsframe.weighting.estimator import Covariance, Weighting


class _Chain:
    """Adjustments applied in turn to the weights of some rows."""

    def __init__(self, adjustments: list[Adjustment], rows: Array, weights: Array) -> None:
        self.adjustments, self.rows = adjustments, rows
        self.steps: list[Adjusted] = []
        self._before: list[Array] = []
        for adjustment in adjustments:
            self._before.append(weights)
            self.steps.append(adjustment.apply(rows, weights))
            weights = weights * self.steps[-1].factors
        self.weights = weights

    def again(self, weights: Array) -> Array:
        """The same, for a replicate."""
        for adjustment, full in zip(self.adjustments, self._before, strict=True):
            weights = weights * adjustment.apply(self.rows, weights, full).factors
        return weights

    def back(self, values: Influence, phases: list[Array] | None) -> Influence:
        """Influence values under the weights before; each step's own variance joins ``phases``."""
        for step in reversed(self.steps):  # the chain rule runs from the last step to the first
            if phases is not None and step.phase is not None:
                phases.append(step.phase(values))
            values = step.influence(values)
        return values


class SampleWeights:
    """The sample's weights and estimated covariance, after any adjustments.

    With ``census``, every row has weight one and the covariance is the true one, so the code that
    linearises a statistic on a sample also gives its variance over the population.
    """

    def __init__(
        self, weighting: Weighting, adjustments: Sequence[Adjustment], census: bool = False
    ) -> None:
        self.weighting, self.census = weighting, census
        self.is_by_domain = False  # covariance must be given all the domains' columns at once
        graph, scheme = weighting.graph, weighting.scheme
        self.seen = np.ones(len(graph.members), bool) if census else graph.spread(graph.observed)
        self._units = _Chain(
            [step for step in adjustments if step.on_units],
            np.arange(graph.n_units) if census else scheme.drawn,
            np.ones(graph.n_units) if census else scheme.unit_weights,
        )
        self.unit_weights = self._units.weights
        if self._units.steps:
            weights = self._shares.T @ self.unit_weights
        else:
            weights = np.ones(graph.n_motifs) if census else weighting.sample_weights(scheme)
        self.weights = graph.spread(weights)
        of_motifs = [step for step in adjustments if not step.on_units]
        rows = np.flatnonzero(self.seen) if of_motifs else np.zeros(0, int)
        self._motifs = _Chain(of_motifs, rows, self.weights[rows])
        if of_motifs:
            self.weights = placed(self._motifs.weights, rows, len(self.seen))

    @cached_property
    def _constant(self) -> ConstantWeighting:
        if not isinstance(self.weighting, ConstantWeighting):
            raise UnsupportedError(
                "Adjusted or replicated unit weights need constant incidence weights; found an "
                'estimator whose weights depend on the sample. Use weights="multiplicity" or '
                '"pida", or adjust with on="motifs".'
            )
        return self.weighting

    @property
    def _shares(self) -> Sparse:
        constant = self._constant
        return constant.share_matrix if self.census else constant.drawn_shares(constant.scheme)

    @property
    def notes(self) -> list[str]:
        return [note for step in (*self._units.steps, *self._motifs.steps) for note in step.notes]

    @cached_property
    def obstacle(self) -> str | None:
        return None if self.census else self.weighting.obstacle(self.weighting.scheme)

    @cached_property
    def _estimator(self) -> Covariance:
        return self.weighting.covariance_estimator(self.weighting.scheme)

    def _by_motif(self, values: Matrix, phases: list[Array] | None = None) -> Influence:
        found, rows = Influence(values), self._motifs.rows
        if self._motifs.steps:
            found = self._motifs.back(Influence(values[rows]), phases)
            if len(rows) < len(self.seen):
                found = found.mapped(partial(times, membership(rows, len(self.seen)).T))
        return found.mapped(self.weighting.graph.pool)

    def covariance(self, values: Matrix) -> Array:
        """The covariance of the weighted totals of columns that are zero in unseen rows."""
        graph, scheme = self.weighting.graph, self.weighting.scheme
        later: list[Array] | None = [] if scheme.misses_later_phases else None
        by_motif = self._by_motif(values, later)
        if self._units.steps:
            totals = self._units.back(by_motif.mapped(partial(times, self._shares)), later)
            found = totals.covariance(scheme.variance if self.census else scheme.variance_estimate)
        else:
            found = by_motif.covariance(
                self.weighting.covariance if self.census else self._estimator
            )
        if graph.is_subsampled and (self.census or later is not None):
            weights = None if self.census else self.unit_weights
            found = found + by_motif.covariance(
                partial(self._constant.within_units, unit_weights=weights)
            )
        return sum(later or [], found)

    def unit_totals(self, values: Matrix) -> Array:
        """Each drawn unit's influence on the totals, before its weight; in a census, any's."""
        by_unit = partial(self.weighting.unit_totals, self.weighting.scheme)
        totals = self._by_motif(values).mapped(
            partial(times, self._shares) if self.census else by_unit
        )
        return dense(self._units.back(totals, None).values())

    def cumulants(self, values: Matrix) -> Array:
        """Hall's K and A for the total of each column."""
        scheme = self.weighting.scheme
        parts = scale_rows(self.unit_totals(values), scheme.unit_weights)
        return scheme.cumulants(parts, scheme.drawn, cast(Array, scheme.counts)[scheme.drawn, None])

    def for_domains(self, holding: Sparse) -> SampleWeights:
        """These weights, for columns that run over domains which only some units hold."""
        scheme, steps = self.weighting.scheme, (*self._units.steps, *self._motifs.steps)
        if not scheme.averages_strata or steps:
            return self  # an adjustment's residuals reach every stratum
        within = copy(self)
        within._estimator, within.is_by_domain = partial(self._by_domain, holding), True
        return within

    def _by_domain(self, holding: Sparse, values: Matrix) -> Array:
        """Each domain has its own variance, and the correlations stay."""
        covariance, count = self._estimator(values), holding.shape[0]
        variances = np.zeros(len(covariance))
        for domain in range(count):
            scheme = self.weighting.scheme.touching(holding[[domain]].indices)
            own = self.weighting.covariance_estimator(scheme)(values[:, domain::count])
            variances[domain::count] = np.diagonal(own)
        ratio = np.sqrt(np.abs(divide(variances, np.diagonal(covariance))))
        ratio[np.isnan(variances)] = np.nan
        return covariance * np.outer(ratio, ratio)

    @property
    def replicated(self) -> Replicated | None:
        scheme = self.weighting.scheme
        return scheme if isinstance(scheme, Replicated) and not self.census else None

    def replicate_totals(self, values: Matrix) -> Array:
        """Replicates by columns: one product, unless an adjustment must be done again."""
        assert self.replicated is not None
        if not (self._units.steps or self._motifs.steps):
            totals = self._constant.unit_totals(self.replicated, self.weighting.graph.pool(values))
            return self.replicated.totals(totals)
        return self.each_replicate(lambda weights: values.T @ weights, values.shape[1])

    def each_replicate(self, statistic: Callable[[Array], Array], size: int) -> Array:
        assert self.replicated is not None
        found = np.zeros((len(self.replicated.scales), size))
        for row, weights in enumerate(track(self.replicate_weights(), len(found), "Replicates")):
            found[row] = statistic(weights)
        return found

    def replicate_weights(self) -> Iterator[Array]:
        """Each replicate's weights, with every adjustment done again."""
        assert self.replicated is not None
        rows = self._motifs.rows
        for weights in self.replicated.weights.T:
            weights = self.weighting.graph.spread(self._shares.T @ self._units.again(weights))
            if self._motifs.steps:
                weights = placed(self._motifs.again(weights[rows]), rows, len(weights))
            yield weights
