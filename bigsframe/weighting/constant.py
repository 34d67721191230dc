"""Constant weights: each motif is shared among its ancestors in a way that no sample changes."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bigsframe.arrays import Array, Matrix, Sparse, divide, scale_rows, times
from bigsframe.caveats import Caveat
from bigsframe.codes import sum_by
from bigsframe.errors import BiasWarning, BigsError, check_flag, check_number, first_few
from bigsframe.graph.graph import Graph
from bigsframe.pairs.forms import Form
from bigsframe.sampling.schemes.capabilities import Exclusion, TrueVariance
from bigsframe.sampling.schemes.scheme import Scheme, require_probabilities
from bigsframe.sparse import from_entries
from bigsframe.tables.rounding import slack
from bigsframe.weighting.degrees import on_counted_degrees
from bigsframe.weighting.estimator import (
    Covariance,
    Estimator,
    Weighting,
    check_column_name,
    weighted_sum,
)


class ConstantWeighting(Weighting):
    """The scheme's own estimator of a total, applied to z = Σ share × y for each unit."""

    has_exact_form = True

    def __init__(self, graph: Graph, scheme: Scheme, shares: Array) -> None:
        super().__init__(graph, scheme)
        self.has_blanks = bool(np.isnan(shares.sum()))  # some multiplicities are unknown
        self.shares = np.nan_to_num(shares, nan=1) if self.has_blanks else shares

    def divisors(self) -> Array:
        """What each motif's weight is divided by: its multiplicity, or a correction of that."""
        links = self.graph.per_motif(np.ones_like(self.shares))
        return divide(links, self.graph.per_motif(self.shares), 1)

    @cached_property
    def share_matrix(self) -> Sparse:
        """Units by motifs."""
        return self.graph.by_link(self.shares)

    def drawn_shares(self, drawn: Scheme) -> Sparse:
        """Drawn units by motifs."""
        if drawn.counts is not self.scheme.counts:
            return self.share_matrix[drawn.drawn]
        links, units = self.graph.links, drawn.drawn  # the other units' links need no sorting
        row = np.full(self.graph.n_units, -1, np.int32)
        row[units] = np.arange(len(units))
        row = row[links.unit]
        own = np.flatnonzero(row >= 0)
        shape = (len(units), self.graph.n_motifs)
        return from_entries(row[own], links.motif[own], shape, self.shares[own])

    def sample_weights(self, drawn: Scheme) -> Array:
        return self.drawn_shares(drawn).T @ drawn.unit_weights

    def weights(self, samples: Array) -> Array:
        return self.share_matrix.T @ scale_rows(samples, np.nan_to_num(1 / self.scheme.expected))

    def link_weights(self, drawn: Scheme) -> Array:
        return self.shares

    def unit_totals(self, drawn: Scheme, values: Matrix) -> Matrix:
        return times(self.drawn_shares(drawn), values)

    def unit_parts(self, samples: Array, y: Array) -> Array:
        return samples * scale_rows(self.share_matrix @ y, 1 / self.scheme.expected)

    def estimates(self, samples: Array, y: Array) -> Array:
        return weighted_sum(self.share_matrix @ y / self.scheme.expected, samples)

    def covariance(self, values: Matrix) -> Array:
        return TrueVariance.of(self.scheme).variance(self.share_matrix @ values)

    def covariance_estimator(self, drawn: Scheme) -> Covariance:
        shares, estimator = self.drawn_shares(drawn), drawn.variance_estimator
        return lambda values: estimator(times(shares, values))

    def variance_form(self, drawn: Scheme) -> Form:
        return drawn.variance_form().through(self.drawn_shares(drawn))

    def _plain_variance_estimates(self, samples: Array, y: Array) -> Array:
        return Exclusion.of(self.scheme).variance_estimates(self.share_matrix @ y, samples)


class Constant(Estimator):
    """An estimator given by a share per link; a motif's shares sum to one."""

    @abstractmethod
    def _shares(self, graph: Graph, scheme: Scheme) -> Array: ...

    _follows_probabilities = False  # the shares change with a stratified allocation

    @property
    def _counts_units(self) -> bool:
        """Whether cutting a unit in two would change the estimate."""
        return True

    def _bind(self, graph: Graph, scheme: Scheme) -> ConstantWeighting:
        weighting = ConstantWeighting(graph, scheme, self._shares(graph, scheme))
        if self._uses_degrees:
            weighting.caveats += on_counted_degrees(graph, scheme)
        if scheme.units_depend_on_sample and self._counts_units:
            text = (
                f"{self._label} counts projection segments, which are cut by the tracks that "
                'happened to be found, so it can be biased. weights="pida" with gamma=0 (the '
                'default here) and weights="ht" are unbiased.'
            )
            weighting.caveats.append(Caveat(text, BiasWarning))
        return weighting


def require_constant(base: Any, user: str) -> None:
    if not isinstance(base, Constant):
        raise BigsError(
            f"Expected the base of {user} to be constant weights, such as bf.Multiplicity() or "
            f"bf.PIDA(0.5); found {base!r:.80}."
        )


@dataclass(frozen=True)
class Multiplicity(Constant):
    r"""Equal shares: each of a motif's ancestors takes 1 / multiplicity of it.

    This is the estimator of network sampling, and the default for a linked sample. It works under
    every design. The field must record only each observed motif's *multiplicity*: the number of
    units that lead to it (its ancestors), sampled or not.

    Raises
    ------
    BigsError
        If the multiplicity of an observed motif is not known.

    See Also
    --------
    PIDA : Often more precise, where the degrees of the ancestors are known.
    recall_curve : What forgotten links would do to the estimate.

    Notes
    -----
    Each of the :math:`m_k` ancestors of motif :math:`k` takes the share :math:`W_{ik} = 1/m_k`. The
    estimate is :math:`\sum_{i \in s} z_i/\pi_i`, with :math:`z_i = \sum_k W_{ik} y_k` and
    :math:`\pi_i` the inclusion probability of unit :math:`i`. Its variance estimate is the design's
    usual one for the total of :math:`z`.

    References
    ----------
    Birnbaum, Z. W. and Sirken, M. G. (1965). Design of sample surveys to estimate the prevalence of
    rare diseases: three unbiased estimates. *Vital and Health Statistics*, series 2, no. 11.

    Patone, M. and Zhang, L.-C. (2022). Incidence weighting estimation under bipartite incidence
    graph sampling, section 2.3. *Statistical Methods & Applications*,
    doi:10.1007/s10260-022-00659-w.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
    >>> round(bf.svyiwe("y ~ 1", design, weights=bf.Multiplicity()).variance, 6)
    5.37037
    """

    _reads_columns = False

    @property
    def _label(self) -> str:
        return "multiplicity"

    def _shares(self, graph: Graph, scheme: Scheme) -> Array:
        return (1 / graph.multiplicity)[graph.links.motif]


@dataclass(frozen=True)
class PIDA(Constant):
    r"""Probability and inverse-degree adjusted weights, proportional to π / degree^gamma.

    A motif is shared among the units that lead to it (its ancestors), in favour of those that are
    likely to be drawn and have few other motifs. That evens out the units' totals, so use it when
    some units have far more motifs than others. Choose it with ``weights="pida"`` and ``gamma=``.

    For each observed motif the field must record every ancestor, sampled or not. Of each ancestor
    it needs the *degree*, which is the number of motifs that it leads to in the whole population,
    and whatever gives its inclusion probability, such as its stratum. List the out-of-sample
    ancestors in the units table, with a ``degree`` column and a ``sampled`` flag. The sample's own
    edges cannot give it: a hospital with 200 patients, 3 of them observed, has degree 200.

    Parameters
    ----------
    gamma : float
        How strongly a motif is moved away from units that have many others. Any value but 0
        needs the degrees of out-of-sample ancestors.

    Raises
    ------
    BigsError
        If an ancestor of an observed motif, or its degree, is not known.

    See Also
    --------
    Multiplicity : The same, for gamma 0 and equal probabilities.
    Optimal : The best constant weights, where the whole graph is known.

    Notes
    -----
    Unit :math:`i`, of degree :math:`d_i`, takes this share of motif :math:`k`, whose ancestors are
    :math:`\beta_k`:

    .. math::

        W_{ik} = \frac{\pi_i / d_i^\gamma}{\sum_{j \in \beta_k} \pi_j / d_j^\gamma}.

    The estimate is :math:`\sum_{i \in s} z_i/\pi_i`, with :math:`z_i = \sum_k W_{ik} y_k` and
    :math:`\pi_i` the inclusion probability of unit :math:`i`. Its variance estimate is the design's
    usual one for the total of :math:`z`. It is unbiased for any gamma that was chosen before seeing
    the sample.

    References
    ----------
    Patone, M. and Zhang, L.-C. (2022). Incidence weighting estimation under bipartite incidence
    graph sampling, section 2.5. *Statistical Methods & Applications*,
    doi:10.1007/s10260-022-00659-w.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
    >>> round(bf.svyiwe("y ~ 1", design, weights=bf.PIDA(gamma=2)).variance, 6)
    2.414237
    """

    gamma: float = 1.0
    _follows_probabilities = True
    _reads_columns = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", check_number("gamma", self.gamma))

    @property
    def _label(self) -> str:
        return f"PIDA (gamma = {self.gamma:g})"

    @property
    def _counts_units(self) -> bool:
        return self.gamma != 0

    @property
    def _uses_degrees(self) -> bool:
        return self.gamma != 0

    def _shares(self, graph: Graph, scheme: Scheme) -> Array:
        graph.require_ancestry("PIDA")
        links, logs = graph.links, np.zeros(graph.n_units)
        if not scheme.is_uniform:
            require_probabilities(scheme, graph, "PIDA")
            logs = np.log(scheme.probability)
        if self.gamma:
            graph.require_degrees(self._label, "use gamma=0")
            logs -= self.gamma * np.log(np.maximum(graph.degree, 1))
        if np.nanmax(np.abs(logs), initial=0) < 300:
            scores = np.exp(logs)[links.unit]
        else:  # measure from each motif's best ancestor, or every score could underflow
            best = np.full(graph.n_motifs, -np.inf)
            np.maximum.at(best, links.motif, logs[links.unit])
            scores = np.exp(logs[links.unit] - best[links.motif])
        scores /= graph.per_motif(scores)[links.motif]
        return scores


@dataclass(frozen=True)
class GWSM(Constant):
    r"""Lavallée's generalised weight share: a unit's share of all the links into a cluster.

    Without ``cluster=`` it is the multiplicity estimator.

    Use it when a link to one member brings in a whole cluster, as a sampled person brings in a
    household. The edges must list every link into each member of an observed cluster, from sampled
    units or not.

    Raises
    ------
    BigsError
        If the number of links into an observed cluster is not known.

    See Also
    --------
    share_weights : Share the final weights of an earlier design, as in a panel.

    Notes
    -----
    With :math:`L_{ik}` the number of links from unit :math:`i` into cluster :math:`k`, its share is
    :math:`W_{ik} = L_{ik} / \sum_j L_{jk}`, and :math:`y_k` is the cluster's total. The estimate is
    :math:`\sum_{i \in s} z_i/\pi_i`, with :math:`z_i = \sum_k W_{ik} y_k` and :math:`\pi_i` the
    inclusion probability of unit :math:`i`. Its variance estimate is the design's usual one for the
    total of :math:`z`.

    References
    ----------
    Lavallée, P. (2007). *Indirect Sampling*. Springer.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> edges = pd.DataFrame({"unit": ["A", "A", "B"], "motif": [1, 2, 2], "home": "h"})
    >>> big = edges.big(pd.DataFrame({"unit": ["A", "C"]}), cluster="home")
    >>> bf.svydesign(big, fpc=6).motif_weights(bf.GWSM()).tolist()
    [2.0, 2.0]
    """

    _reads_columns = False

    @property
    def _label(self) -> str:
        return "generalised weight share"

    def _shares(self, graph: Graph, scheme: Scheme) -> Array:
        if graph.edge_link is None:
            return Multiplicity()._shares(graph, scheme)
        graph.require_ancestry("The weight share")
        edges = _per_link(graph, np.ones(len(graph.edges)))
        return edges / graph.per_motif(edges)[graph.links.motif]


@dataclass(frozen=True)
class LinkWeights(Constant):
    r"""Constant weights of your own, from a column of the edges table.

    Use it when the field gives a natural share for each link, such as the part of a patient's
    visits that went to each hospital. The shares must not depend on which units were drawn.

    Parameters
    ----------
    column : str
        The weights, which must sum to one over each motif's (or cluster's) links. That is checked
        wherever the edges hold all of a motif's links.
    normalize : bool
        Divide by each motif's sum first.

    Raises
    ------
    BigsError
        If a weight is missing, or those of a motif do not sum to one.

    See Also
    --------
    Custom : Weights that depend on the sample.

    Notes
    -----
    The column gives the share :math:`W_{ik}` of motif :math:`k` that unit :math:`i` takes. The
    estimate is :math:`\sum_{i \in s} z_i/\pi_i`, with :math:`z_i = \sum_k W_{ik} y_k` and
    :math:`\pi_i` the inclusion probability of unit :math:`i`. Its variance estimate is the design's
    usual one for the total of :math:`z`. It is unbiased if each motif's shares sum to one.

    References
    ----------
    Patone, M. and Zhang, L.-C. (2022). Incidence weighting estimation under bipartite incidence
    graph sampling, section 2.3. *Statistical Methods & Applications*,
    doi:10.1007/s10260-022-00659-w.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> edges = pd.DataFrame({"unit": ["A", "B"], "motif": [1, 1], "visits": [3, 1]})
    >>> design = bf.svydesign(edges.big(pd.DataFrame({"unit": ["A", "C"]})), fpc=8)
    >>> design.motif_weights(bf.LinkWeights("visits", normalize=True)).tolist()
    [3.0]
    """

    column: Hashable
    normalize: bool = False

    def __post_init__(self) -> None:
        check_column_name("column", self.column, "edges")
        check_flag("normalize", self.normalize)

    @property
    def _label(self) -> str:
        return f"link weights from {self.column!r}"

    def _shares(self, graph: Graph, scheme: Scheme) -> Array:
        column = graph.edge_table.column(self.column)
        given = column.numbers()
        column.require(np.isfinite(given), "a finite weight in every row", "Fill in those rows.")
        shares = _per_link(graph, given)
        sums = graph.per_motif(shares)
        if self.normalize:
            graph.require_ancestry("normalize=True")
            wrong, expected, remedy = sums <= 0, "more than 0", "Correct them."
        else:
            gap = np.where(graph.ancestry_known, np.abs(sums - 1), sums - 1)
            wrong, expected = gap > graph.per_motif(_per_link(graph, slack(given))), "1"
            remedy = "Correct them, or pass normalize=True to rescale them."
        if wrong.any():
            raise BigsError(
                f"Expected the weights in {column.place} to sum to {expected} over each motif's "
                f"links; found {first_few(sums[wrong])} for {first_few(graph.motif_ids[wrong])}. "
                + remedy
            )
        return shares / sums[graph.links.motif] if self.normalize else shares


def _per_link(graph: Graph, by_edge: Array) -> Array:
    return (
        by_edge if graph.edge_link is None else sum_by(graph.edge_link, by_edge, len(graph.links))
    )
