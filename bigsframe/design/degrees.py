"""Degrees of freedom through a chain: the primary sampling units behind a domain, less strata."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np
import scipy

from bigsframe.arrays import Array, Sparse, scale_columns
from bigsframe.sampling.schemes.scheme import DomainUnits, Scheme
from bigsframe.sparse import from_entries, in_rows, pattern

if TYPE_CHECKING:
    from bigsframe.design.survey import Survey


@dataclass(frozen=True)
class _Path:
    """One way back from a design's rows to a first sample."""

    scheme: Scheme
    units: Sparse  # domains by units
    later: Array  # units within which a later phase selected at random
    lost: Array  # units that those phases left with no respondent
    idle: Array  # those, and the units that a join took no row from


class Reach:
    """The units of each first sample that lead to each of some domains."""

    def __init__(self, survey: Survey, domain: Array | None = None, count: int = 1) -> None:
        """``domain`` has a code per row, or -1. Without it, every unit counts, linked or not."""
        rows = None
        if domain is not None:
            inside = domain >= 0
            rows = in_rows(inside, [domain[inside]], [inside[inside]], count).T.tocsr()
        self._paths: dict[Scheme, list[_Path]] = {}
        nobody = np.zeros(len(survey.graph.members), bool)
        for path in _paths(survey, rows, nobody, nobody, False):
            self._paths.setdefault(path.scheme.origin, []).append(path)
        self.units = {  # domains by units, for each first sample
            origin: sum((path.units for path in paths[1:]), paths[0].units)
            for origin, paths in self._paths.items()
        }

    @property
    def is_reached(self) -> Array:
        return np.any([np.diff(units.indptr) > 0 for units in self.units.values()], axis=0)

    def degrees_of_freedom(self, counts_zeros: bool, count_lost: bool = False) -> Array:
        """For each domain. Independent samples add theirs."""
        found = [self._of_sample(origin, counts_zeros, count_lost) for origin in self._paths]
        return np.sum(found, axis=0)

    def of_whole_samples(self) -> Array:
        """For each domain, the degrees of freedom of all the waves that it lies in."""
        return np.sum([self._of_sample(o, True, False, is_whole=True) for o in self._paths], axis=0)

    def _of_sample(
        self, origin: Scheme, counts_zeros: bool, count_lost: bool, is_whole: bool = False
    ) -> Array:
        paths, counts = self._paths[origin], cast(Array, origin.counts)
        units = pattern(self.units[origin])
        if counts.max(initial=0) > 1:
            units = scale_columns(units, counts)
        # In a stack, a domain is subject only to the phases of the waves that it lies in.
        uses = np.array([np.diff(path.units.indptr) > 0 for path in paths]).T
        found = np.zeros(len(uses))
        for used in np.unique(uses[uses.any(axis=1)], axis=0):
            own, rows = list(itertools.compress(paths, used)), (uses == used).all(axis=1)
            later = np.any([p.later for p in own], axis=0)
            lost = np.any([p.lost for p in own], axis=0) & np.all([p.idle for p in own], axis=0)
            held = units if rows.all() else units[np.flatnonzero(rows)]
            if is_whole:
                held = scipy.sparse.csr_array((counts * ~lost)[None, :])
            lost = lost if lost.any() and not count_lost else None
            domains = DomainUnits(held, counts_zeros, counts[:, None], later, lost)
            found[rows] = paths[0].scheme.degrees_of_freedom(domains)
        return found


def _paths(
    survey: Survey, rows: Sparse | None, lost: Array, idle: Array, is_later: bool
) -> Iterator[_Path]:
    graph, is_drawn = survey.graph, cast(Array, survey.scheme.counts) > 0
    lost_units = _lost_units(survey, lost)
    idle_units = lost_units | _lost_units(survey, idle) if idle.any() else lost_units
    if rows is None:
        everyone = np.flatnonzero(is_drawn & ~lost_units)
        units = from_entries(np.zeros_like(everyone), everyone, (1, graph.n_units))
    else:
        units = graph.leading_to(rows, is_drawn & survey.counted_units)
    is_later = is_later or survey.has_random_step
    if not survey.sources:
        later = np.full(graph.n_units, is_later) | graph.is_partly_taken
        yield _Path(survey.scheme, units, later, lost_units, idle_units)
    for source in survey.sources:
        drawn = source.matrix.shape[1]
        earlier = None if rows is None else pattern(units[:, :drawn] @ source.matrix.T)
        lost = source.matrix @ lost_units[:drawn] > 0
        idle = source.matrix @ ~idle_units[:drawn] == 0
        yield from _paths(source.survey, earlier, lost, idle, is_later)


def _lost_units(survey: Survey, lost_rows: Array) -> Array:
    """The units that refused, and those whose every row was lost to a later phase."""
    graph, units = survey.graph, np.zeros(survey.graph.n_units, bool)
    for step in survey.steps:
        if step.lost is not None and step.on_units:
            units = units | step.lost
        elif step.lost is not None:
            lost_rows = lost_rows | step.lost
    if not lost_rows.any():
        return units
    is_used = graph.used_links(cast(Array, graph.sampled))

    def lead_to(rows: Array) -> Array:
        links = is_used & (graph.pool(1.0 * rows) > 0)[graph.links.motif]
        return np.bincount(graph.links.unit, links, graph.n_units) > 0

    return units | (lead_to(lost_rows) & ~lead_to(~lost_rows & ~survey.passed_over))
