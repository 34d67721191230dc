"""Subsampling: a simple random sample of each sampled unit's links."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bigsframe.arrays import Array, divide
from bigsframe.caveats import Caveat
from bigsframe.chain.phase import Phase, products_less_variance
from bigsframe.chain.point import Point
from bigsframe.chain.sharing import Shared
from bigsframe.chain.start import Over
from bigsframe.errors import UnsupportedError, VarianceWarning, first_few
from bigsframe.graph.graph import Graph
from bigsframe.pairs.forms import CentredSquares, Form
from bigsframe.sampling.schemes.capabilities import TrueVariance
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.sparse import identity, membership


class Subsampled(Phase):
    """The links that were taken, each weighted by its unit's degree over the number taken.

    Over the population the rows are all the links, and the variance is the true one.
    """

    def __init__(self, units: Point, graph: Graph, scheme: Scheme, over: Over) -> None:
        self._graph, self._scheme, self._over = graph, scheme, over
        links = np.arange(len(graph.links))
        if graph.taken is not None and over is Over.SAMPLE:
            links = links[graph.taken]
        self._unit = np.searchsorted(units.rows, graph.links.unit[links])
        self._degree = graph.degree[units.rows]
        self._listed = np.bincount(self._unit, minlength=len(units.rows))
        listed = Shared(units, membership(self._unit, len(units.rows)).T.tocsr(), links)
        super().__init__(listed, divide(self._degree, self._listed)[self._unit])
        single = (self._listed == 1) & (self._degree > 1)
        if single.any() and over is Over.SAMPLE and (self._unit_factors[single] > 0).any():
            text = (
                f"Only one motif was taken in {first_few(graph.units.ids[units.rows[single]])}, so "
                "the variance estimate lacks those units' within term, and is too small."
            )
            self.caveats.append(Caveat(text, VarianceWarning))

    @cached_property
    def _unit_factors(self) -> Array:
        """What the variance within each unit is multiplied by."""
        if self._over is Over.POPULATION:
            return TrueVariance.of(self._scheme).mean_square_weight
        (units,) = self.before[0].before
        if units.phase_weights is not None:
            return units.phase_weights
        found = products_less_variance(units).diagonal()
        return np.where(np.abs(found) > 1e-12 * units.weights**2, found, 0)

    @cached_property
    def _scale(self) -> Array:
        """Of each link's squared deviation from its unit's mean."""
        taken = self._graph.per_unit if self._over is Over.POPULATION else self._listed
        if taken is None:
            raise UnsupportedError(
                "It needs per_unit=, to say how many motifs any unit would give."
            )
        size = self._degree
        within = divide(size * (size - taken), taken * (self._listed - 1))
        return (self._unit_factors * within)[self._unit] / self.factors**2

    def missing_form(self, by_replicates: bool) -> Form:
        return CentredSquares(identity(len(self.rows)), self._unit, self._scale)
