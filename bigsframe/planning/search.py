"""Searching for an allocation, where the variance has no simple form."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from bigsframe.arrays import Array
from bigsframe.planning.neyman import Strata

_MOST_MOVES = 150  # variances worked out after the first stage


def search(
    variance_at: Callable[[Array], float], guide: Strata, limit: float | None, total: int | None
) -> Array | None:
    """Follow the guide's allocations to a total or a variance limit; then move single units."""
    if limit is not None:
        total = _first_total(lambda size: variance_at(guide.of_total(size)) <= limit, guide)
    if total is None:
        return None
    return improved(guide.of_total(total), variance_at, guide, limit, lambda n: n @ guide.cost)


def improved(
    n: Array,
    variance_at: Callable[[Array], float],
    guide: Strata,
    limit: float | None,
    cost_at: Callable[[Array], Any],
) -> Array:
    """Move single units while that lowers the cost within a limit, or else the variance."""

    @cache
    def rank(sizes: tuple[float, ...]) -> tuple[bool, float, float]:
        variance = variance_at(np.array(sizes))
        if limit is None or not variance <= limit:
            return limit is not None, 0, variance
        return False, float(cost_at(np.array(sizes))), variance

    while (left := _MOST_MOVES + 1 - rank.cache_info().currsize) > 0:
        trials = itertools.islice(_neighbours(n, guide, limit is not None), left)
        better = next((trial for trial in trials if rank(tuple(trial)) < rank(tuple(n))), None)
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
    for old in spare:
        yield from (n - (strata == old) + (strata == new) for new in open_ if new != old)
