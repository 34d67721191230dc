"""Minimum-variance constant weights for a known graph.

The variance is a convex quadratic in the incidence weights, which are not negative and sum to one
for each motif. It is minimised by accelerated projected gradient: step downhill, and then put each
motif's weights back on their simplex. The Frank-Wolfe gap bounds the variance that is left to gain.

Say that unit A alone leads to a motif with y = 3, unit B alone to one with y = 1, and both to one
with y = 4. Equal shares give the units totals of 5 and 3. Shares of 1/4 and 3/4 give 4 and 4, so
that either unit yields the same estimate, and the variance is zero.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from bigsframe.arrays import Array, divide
from bigsframe.caveats import Caveat
from bigsframe.codes import compress, sum_by
from bigsframe.errors import BigsError, check_number
from bigsframe.graph.graph import Graph
from bigsframe.progress import iterations
from bigsframe.sampling.schemes.capabilities import SumOfSquares, TrueVariance
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.weighting.constant import Constant, ConstantWeighting, Multiplicity
from bigsframe.weighting.estimator import check_column_name

MOST_PASSES = 3_000
_RELATIVE_GAP = 1e-6
_NEGLIGIBLE = 1e-10  # of the multiplicity estimator's variance
_PASSES_PER_CHECK = 10


@dataclass(frozen=True)
class Optimal(Constant):
    r"""The non-negative constant weights that minimise the variance for a proxy of y.

    Use them when the whole graph is on file before sampling, as in a register.

    They need ``population=True`` and simple, stratified, one-stage cluster or Poisson sampling,
    but y only for observed motifs. The optimality gap, which bounds how much variance the search
    left, is in the summary and in ``Result.details``.

    Parameters
    ----------
    proxy : str, optional
        A motif column, known for the whole population before sampling. The default is 1.
    cv : float
        How far y scatters around a multiple of the proxy, as a coefficient of variation. The
        anticipated variance is then minimised. For a condition that a share p has at random, it
        is sqrt((1 - p) / p); for a mean, take a large one.

    Raises
    ------
    UnsupportedError
        Without the whole graph, or under any other design.

    See Also
    --------
    PIDA : A rule of thumb for the same aim, which needs only degrees.

    Notes
    -----
    The shares :math:`W_{ik} \ge 0` sum to one for each motif, and minimise the anticipated variance

    .. math::

        V\Big(\sum_{i \in s} \sum_k \frac{W_{ik} x_k}{\pi_i}\Big) + \mathrm{cv}^2 \sum_k x_k^2\,
        V(w_k),

    where :math:`x` is the proxy and :math:`w_k = \sum_{i \in s} W_{ik}/\pi_i` is the motif's
    weight. Any such shares give an unbiased estimate, whether or not the search has converged.

    References
    ----------
    Isaki, C. T. and Fuller, W. A. (1982). Survey design under the regression superpopulation model.
    *Journal of the American Statistical Association*, 77, 89-96.

    Patone, M. and Zhang, L.-C. (2022). Incidence weighting estimation under bipartite incidence
    graph sampling, section 2.3. *Statistical Methods & Applications*,
    doi:10.1007/s10260-022-00659-w.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
    >>> round(bf.svyiwe("y ~ 1", design, weights=bf.Optimal()).variance, 4)
    1.0
    """

    proxy: Hashable | None = None
    cv: float = field(default=0, kw_only=True)
    _follows_probabilities = True

    def __post_init__(self) -> None:
        if check_number("cv", self.cv, high=1e100) < 0:
            raise BigsError(f"Expected cv to be 0 or more; found {self.cv!r}.")
        check_column_name("proxy", self.proxy, "motifs")

    @property
    def _label(self) -> str:
        proxy = f" for {self.proxy!r}" if self.proxy is not None else ""
        return f"optimal weights{proxy}" + (f" (cv = {self.cv:.3g})" if self.cv else "")

    def _shares(self, graph: Graph, scheme: Scheme) -> Array:
        return self._bind(graph, scheme).shares

    def _bind(self, graph: Graph, scheme: Scheme) -> ConstantWeighting:
        graph.require_links(
            "Optimal",
            'To choose the shares of overlapping frames, use multiframe with theta="hartley" or '
            '"effective".',
        )
        graph.require_population("Optimal")
        squares, proxy = TrueVariance.of(scheme).sum_of_squares(), self._proxy(graph)
        noise = (
            _Noise(graph, squares, self.cv**2 * graph.cluster_totals(proxy**2)) if self.cv else None
        )
        problem = _Problem(graph, squares, graph.cluster_totals(proxy), noise)
        start = Multiplicity()._shares(graph, scheme)
        shares = problem.solve(start)
        (before, _), (after, gap) = problem.assess(start), problem.assess(shares)
        weighting = ConstantWeighting(graph, scheme, shares)
        weighting.details = {"proxy_variance": after, "optimality_gap": gap}
        if noise is not None:
            plain = after - noise.variance_and_gradient(shares)[0]
            weighting.details |= {"proxy_variance": plain, "anticipated_variance": after}
        what = "proxy's" if noise is None else "anticipated"
        text = (
            f"Optimal weights: the {what} variance is {after:.6g}, against {before:.6g} with "
            f"multiplicity weights; the optimality gap is at most {gap:.2g}."
        )
        weighting.caveats.append(Caveat(text))
        if graph.is_subsampled:
            text = "Those figures leave out subsampling, which the weights were not chosen for."
            weighting.caveats.append(Caveat(text))
        return weighting

    def _proxy(self, graph: Graph) -> Array:
        if self.proxy is None:
            return np.ones(len(graph.members))
        column = graph.members.column(self.proxy)
        values = column.numbers()
        column.require(
            np.isfinite(values),
            "a finite proxy for every motif of the population",
            "Use a variable known before sampling, or fill in a guess.",
        )
        return values


class _Noise:
    """Σ noise × Var(w) over the motifs, which is what independent scatter in y adds."""

    def __init__(self, graph: Graph, squares: SumOfSquares, noise: Array) -> None:
        motif, atom = graph.links.motif, squares.atom[graph.links.unit]
        self.scale = noise[motif] * squares.scale[atom]
        self._in_atom = compress(motif * len(squares.scale) + atom)[0]
        self._in_stratum, self._per_atom = np.zeros_like(motif), np.zeros(len(motif))
        if squares.stratum is not None:
            stratum, sizes = squares.stratum[atom], np.bincount(squares.stratum)
            self._in_stratum = compress(motif * len(sizes) + stratum)[0]
            self._per_atom = 1 / sizes[stratum]
        self.load = noise[motif] * np.bincount(self._in_atom)[self._in_atom]

    def variance_and_gradient(self, shares: Array) -> tuple[float, Array]:
        own, common = (np.bincount(at, shares)[at] for at in (self._in_atom, self._in_stratum))
        half = self.scale * (own - common * self._per_atom)
        return float((half * shares).sum()), 2 * half


class _Problem:
    """A convex quadratic programme over one simplex per motif."""

    def __init__(
        self, graph: Graph, squares: SumOfSquares, proxy: Array, noise: _Noise | None
    ) -> None:
        self.noise = noise
        self.graph, self.squares, self.motif = graph, squares, graph.links.motif
        self.atom, self.x = squares.atom[graph.links.unit], proxy[graph.links.motif]
        # A diagonal bound on the Hessian. Atoms that cost nothing get a large but finite step.
        floor = 1e-3 * squares.scale[squares.scale > 0].min(initial=np.inf)
        scale = np.maximum(squares.scale, floor if np.isfinite(floor) else 1)
        load = sum_by(self.atom, np.abs(self.x), len(scale))
        bound = load[self.atom] * np.abs(self.x) + (0 if noise is None else noise.load)
        self.step = divide(1, 2 * scale[self.atom] * bound, otherwise=1)

    def _variance_and_gradient(self, shares: Array) -> tuple[float, Array]:
        scale, stratum = self.squares.scale, self.squares.stratum
        totals = sum_by(self.atom, shares * self.x, len(scale))
        if stratum is not None:
            totals -= (np.bincount(stratum, totals) / np.bincount(stratum))[stratum]
        more, slope = (0, 0) if self.noise is None else self.noise.variance_and_gradient(shares)
        gradient = 2 * (scale * totals)[self.atom] * self.x
        return float((scale * totals**2).sum()) + more, gradient + slope

    def assess(self, shares: Array) -> tuple[float, float]:
        """The variance, and the Frank-Wolfe bound on its excess over the minimum."""
        variance, gradient = self._variance_and_gradient(shares)
        least = np.full(self.graph.n_motifs, np.inf)
        np.minimum.at(least, self.motif, gradient)
        return variance, min(float((shares * (gradient - least[self.motif])).sum()), variance)

    def _project(self, point: Array) -> Array:
        """The nearest shares in the metric of the steps, by Michelot's method."""
        per_motif, active = self.graph.per_motif, np.ones(len(point), bool)
        while True:
            shift = (per_motif(point * active) - 1) / per_motif(self.step * active)
            shares = (point - self.step * shift[self.motif]) * active
            if (shares >= 0).all():
                return shares / per_motif(shares)[self.motif]
            active &= shares > 0

    def solve(self, shares: Array) -> Array:
        """Accelerated projected gradient, restarted whenever momentum points uphill."""
        negligible = _NEGLIGIBLE * self.assess(shares)[0]
        ahead, momentum = shares, 1.0
        for count in iterations(MOST_PASSES, "Optimal weights"):
            if count % _PASSES_PER_CHECK == 0:
                variance, gap = self.assess(shares)
                if gap <= _RELATIVE_GAP * variance + negligible:
                    break
            moved = self._project(ahead - self.step * self._variance_and_gradient(ahead)[1])
            if ((ahead - moved) * (moved - shares) / self.step).sum() > 0:
                momentum = 1.0
            following = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
            ahead = moved + (momentum - 1) / following * (moved - shares)
            shares, momentum = moved, following
        return shares
