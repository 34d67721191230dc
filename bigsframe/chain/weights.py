"""The final weights of a design, and the variance of a total under them.

The variance is by Taylor linearisation: a statistic's influence values go back through the chain
of steps, and each random step adds its part.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial, reduce
from typing import cast

import numpy as np

from bigsframe.arrays import Array, dense, scale_rows
from bigsframe.caveats import Caveat
from bigsframe.chain.influence import Influence
from bigsframe.chain.phase import repeated_selections, share_of_phases
from bigsframe.chain.point import Point
from bigsframe.chain.start import Over, Start, starts_of
from bigsframe.errors import VarianceWarning, first_few
from bigsframe.results.covariances import Covariances, Floored
from bigsframe.sampling.schemes.parts import Parts

_SLIGHT_SHARE = 1e-3  # of the variance
_PARTED = (
    "the joined designs come to one step of nonresponse, or one second phase, by different "
    "estimators, so its covariance is unknown. Give share_weights and the statistic the same "
    "weights="
)


class SampleWeights:
    """A weight for each row of the motifs table, at the end of a chain.

    Over the population, the code that linearises a statistic on a sample gives its true variance.
    """

    def __init__(self, last: Point, observed: Array, over: Over) -> None:
        self.last, self.weights, self.observed, self.over = last, last.weights, observed, over

    @cached_property
    def starts(self) -> list[Start]:
        return starts_of(self.last)

    @property
    def has_replicates(self) -> bool:
        return self.last.history.has_replicates

    @property
    def has_phases(self) -> bool:
        return self.last.history.phases > 0

    @property
    def caveats(self) -> list[Caveat]:
        found = [caveat for point in self.last.chain for caveat in point.caveats]
        if not self.has_replicates and not all(start.lacks_replicates for start in self.starts):
            text = (
                "Only some of the samples have replicates, so each statistic is linearised first. "
                "To replicate it throughout, call as_svrepdesign on the joined design."
            )
            found.append(Caveat(text))
        return list(dict.fromkeys(found))

    @cached_property
    def _repeats(self) -> dict[str, bool]:
        """The flags that two branches weight for, and whether by one step that they inherited."""
        found: dict[str, bool] = {}
        if any(len(point.before) > 1 for point in self.last.chain):
            for selection, first, second in repeated_selections(self.last):
                is_inherited = first and second and first.token == second.token
                found[selection.flag] = found.get(selection.flag, False) or bool(is_inherited)
        return found

    def on_repeated_phases(self) -> list[Caveat]:
        """The same refusals, weighted for differently in two branches, are taken as independent."""
        flags = [flag for flag, is_inherited in self._repeats.items() if not is_inherited]
        if not flags or share_of_phases(self.last) < _SLIGHT_SHARE:
            return []
        text = (
            f"Two of the designs weight for the same flag ({first_few(flags)}) in steps of their "
            "own, which are taken as independent, so their covariance is too small. Take that "
            "step once, before the designs part."
        )
        return [Caveat(text, VarianceWarning)]

    @cached_property
    def why_no_variance(self) -> str | None:
        if self.over is Over.POPULATION:
            return None
        reasons = [start.why_no_variance for start in self.starts]
        if any(self._repeats.values()):
            reasons.append(_PARTED)
        return next(filter(None, reasons), None)

    def at_starts(
        self, influence: Influence, as_fixed: bool = False
    ) -> Iterator[tuple[Start, Influence]]:
        for point, after in self.last.derivatives(influence, as_fixed):
            if isinstance(point, Start):
                yield point, after.by_count

    def covariance(self, influence: Influence, places: Array, *, by_replicates: bool) -> Array:
        """Among some estimates. With replicates, it is what the later phases add to theirs."""
        derivatives = self.last.derivatives(influence.take(places))
        parts = (point.variance(after, by_replicates) for point, after in derivatives)
        return reduce(np.add, (part for part in parts if part is not None))

    def _remainder(self, influence: Influence, places: Array) -> Array:
        starts = self.at_starts(influence.take(places))
        parts = (at.covariance(s.floored_parts[1]) for s, at in starts if s.floored_parts)
        return reduce(np.add, parts)

    def linearised(self, influence: Influence) -> Covariances:
        """The covariance of the weighted totals of values that are zero in unobserved rows."""
        among = partial(self.covariance, influence, by_replicates=False)
        found = Covariances.of(among, influence.width)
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
