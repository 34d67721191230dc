"""The HT-type class: a motif's weight depends on how many of its ancestors were drawn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from bigsframe.arrays import Array, Matrix, divide
from bigsframe.codes import compress, ragged_ranges, representatives, sum_by
from bigsframe.errors import BigsError, TooLargeError, UnsupportedError, check_function, first_few
from bigsframe.graph.graph import Graph
from bigsframe.pairs.kernel import Overlap, QuadraticForm
from bigsframe.pairs.sums import PairSum
from bigsframe.sampling.laws.exclusion import AtomEvents
from bigsframe.sampling.laws.hypergeometric import StratifiedLaw
from bigsframe.sampling.schemes.capabilities import Exclusion
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.weighting.estimator import Covariance, Estimator, Weighting, returned_numbers

MOST_HIT_PATTERNS = 20_000_000


@dataclass(frozen=True)
class HTType(Estimator):
    r"""An HT-type estimator, under simple random sampling.

    A motif's weight depends only on how many of the units that lead to it (its ancestors) were
    drawn. Use it to study estimators between HT and the multiplicity estimator. The field must
    record what :class:`HT` needs.

    Parameters
    ----------
    eta : callable
        ``eta(hits, multiplicity)`` takes and returns NumPy arrays; ``hits`` is the number of a
        motif's ancestors in the sample. It is rescaled for each multiplicity to be unbiased. A
        constant gives HT, and ``hits`` itself the multiplicity estimate.

    Raises
    ------
    UnsupportedError
        Under any other design.

    See Also
    --------
    HT : The case of a constant function.
    Custom : Any function of the sample.

    Notes
    -----
    For a motif with :math:`h` of its :math:`m` ancestors in the sample, the weight is

    .. math::

        w = \eta(h, m) / E\,\eta(H, m),

    where :math:`H` is hypergeometric and :math:`\eta(0, m) = 0`. The variance estimate sums
    :math:`\mathrm{Cov}(w_k, w_l)\, y_k y_l / \pi_{(kl)}` over pairs of observed motifs, with
    :math:`\pi_{(kl)}` their joint inclusion probability.

    References
    ----------
    Patone, M. and Zhang, L.-C. (2022). Incidence weighting estimation under bipartite incidence
    graph sampling, section 2.2. *Statistical Methods & Applications*,
    doi:10.1007/s10260-022-00659-w.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
    >>> halfway = bf.HTType(lambda hits, multiplicity: hits**0.5)
    >>> round(bf.svyiwe("y ~ 1", design, weights=halfway).variance, 2)
    4.55
    """

    eta: Callable[[Array, Array], Any]

    def __post_init__(self) -> None:
        if not callable(self.eta):
            raise BigsError(
                f"Expected eta to be a function of (hits, multiplicity); found {self.eta!r:.80}."
            )
        check_function("eta", self.eta, "hits", "multiplicity")

    _is_fixed = False

    @property
    def _label(self) -> str:
        return "HT-type"

    def _bind(self, graph: Graph, scheme: Scheme) -> Weighting:
        graph.require_ancestry("An HT-type estimator")
        scheme = Exclusion.of(scheme)
        law = scheme.law()
        is_simple = isinstance(law, StratifiedLaw) and len(law.population_size) == 1
        if not is_simple or scheme.draws_clusters:
            raise UnsupportedError(
                f"HTType needs simple random sampling of units; found {scheme.description}. "
                'Use weights="ht".'
            )
        return _HTTypeWeighting(graph, scheme, cast(StratifiedLaw, law), self.eta)


def _hit_probabilities(parts: tuple[int, ...], size: int, sample_size: int) -> Array:
    """The probability of each number of hits in each of some disjoint sets of units."""
    if np.prod([min(part, sample_size) + 1.0 for part in parts]) > MOST_HIT_PATTERNS:
        raise TooLargeError(
            f"HTType would list over {MOST_HIT_PATTERNS:,} ways to hit a pair of motifs. "
            'Use weights="ht" or "multiplicity".'
        )
    hits = np.ix_(*(np.arange(min(part, sample_size) + 1) for part in parts))
    spare = size - sample_size - sum(parts)
    fewest, most = max(0, -spare), min(sample_size, sum(parts))
    by_total = np.full(sum(parts) + 1, -np.inf)
    steps = np.arange(fewest, most)
    by_total[fewest : most + 1] = _log_products((sample_size - steps) / (spare + steps + 1))
    logs = by_total[sum(hits)]
    for part, axis in zip(parts, hits, strict=True):
        before = axis.ravel()[:-1]
        logs = logs + _log_products((part - before) / (before + 1)).reshape(axis.shape)
    probabilities = np.exp(logs - logs.max())
    return probabilities / probabilities.sum()


def _log_products(ratios: Array) -> Array:
    return np.append(0, np.cumsum(np.log(ratios)))


class _HTTypeWeighting(Weighting):
    def __init__(
        self, graph: Graph, scheme: Scheme, law: StratifiedLaw, eta: Callable[[Array, Array], Any]
    ) -> None:
        super().__init__(graph, scheme)
        self._law, self._size, self._n = law, int(law.population_size[0]), int(law.sample_size[0])
        self._moments: dict[tuple[int, int, int], tuple[float, float]] = {}
        sizes, kind = np.unique(graph.multiplicity.astype(int), return_inverse=True)
        lengths = np.minimum(sizes, self._n) + 1
        starts = np.cumsum(lengths) - lengths
        self._start, self._start_of = starts[kind], dict(zip(sizes, starts, strict=True))
        self._table = self._tabulate(eta, sizes, lengths)

    def _tabulate(self, eta: Callable[[Array, Array], Any], sizes: Array, lengths: Array) -> Array:
        """The weight for each multiplicity and number of hits."""
        kind, hits = ragged_ranges(np.zeros_like(lengths), lengths)
        by_size = [_hit_probabilities((size,), self._size, self._n) for size in sizes]
        probabilities = np.concatenate([[], *by_size])
        used = (hits > 0) & (hits >= sizes[kind] - (self._size - self._n))
        values = np.zeros(len(hits))
        given = returned_numbers(eta(1.0 * hits[used], 1.0 * sizes[kind[used]]), "eta")
        if given.shape not in ((), (used.sum(),)):
            raise BigsError(
                f"Expected eta to return one value per element of hits ({used.sum()}); found shape "
                f"{given.shape}."
            )
        values[used] = given
        with np.errstate(invalid="ignore"):
            means = sum_by(kind, probabilities * values, len(sizes))
            magnitudes = sum_by(kind, probabilities * np.abs(values), len(sizes))
            wrong = ~(np.abs(means) > 1e-12 * magnitudes)
        if wrong.any():
            raise BigsError(
                "Expected eta to be finite, with a mean other than zero, so that it can be "
                "rescaled to be unbiased; found otherwise for multiplicity "
                f"{first_few(sizes[wrong])}."
            )
        return values / means[kind]

    def weights(self, samples: Array) -> Array:
        return self._table[self._start[:, None] + (self.graph.ancestors @ samples).astype(int)]

    def _pair_moments(self, first: int, second: int, shared: int) -> tuple[float, float]:
        """The covariance of two motifs' weights, and the probability that both are observed."""
        if first + second - shared > self._size:
            return 0.0, 1.0  # no such pair exists, so any value cancels in the correction
        parts = (shared, first - shared, second - shared)
        probabilities = _hit_probabilities(parts, self._size, self._n)
        common, own, other = np.ix_(*map(np.arange, probabilities.shape))
        ours, theirs = np.minimum(common + own, self._n), np.minimum(common + other, self._n)
        table, start = self._table, self._start_of
        product = (table[start[first] + ours] - 1) * (table[start[second] + theirs] - 1)
        return (probabilities * product).sum(), (probabilities * ((ours > 0) & (theirs > 0))).sum()

    def _coefficients(self, estimate: bool, first: Array, second: Array, shared: Any) -> Array:
        low, high = np.minimum(first, second), np.maximum(first, second)
        shared, base = np.broadcast_to(shared, len(low)), int(high.max(initial=0)) + 1
        kind, count = compress(compress(low * base + high)[0] * base + shared)
        at = representatives(kind, count)
        moments = np.zeros((count, 2))
        for row, key in enumerate(zip(low[at], high[at], shared[at], strict=True)):
            if key not in self._moments:
                self._moments[key] = self._pair_moments(*key)
            moments[row] = self._moments[key]
        return (divide(*moments.T) if estimate else moments[:, 0])[kind]

    def _pair(
        self, estimate: bool, sizes: Array, left: Array, right: Array, overlap: Overlap
    ) -> Array:
        return self._coefficients(estimate, sizes[left], sizes[right], overlap.shared)

    def _form(self, rows: Array, estimate: bool, expand: bool = True) -> QuadraticForm:
        events = self._law.events(self.graph.ancestors[rows])
        assert isinstance(events, AtomEvents)
        events, grouping = events.distinct(impossible_too=True)
        sizes = np.diff(events.sets.indptr).astype(np.int64)
        diagonal = self._coefficients(estimate, sizes, sizes, sizes)
        return PairSum(
            events.kernel(diagonal, partial(self._pair, estimate, sizes)), grouping, expand
        )

    def why_no_variance(self, drawn: Scheme) -> str | None:
        lonely = None if Exclusion.of(drawn).has_plain_estimate else "only one unit was drawn"
        return drawn.why_no_variance(None) or lonely

    def covariance(self, values: Matrix) -> Array:
        return self._form(np.arange(self.graph.n_motifs), estimate=False)(values)

    def covariance_estimator(self, drawn: Scheme) -> Covariance:
        assert drawn.counts is not None
        seen = np.flatnonzero(self.graph.hits(drawn.counts))
        form = self._form(seen, estimate=True)
        return lambda values: form(values[seen])

    def _plain_variance_estimates(self, samples: Array, y: Array) -> Array:
        form = self._form(np.arange(self.graph.n_motifs), estimate=True, expand=False)
        return form.variances((self.graph.ancestors @ samples > 0) * y)
