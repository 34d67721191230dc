"""Line-intercept sampling as a bipartite graph of projection segments and tracks."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, coded, ragged_ranges
from bigsframe.design.design import Design
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError, check_number, first_few
from bigsframe.graph.big import SampleBIG, unwrap
from bigsframe.graph.graph import Graph
from bigsframe.sampling.laws.exclusion import ExclusionLaw
from bigsframe.sampling.laws.spaces import SampleSpace
from bigsframe.sampling.schemes.draws import Draws, DrawsLaw
from bigsframe.tables.frames import conventional, tidy, unused_name
from bigsframe.tables.ids import encode
from bigsframe.tables.table import Table, own, refuse_repeats, row_columns
from bigsframe.weighting.constant import PIDA

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    """The design of a line-intercept survey, with lines at right angles to a baseline.

    The units are the segments into which the tracks' projections cut the baseline. The default
    weights are PIDA with gamma 0, which is Becker's estimator.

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
        The spacing, where a draw is a systematic set of lines through ``position``.
    start, end, position : str
        Column names.

    Returns
    -------
    Design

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
    draw, lines = _lines(draw_table, position, low, high, period)

    cuts = np.unique(np.concatenate([[low, high], starts, ends]))
    first = np.searchsorted(cuts, starts)
    track, segment = ragged_ranges(first, np.searchsorted(cuts, ends) - first)
    hit = np.searchsorted(cuts, lines, side="right") - 1
    counts = np.bincount(hit, minlength=len(cuts) - 1).astype(float)
    missed = np.bincount(track, counts[segment], len(starts)) == 0
    if missed.any():
        raise BigsError(
            "Expected every row of the tracks table to be hit by a line (start <= position < end); "
            f"found none for {first_few(track_table.ids[missed])}. Check the positions and the "
            "interval, and leave out tracks that were found in any other way."
        )
    picture = partial(
        _draw,
        pd.DataFrame({"start": starts, "end": ends}, track_table.ids),
        pd.Series(lines, draw_table.ids[draw]),
        (low, high),
    )
    graph = replace(_graph(track_table, cuts, track, segment, counts), picture=picture)
    hits = coded(draw, hit, (len(draw_table), len(counts)))
    scheme = _Lines(
        np.diff(cuts) / period, counts, graph, len(draw_table), hits, False, cuts - low, period
    )
    return Design(Survey(graph, scheme, PIDA(0)))


@dataclass(frozen=True, eq=False)
class _Lines(Draws):
    """A segment's ``probability`` is its expected number of lines per draw, which can pass one."""

    cuts: Array
    period: float

    @property
    def description(self) -> str:
        each = "one line" if self.period == self.cuts[-1] else f"lines {self.period:g} apart"
        return f"line intercept, {self.number:,} draws of {each} on a baseline of {self.cuts[-1]:g}"

    @property
    def units_depend_on_sample(self) -> bool:
        return True

    def law(self) -> ExclusionLaw:
        """Fold the baseline at the interval: a draw is then one point, in one piece of the fold."""
        turn, offset = np.divmod(self.cuts, self.period)
        pieces, place = np.unique(offset, return_inverse=True)
        unrolled = turn.astype(int) * len(pieces) + place
        segment, piece = ragged_ranges(unrolled[:-1], np.minimum(np.diff(unrolled), len(pieces)))
        cover = coded(segment, piece % len(pieces), (len(self.cuts) - 1, len(pieces)))
        return DrawsLaw(cover, np.diff(pieces, append=self.period) / self.period, int(self.n))

    def space(self) -> SampleSpace:
        self.refuse(
            "a list of its samples, as its segments depend on the tracks found",
            'weights="ht" already depends on those tracks alone.',
        )


def _ends(baseline: Any) -> tuple[float, float]:
    if np.shape(baseline) != (2,):
        return 0.0, check_number("baseline", baseline, 0)
    low = check_number("the baseline's start", baseline[0])
    return low, check_number("the baseline's end", baseline[1], low)


def _read(frame: Any, *id_names: str) -> Table:
    name = f"{id_names[0]}s"
    frame = tidy(frame, name)
    found = [column for word in id_names if (column := conventional(frame, word, name)) is not None]
    if not found:
        return Table(name, pd.Index(frame.index, name=id_names[0]), own(frame, []))
    (codes,), ids = encode(row_columns(frame, found[:1], name))
    refuse_repeats(codes, ids, name)
    return Table(name, ids, own(frame, found[:1]))


def _projections(
    tracks: Table, start: Any, end: Any, low: float, high: float
) -> tuple[Array, Array]:
    columns = tracks.column(start), tracks.column(end)
    starts, ends = (column.numbers() for column in columns)
    for column, values in zip(columns, (starts, ends), strict=True):
        column.require(
            (values >= low) & (values <= high),
            f"positions on the baseline, from {low:g} to {high:g},",
            "Cut each projection at the baseline's ends, or correct baseline=.",
        )
    columns[1].require(ends > starts, f"ends beyond {start!r}", "Give each projection a length.")
    return starts, ends


def _lines(
    draws: Table, position: Any, low: float, high: float, period: float
) -> tuple[Array, Array]:
    """The draw and the place of every line."""
    if not len(draws):
        raise BigsError("Expected at least one row in the draws table; found none.")
    column, limit = draws.column(position), max(high, low + period)
    positions = column.numbers()
    column.require(
        (positions >= low) & (positions < limit),
        f"positions from {low:g} up to but not including {limit:g}",
        "Correct those rows, or baseline=.",
    )
    reach = np.ceil((high - low) / period)
    places = positions[:, None] + period * np.arange(-reach, reach + 1)
    on_baseline = (places >= low) & (places < high)
    if period == high - low:  # rounding must not give a single line a twin
        on_baseline &= places == positions[:, None]
    return np.nonzero(on_baseline)[0], places[on_baseline]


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
    return unwrap(
        SampleBIG(edges, units, motifs, unit="segment", motif=name, multiplicity=multiplicity)
    )


def _draw(
    tracks: pd.DataFrame,
    lines: pd.Series,
    baseline: tuple[float, float],
    graph: Graph,
    ax: Axes | None,
) -> Axes:
    from bigsframe.display import field_plots

    return field_plots.transects(tracks, lines, baseline, ax)
