"""The point at which the rows of earlier designs come together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from bigsframe.arrays import Array, Matrix, scale_rows
from bigsframe.chain.carried import Copies
from bigsframe.chain.kin import Kin, one_after_another
from bigsframe.chain.point import Point
from bigsframe.chain.spread import Spread, of_all
from bigsframe.chain.start import MotifStart, Start
from bigsframe.errors import BigsError, UnsupportedError
from bigsframe.sampling.schemes.replicates import Replicated
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.sparse import placed
from bigsframe.walks import oldest_first


@dataclass(frozen=True)
class Taken:
    """What a join takes of one design."""

    rows: Array  # in order
    factors: Array  # for the weight of each of those
    is_whole: bool  # the design has no subset


class Joined(Point):
    """Some rows of each point before, one design after another."""

    def __init__(self, before: Sequence[Point], taken: Sequence[Taken]) -> None:
        self._taken = taken
        self._ends = np.cumsum([0, *(len(part.rows) for part in taken)])
        self._factors = np.concatenate([part.factors for part in taken])
        weights = self._gathered([point.weights for point in before]) * self._factors
        super().__init__(_with_common_points(before), np.arange(len(weights)), weights)
        self.is_whole = all(part.is_whole for part in taken)
        self.keeps_expectation = self.is_whole and bool(np.isin(self._factors, (0, 1)).all())
        if any(point.multiplicity is not None for point in before):
            self.multiplicity = self._gathered(list(map(_multiplicities, before)))

    def _gathered(self, values: Sequence[Array]) -> Array:
        return np.concatenate([v[part.rows] for v, part in zip(values, self._taken, strict=True)])

    def contents(self) -> tuple[object, ...]:
        return (*(part.rows for part in self._taken), self._factors)

    def forward(self, *before: Copies) -> Copies:
        total = self._gathered([copies.total for copies in before]) * self._factors
        each = [copies.each for copies in before if copies.each is not None]
        return Copies(total, self._gathered(each) * self._factors if each else None)

    def kin_from(self, *before: Kin) -> Kin:
        pairs = zip(before, self._taken, strict=True)
        return one_after_another([kin.take(part.rows) for kin, part in pairs])

    def spread_from(self, *before: Spread) -> Spread:
        pairs = zip(before, self._taken, strict=True)
        return of_all([spread.take(part.rows) for spread, part in pairs]).scaled(self._factors)

    def phase_weights_from(self, *before: Array) -> Array:
        return self._gathered(before) * self._factors**2

    def _back(self, values: Matrix, place: int, factors: Array) -> Matrix:
        own = scale_rows(values[self._ends[place] : self._ends[place + 1]], factors)
        return placed(own, self._taken[place].rows, len(self.before[place].rows))

    def transposed(self, values: Matrix, place: int = 0) -> Matrix:
        return self._back(values, place, self._taken[place].factors)

    def leading_to(self, marks: Matrix, place: int = 0) -> Matrix:
        return self._back(marks, place, self._taken[place].factors != 0)


def _multiplicities(point: Point) -> Array:
    return np.ones(len(point.rows)) if point.multiplicity is None else point.multiplicity


def replaced(last: Sequence[Point], choose: Callable[[Point], Point]) -> list[Point]:
    """The same chains, with each point exchanged for the one that is chosen for it."""
    chosen: dict[Point, Point] = {}
    for point in oldest_first(last, attrgetter("before")):
        before = tuple(chosen[earlier] for earlier in point.before)
        chosen[point] = choose(point if before == point.before else point.following(before))
    return [chosen[point] for point in last]


def _with_common_points(last: Sequence[Point]) -> Sequence[Point]:
    """Chains that were built apart, as after a pickle, share every point that is one in both."""
    if len(last) == 1:
        return last
    by_token: dict[bytes, Point] = {}
    starts: dict[bytes, Start] = {}

    def first_alike(point: Point) -> Point:
        if isinstance(point, Start):
            for sample in point.samples:
                _require_alike(starts.setdefault(sample, point), point)
        return by_token.setdefault(point.token, point)

    return replaced(last, first_alike)


def _require_alike(first: Start, second: Start) -> None:
    if first.samples != second.samples:
        raise UnsupportedError(
            "A matched stack can be joined only with its own descendants, or with independent "
            "samples; found one of its samples again. Stack all the designs in one call."
        )
    are_constant = not isinstance(first, MotifStart) and not isinstance(second, MotifStart)
    if not are_constant and first.weighting.estimator != second.weighting.estimator:
        raise UnsupportedError(
            "Designs from one sample can be joined only if all use constant weights, or all "
            "the same estimator; found a mixture, whose covariance is not implemented."
        )
    if not _have_same_replicates(first.scheme, second.scheme):
        raise BigsError(
            "Expected designs from one sample to have the same replicates, or none; found "
            "that they differ. Join the designs first, and call as_svrepdesign on the result."
        )


def _have_same_replicates(first: Scheme, second: Scheme) -> bool:
    if isinstance(first, Replicated) and isinstance(second, Replicated):
        return first is second or np.array_equal(first.weights, second.weights)
    return not isinstance(first, Replicated) and not isinstance(second, Replicated)
