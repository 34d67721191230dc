"""The final weights of a design, and the variance of a total under them.

The variance is by Taylor linearisation: a statistic's influence values go back through the chain
of steps, and each random step adds its part. Replicates go forward through the same chain.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from functools import cached_property, partial, reduce
from typing import cast

import numpy as np

from bigsframe.arrays import Array, Matrix, Sparse, absolute, dense, divide, scale_rows
from bigsframe.caveats import Caveat
from bigsframe.codes import distinct_rows
from bigsframe.design.adjustments.influence import Influence
from bigsframe.design.adjustments.phase import Phase, share_of_phases
from bigsframe.design.adjustments.step import Copies, Weighted
from bigsframe.design.chain import Start
from bigsframe.errors import BigsError, VarianceWarning
from bigsframe.progress import track
from bigsframe.results.covariances import Covariances, Floored
from bigsframe.sampling.schemes.capabilities import Resampling
from bigsframe.sampling.schemes.parts import Parts
from bigsframe.sampling.schemes.replicates import Replicated
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.sparse import pattern, regroup
from bigsframe.weighting.estimator import Weighting

_NEGLIGIBLE_SHARE = 5e-4


class SampleWeights:
    """A weight for each row of the motifs table, at the end of a chain.

    With ``census``, every row has weight one and the covariance is the true one, so the code that
    linearises a statistic on a sample also gives its variance over the population.
    """

    def __init__(self, weighting: Weighting, last: Weighted, census: bool = False) -> None:
        graph = weighting.graph
        self.weighting, self.last, self.census, self.weights = weighting, last, census, last.weights
        self.seen = np.ones(len(graph.members), bool) if census else graph.spread(graph.observed)
        self.starts = [point for point in last.chain if isinstance(point, Start)]
        self.has_phases = any(isinstance(point, Phase) for point in last.chain)
        self.domains: Mapping[Scheme, Sparse] = {}  # as ``for_domains`` sets them

    @property
    def replicates(self) -> Replicates | None:
        """Not stored, since a reference back to this object would keep the weights in memory."""
        return Replicates(self) if self.last.has_replicates else None

    def require_replicates(self, expected: str) -> Replicates:
        if not self.last.has_replicates:
            raise BigsError(
                f"Expected {expected}; found {self.weighting.scheme.description}. Call "
                "as_svrepdesign(design) first."
            )
        return Replicates(self)

    @property
    def caveats(self) -> list[Caveat]:
        found = [caveat for point in self.last.chain for caveat in point.caveats]
        if not self.last.has_replicates and any(start.has_replicates for start in self.starts):
            text = (
                "Only some of the samples have replicates, so each statistic is linearised first. "
                "To replicate it throughout, call as_svrepdesign on the joined design."
            )
            found.append(Caveat(text))
        return list(dict.fromkeys(found))

    @cached_property
    def why_no_variance(self) -> str | None:
        if self.census:
            return None
        reasons = [start.weighting.why_no_variance(start.scheme) for start in self.starts]
        reasons += [point.why_no_variance for point in self.last.chain]
        return next(filter(None, reasons), None)

    def at_starts(
        self, influence: Influence, as_fixed: bool = False
    ) -> Iterator[tuple[Start, Influence]]:
        for point, after in self.last.derivatives(influence, as_fixed):
            if isinstance(point, Start):
                yield point, after.by_count

    def covariance(self, influence: Influence, by_replicates: bool, places: Array) -> Array:
        """Among some estimates. With replicates, it is what the later phases add to theirs."""
        derivatives = self.last.derivatives(influence.take(places))
        parts = (point.variance(after, by_replicates) for point, after in derivatives)
        return reduce(np.add, (part for part in parts if part is not None))

    def _remainder(self, influence: Influence, places: Array) -> Array:
        starts = self.at_starts(influence.take(places))
        parts = (at.covariance(s.floored_parts[1]) for s, at in starts if s.floored_parts)
        return reduce(np.add, parts)

    def linearised(self, influence: Influence) -> Covariances:
        """The covariance of the weighted totals of values that are zero in unseen rows."""
        found = Covariances.of(partial(self.covariance, influence, False), influence.width)
        if not any(start.floored_parts for start in self.starts):
            return found
        remainder = Covariances.of(partial(self._remainder, influence), influence.width)
        return Floored.added(found, remainder)

    def unit_totals(
        self, influence: Influence, as_fixed: bool = False
    ) -> Iterator[tuple[Start, Array]]:
        """Each first sample's units' influence on the totals, before their design weights."""
        for start, found in self.at_starts(influence, as_fixed):
            yield start, dense(found.mapped(start.unit_totals).values())

    def primary_parts(self, influence: Influence, as_fixed: bool = False) -> list[Parts]:
        """The same, weighted and by primary sampling unit."""
        found = []
        for start, totals in self.unit_totals(influence, as_fixed):
            scheme = start.scheme
            counts = cast(Array, scheme.counts)[scheme.drawn, None]
            weighted = scale_rows(totals, scheme.unit_weights)
            found.append(scheme.primary_parts(weighted, scheme.drawn, counts))
        return found

    def for_domains(self, domains: Mapping[Scheme, Sparse]) -> SampleWeights:
        """These weights, for estimates that run over domains with only these units in them."""
        within = copy(self)
        within.domains = {key: units for key, units in domains.items() if _averages_strata(key)}
        return within

    def domain_factors(self, influence: Influence, functions: Sparse) -> Array:
        """For standard errors under lonely_psu="average", which averages over a domain's strata.

        Each linear function (row) of the estimates has the strata that its domains lie in, and any
        others that their residuals reach.
        """
        count = next(iter(self.domains.values())).shape[0]
        domain = np.arange(influence.width) % count
        in_domains = pattern(regroup(functions, domain, count))
        codes, examples = distinct_rows(in_domains)
        starts = [(s, at) for s, at in self.at_starts(influence) if s.scheme.origin in self.domains]
        everywhere = self.linearised(influence)
        whole, change = np.zeros((2, len(codes)))
        for code, example in enumerate(examples):
            union = in_domains[[example]].indices
            rows, places = np.flatnonzero(codes == code), np.flatnonzero(np.isin(domain, union))
            mix = functions[rows][:, places].toarray()
            whole[rows] = (mix @ everywhere.among(places) * mix).sum(axis=1)
            for start, found in starts:
                units = self.domains[start.scheme.origin][union].indices
                gain = _gain_within(start, units, found.take(places).values())
                change[rows] += (mix @ gain * mix).sum(axis=1)
        own = whole + change
        return np.where(np.isnan(own), np.nan, np.sqrt(np.abs(divide(own, whole))))


def _gain_within(start: Start, units: Array, values: Matrix) -> Array:
    """What a covariance gains by averaging over these units' strata, and not over all."""
    origin = start.scheme.origin
    is_reached = absolute(start.unit_totals(values)) @ np.ones(values.shape[1]) > 0
    within = Resampling.of(origin).for_domain(np.union1d(units, origin.drawn[is_reached]))
    return start.estimator_under(within)(values) - start.estimator_under(origin)(values)


class Replicates:
    """The replicates of each first sample in turn, during which the others stay as they are."""

    def __init__(self, sample: SampleWeights) -> None:
        self._sample = sample
        self._schemes = {start: cast(Replicated, start.scheme) for start in sample.starts}
        self.scales = np.concatenate([scheme.scales for scheme in self._schemes.values()])

    def deviations(self, replicates: Array, estimate: Array) -> Array:
        """Of each replicate's estimate (a row); NaN ones add nothing."""
        schemes = self._schemes.values()
        blocks = np.split(replicates, np.cumsum([len(scheme.scales) for scheme in schemes])[:-1])
        return np.vstack([s.deviations(b, estimate) for s, b in zip(schemes, blocks, strict=True)])

    def weights(self, exported: bool = False) -> Iterator[Array]:
        """Each replicate's final weights, with every step done again."""
        chain = self._sample.last.chain
        needs_copies = any(point.needs_copies for point in chain)
        full = {p: Copies(p.weights, p.weights if needs_copies else None) for p in chain}
        for start, scheme in self._schemes.items():
            later = [point for point in chain if point is not start and start in point.chain]
            for column in scheme.weights.T:
                found = full | {start: Copies(column, full[start].each)}
                for point in later:
                    forward = point.exported if exported else point.forward
                    found[point] = forward(*(found[before] for before in point.before))
                yield found[chain[-1]].total

    def each(self, statistic: Callable[[Array], Array], size: int) -> Array:
        found = np.zeros((len(self.scales), size))
        for row, weights in enumerate(track(self.weights(), len(found), "Replicates")):
            found[row] = statistic(weights)
        return found

    def totals(self, values: Matrix) -> Array:
        """Replicates by columns: one product, unless some step must be fitted again."""
        if not self._sample.last.is_linear:
            return self.each(lambda weights: values.T @ weights, values.shape[1])
        by_start = dict(self._sample.at_starts(Influence(values)))
        blocks = []
        for start, scheme in self._schemes.items():
            others = sum(at.totals(s.weights) for s, at in by_start.items() if s is not start)
            blocks.append(scheme.totals(by_start[start].values()) + others)
        return np.vstack(blocks)

    def caveats_on_export(self) -> list[Caveat]:
        """What the replicate weights lack by themselves."""
        if not self._sample.has_phases:
            return []
        share, texts = share_of_phases(self._sample.last), []
        if share >= _NEGLIGIBLE_SHARE:
            texts.append(
                f"By themselves these replicate weights omit {share:.1%} of the variance of a "
                "variable with no clustering: the part from subsampling, nonresponse or a second "
                "phase that resampling the primary sampling units cannot show. svymean and its "
                "like add that part."
            )
        if any(_averages_strata(scheme.origin) for scheme in self._schemes.values()):
            texts.append(
                'With lonely_psu="average", these replicate weights borrow a lonely stratum\'s '
                "variance from later phases too. svymean and its like estimate that part from the "
                "stratum's own rows, so their standard errors can be larger or smaller."
            )
        return [Caveat(text, VarianceWarning) for text in texts]


def _averages_strata(scheme: Scheme) -> bool:
    return isinstance(scheme, Resampling) and scheme.averages_strata
