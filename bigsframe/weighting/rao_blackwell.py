"""The Rao-Blackwell method: average an estimator over the samples that yield the same motifs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bigsframe.arrays import Array, Matrix, Sparse, add_covariances, gram, scale_rows
from bigsframe.caveats import Caveat
from bigsframe.errors import TooLargeError, UnsupportedError, check_option
from bigsframe.graph.graph import Graph
from bigsframe.pairs.enumerated import Enumerated
from bigsframe.progress import track
from bigsframe.sampling.schemes.capabilities import Drawing
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.sparse import membership
from bigsframe.weighting import equivalent
from bigsframe.weighting.estimator import Covariance, Estimator, Weighting, every_sample, fixed_seed
from bigsframe.weighting.ht import HT
from bigsframe.weighting.names import resolve


@dataclass(frozen=True)
class RaoBlackwell(Estimator):
    r"""The mean of a base estimator over the samples that yield the same motifs.

    The mean is exact where those samples are few. Otherwise it is taken along a Markov chain that
    starts at the observed sample, which keeps the estimate and its variance estimate unbiased.
    The summary says which. Without a population, out-of-sample ancestors need degrees.

    It never has a larger variance than its base, and gains most where many samples would have found
    the same motifs, as in adaptive cluster sampling.

    Parameters
    ----------
    base : str or estimator
        Anything that ``weights=`` takes.
    seed : int, optional
        For the chain. By default one is chosen when the object is made.
    given : {"motifs", "visited"}
        "visited" is for adaptive cluster samples of single cells. As in Thompson (1990), it takes
        the samples that visit the same cells, edge units included, and so needs their values.

    Raises
    ------
    UnsupportedError
        If the design or the graph does not tell which samples yield the same motifs.

    See Also
    --------
    HT : Depends only on the observed motifs already, and so gains nothing.

    Notes
    -----
    With :math:`\hat\theta` the base estimate, :math:`\hat V` its variance estimate and :math:`D`
    the observed motifs, the estimate is :math:`E(\hat\theta \mid D)`. Its variance estimate is

    .. math::

        E(\hat V \mid D) - V(\hat\theta \mid D),

    which is unbiased if :math:`\hat V` is, and can be negative.

    References
    ----------
    Thompson, S. K. (1990). Adaptive cluster sampling. *Journal of the American Statistical
    Association*, 85, 1050-1059.

    Patone, M. and Zhang, L.-C. (2022). Incidence weighting estimation under bipartite incidence
    graph sampling, section 2.5. *Statistical Methods & Applications*,
    doi:10.1007/s10260-022-00659-w.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.paper_example().observe([1, 2]), fpc=4)
    >>> bf.svyiwe("y ~ 1", design, weights=bf.RaoBlackwell("ht")).details
    {'rao_blackwell': 'exact'}
    >>> design = bf.svydesign(bf.datasets.paper_example(), n=2)
    >>> table = bf.compare("y ~ 1", design, ["multiplicity", bf.RaoBlackwell("multiplicity")])
    >>> table["variance"].round(3).tolist()
    [1.667, 1.583]
    """

    base: Estimator | str
    seed: int | None = None
    given: str = field(default="motifs", kw_only=True)

    def __post_init__(self) -> None:
        check_option("given", self.given, ["motifs", "visited"])
        object.__setattr__(self, "base", resolve(self.base))
        object.__setattr__(self, "seed", fixed_seed(self.seed))

    @property
    def _label(self) -> str:
        given = ", given the visited cells" if self._uses_edge_cells else ""
        return f"Rao-Blackwellised {resolve(self.base)._label}{given}"

    @property
    def _uses_edge_cells(self) -> bool:
        return self.given == "visited"

    @property
    def _is_fixed(self) -> bool:
        return resolve(self.base)._is_fixed

    @property
    def _uses_degrees(self) -> bool:
        return not isinstance(self.base, HT)

    def _bind(self, graph: Graph, scheme: Scheme) -> Weighting:
        base = resolve(self.base)._bind(graph, scheme)
        if isinstance(self.base, HT) and not self._uses_edge_cells:
            base.details["rao_blackwell"] = "exact"
            text = "HT depends on the observed motifs alone, so the exact Rao-Blackwell mean is HT."
            base.caveats.append(Caveat(text))
            return base
        graph.require_degrees("RaoBlackwell", "use the base estimator")
        revealers = graph.visitors if self._uses_edge_cells else graph.ancestors
        return _RaoBlackwellWeighting(base, revealers, fixed_seed(self.seed))


class _RaoBlackwellWeighting(Weighting):
    def __init__(self, base: Weighting, revealers: Sparse, seed: int) -> None:
        super().__init__(base.graph, base.scheme)
        self.revealers = revealers
        self._base, self._seed, self._space = base, seed, Drawing.of(base.scheme).space()
        self._last: tuple[Array, equivalent.Equivalents] | None = None
        self.caveats, self.bias = list(base.caveats), base.bias
        self.details = dict(base.details)
        if self.graph.population and not self.graph.links_per_unit.all():
            self.planning_notes.append(
                "This Rao-Blackwell variance needs the whole graph, to swap units that have no "
                "links. From field data alone the gain is smaller, and can be none."
            )
            self.caveats.append(Caveat(self.planning_notes[0]))
        if base.scheme.counts is not None:
            self._describe(self._equivalents(base.scheme.counts))

    def unit_parts(self, samples: Array, y: Array) -> Array:
        has_edge_units = self.revealers.nnz > self.graph.ancestors.nnz
        return super().unit_parts(samples, y) * (np.nan if has_edge_units else 1)

    def link_weights(self, drawn: Scheme) -> Array:
        if self.revealers.nnz > self.graph.ancestors.nnz:
            raise UnsupportedError(
                'given="visited" weights edge units that no sampled unit links to, so it has no '
                "incidence weights and no skew interval. Use motif_weights, or another interval."
            )
        return super().link_weights(drawn)

    def _describe(self, found: equivalent.Equivalents) -> None:
        self.details["rao_blackwell"] = "exact" if found.exact else "chain"
        count, states = len(found.probabilities), equivalent.CHAIN_STATES
        how = f"exact, by enumeration of the {count:,} sample(s) with these motifs"
        if not found.exact:
            how = f"by a Markov chain of {states} states ({count} distinct, seed {self._seed})"
            how += "; unbiased however it mixes"
        self.caveats.append(Caveat(f"Rao-Blackwell mean: {how}."))

    def _equivalents(self, counts: Array | None) -> equivalent.Equivalents:
        assert counts is not None
        if self._last is None or not np.array_equal(counts, self._last[0]):
            arguments = self.graph, self.revealers, self._space, counts, self._seed
            self._last = counts, equivalent.equivalents(*arguments)
        return self._last[1]

    def _mean_weights(self, counts: Array) -> Array:
        found, mean = self._equivalents(counts), np.zeros(self.graph.n_motifs)
        for probability, sample in zip(found.probabilities, found, strict=True):
            mean += probability * self._base.weights(sample[:, None])[:, 0]
        return mean

    def weights(self, samples: Array) -> Array:
        distinct, which = np.unique(samples, axis=1, return_inverse=True)
        return np.column_stack([self._mean_weights(c) for c in distinct.T])[:, which.ravel()]

    def why_no_variance(self, drawn: Scheme) -> str | None:
        return self._base.why_no_variance(drawn)

    def covariance_estimator(self, drawn: Scheme) -> Covariance:
        return partial(self._less_spread, drawn, self._base.covariance_estimator)

    def floored_parts(self, drawn: Scheme) -> tuple[Covariance, Covariance] | None:
        if self._base.floored_parts(drawn) is None:
            return None

        def part(place: int, other: Scheme) -> Covariance:
            parts = self._base.floored_parts(other)
            assert parts is not None
            return parts[place]

        return (
            partial(self._less_spread, drawn, partial(part, 0)),
            partial(self._mean, drawn, partial(part, 1)),
        )

    def _mean(
        self, drawn: Scheme, estimator: Callable[[Scheme], Covariance], values: Matrix
    ) -> Array:
        """The mean of a covariance estimate over the equivalent samples."""
        found, mean = self._equivalents(drawn.counts), np.zeros((values.shape[1],) * 2)
        pairs = zip(found.probabilities, found, strict=True)
        for probability, counts in track(pairs, len(found.probabilities), "Samples"):
            mean += probability * estimator(drawn.with_counts(counts))(values)
        return mean

    def _less_spread(
        self, drawn: Scheme, estimator: Callable[[Scheme], Covariance], values: Matrix
    ) -> Array:
        """That mean, less the covariance of the base's estimates over those samples."""
        found = self._equivalents(drawn.counts)
        weights = (self._base.sample_weights(drawn.with_counts(counts)) for counts in found)
        totals = np.array([values.T @ each for each in weights])
        spread = gram(totals - found.probabilities @ totals, found.probabilities)
        return add_covariances(self._mean(drawn, estimator, values), -spread)

    def covariance(self, values: Matrix) -> Array:
        samples, probabilities = every_sample(
            self.graph, self.scheme, equivalent.MOST_CANDIDATES, "The true Rao-Blackwell variance"
        )
        observed = np.packbits(self.revealers @ samples > 0, axis=0)
        _, first, group, sizes = np.unique(
            observed, axis=1, return_index=True, return_inverse=True, return_counts=True
        )
        commonest = samples[:, first[sizes.argmax()]]
        if sizes.max() > equivalent.MOST_EXACT and not self._equivalents(commonest).exact:
            raise TooLargeError(
                "Some samples of this design need the Markov chain, whose variance has no closed "
                "form. Use simulate."
            )
        by_group = scale_rows(membership(group.ravel(), len(sizes)), probabilities)
        totals = by_group.sum(axis=0)
        return Enumerated((by_group.T @ self._base.weights(samples).T).T / totals, totals)(values)
