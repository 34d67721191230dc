"""Whole-number allocations for a variance of the form Σ spread × (1/n - 1/size)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bigsframe.arrays import Array

_MOST_STATES = 100_000


@dataclass(frozen=True)
class Strata:
    """Each further unit gains less than the last, so the best are simply taken first."""

    spread: Array  # N² S²
    least: Array
    size: Array  # the most that can be drawn
    frame: Array  # N, which a pilot's fpc may leave fractional
    cost: Array

    def variances(self, n: Array, at: Any = slice(None)) -> Array:
        return self.spread[at] * (self.frame[at] - n) / (n * self.frame[at])

    def variance(self, n: Array) -> float:
        return float(self.variances(n).sum())

    @cached_property
    def _worth(self) -> Array:
        """Spread per cost. A stratum with none comes last, and is filled in proportion."""
        worth = self.spread / self.cost
        return worth / (worth.max() or 1) + 1e-60 * self.size**2

    def _first(self, is_enough: Callable[[Array], bool]) -> Array:
        """The first allocation that is enough, as units are added in order of gain per cost."""
        n, low, high = self.least.copy(), -250.0, 1.0
        for _ in range(70):  # find the gain, in logs, at which to stop
            middle = (low + high) / 2
            trial = np.ceil(np.sqrt(0.25 + self._worth / np.exp(middle)) - 0.5)
            trial = trial.clip(self.least, self.size)
            n, low, high = (n, middle, high) if is_enough(trial) else (trial, low, middle)
        while not is_enough(n) and (n < self.size).any():
            n[np.argmax(np.where(n < self.size, self._worth / (n * (n + 1)), -1))] += 1
        return n

    def of_total(self, total: int) -> Array:
        return self._first(lambda n: bool(n.sum() >= total))

    def cheapest(self, variance: float) -> tuple[Array, bool]:
        """The least costly allocation within a variance, and whether that is proved."""
        n = self._first(lambda n: self.variance(n) <= variance)
        if np.ptp(self.cost) == 0 or (n == self.least).all():
            return n, True
        return self._improved(n, variance)

    def _improved(self, best: Array, variance: float) -> tuple[Array, bool]:
        """With unequal costs the last unit can overshoot, so search the allocations near it.

        At the last unit's price for variance, ``best`` minimises cost + price × variance. Anything
        cheaper must exceed that minimum by less than the worth of the variance left unused.
        """
        added = best > self.least
        price = (self.cost[added] * (best * (best - 1))[added] / self.spread[added]).max()
        room = price * (variance - self.variance(best)) * (1 + 1e-9)
        reach = int(np.sqrt(room / self.cost.min() * best.max()) + room / self.cost.min()) + 2
        costs, variances, chosen = np.zeros(1), np.zeros(1), np.zeros((1, 0))
        for at, centre in enumerate(best):
            low, high = max(centre - reach, self.least[at]), min(centre + reach, self.size[at])
            n = np.arange(low, high + 1)
            extra = self.cost[at] * (n - centre), self.variances(n, at) - self.variances(centre, at)
            near = extra[0] + price * extra[1] <= room
            if near.sum() * len(costs) > 50 * _MOST_STATES or len(costs) > _MOST_STATES:
                return best, False
            costs = np.add.outer(costs, extra[0][near]).ravel()
            variances = np.add.outer(variances, extra[1][near]).ravel()
            order = np.lexsort((variances, costs))
            order = order[(costs + price * variances <= room)[order]]
            lowest = np.minimum.accumulate(variances[order])
            order = order[np.diff(lowest, prepend=np.inf) < 0]  # no other is cheaper and better
            before, option = np.divmod(order, near.sum())
            costs, variances = costs[order], variances[order]
            chosen = np.column_stack([chosen[before], n[near][option]])
        return next((n for n in chosen if self.variance(n) <= variance), best), True
