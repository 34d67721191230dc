"""HT, with the part of its variance that is linear in the sample shared by constant weights."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from bigsframe.arrays import Array, Matrix, compress, divide, settle
from bigsframe.errors import check_flag
from bigsframe.graph.graph import Graph
from bigsframe.sampling.laws.hypergeometric import StratifiedLaw
from bigsframe.sampling.schemes.multistage import Multistage
from bigsframe.sampling.schemes.poisson import Poisson
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.weighting.constant import PIDA, Constant, ConstantWeighting, require_constant
from bigsframe.weighting.estimator import Covariance, Estimator, Weighting
from bigsframe.weighting.ht import HTWeighting


@dataclass(frozen=True)
class BalancedHT(Estimator):
    """HT, balanced by constant weights: near PIDA in small samples, and near HT in large ones.

    It is unbiased under simple, stratified and Poisson sampling, and needs from the field only
    what HT and its base need. A few of its weights can be negative.

    Parameters
    ----------
    base : PIDA, Multiplicity, GWSM, LinkWeights or Optimal
        How the linear part is shared among a motif's ancestors.
    floor : bool
        Keep the estimate of the variance's other part from falling below zero. The variance
        estimate is then never negative, but a little too large. With False it is unbiased.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.simulation_graph("skewed"), n=17)
    >>> round(bf.svyiwe("y ~ 1", design, weights=bf.BalancedHT(bf.PIDA(1.5))).variance, 3)
    255.925
    """

    base: Constant = PIDA(1)
    floor: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        check_flag("floor", self.floor)
        require_constant(self.base, "BalancedHT")

    @property
    def _label(self) -> str:
        return f"balanced HT, on {self.base._label}"

    def _bind(self, graph: Graph, scheme: Scheme) -> BalancedWeighting:
        graph.require_ancestry("BalancedHT")
        if scheme.draws_clusters or not isinstance(scheme, Multistage | Poisson):
            scheme.refuse(
                "what BalancedHT needs, which is simple, stratified or Poisson sampling of units",
                'Use weights="pida" or "ht".',
            )
        remainder = _Remainder(HTWeighting(graph, scheme), self.floor)
        return BalancedWeighting(remainder, self.base._shares(graph, scheme))


def _linear_part(ht: HTWeighting) -> Array:
    """Per link: the slope of the motif's HT weight on its unit's selection, times that chance."""
    scheme, links = ht.scheme, ht.graph.links
    odds = (ht.missing.probability / ht.missing.complement)[links.motif]
    chance = scheme.probability[links.unit]
    if not isinstance(law := scheme.law(), StratifiedLaw):
        return divide(odds * chance, 1 - chance)
    stratum = law.stratum[links.unit]
    cell = links.motif if len(law.size) == 1 else compress(links.motif * len(law.size) + stratum)[0]
    size, per_stratum = law.size[stratum], divide(law.take * (law.size - 1), law.size - law.take)
    return divide(odds * per_stratum[stratum], size - np.bincount(cell)[cell])


class _Remainder:
    """HT less its linear part, which leaves something uncorrelated with every linear estimator."""

    def __init__(self, ht: HTWeighting, floor: bool) -> None:
        self.ht, self._floor = ht, floor
        self.linear = ConstantWeighting(ht.graph, ht.scheme, _linear_part(ht))
        self._last: tuple[Any, ...] = ()  # tuning asks again and again for the same values

    def remembered(self, values: Matrix, key: Any, compute: Covariance) -> Array:
        if not isinstance(values, np.ndarray):
            return compute(values)
        if not (self._last and self._last[0] is key and np.array_equal(self._last[1], values)):
            self._last = key, values, compute(values)
        return self._last[2]

    def covariance(self, values: Matrix) -> Array:
        return settle(self.ht.covariance(values), -self.linear.covariance(values))

    def estimator(self, drawn: Scheme) -> Covariance:
        whole = cache(partial(self.ht.covariance_estimator, drawn))
        linear = self.linear.covariance_estimator(drawn)

        def estimate(values: Matrix) -> Array:
            found = settle(whole()(values), -linear(values))
            np.fill_diagonal(found, self.floored(np.diagonal(found)))
            return found

        return estimate

    def floored(self, variances: Array) -> Array:
        return np.maximum(variances, 0) if self._floor else variances


class BalancedWeighting(Weighting):
    def __init__(self, remainder: _Remainder, shares: Array) -> None:
        super().__init__(remainder.ht.graph, remainder.ht.scheme)
        self._remainder, self._ht, self._old = remainder, remainder.ht, remainder.linear
        size = self.graph.per_motif(self._old.shares)[self.graph.links.motif]
        self._new = ConstantWeighting(self.graph, self.scheme, size * shares)

    def rebased(self, base: Constant) -> BalancedWeighting:
        return BalancedWeighting(self._remainder, base._shares(self.graph, self.scheme))

    def _combined(self, method: str, *arguments: Any) -> Array:
        ht, new, old = (getattr(w, method)(*arguments) for w in (self._ht, self._new, self._old))
        return ht + (new - old)

    def weights(self, samples: Array) -> Array:
        return self._combined("weights", samples)

    def sample_weights(self, drawn: Scheme) -> Array:
        return self._combined("sample_weights", drawn)

    def link_weights(self, drawn: Scheme) -> Array:
        return self._combined("link_weights", drawn)

    def unit_parts(self, samples: Array, y: Array) -> Array:
        return self._combined("unit_parts", samples, y)

    def obstacle(self, drawn: Scheme) -> str | None:
        return self._ht.obstacle(drawn)

    def covariance(self, values: Matrix) -> Array:
        rest = self._remainder.remembered(values, None, self._remainder.covariance)
        return rest + self._new.covariance(values)

    def covariance_estimator(self, drawn: Scheme) -> Covariance:
        rest, new = self._remainder.estimator(drawn), self._new.covariance_estimator(drawn)
        return lambda values: self._remainder.remembered(values, drawn, rest) + new(values)

    def _plain_variance_estimates(self, samples: Array, y: Array) -> Array:
        ht, new, old = (w.variance_estimates(samples, y) for w in (self._ht, self._new, self._old))
        return self._remainder.floored(ht - old) + new
