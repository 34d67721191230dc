"""The Horvitz-Thompson estimator: one over the motif's own inclusion probability."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bigsframe.arrays import Array, Matrix, scale_rows
from bigsframe.errors import BigsError, UnsupportedError, first_few
from bigsframe.graph.graph import Graph
from bigsframe.pairs.kernel import QuadraticForm
from bigsframe.sampling.laws.exclusion import Events
from bigsframe.sampling.laws.hypergeometric import StratifiedLaw
from bigsframe.sampling.schemes.capabilities import Exclusion
from bigsframe.sampling.schemes.scheme import NEVER_TOGETHER, Scheme
from bigsframe.sparse import membership
from bigsframe.weighting.estimator import Covariance, Estimator, Weighting


@dataclass(frozen=True)
class HT(Estimator):
    r"""The Horvitz-Thompson estimator on the motifs.

    Each observed motif counts once, with weight one over its inclusion probability, however many
    sampled units lead to it. It tends to do best when a large share of the units is sampled. Choose
    it with ``weights="ht"``.

    The field must record how many units lead to each observed motif (its ancestors), sampled or
    not, and which of the unsampled ones two motifs share. So list the links from out-of-sample
    units too, with their strata or probabilities where the design has them.

    Raises
    ------
    BigsError
        If the ancestors of an observed motif are not all known.
    UnsupportedError
        If the design does not give the probability that a set of units is missed, as with given
        weights, replicates, several stages or a subsample.

    See Also
    --------
    BalancedHT : Near HT in large samples, and near PIDA in small ones.
    Multiplicity : Needs only the number of ancestors, and suits any design.

    Notes
    -----
    Let :math:`\beta_k` be the ancestors of motif :math:`k`, and :math:`q(A)` the probability that
    no unit of the set :math:`A` is drawn. Then :math:`\pi_{(k)} = 1 - q(\beta_k)`, and the estimate
    is :math:`\sum y_k/\pi_{(k)}` over the observed motifs. Its variance estimate is

    .. math::

        \sum_k \sum_l \frac{\pi_{(kl)} - \pi_{(k)}\pi_{(l)}}{\pi_{(kl)}} \frac{y_k}{\pi_{(k)}}
        \frac{y_l}{\pi_{(l)}}, \qquad \pi_{(kl)} = \pi_{(k)} + \pi_{(l)} - 1 + q(\beta_k \cup
        \beta_l).

    Both are exactly unbiased. The variance estimate can be negative, and then warns.

    References
    ----------
    Horvitz, D. G. and Thompson, D. J. (1952). A generalization of sampling without replacement from
    a finite universe. *Journal of the American Statistical Association*, 47, 663-685.

    Patone, M. and Zhang, L.-C. (2022). Incidence weighting estimation under bipartite incidence
    graph sampling, section 2.2. *Statistical Methods & Applications*,
    doi:10.1007/s10260-022-00659-w.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
    >>> round(bf.svyiwe("y ~ 1", design, weights=bf.HT()).variance, 6)
    3.986667
    """

    _reads_columns = False

    @property
    def _label(self) -> str:
        return "Horvitz-Thompson"

    def _bind(self, graph: Graph, scheme: Scheme) -> Weighting:
        return HTWeighting(graph, scheme)


def missing_events(graph: Graph, scheme: Scheme, user: str) -> Events:
    """For each motif, the event that none of its ancestors is drawn."""
    graph.require_all_motifs(user)
    if graph.disjoint and not graph.ancestry_known.all():
        return _from_sizes(graph, scheme, user)
    graph.require_ancestry(user)
    return Exclusion.of(scheme).law().events(graph.ancestors)


def _from_sizes(graph: Graph, scheme: Scheme, user: str) -> Events:
    """Under simple random sampling, any disjoint sets of the right sizes will do."""
    law = Exclusion.of(scheme).law() if scheme.is_uniform else None
    if not isinstance(law, StratifiedLaw) or law.cover is not None:
        raise UnsupportedError(
            f"{user} can work from multiplicities alone only under simple random sampling of "
            f"units; found {scheme.description}. List every ancestor, or use multiplicity weights."
        )
    sizes = np.nan_to_num(graph.multiplicity).astype(int)
    fractional = sizes != graph.multiplicity
    if fractional.any():
        raise UnsupportedError(
            f"{user} needs whole multiplicities; found fractions or blanks for "
            f'{first_few(graph.motif_ids[fractional])}. Use weights="multiplicity".'
        )
    known = sizes.sum() + (graph.links_per_unit == 0).sum()
    if known > law.population_size[0]:
        raise BigsError(
            f"Expected disjoint motifs to fit in the frame of {law.population_size[0]:,.0f} "
            f"units; found {known:,} units in their multiplicities and the units table. Correct "
            "them, or fpc."
        )
    owner = np.repeat(np.arange(len(sizes)), sizes)
    sets = membership(owner, len(sizes)).T.tocsr()
    return replace(law, stratum=np.zeros(len(owner), int)).events(sets)


class HTWeighting(Weighting):
    has_exact_form = True

    def __init__(self, graph: Graph, scheme: Scheme) -> None:
        super().__init__(graph, scheme)
        self.missing = missing_events(graph, scheme, "The Horvitz-Thompson estimator")
        self._weight = 1 / self.missing.complement

    def weights(self, samples: Array) -> Array:
        return scale_rows(self.graph.ancestors @ samples > 0, self._weight)

    def why_no_variance(self, drawn: Scheme) -> str | None:
        why = drawn.why_no_variance(None)
        return NEVER_TOGETHER if why is None and self.missing.never_together() else why

    def covariance(self, values: Matrix) -> Array:
        return self.missing.covariance(estimate=False)(scale_rows(values, self._weight))

    def covariance_estimator(self, drawn: Scheme) -> Covariance:
        scheme, seen = Exclusion.of(drawn), np.flatnonzero(self.sample_weights(drawn))
        events = self.missing
        if len(seen) < self.graph.n_motifs or not scheme.has_plain_estimate:
            events = scheme.estimating_law().events(self.graph.ancestors[seen])
        form = events.covariance(estimate=True)
        return lambda values: scheme.completed(
            form(scale_rows(values[seen], self._weight[seen])),
            lambda: self.unit_totals(drawn, values),
        )

    def _plain_variance_estimates(self, samples: Array, y: Array) -> Array:
        return self._form_for_batches.variances(self.weights(samples) * y)

    @cached_property
    def _form_for_batches(self) -> QuadraticForm:
        return self.missing.covariance(estimate=True, expand=False)
