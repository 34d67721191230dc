"""An estimator applied to a design: a weight per row of the motifs table, and a covariance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property, partial

import numpy as np

from bigsframe.arrays import Array, Matrix, Sparse, divide, membership, times
from bigsframe.design.adjustments.adjustment import Adjusted, Adjustment
from bigsframe.errors import UnsupportedError
from bigsframe.sampling.schemes.replicates import Replicated
from bigsframe.weighting.constant import ConstantWeighting
from bigsframe.weighting.estimator import Covariance, Weighting


class SampleWeights:
    """The sample's weights and estimated covariance, after any adjustments.

    With ``census``, every row has weight one and the covariance is the true one, so the code that
    linearises a statistic on a sample also gives its variance over the population.
    """

    def __init__(
        self, weighting: Weighting, adjustments: Sequence[Adjustment], census: bool = False
    ) -> None:
        self.weighting, self.census = weighting, census
        self._of_units = [step for step in adjustments if step.on_units]
        self._of_motifs = [step for step in adjustments if not step.on_units]
        graph, scheme = weighting.graph, weighting.scheme
        self.seen = np.ones(len(graph.members), bool) if census else graph.spread(graph.observed)
        self._units = np.arange(graph.n_units) if census else scheme.drawn
        self._unit_steps: list[Adjusted] = []
        self.unit_weights = np.ones(graph.n_units) if census else scheme.unit_weights
        if self._of_units:
            self.unit_weights, self._unit_steps = self._adjust_units(self.unit_weights)
            weights = self._shares.T @ self.unit_weights
        else:
            weights = np.ones(graph.n_motifs) if census else weighting.sample_weights(scheme)
        self.weights, self._motif_steps = self._adjust_motifs(graph.spread(weights))

    @cached_property
    def _shares(self) -> Matrix:
        if not isinstance(self.weighting, ConstantWeighting):
            raise UnsupportedError(
                "Calibrated or replicated unit weights need constant incidence weights; found an "
                'estimator whose weights depend on the sample. Use weights="multiplicity" or '
                '"pida", or calibrate with on="motifs".'
            )
        return (
            self.weighting.share_matrix
            if self.census
            else self.weighting.drawn_shares(self.weighting.scheme)
        )

    def _adjust_units(self, weights: Array) -> tuple[Array, list[Adjusted]]:
        return _in_turn(self._of_units, self._units, weights)

    def _adjust_motifs(self, weights: Array) -> tuple[Array, list[Adjusted]]:
        if not self._of_motifs:
            return weights, []
        calibrated = np.zeros(len(weights))
        calibrated[self.seen], steps = _in_turn(self._of_motifs, self._rows, weights[self.seen])
        return calibrated, steps

    @cached_property
    def _rows(self) -> Array:
        return np.flatnonzero(self.seen)

    @cached_property
    def obstacle(self) -> str | None:
        return None if self.census else self.weighting.obstacle(self.weighting.scheme)

    @cached_property
    def _estimator(self) -> Covariance:
        return self.weighting.covariance_estimator(self.weighting.scheme)

    @property
    def notes(self) -> list[str]:
        return [note for step in (*self._unit_steps, *self._motif_steps) for note in step.notes]

    def for_domains(self, holding: Sparse) -> SampleWeights:
        """These weights, for columns that run over domains which only some units hold."""
        scheme = self.weighting.scheme
        if not scheme.averages_strata or self._unit_steps or self._motif_steps:
            return self  # an adjustment's residuals reach every stratum
        within = copy(self)
        within._estimator = partial(self._by_domain, holding)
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
        return covariance * np.outer(ratio, ratio)

    def covariance(self, values: Matrix) -> Array:
        """The covariance of the weighted totals of columns that are zero in unseen rows."""
        if self._motif_steps:
            residuals = _influence(self._motif_steps, values[self._rows])
            values = times(membership(self._rows, len(self.seen)).T, residuals)
        values, scheme = self.weighting.graph.pool(values), self.weighting.scheme
        if self._unit_steps:
            totals = _influence(self._unit_steps, self._shares @ values)
            return scheme.variance(totals) if self.census else scheme.variance_estimate(totals)
        return self.weighting.covariance(values) if self.census else self._estimator(values)

    @property
    def replicated(self) -> Replicated | None:
        scheme = self.weighting.scheme
        return scheme if isinstance(scheme, Replicated) and not self.census else None

    def replicate_weights(self) -> Iterator[Array]:
        """Each replicate's weights, with every calibration done again."""
        assert self.replicated is not None
        for weights in self.replicated.weights.T:
            weights = self._shares.T @ self._adjust_units(weights)[0]
            yield self._adjust_motifs(self.weighting.graph.spread(weights))[0]


def _in_turn(
    adjustments: list[Adjustment], rows: Array, weights: Array
) -> tuple[Array, list[Adjusted]]:
    steps = []
    for step in adjustments:
        steps.append(step.apply(rows, weights))
        weights = weights * steps[-1].factors
    return weights, steps


def _influence(steps: list[Adjusted], values: Matrix) -> Matrix:
    for step in reversed(steps):  # the chain rule runs from the last step to the first
        values = step.influence(values)
    return values
