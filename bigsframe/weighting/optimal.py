"""Minimum-variance constant weights for a known graph."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from bigsframe.arrays import Array, divide, sum_by
from bigsframe.errors import Caveat
from bigsframe.graph.graph import Graph
from bigsframe.progress import track
from bigsframe.sampling.schemes.scheme import Scheme, SumOfSquares
from bigsframe.weighting.constant import Constant, ConstantWeighting, Multiplicity
from bigsframe.weighting.estimator import check_column_name

MOST_PASSES = 3_000
_RELATIVE_GAP = 1e-6
_NEGLIGIBLE = 1e-10  # of the multiplicity estimator's variance
_PASSES_PER_CHECK = 10


@dataclass(frozen=True)
class Optimal(Constant):
    """The non-negative constant weights that minimise the variance for a proxy of y.

    They need ``population=True`` and simple, stratified, one-stage cluster or Poisson sampling,
    but y only for observed motifs. The optimality gap, which bounds how much variance the search
    left, is in the summary and in ``Result.details``.

    Parameters
    ----------
    proxy : str, optional
        A motif column, known for the whole population before sampling. The default is 1.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
    >>> round(bf.svyiwe("y ~ 1", design, weights=bf.Optimal()).variance, 4)
    1.0
    """

    proxy: Hashable | None = None

    def __post_init__(self) -> None:
        check_column_name("proxy", self.proxy, "motifs")

    @property
    def _label(self) -> str:
        return "optimal weights" + f" for {self.proxy!r}" * (self.proxy is not None)

    def _shares(self, graph: Graph, scheme: Scheme) -> Array:
        return self._bind(graph, scheme).shares

    def _bind(self, graph: Graph, scheme: Scheme) -> ConstantWeighting:
        graph.require_population("Optimal")
        problem = _Problem(graph, scheme.sum_of_squares(), self._proxy(graph))
        start = Multiplicity()._shares(graph, scheme)
        shares = problem.solve(start)
        (before, _), (after, gap) = problem.assess(start), problem.assess(shares)
        weighting = ConstantWeighting(graph, scheme, shares)
        weighting.details = {"proxy_variance": after, "optimality_gap": gap}
        weighting.caveats.append(
            Caveat(
                f"Optimal weights: the proxy's variance is {after:.6g}, against {before:.6g} with "
                f"multiplicity weights; the optimality gap is at most {gap:.2g}."
            )
        )
        return weighting

    def _proxy(self, graph: Graph) -> Array:
        if self.proxy is None:
            return graph.pool(np.ones(len(graph.members)))
        column = graph.members.column(self.proxy)
        values = column.numbers()
        column.require(
            np.isfinite(values),
            "a finite proxy for every motif of the population",
            "Use a variable known before sampling, or fill in a guess.",
        )
        return graph.pool(values)


class _Problem:
    """A convex quadratic programme over one simplex per motif."""

    def __init__(self, graph: Graph, squares: SumOfSquares, proxy: Array) -> None:
        self.graph, self.squares, self.motif = graph, squares, graph.links.motif
        self.atom, self.x = squares.atom[graph.links.unit], proxy[graph.links.motif]
        # A diagonal bound on the Hessian. Atoms that cost nothing get a large but finite step.
        floor = 1e-3 * squares.scale[squares.scale > 0].min(initial=np.inf)
        scale = np.maximum(squares.scale, floor if np.isfinite(floor) else 1)
        load = sum_by(self.atom, np.abs(self.x), len(scale))
        self.step = divide(1, 2 * (scale * load)[self.atom] * np.abs(self.x), otherwise=1)

    def _variance_and_gradient(self, shares: Array) -> tuple[float, Array]:
        scale, stratum = self.squares.scale, self.squares.stratum
        totals = sum_by(self.atom, shares * self.x, len(scale))
        if stratum is not None:
            totals -= (np.bincount(stratum, totals) / np.bincount(stratum))[stratum]
        return float((scale * totals**2).sum()), 2 * (scale * totals)[self.atom] * self.x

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
        for count in track(range(MOST_PASSES), MOST_PASSES, "Optimal weights"):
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
