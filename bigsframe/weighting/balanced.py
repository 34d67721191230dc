"""HT, with the part of its variance that is linear in the sample shared by constant weights."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from bigsframe.arrays import Array, Matrix, add_covariances, dense, divide
from bigsframe.codes import compress
from bigsframe.errors import check_flag
from bigsframe.graph.graph import Graph
from bigsframe.pairs.forms import Form, Sum
from bigsframe.sampling.laws.hypergeometric import StratifiedLaw
from bigsframe.sampling.schemes.capabilities import Exclusion
from bigsframe.sampling.schemes.multistage import Multistage
from bigsframe.sampling.schemes.poisson import Poisson
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.weighting.constant import PIDA, Constant, ConstantWeighting, require_constant
from bigsframe.weighting.estimator import Covariance, Estimator, Weighting
from bigsframe.weighting.ht import HTWeighting


@dataclass(frozen=True)
class BalancedHT(Estimator):
    r"""HT, balanced by constant weights: near PIDA in small samples, and near HT in large ones.

    It is unbiased under simple, stratified and Poisson sampling, and needs from the field only
    what HT and its base need. A few of its weights can be negative.

    Parameters
    ----------
    base : PIDA, Multiplicity, GWSM, LinkWeights or Optimal
        How the linear part is shared among a motif's ancestors.
    floor : bool
        Keep the estimate of the variance's other part from falling below zero. The variance
        estimate is then never negative, but a little too large. With False it is unbiased.

    Raises
    ------
    BigsError
        If the ancestors that HT or the base needs are not known.
    UnsupportedError
        Under any other design.

    See Also
    --------
    HT : The estimator that it balances.
    PIDA : Its default base.

    Notes
    -----
    Regress the HT weight of motif :math:`k` on the indicators of its ancestors' selection, and call
    the slope for unit :math:`i` :math:`r_{ik}/\pi_i`. HT is then the linear estimator of the total
    of :math:`g_i = \sum_k r_{ik} y_k`, plus a remainder that is uncorrelated with every linear
    estimator. Keep the remainder, and share :math:`c_k = \sum_i r_{ik}` by the base's weights
    :math:`\omega` instead:

    .. math::

        w_k = \frac{1}{\pi_{(k)}} + \sum_{i \in s} \frac{c_k \omega_{ik} - r_{ik}}{\pi_i}, \qquad V
        = [V_{HT}(y) - V(g)] + V(z),

    with :math:`z_i = \sum_k c_k \omega_{ik} y_k`. Each term of :math:`V` has its usual estimate.
    ``floor`` applies to the bracket, for each estimate and anew for each contrast. The estimator is
    this package's own; the references give its two parts.

    References
    ----------
    Horvitz, D. G. and Thompson, D. J. (1952). A generalization of sampling without replacement from
    a finite universe. *Journal of the American Statistical Association*, 47, 663-685.

    Patone, M. and Zhang, L.-C. (2022). Incidence weighting estimation under bipartite incidence
    graph sampling, section 2.5. *Statistical Methods & Applications*,
    doi:10.1007/s10260-022-00659-w.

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

    @property
    def _uses_degrees(self) -> bool:
        return self.base._uses_degrees

    def _bind(self, graph: Graph, scheme: Scheme) -> BalancedWeighting:
        graph.require_ancestry("BalancedHT")
        if not isinstance(scheme, Multistage | Poisson) or scheme.draws_clusters:
            scheme.refuse(
                "what BalancedHT needs, which is simple, stratified or Poisson sampling of units",
                'Use weights="pida" or "ht".',
            )
        remainder = _Remainder(HTWeighting(graph, scheme), self.floor)
        base = self.base._bind(graph, scheme)
        weighting = BalancedWeighting(remainder, base.shares)
        weighting.caveats += [caveat for caveat in base.caveats if caveat.category is not None]
        return weighting


def _linear_part(ht: HTWeighting) -> Array:
    """Per link: the slope of the motif's HT weight on its unit's selection, times the unit's π."""
    scheme, links = ht.scheme, ht.graph.links
    odds = (ht.missing.probability / ht.missing.complement)[links.motif]
    probability = scheme.probability[links.unit]
    law = Exclusion.of(scheme).law()
    if not isinstance(law, StratifiedLaw):
        return divide(odds * probability, 1 - probability)
    size, n, stratum = law.population_size, law.sample_size, law.stratum[links.unit]
    cell = links.motif if len(size) == 1 else compress(links.motif * len(size) + stratum)[0]
    per_stratum = divide(n * (size - 1), size - n)
    return divide(odds * per_stratum[stratum], size[stratum] - np.bincount(cell)[cell])


class _Remainder:
    """HT less its linear part, which leaves something uncorrelated with every linear estimator."""

    def __init__(self, ht: HTWeighting, floor: bool) -> None:
        self.ht, self.floor = ht, floor
        self.linear = ConstantWeighting(ht.graph, ht.scheme, _linear_part(ht))
        self._last: tuple[Any, ...] = ()

    def _remembered(self, values: Matrix, key: bytes | None, compute: Covariance) -> Array:
        """HT's covariance is the slow part. Tuning and Rao-Blackwell means ask for it again."""
        is_same = bool(self._last) and self._last[0] == key and _equal(self._last[1], values)
        if not is_same:
            self._last = key, values, compute(values)
        return self._last[2]

    def covariance(self, values: Matrix) -> Array:
        whole = self._remembered(values, None, self.ht.covariance)
        return add_covariances(whole, -self.linear.covariance(values))

    def estimator(self, drawn: Scheme) -> Covariance:
        # HT's estimate depends on the observed motifs alone, unless a stratum has one unit.
        is_plain = Exclusion.of(drawn).has_plain_estimate
        key = (self.ht.sample_weights(drawn) > 0 if is_plain else drawn.drawn).tobytes()
        whole = cache(partial(self.ht.covariance_estimator, drawn))
        linear = self.linear.covariance_estimator(drawn)
        return lambda values: add_covariances(
            self._remembered(values, key, lambda v: whole()(v)), -linear(values)
        )


def _equal(first: Matrix, second: Matrix) -> bool:
    are_dense = isinstance(first, np.ndarray) and isinstance(second, np.ndarray)
    return first is second or (are_dense and np.array_equal(dense(first), dense(second)))


class BalancedWeighting(Weighting):
    has_exact_form = True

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

    def why_no_variance(self, drawn: Scheme) -> str | None:
        return self._ht.why_no_variance(drawn)

    def covariance(self, values: Matrix) -> Array:
        return self._remainder.covariance(values) + self._new.covariance(values)

    def covariance_estimator(self, drawn: Scheme) -> Covariance:
        rest, new = self._remainder.estimator(drawn), self._new.covariance_estimator(drawn)
        return lambda values: rest(values) + new(values)

    def floored_parts(self, drawn: Scheme) -> tuple[Covariance, Covariance] | None:
        if not self._remainder.floor:
            return None
        return self._new.covariance_estimator(drawn), self._remainder.estimator(drawn)

    def variance_form(self, drawn: Scheme) -> Form:
        ht, new, old = (w.variance_form(drawn) for w in (self._ht, self._new, self._old))
        return Sum([ht, new], [old])

    def _plain_variance_estimates(self, samples: Array, y: Array) -> Array:
        ht, new, old = (w.variance_estimates(samples, y) for w in (self._ht, self._new, self._old))
        return new + (np.maximum(ht - old, 0) if self._remainder.floor else ht - old)
