"""Passing domains back along a chain, to the units of each first sample that lead to them.

The degrees of freedom are read there: the primary sampling units behind a domain, less its strata.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import scipy

from bigsframe.arrays import Array, Matrix, Sparse, dense, scale_columns, scale_rows
from bigsframe.chain.joining import Joined
from bigsframe.chain.point import Point, Reweighted
from bigsframe.chain.start import Start
from bigsframe.sampling.schemes.scheme import DomainUnits
from bigsframe.sparse import in_rows


@dataclass(frozen=True)
class _Fate:
    """What later steps did, to each row (down) on each route (across).

    A row can be neither lost nor kept, if a join did not take it.
    """

    lost: Array  # at random, as were all the rows that it leads to
    kept: Array
    is_random: Array  # per route: some step on it selected among all its rows
    is_fitted: Array  # per route

    def merged(self, other: _Fate) -> _Fate:
        return _Fate(
            lost=self.lost | other.lost,
            kept=self.kept | other.kept,
            is_random=self.is_random | other.is_random,
            is_fitted=self.is_fitted | other.is_fitted,
        )

    def before(self, point: Point, place: int, is_on_route: Array) -> _Fate:
        """Of the rows of ``point.before[place]``, on the routes that go that way."""
        lost, kept = self.lost & ~self.kept, self.kept
        if point.is_random and point.step is not None and point.step.lost is not None:
            own = point.step.lost[point.rows, None]
            lost, kept = lost | own, kept & ~own
        lost, kept = _passed_back(point, place, lost, kept)
        return _Fate(
            lost=lost & is_on_route,
            kept=kept & is_on_route,
            is_random=(self.is_random | point.is_random) & is_on_route,
            is_fitted=(self.is_fitted | point.is_fitted) & is_on_route,
        )


def _passed_back(point: Point, place: int, lost: Array, kept: Array) -> tuple[Array, Array]:
    """A row is lost if all that it leads to are, and kept if any is."""
    if isinstance(point, Reweighted) or type(point) is Start:
        return lost, kept

    def count(marks: Array) -> Array:
        return dense(point.leading_to(marks, place))

    if isinstance(point, Joined):
        return count(lost) > 0, count(kept) > 0
    links = count(np.ones((len(lost), 1), bool))
    return (links > 0) & (count(lost) == links), (links == 0) | (count(kept) > 0)


@dataclass(frozen=True)
class Freedom:
    """For each domain."""

    df: Array
    is_certain: Array  # it lies wholly in strata that were taken whole


class Reach:
    """The units of each first sample that lead to each of some domains.

    In a stack, a domain is subject only to the steps of the waves that it lies in. Domains that lie
    in the same waves have one *route* back through the chain.
    """

    def __init__(self, last: Point, domain: Array, count: int) -> None:
        """``domain`` has a code for each row of the last point, or -1."""
        self._chain, self._count = last.chain, count
        self.units: dict[Start, Sparse] = {}  # domains by units
        self._takes: dict[tuple[Point, int], Array] = {}  # which domains take each branch of a join
        inside = domain >= 0
        carried: dict[Point, Matrix] = {
            last: in_rows(inside, [domain[inside]], [inside[inside]], count)
        }
        for point in reversed(self._chain):
            marks = _among_counted(point, carried.pop(point))
            if isinstance(point, Start):
                self.units[point] = _by_unit(point, point.leading_to(marks))
            for place, before in enumerate(point.before):
                found = point.leading_to(marks, place).astype(bool)  # a count could overflow
                if len(point.before) > 1:
                    self._takes[point, place] = found.sum(axis=0) > 0
                carried[before] = (
                    cast(Matrix, carried[before] + found) if before in carried else found
                )

    def freedom(self, counts_zeros: bool) -> Freedom:
        """With ``counts_zeros``, as for a total, units outside a domain count in its strata."""
        df = np.sum([sample.df(counts_zeros) for sample in self._samples], axis=0)
        if np.all(df):
            return Freedom(df, np.zeros(self._count, bool))
        is_reached = np.any([sample.is_reached for sample in self._samples], axis=0)
        is_certain = is_reached & (df == 0) & (sum(s.df_as_drawn() for s in self._samples) == 0)
        # A fitted step brings in the variance of the other strata.
        is_fitted = np.any([sample.is_fitted for sample in self._samples], axis=0)
        if (is_certain & is_fitted).any():
            df = np.where(is_certain & is_fitted, sum(s.whole_df() for s in self._samples), df)
        return Freedom(df, is_certain)

    @cached_property
    def _samples(self) -> list[_Reached]:
        route, takes = np.zeros(self._count, int), {}
        if self._takes and self._count:
            branches = np.column_stack(list(self._takes.values()))
            routes, route = np.unique(branches, axis=0, return_inverse=True)
            takes = dict(zip(self._takes, routes.T, strict=True))
        fates = _fates(self._chain, takes, int(route.max(initial=0)) + 1)
        return [_Reached(start, self.units[start], route.ravel(), fate) for start, fate in fates]


def whole_df(last: Point) -> int:
    """The design's degrees of freedom. Every unit that was not lost counts, linked or not."""
    total, route = 0, np.zeros(1, int)
    for start, fate in _fates(last.chain, {}, 1):
        everyone = scipy.sparse.csr_array(cast(Array, start.scheme.counts)[None, :])
        total += _Reached(start, everyone, route, fate).whole_df()[0]
    return int(total)


def _among_counted(point: Point, marks: Matrix) -> Matrix:
    """A unit that refused leads to nothing, though its links may be listed."""
    step = point.step
    if step is None or step.left_out is None or not step.on_units:
        return marks
    return scale_rows(marks, ~step.left_out[point.rows])


def _by_unit(start: Start, marks: Matrix) -> Sparse:
    """From a row for each drawn unit to a column for each unit, with how often it was drawn."""
    scheme, counts = start.scheme, cast(Array, start.scheme.counts)
    if not scheme.unit_weights.all():
        marks = scale_rows(marks, scheme.unit_weights != 0)
    drawn = scipy.sparse.csr_array(marks.T)
    drawn.eliminate_zeros()
    entries = np.ones(drawn.nnz), scheme.drawn[drawn.indices], drawn.indptr
    units = scipy.sparse.csr_array(entries, shape=(drawn.shape[0], len(counts)))
    return scale_columns(units, counts) if counts.max(initial=0) > 1 else units


def _fates(
    chain: list[Point], takes: dict[tuple[Point, int], Array], routes: int
) -> Iterator[tuple[Start, _Fate]]:
    """Of each first sample's drawn units. ``takes`` says which routes take each branch."""
    everyone, every_route = np.ones((len(chain[-1].rows), routes), bool), np.ones(routes, bool)
    carried = {chain[-1]: (_Fate(~everyone, everyone, ~every_route, ~every_route), every_route)}
    for point in reversed(chain):
        fate, is_here = carried.pop(point)
        if isinstance(point, Start):
            yield point, fate.before(point, 0, is_here)
        for place, before in enumerate(point.before):
            is_on_route = is_here & takes.get((point, place), True)
            found = fate.before(point, place, is_on_route)
            if before in carried:
                found, is_on_route = (
                    found.merged(carried[before][0]),
                    is_on_route | carried[before][1],
                )
            carried[before] = found, is_on_route


@dataclass(frozen=True)
class _Reached:
    """One first sample. Independent samples add their degrees of freedom."""

    start: Start
    units: Sparse  # domains by units
    route: Array  # per domain
    fate: _Fate

    @property
    def is_reached(self) -> Array:
        return np.diff(self.units.indptr) > 0

    @property
    def is_fitted(self) -> Array:
        return self.is_reached & self.fate.is_fitted[self.route]

    def _by_route(self, counts_zeros: bool) -> Iterator[tuple[Array, DomainUnits]]:
        scheme = self.start.scheme
        counts = cast(Array, scheme.counts)
        for route in np.unique(self.route[self.is_reached]):
            domains = (self.route == route) & self.is_reached
            units = self.units if domains.all() else self.units[np.flatnonzero(domains)]
            later = self.start.is_partly_taken | self.fate.is_random[route]
            lost = None
            if self.fate.lost[:, route].any():
                lost = np.zeros(len(counts), bool)
                lost[scheme.drawn] = self.fate.lost[:, route]
            yield domains, DomainUnits(units, counts_zeros, counts[:, None], later, lost)

    def df(self, counts_zeros: bool) -> Array:
        found = np.zeros(len(self.route))
        for domains, units in self._by_route(counts_zeros):
            found[domains] = self.start.scheme.degrees_of_freedom(units)
        return found

    def df_as_drawn(self) -> Array:
        """Those of each domain's strata, before any unit was lost."""
        found = np.zeros(len(self.route))
        for domains, units in self._by_route(counts_zeros=True):
            found[domains] = self.start.scheme.degrees_of_freedom(replace(units, lost=None))
        return found

    def whole_df(self) -> Array:
        """Those of the whole sample, for each domain that it leads to."""
        found = np.zeros(len(self.route))
        for domains, units in self._by_route(counts_zeros=True):
            left = units.samples.T if units.lost is None else units.samples.T * ~units.lost
            everyone = replace(units, units=scipy.sparse.csr_array(left))
            found[domains] = self.start.scheme.degrees_of_freedom(everyone)
        return found
