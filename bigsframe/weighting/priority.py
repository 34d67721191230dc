"""Birnbaum and Sirken's priority rule: a motif counts only at its first sampled ancestor."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, Matrix, Sparse, divide, scale_rows
from bigsframe.caveats import Caveat
from bigsframe.codes import ragged_ranges
from bigsframe.errors import BiasWarning, BigsError, TooLargeError, first_few, is_hashable, nearest
from bigsframe.graph.graph import Graph
from bigsframe.sampling.schemes.capabilities import Exclusion
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.sparse import from_entries, from_ordered, membership, narrow
from bigsframe.tables.frames import blank
from bigsframe.tables.values import categories
from bigsframe.weighting.constant import Constant, Multiplicity, require_constant
from bigsframe.weighting.estimator import Covariance, Estimator, Weighting, fixed_seed, weighted_sum

ORDERS = ("id", "ascending", "descending", "random")
MOST_ANCESTOR_PAIRS = 50_000_000


@dataclass(frozen=True)
class Priority(Estimator):
    r"""The priority-rule estimator.

    It is biased once some link can never be its motif's first in the sample, and then says so.

    The units are put in a fixed order, and each observed motif counts only through the first
    sampled unit that leads to it. The field must record all the units that lead to it (its
    ancestors), and their places in the order. It is here mainly for comparison, since its variance
    grows quickly with the sampling fraction.

    Parameters
    ----------
    order : {"id", "ascending", "descending", "random"} or str
        By unit id, by degree, at random, or by a column of the units table; ties go by id. The
        order never depends on the sample or on the order of rows.
    base : Multiplicity, PIDA, GWSM, LinkWeights or Optimal
        The constant weights that the prioritised links carry.
    seed : int, optional
        For the random order. By default one is chosen when the object is made.

    Raises
    ------
    BigsError
        If an ancestor of an observed motif, or its place in the order, is not known.
    UnsupportedError
        If the design does not give the probability that a set of units is missed.

    See Also
    --------
    HT : Also counts each motif once, and needs no order.

    Notes
    -----
    Let :math:`i` be the first sampled ancestor of motif :math:`k`, :math:`A` the ancestors ahead of
    it, and :math:`q(A)` the probability that none of those is drawn. With :math:`\omega` the
    constant weights of ``base``, the motif has weight

    .. math::

        w_k = \frac{\omega_{ik}}{q(A) - q(A \cup \{i\})}.

    The variance estimate sums the covariances of these weights over pairs of sampled links, each
    divided by the joint inclusion probability of their two units.

    References
    ----------
    Birnbaum, Z. W. and Sirken, M. G. (1965). Design of sample surveys to estimate the prevalence of
    rare diseases: three unbiased estimates. *Vital and Health Statistics*, series 2, no. 11.

    Patone, M. and Zhang, L.-C. (2022). Incidence weighting estimation under bipartite incidence
    graph sampling, section 2.4. *Statistical Methods & Applications*,
    doi:10.1007/s10260-022-00659-w.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
    >>> round(bf.svyiwe("y ~ 1", design, weights=bf.Priority("descending")).variance, 6)
    2.555556
    """

    order: Hashable = "id"
    base: Constant = Multiplicity()
    seed: int | None = None

    def __post_init__(self) -> None:
        require_constant(self.base, "a priority rule")
        if not isinstance(self.order, Hashable):
            raise BigsError(
                f"Expected order to be one of {first_few(ORDERS)} or a column of the units table; "
                f"found {type(self.order).__name__}."
            )
        if self.order == "random" or not is_hashable(self.seed):
            object.__setattr__(self, "seed", fixed_seed(self.seed))

    @property
    def _label(self) -> str:
        order = {
            "id": "by id",
            "ascending": "by ascending degree",
            "descending": "by descending degree",
            "random": f"in random order, seed {self.seed}",
        }.get(str(self.order), f"by {self.order!r}")
        base = "" if self.base == Multiplicity() else f", on {self.base._label}"
        return f"priority rule {order}{base}"

    @property
    def _uses_degrees(self) -> bool:
        return self.order in ("ascending", "descending") or self.base._uses_degrees

    def _bind(self, graph: Graph, scheme: Scheme) -> Weighting:
        graph.require_ancestry("The priority rule")
        scheme = Exclusion.of(scheme)
        scheme.ordered_law()  # a design that is refused should say so before anything else does
        rank, shares = self._rank(graph), self.base._shares(graph, scheme)
        return _PriorityWeighting(graph, scheme, rank, shares)

    def _rank(self, graph: Graph) -> Array:
        if self.order == "id":
            return graph.units.rank
        rank = np.empty(graph.n_units, int)
        rank[np.lexsort((graph.units.rank, self._key(graph)))] = np.arange(graph.n_units)
        return rank

    def _key(self, graph: Graph) -> Array:
        units = graph.units
        if self.order == "random":
            # A hash of the id puts two units in the same order whichever others are known.
            text = units.ids.to_frame(index=False).astype(str).astype(object)
            salt = f"{self.seed:016x}"[-16:]
            return pd.util.hash_pandas_object(text, index=False, hash_key=salt).to_numpy()
        if self.order in ("ascending", "descending"):
            graph.require_degrees(f"order={self.order!r}", 'use order="id"')
            return graph.degree if self.order == "ascending" else -graph.degree
        if self.order not in units.columns:
            raise BigsError(
                f"Expected order to be one of {first_few(ORDERS)} or a column of the units table; "
                f"found {self.order!r}." + nearest(self.order, [*ORDERS, *units.columns])
            )
        column = units.column(self.order)
        graph.require_of_ancestors(
            ~blank(column.values),
            "The priority rule",
            f"a value in column {self.order!r}",
            "List those units with it and a 'sampled' column.",
        )
        values = column.values
        if not getattr(values.dtype, "ordered", False):
            if values.dtype.kind not in "mM":
                column.variable()  # numbers held as text would sort wrongly
            values = values.astype(object)
        return categories(values).cat.codes.to_numpy()


def _ahead(graph: Graph, rank: Array) -> Sparse:
    """Links by units: the ancestors of the link's motif that come before its unit."""
    links = graph.links
    pairs = (graph.multiplicity * (graph.multiplicity - 1) / 2).sum()
    if pairs > MOST_ANCESTOR_PAIRS:
        raise TooLargeError(
            f"The priority rule would compare {pairs:.1e} pairs of ancestors; the limit is "
            f'{MOST_ANCESTOR_PAIRS:.0e}. Use weights="multiplicity" or "pida".'
        )
    shape, numbers = (graph.n_motifs, graph.n_units), np.arange(len(links))
    ordered = from_entries(narrow(links.motif), narrow(rank)[links.unit], shape, numbers)
    position = np.empty(len(links), int)
    position[ordered.data] = numbers
    starts = ordered.indptr[links.motif]
    link, entries = ragged_ranges(starts, position - starts)
    units = narrow(links.unit)[ordered.data][entries]
    ahead = from_ordered(link, units, (len(links), graph.n_units), True)
    ahead.sort_indices()  # SciPy adds sorted arrays much faster
    return ahead


class _PriorityWeighting(Weighting):
    def __init__(self, graph: Graph, scheme: Exclusion, rank: Array, shares: Array) -> None:
        super().__init__(graph, scheme)
        self._ahead = _ahead(graph, rank)
        self._first = scheme.ordered_law().events(self._ahead, graph.links.unit)
        never = self._first.probability == 0
        self._weight = divide(shares, self._first.probability)
        self._motifs = membership(graph.links.motif, graph.n_motifs)
        self.bias = -graph.per_motif(shares * never)
        if self.bias.any():
            text = (
                "The priority rule is biased under this design: motifs "
                f"{first_few(graph.motif_ids[self.bias != 0])} have a link that can never be "
                "prioritised, because an ancestor ahead of it is always sampled too. Use "
                'weights="pida" or "ht".'
            )
            self.caveats.append(Caveat(text, BiasWarning))
        elif scheme.draws_clusters and not graph.population:
            text = (
                "The priority rule is biased if any motif has two ancestors in one cluster. No "
                "observed motif has, but the sample cannot rule it out for the others."
            )
            self.caveats.append(Caveat(text))

    def _prioritised(self, samples: Array) -> Array:
        """Links by samples."""
        drawn = samples > 0
        return drawn[self.graph.links.unit] & ~(self._ahead @ drawn)

    def weights(self, samples: Array) -> Array:
        return self._motifs.T @ scale_rows(self._prioritised(samples), self._weight)

    def unit_parts(self, samples: Array, y: Array) -> Array:
        links = self.graph.links
        parts = self._prioritised(samples) * scale_rows(y[links.motif], self._weight)
        return membership(links.unit, self.graph.n_units).T @ parts

    def estimates(self, samples: Array, y: Array) -> Array:
        return weighted_sum(self._weight * y[self.graph.links.motif], self._prioritised(samples))

    def link_weights(self, drawn: Scheme) -> Array:
        assert drawn.counts is not None
        first = self._prioritised(drawn.counts[:, None])[:, 0]
        return np.where(first, self._weight * drawn.expected[self.graph.links.unit], 0)

    def covariance(self, values: Matrix) -> Array:
        form = self._first.covariance(estimate=False)
        return form(scale_rows(self._motifs @ values, self._weight))

    def covariance_estimator(self, drawn: Scheme) -> Covariance:
        assert drawn.counts is not None
        scheme, unit = Exclusion.of(drawn), self.graph.links.unit
        seen = np.flatnonzero(drawn.counts[unit])
        events = scheme.estimating_law().events(self._ahead[seen], unit[seen])
        form = events.covariance(estimate=True)
        weighted = scale_rows(self._motifs[seen], self._weight[seen])
        return lambda values: scheme.completed(
            form(weighted @ values), lambda: self.unit_totals(drawn, values)
        )

    def _plain_variance_estimates(self, samples: Array, y: Array) -> Array:
        links, form = self.graph.links, self._first.covariance(estimate=True, expand=False)
        return form.variances(samples[links.unit] * scale_rows(y[links.motif], self._weight))
