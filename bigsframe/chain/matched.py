"""One first point for samples that were declared apart, and have been matched."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bigsframe.arrays import Array
from bigsframe.chain.joining import Joined, Taken, replaced
from bigsframe.chain.point import Point
from bigsframe.chain.start import MotifStart, Over, Start, starts_of
from bigsframe.errors import UnsupportedError
from bigsframe.sampling.schemes.matched import Matched


class _MatchedStart(Start):
    def __init__(self, scheme: Matched, starts: Sequence[Start]) -> None:
        self._starts = starts
        super().__init__(starts[0].weighting, Over.SAMPLE, scheme)

    @property
    def samples(self) -> list[bytes]:
        return [token for start in self._starts for token in start.samples]

    @property
    def why_no_variance(self) -> str | None:
        return next(filter(None, (start.why_no_variance for start in self._starts)), None)

    @property
    def is_partly_taken(self) -> Array:
        return np.concatenate([start.is_partly_taken[start.rows] for start in self._starts])


def from_matched(last: Sequence[Point], scheme: Matched) -> list[Point]:
    """The same chains, with each first sample taken as a part of the matched ones."""
    starts = {start.samples[0]: start for point in last for start in starts_of(point)}
    if any(isinstance(start, MotifStart) for start in starts.values()):
        raise UnsupportedError(
            "Matched designs need constant incidence weights; found an estimator whose weights "
            'depend on the sample. Use weights="multiplicity" or "pida".'
        )
    whole = _MatchedStart(scheme, [starts[sample.token] for sample in scheme.samples])
    parts = {}
    for sample, places in zip(scheme.samples, scheme.places, strict=True):
        parts[sample.token] = Joined([whole], [Taken(places, np.ones(len(places)), is_whole=True)])
        parts[sample.token].rows = sample.drawn
    return replaced(last, lambda p: parts[p.samples[0]] if isinstance(p, Start) else p)
