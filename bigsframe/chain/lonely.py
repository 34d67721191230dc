"""Standard errors under lonely_psu="average", where an estimate borrows only from its own strata.

A lonely stratum's variance is the mean of the others', so the first sample's variance estimator
depends on the domain. So does the part of each later phase's variance that it already holds.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from bigsframe.arrays import Array, Sparse, absolute, divide
from bigsframe.chain.influence import Influence
from bigsframe.chain.joining import replaced
from bigsframe.chain.phase import Phase
from bigsframe.chain.point import Point
from bigsframe.chain.reach import Reach
from bigsframe.chain.start import Start
from bigsframe.chain.weights import SampleWeights
from bigsframe.codes import distinct_rows
from bigsframe.sampling.schemes.capabilities import Resampling
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.sparse import pattern, regroup

_ROUNDING = 1e-11  # of the largest influence value


def averages_strata(start: Start) -> bool:
    origin = start.scheme.origin
    return isinstance(origin, Resampling) and origin.averages_strata


@dataclass(frozen=True)
class Borrowing:
    """Estimates that run over some domains in turn, and the units that lead to each domain."""

    sample: SampleWeights
    reach: Reach
    count: int  # of domains
    cover_all: bool  # together they are the whole sample, with any strata that found nothing

    def factors(self, influence: Influence, functions: Sparse, variances: Array) -> Array:
        """For the standard errors of linear functions (rows) of the estimates.

        Each has the strata that its domains lie in, and any others that their residuals reach.
        ``variances`` are those that the functions have by averaging over all strata.
        """
        domain = np.arange(influence.width) % self.count
        in_domains = pattern(regroup(functions, domain, self.count))
        codes, examples = distinct_rows(in_domains)
        own = variances.copy()
        for code, example in enumerate(examples):
            union = in_domains[[example]].indices
            if not len(union) or (self.cover_all and len(union) == self.count):
                continue
            rows, places = np.flatnonzero(codes == code), np.flatnonzero(np.isin(domain, union))
            mix = functions[rows][:, places].toarray()
            own[rows] = self._variances(influence.take(places), union, mix, variances[rows])
        return np.where(np.isnan(own), np.nan, np.sqrt(np.abs(divide(own, variances))))

    def _variances(self, influence: Influence, union: Array, mix: Array, plain: Array) -> Array:
        def of_functions(covariance: Array) -> Array:
            return (mix @ covariance * mix).sum(axis=1)

        schemes: dict[Point, Scheme] = {}
        over_all, over_own = np.zeros((2, len(mix)))
        for start, found in self.sample.at_starts(influence):
            everywhere = within = start.scheme.origin
            if averages_strata(start):
                within = schemes[start] = self._for_domain(start, found, union)
            over_all += of_functions(found.covariance(start.estimator_under(everywhere)))
            over_own += of_functions(found.covariance(start.estimator_under(within)))
        # A ratio, so that it serves for replicates too.
        ratio = np.where(np.isnan(over_own), np.nan, divide(over_own, over_all))
        if not self.sample.has_phases:
            return plain * ratio
        (last,) = replaced([self.sample.last], partial(_under, schemes))
        phases_all, phases_own = (
            of_functions(self._of_phases(point, influence)) for point in (self.sample.last, last)
        )
        return (plain - phases_all) * ratio + phases_own

    def _for_domain(self, start: Start, found: Influence, union: Array) -> Scheme:
        origin, values = start.scheme.origin, found.values()
        sizes = absolute(start.unit_totals(values)) @ np.ones(values.shape[1])
        with_residuals = origin.drawn[sizes > _ROUNDING * sizes.max(initial=0)]
        units = np.union1d(self.reach.units[start][union].indices, with_residuals)
        return Resampling.of(origin).for_domain(units)

    def _of_phases(self, last: Point, influence: Influence) -> Array:
        total = np.zeros((influence.width, influence.width))
        for point, after in last.derivatives(influence):
            if isinstance(point, Phase):
                total += point.variance(after, self.sample.has_replicates)
        return total


def _under(schemes: dict[Point, Scheme], point: Point) -> Point:
    return point.under(schemes[point]) if isinstance(point, Start) and point in schemes else point
