"""Line-intercept sampling as a bipartite graph of projection segments and tracks."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import Caveat
from bigsframe.codes import ragged_ranges
from bigsframe.design.design import Design
from bigsframe.design.survey import Survey
from bigsframe.display import field_plots
from bigsframe.display.canvas import Axes
from bigsframe.errors import BigsError, VarianceWarning, check_number, counted, first_few, shape_of
from bigsframe.graph.big import SampleBIG, unwrap
from bigsframe.graph.graph import Graph
from bigsframe.sampling.laws.exclusion import ExclusionLaw
from bigsframe.sampling.laws.spaces import SampleSpace
from bigsframe.sampling.schemes.draws import Draws, DrawsLaw
from bigsframe.sparse import from_entries
from bigsframe.tables.frames import conventional, tidy, unused_name
from bigsframe.tables.rounding import as_typed
from bigsframe.tables.table import Table, own, read_table
from bigsframe.tables.values import Column
from bigsframe.weighting.constant import PIDA

_ROUNDING = 1e-13  # of the largest position


def line_intercept(
    tracks: pd.DataFrame,
    draws: pd.DataFrame,
    *,
    baseline: float | tuple[float, float],
    interval: float | None = None,
    start: Hashable = "start",
    end: Hashable = "end",
    position: Hashable = "position",
) -> Design:
    r"""The design of a line-intercept survey, with lines at right angles to a baseline.

    The units are the segments into which the tracks' projections cut the baseline. The default
    weights are PIDA with gamma 0, which is Becker's estimator.

    Follow each track that a line crosses to both its ends, and record where its projection on the
    baseline starts and stops. Record the position of every draw, whether or not it crossed
    anything.

    Parameters
    ----------
    tracks : DataFrame
        One row per track found: its projection on the baseline, study variables and, optionally,
        an id column ``track``. A line hits a track if ``start <= position < end``.
    draws : DataFrame
        One row per independent uniform draw, whether or not it hit anything; optionally with an
        id column ``draw``.
    baseline : float or (float, float)
        Its length, or its two ends.
    interval : float, optional
        The spacing, where a draw is a systematic set of lines through ``position``. Unless it
        divides the baseline, the position must be drawn from the first interval.
    start, end, position : str
        Column names.

    Returns
    -------
    Design

    Raises
    ------
    BigsError
        If a track or a line lies outside the baseline.

    See Also
    --------
    transects : For a sheet that has widths or lengths, but no positions.

    Notes
    -----
    One draw crosses track :math:`k` with probability :math:`p_k`: the length of its projection,
    folded at the interval between systematic lines, over that interval. Each draw gives the
    estimate :math:`\sum y_k/p_k` over the tracks that it crosses. The default estimator is the mean
    of the :math:`R` draws' estimates, and its variance estimate is their sample variance over
    :math:`R`. HT uses the inclusion probability :math:`1 - (1 - p_k)^R`.

    References
    ----------
    Thompson, S. K. (2012). *Sampling*, 3rd edition, chapter 19. Wiley.

    Patone, M. and Zhang, L.-C. (2022). Incidence weighting estimation under bipartite incidence
    graph sampling, section 3. *Statistical Methods & Applications*, doi:10.1007/s10260-022-00659-w.

    Examples
    --------
    >>> import bigsframe as bf
    >>> tracks, draws = bf.datasets.wolverines()
    >>> design = bf.line_intercept(tracks, draws, baseline=36, interval=12)
    >>> round(bf.svyiwe("wolverines ~ 1", design).estimate, 2)
    9.44
    """
    low, high = _ends(baseline)
    period = high - low if interval is None else check_number("interval", interval, 0)
    track_table, draw_table = _read(tracks, "track", "motif"), _read(draws, "draw")
    starts, ends = _projections(track_table, start, end, low, high)
    positions = _positions(draw_table, position, low, high, period)

    # From here on places are whole numbers, so that rounding cannot decide what a line hits.
    fold = _Fold.through(np.concatenate([[low, high], starts, ends, positions]), low, period)
    last, through = fold.places(np.array([high]))[0], fold.places(positions)
    begins, stops = fold.places(starts), fold.places(ends)
    remedy = "Give each projection a length."
    track_table.column(end).require(stops > begins, f"ends beyond {start!r}", remedy)
    size = len(fold.pieces)
    caveats = _on_repeated_sets(through, size, period)
    draw, turn = ragged_ranges(np.zeros_like(through), (last - through % size - 1) // size + 1)
    lines = through[draw] % size + size * turn

    cuts = np.unique(np.concatenate([[0, last], begins, stops]))
    first = np.searchsorted(cuts, begins)
    track, segment = ragged_ranges(first, np.searchsorted(cuts, stops) - first)
    hit = np.searchsorted(cuts, lines, side="right") - 1
    counts = np.bincount(hit, minlength=len(cuts) - 1).astype(float)
    missed = np.bincount(track, counts[segment], len(starts)) == 0
    if missed.any():
        raise BigsError(
            "Expected every row of the tracks table to be hit by a line (start <= position < end); "
            f"found none for {first_few(track_table.ids[missed])}. Check the positions and the "
            "interval, and leave out tracks that were found in any other way."
        )
    projections = pd.DataFrame({"start": starts, "end": ends}, track_table.ids)
    places = pd.Series(low + fold.distances(lines), draw_table.ids[draw])
    picture = partial(_draw, projections, places, (low, high))
    given = np.concatenate([[low, high], starts, ends])
    ends_of_segments = given[np.unique(fold.places(given), return_index=True)[1]]
    graph = replace(_graph(track_table, ends_of_segments, track, segment, counts), picture=picture)
    hits = from_entries(draw, hit, (len(draw_table), len(counts)))
    expected = np.diff(fold.distances(cuts)) / period
    scheme = _Lines(expected, counts, graph, len(draw_table), hits, False, cuts, fold)
    return Design(Survey(graph, scheme, PIDA(0)).warned(caveats))


@dataclass(frozen=True)
class _Fold:
    """The baseline folded at the interval, so that a draw is one point, and cut into pieces."""

    low: float
    period: float
    pieces: Array  # where each starts
    tolerance: float

    @classmethod
    def through(cls, points: Array, low: float, period: float) -> _Fold:
        """Cut at every point. Points that differ by rounding alone are one."""
        tolerance = _ROUNDING * np.abs(points).max()
        offsets = np.sort((points - low + tolerance) % period - tolerance)
        pieces = offsets[np.diff(offsets, prepend=-np.inf) > tolerance]
        return cls(low, period, np.append(0, pieces[1:]), tolerance)

    def places(self, points: Array) -> Array:
        """Pieces counted from the start of the baseline."""
        turn, offset = np.divmod(points - self.low + self.tolerance, self.period)
        piece = np.searchsorted(self.pieces, offset, "right") - 1
        return turn.astype(int) * len(self.pieces) + piece

    def distances(self, places: Array) -> Array:
        turn, piece = np.divmod(places, len(self.pieces))
        return turn * self.period + self.pieces[piece]


@dataclass(frozen=True, eq=False)
class _Lines(Draws):
    """A segment's ``probability`` is its expected number of lines per draw, which can pass one."""

    cuts: Array
    fold: _Fold

    @property
    def description(self) -> str:
        single = self.cuts[-1] == len(self.fold.pieces)
        each = "one line" if single else f"lines {self.fold.period:g} apart"
        length = self.fold.distances(self.cuts[-1])
        return f"line intercept, {counted(self.n, 'draw')} of {each} on a baseline of {length:g}"

    @property
    def units_depend_on_sample(self) -> bool:
        return True

    def law(self) -> ExclusionLaw:
        pieces, period = self.fold.pieces, self.fold.period
        segment, piece = ragged_ranges(self.cuts[:-1], np.minimum(np.diff(self.cuts), len(pieces)))
        cover = from_entries(segment, piece % len(pieces), (len(self.cuts) - 1, len(pieces)))
        return DrawsLaw(cover, np.diff(pieces, append=period) / period, int(self.n))

    def space(self) -> SampleSpace:
        self.refuse(
            "a list of its samples, as its segments depend on the tracks found",
            'weights="ht" already depends on those tracks alone.',
        )


def _on_repeated_sets(places: Array, pieces: int, interval: float) -> list[Caveat]:
    """Independent draws seldom fall a whole number of intervals apart."""
    sets, lines = len(np.unique(places % pieces)), len(np.unique(places))
    if lines - sets < max(len(places) / 4, 1):
        return []
    text = (
        f"The {len(places):,} positions make only {counted(sets, 'set')} of lines {interval:g} "
        "apart, but each row is taken as an independent draw of a whole set. If the table has a "
        "row per line, the standard error is too small: keep one row per set."
    )
    return [Caveat(text, VarianceWarning)]


def _ends(baseline: Any) -> tuple[float, float]:
    if shape_of(baseline) != (2,):
        return 0.0, check_number("baseline", baseline, 0)
    low = check_number("the baseline's start", baseline[0])
    return low, check_number("the baseline's end", baseline[1], low)


def _read(frame: Any, *id_names: str) -> Table:
    name = f"{id_names[0]}s"
    frame = tidy(frame, name)
    found = [column for word in id_names if (column := conventional(frame, word, name)) is not None]
    if not found:
        return Table(name, pd.Index(frame.index, name=id_names[0]), own(frame, []))
    return read_table(frame, found[:1], name)


def _projections(
    tracks: Table, start: Any, end: Any, low: float, high: float
) -> tuple[Array, Array]:
    columns = tracks.column(start), tracks.column(end)
    starts, ends = map(_numbers, columns)
    margin = _ROUNDING * max(abs(low), abs(high)) / 2
    for column, values in zip(columns, (starts, ends), strict=True):
        column.require(
            (values >= low - margin) & (values <= high + margin),
            f"positions on the baseline, from {low:g} to {high:g},",
            "Cut each projection at the baseline's ends, or correct baseline=.",
        )
    return starts.clip(low, high), ends.clip(low, high)


def _numbers(column: Column) -> Array:
    return as_typed(column.values) if column.values.dtype.kind == "f" else column.numbers()


def _positions(draws: Table, position: Any, low: float, high: float, period: float) -> Array:
    if not len(draws):
        raise BigsError("Expected at least one row in the draws table; found none.")
    column, turns = draws.column(position), (high - low) / period
    divides = abs(turns - round(turns)) <= 1e-9 * turns
    positions, limit = _numbers(column), high if divides else low + period
    column.require(
        (positions >= low) & (positions < limit),
        f"positions from {low:g} up to but not including {limit:g}",
        "Correct those rows, or baseline=."
        if divides
        else "The interval does not divide the baseline, so a position drawn from all of it would "
        "favour some lines. Give the first line of each draw, uniform on one interval.",
    )
    return positions


def _graph(tracks: Table, cuts: Array, track: Array, segment: Array, counts: Array) -> Graph:
    motifs, (name,) = tracks.to_frame(), tracks.id_names
    multiplicity = unused_name("multiplicity", motifs.columns)
    motifs[multiplicity] = np.bincount(track, minlength=len(tracks))
    units = pd.DataFrame(
        {
            "segment": np.arange(len(counts)) + 1,
            "start": cuts[:-1],
            "end": cuts[1:],
            "sampled": counts > 0,
            "degree": np.bincount(segment, minlength=len(counts)),
        }
    )
    edges = pd.DataFrame({"segment": segment + 1, name: tracks.ids[track]})
    big = SampleBIG(edges, units, motifs, unit="segment", motif=name, multiplicity=multiplicity)
    return unwrap(big)


def _draw(
    tracks: pd.DataFrame,
    lines: pd.Series,
    baseline: tuple[float, float],
    graph: Graph,
    ax: Axes | None,
) -> Axes:
    return field_plots.transects(tracks, lines, baseline, ax)
