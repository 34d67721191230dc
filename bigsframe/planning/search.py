"""Searching for an allocation, where the variance has no simple form."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import cache
from typing import cast

import numpy as np

from bigsframe.arrays import Array
from bigsframe.planning.neyman import Strata

_MOST_MOVES = 150  # variances worked out after the first stage


def search(
    variance_at: Callable[[Array], float], guide: Strata, limit: float | None, total: int | None
) -> Array | None:
    """Follow the guide's allocations to a total or a variance limit; then move single units."""

    @cache
    def known(n: tuple[float, ...]) -> float:
        return variance_at(np.array(n))

    def variance(n: Array) -> float:
        return known(tuple(n))

    if limit is None:
        n = guide.of_total(cast(int, total))
    elif (first := _first_total(lambda t: variance(guide.of_total(t)) <= limit, guide)) is None:
        return None
    else:
        n = guide.of_total(first)

    def rank(n: Array) -> tuple[bool, float, float]:
        if limit is None:
            return False, 0, variance(n)
        return not variance(n) <= limit, float(n @ guide.cost), variance(n)

    budget = known.cache_info().currsize + _MOST_MOVES
    while known.cache_info().currsize < budget:
        trials = itertools.islice(
            _neighbours(n, guide, limit is not None), budget - known.cache_info().currsize
        )
        better = next((trial for trial in trials if rank(trial) < rank(n)), None)
        if better is None:
            break
        n = better
    return n


def _first_total(reaches: Callable[[int], bool], guide: Strata) -> int | None:
    """Small steps first, as a variance need not fall all the way to a census."""
    most, high = int(guide.size.sum()), int(guide.least.sum())
    low = high - 1
    while not reaches(high):
        if high >= most:
            return None
        low, high = high, min(max(high + 1, int(1.5 * high)), most)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if reaches(middle) else (middle, high)
    return high


def _neighbours(n: Array, guide: Strata, may_drop: bool) -> Iterator[Array]:
    spare, open_ = np.flatnonzero(n > guide.least), np.flatnonzero(n < guide.size)
    strata = np.arange(len(n))
    if may_drop:
        yield from (n - (strata == old) for old in spare)
    yield from (
        n - (strata == old) + (strata == new) for old in spare for new in open_ if old != new
    )
