"""Replicate weights, which go forward through the chain with every step done again."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from bigsframe.arrays import Array, Matrix
from bigsframe.caveats import Caveat
from bigsframe.chain.carried import Copies
from bigsframe.chain.influence import Influence
from bigsframe.chain.lonely import averages_strata
from bigsframe.chain.phase import share_of_phases
from bigsframe.chain.point import Point
from bigsframe.chain.weights import SampleWeights
from bigsframe.errors import VarianceWarning
from bigsframe.progress import track
from bigsframe.sampling.schemes.replicates import Replicated

_NEGLIGIBLE_SHARE = 5e-4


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

    def weights(self) -> Iterator[Array]:
        """Each replicate's final weights."""
        chain = self._sample.last.chain
        needs_copies = any(point.needs_copies for point in chain)
        full = {p: Copies(p.weights, p.weights if needs_copies else None) for p in chain}
        for start, scheme in self._schemes.items():
            later = _descendants(start, chain)
            for column in scheme.weights.T:
                found = full | {start: Copies(column, full[start].each)}
                for point in later:
                    found[point] = point.forward(*(found[before] for before in point.before))
                yield found[chain[-1]].total

    def each(self, statistic: Callable[[Array], Array], size: int) -> Array:
        found = np.zeros((len(self.scales), size))
        for row, weights in enumerate(track(self.weights(), len(found), "Replicates")):
            found[row] = statistic(weights)
        return found

    def totals(self, values: Matrix) -> Array:
        """Replicates by columns: one product, unless some step must be fitted again."""
        if not self._sample.last.history.is_linear:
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
        if any(map(averages_strata, self._schemes)):
            texts.append(
                'With lonely_psu="average", these replicate weights borrow a lonely stratum\'s '
                "variance from later phases too. svymean and its like estimate that part from the "
                "stratum's own rows, so their standard errors can be larger or smaller."
            )
        return [Caveat(text, VarianceWarning) for text in texts]


def _descendants(start: Point, chain: list[Point]) -> list[Point]:
    found = {start: None}
    for point in chain:
        if any(before in found for before in point.before):
            found[point] = None
    return list(found)[1:]
