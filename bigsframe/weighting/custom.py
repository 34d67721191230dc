"""Any sample-dependent weights, checked and given their variance by listing every sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, Matrix
from bigsframe.caveats import Caveat
from bigsframe.errors import BiasWarning, BigsError, check_function, first_few
from bigsframe.graph import views
from bigsframe.graph.graph import Graph
from bigsframe.pairs.enumerated import Enumerated, never_together
from bigsframe.progress import track
from bigsframe.sampling.schemes.scheme import NEVER_TOGETHER, Scheme
from bigsframe.sparse import membership
from bigsframe.weighting.estimator import (
    Covariance,
    Estimator,
    Weighting,
    every_sample,
    returned_numbers,
)

MOST_SAMPLES = 20_000
_BIAS_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Custom(Estimator):
    r"""Incidence weights of your own, on a population with at most 20,000 possible samples.

    Use it to try out a rule whose weights depend on the sample, as the priority rule's do.

    Every sample is listed. That checks unbiasedness (the paper's Proposition 1), naming the
    motifs for which it fails, and gives the variance and its estimate (Proposition 2).

    Parameters
    ----------
    function : callable
        Takes one sample's links and returns the weight W of each row. The DataFrame has the unit
        and motif ids, the edges' other columns, the unit's ``probability`` and ``degree``, and
        the motif's ``multiplicity`` and ``hits`` (its sampled ancestors).

    Raises
    ------
    BigsError
        If the weights are biased for some motif.
    TooLargeError
        If there are too many samples to list.

    See Also
    --------
    LinkWeights : Constant weights of your own, for a sample of any size.

    Notes
    -----
    The estimate is :math:`\sum W_{ik} y_k/\pi_i` over the links from sampled units. It is unbiased
    for every :math:`y` if, for each motif,

    .. math::

        \sum_i E(W_{ik} \mid i \in s) = 1.

    References
    ----------
    Patone, M. and Zhang, L.-C. (2022). Incidence weighting estimation under bipartite incidence
    graph sampling, section 2.1. *Statistical Methods & Applications*,
    doi:10.1007/s10260-022-00659-w.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
    >>> equal = bf.Custom(lambda links: 1 / links["multiplicity"])
    >>> round(bf.svyiwe("y ~ 1", design, weights=equal).variance, 6)
    5.37037
    """

    function: Callable[[pd.DataFrame], Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise BigsError(
                f"Expected a function of the sample's links; found {self.function!r:.80}."
            )
        check_function("function", self.function, "links")

    _is_fixed = False

    @property
    def _label(self) -> str:
        return "custom weights"

    def _bind(self, graph: Graph, scheme: Scheme) -> Weighting:
        return _CustomWeighting(graph, scheme, self.function)


class _CustomWeighting(Weighting):
    def __init__(self, graph: Graph, scheme: Scheme, function: Callable[[pd.DataFrame], Any]):
        super().__init__(graph, scheme)
        samples, self._probabilities = every_sample(graph, scheme, MOST_SAMPLES, "Custom")
        links = graph.links
        if graph.edge_link is None:
            table = views.edges_frame(graph)
        else:
            table = views.pair_frame(graph.units.ids, graph.motif_ids, links)
        table = table.drop(columns=[graph.roles.sampled], errors="ignore").assign(
            probability=scheme.probability[links.unit],
            degree=graph.degree[links.unit].astype(int),
            multiplicity=graph.multiplicity[links.motif].astype(int),
        )
        self._column = {counts.tobytes(): at for at, counts in enumerate(samples.T)}
        each = track(samples.T, len(self._probabilities), "Samples")
        self._link_weights = np.column_stack([self._ask(function, table, c) for c in each])
        expanded = self._link_weights * samples[links.unit] / scheme.expected[links.unit, None]
        self._weights = membership(links.motif, graph.n_motifs).T @ expanded
        self._observed = graph.ancestors @ samples > 0
        bias = self._weights @ self._probabilities - 1
        self.bias = np.where(np.abs(bias) > _BIAS_TOLERANCE, bias, 0)
        biased = self.bias != 0
        if biased.any():
            text = (
                f"The custom weights are biased for motifs {first_few(graph.motif_ids[biased], 10)}"
                f": their expected weights are {first_few((1 + bias[biased]).round(6), 10)}, not 1."
                " Divide each motif's weights by that figure."
            )
            self.caveats.append(Caveat(text, BiasWarning))

    def _ask(
        self, function: Callable[[pd.DataFrame], Any], table: pd.DataFrame, counts: Array
    ) -> Array:
        links, weights = self.graph.links, np.zeros(len(table))
        rows = np.flatnonzero(counts[links.unit])
        if not len(rows):
            return weights
        hits = self.graph.hits(counts > 0)[links.motif[rows]].astype(int)
        asked = table.iloc[rows].reset_index(drop=True).assign(hits=hits)
        given = function(asked)
        if isinstance(given, pd.Series) and given.index.is_unique and len(given) == len(rows):
            given = given.reindex(pd.RangeIndex(len(rows)))
        given = returned_numbers(given, "the custom function")
        if given.shape not in ((), rows.shape) or not np.isfinite(given).all():
            raise BigsError(
                "Expected the custom function to return a finite weight for each of the "
                f"{len(rows)} rows that it is given (a Series must keep their index); found "
                f"{first_few(given.ravel())} for units "
                f"{first_few(self.graph.units.ids[counts > 0])}."
            )
        weights[rows] = given
        return weights

    def _columns(self, samples: Array) -> list[int]:
        return [self._column[counts.tobytes()] for counts in samples.T]

    def weights(self, samples: Array) -> Array:
        return self._weights[:, self._columns(samples)]

    def link_weights(self, drawn: Scheme) -> Array:
        assert drawn.counts is not None
        return self._link_weights[:, self._column[drawn.counts.tobytes()]]

    def why_no_variance(self, drawn: Scheme) -> str | None:
        return NEVER_TOGETHER if never_together(self._observed) else None

    def covariance(self, values: Matrix) -> Array:
        return Enumerated(self._weights, self._probabilities)(values)

    def covariance_estimator(self, drawn: Scheme) -> Covariance:
        assert drawn.counts is not None
        seen = np.flatnonzero(self.graph.hits(drawn.counts))
        form = Enumerated(self._weights[seen], self._probabilities, self._observed[seen])
        return lambda values: form(values[seen])

    def _plain_variance_estimates(self, samples: Array, y: Array) -> Array:
        form = Enumerated(self._weights, self._probabilities, self._observed)
        return form.variances(self._observed[:, self._columns(samples)] * y)
