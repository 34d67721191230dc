"""An estimator applied to a design: a weight per row of the motifs table, and a covariance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bigsframe.analysis.margins import Calibrated, Margins
from bigsframe.arrays import Array, Matrix
from bigsframe.errors import UnsupportedError
from bigsframe.sampling.replicates import Replicated
from bigsframe.weighting.constant import ConstantRule
from bigsframe.weighting.rule import Covariance, Rule


class Fit:
    """The sample's weights and estimated covariance, after any calibration.

    With ``census``, every row has weight one and the covariance is the true one, so the code that
    linearises a statistic on a sample also gives its variance over the population.
    """

    def __init__(self, rule: Rule, margins: Sequence[Margins], census: bool = False) -> None:
        self.rule, self.census = rule, census
        self._unit_margins = [step for step in margins if step.on_units]
        self._motif_margins = [step for step in margins if not step.on_units]
        graph, scheme = rule.graph, rule.scheme
        self.seen = np.ones(len(graph.members), bool) if census else graph.spread(graph.observed)
        self._units = np.arange(graph.n_units) if census else scheme.drawn
        self._unit_steps: list[Calibrated] = []
        self.unit_weights = np.ones(graph.n_units) if census else scheme.unit_weights
        if self._unit_margins:
            self.unit_weights, self._unit_steps = self._calibrate_units(self.unit_weights)
            weights = self._shares.T @ self.unit_weights
        else:
            weights = np.ones(graph.n_motifs) if census else rule.sample_weights(scheme)
        self.weights, self._motif_steps = self._calibrate_motifs(graph.spread(weights))

    @cached_property
    def _shares(self) -> Matrix:
        if not isinstance(self.rule, ConstantRule):
            raise UnsupportedError(
                "Calibrated or replicated unit weights need constant incidence weights; found an "
                'estimator whose weights depend on the sample. Use weights="multiplicity" or '
                '"pida", or calibrate with on="motifs".'
            )
        return self.rule.share_matrix if self.census else self.rule.drawn_shares(self.rule.scheme)

    def _calibrate_units(self, weights: Array) -> tuple[Array, list[Calibrated]]:
        return _in_turn(self._unit_margins, self._units, weights)

    def _calibrate_motifs(self, weights: Array) -> tuple[Array, list[Calibrated]]:
        if not self._motif_margins:
            return weights, []
        calibrated = np.zeros(len(weights))
        calibrated[self.seen], steps = _in_turn(self._motif_margins, self._rows, weights[self.seen])
        return calibrated, steps

    @cached_property
    def _rows(self) -> Array:
        return np.flatnonzero(self.seen)

    @cached_property
    def obstacle(self) -> str | None:
        return None if self.census else self.rule.obstacle(self.rule.scheme)

    @cached_property
    def _estimator(self) -> Covariance:
        return self.rule.covariance_estimator(self.rule.scheme)

    def covariance(self, values: Matrix) -> Array:
        """The covariance of the weighted totals of columns that are zero in unseen rows."""
        if self._motif_steps:
            residuals = _residuals(self._motif_steps, values[self._rows])
            values = np.zeros(values.shape)
            values[self._rows] = residuals
        values, scheme = self.rule.graph.pool(values), self.rule.scheme
        if self._unit_steps:
            totals = _residuals(self._unit_steps, self._shares @ values)
            return scheme.variance(totals) if self.census else scheme.variance_estimate(totals)
        return self.rule.covariance(values) if self.census else self._estimator(values)

    @property
    def replicated(self) -> Replicated | None:
        scheme = self.rule.scheme
        return scheme if isinstance(scheme, Replicated) and not self.census else None

    def replicate_weights(self) -> Iterator[Array]:
        """Each replicate's weights, with every calibration done again."""
        assert self.replicated is not None
        for weights in self.replicated.weights.T:
            weights = self._shares.T @ self._calibrate_units(weights)[0]
            yield self._calibrate_motifs(self.rule.graph.spread(weights))[0]


def _in_turn(margins: list[Margins], rows: Array, weights: Array) -> tuple[Array, list[Calibrated]]:
    steps = []
    for step in margins:
        steps.append(step.solve(rows, weights))
        weights = weights * steps[-1].factors
    return weights, steps


def _residuals(steps: list[Calibrated], values: Matrix) -> Matrix:
    for step in reversed(steps):  # the chain rule runs from the last step to the first
        values = step.residuals(values)
    return values
