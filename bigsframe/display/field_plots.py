"""Maps of field designs."""

from __future__ import annotations

import re
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, Sparse, divide
from bigsframe.display.canvas import BLUE, COLOURS, GREY, ORANGE, Axes, axes, legend, plain_numbers
from bigsframe.display.escape import for_plot
from bigsframe.sparse import entry_rows

_MOST_NAMED_DRAWS = 6
_MOST_NAMED_NODES = 60
_MOST_VISIBLE_CELLS = 150  # along one side of a map
_MOST_OBLONG = 2  # its length over its width
_CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])


def cell_map(
    places: pd.DataFrame, states: pd.DataFrame, size: Array, population: bool, ax: Axes | None
) -> Axes:
    """Coordinates are drawn as on a map; rows and columns, as in a table."""
    across = [_is_named(name, "x|east(ing)?|lon(g|gitude)?") for name in places]
    upward = [_is_named(name, "y|north(ing)?|lat(itude)?") for name in places]
    is_map = any(across) and any(upward)
    if is_map and across[0]:
        places, size = places.iloc[:, ::-1], size[::-1]
    ax = axes(ax, 5.8, 6.2)
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    centres, size = places.to_numpy(float)[:, ::-1], size[::-1]
    extent = np.ptp(centres, axis=0) + size
    # Where a cell would be smaller than a dot, a marker of a fixed size stands for it as well.
    is_tiny = extent.max() / size.min() > _MOST_VISIBLE_CELLS
    is_sparse = is_tiny and len(centres) * size.prod() < extent.prod() / 2
    meets, drawn, observed = (states[name].to_numpy() for name in ("meets", "drawn", "observed"))
    entries: list[tuple[Any, str]] = []
    many = len(places) > 10_000
    layers = [
        (meets & observed, ORANGE, "Network found"),
        (meets & ~observed, "#9ecae1", "Network not found" if drawn.any() else "Network"),
        (~meets, "#e8e8e8", "Other cell" if population else "Visited, condition not met"),
    ]
    for depth, (chosen, colour, label) in enumerate(layers):
        if not chosen.any():
            continue
        squares: Any = centres[chosen, None, :] + _CORNERS * size
        edges = 0 if many or is_tiny else 0.4
        ax.add_collection(PolyCollection(squares, fc=colour, ec="white", lw=edges, rasterized=many))
        if is_sparse or (is_tiny and depth < 2 and chosen.mean() < 0.05):
            x, y = centres[chosen].T
            ax.plot(x, y, "s", color=colour, ms=6, zorder=2 - depth / 10, rasterized=many)
        entries.append((Patch(facecolor=colour), label))
    if drawn.any():
        (dots,) = ax.plot(*centres[drawn].T, "o", color="black", ms=1.5 if is_tiny else 3)
        entries.append((dots, "Initial sample"))
    ax.margins(0.03 if is_sparse else 0.01)
    ax.autoscale_view()
    if not is_map:
        ax.invert_yaxis()
    ax.set(ylabel=for_plot(places.columns[0]), xlabel=for_plot(places.columns[1]))
    is_sliver = is_tiny and extent.max() > _MOST_OBLONG * extent.min()
    ax.set_aspect("equal", adjustable="datalim" if is_sliver else "box")
    ax.locator_params(integer=bool((size >= 1).all()), min_n_ticks=1)
    ax.locator_params(axis="x", nbins=5)
    for axis in (ax.xaxis, ax.yaxis):
        plain_numbers(axis)
    legend(ax, entries, columns=2)
    return ax


def _is_named(name: Any, words: str) -> bool:
    return bool(re.search(f"(?<![a-z])({words})(?![a-z])", str(name).casefold()))


def transects(
    tracks: pd.DataFrame, lines: pd.Series, baseline: tuple[float, float], ax: Axes | None
) -> Axes:
    """Each track's projection in a row of its own, crossed by the lines."""
    ax, rows = axes(ax, height=min(2 + 0.35 * len(tracks), 12)), np.arange(len(tracks))
    bars = ax.hlines(rows, tracks["start"], tracks["end"], color="#555555", lw=6)
    entries = [(bars, "Track's projection")]
    sets = [(f"Draw {draw}", at) for draw, at in lines.groupby(level=0, sort=False)]
    styles: Any = zip(cycle(COLOURS[1:]), cycle(["-", "--", "-.", ":"]))
    if len(sets) > _MOST_NAMED_DRAWS:
        sets, styles = [("Transect line", lines)], [(BLUE, "-")]
    for (label, at), (colour, style) in zip(sets, styles, strict=False):
        drawn = ax.vlines(at, 0, 1, colour, style, lw=1.2, transform=ax.get_xaxis_transform())
        entries.append((drawn, label))
    ax.set_yticks(rows, [for_plot(label) for label in tracks.index])
    ax.set(xlim=baseline, ylim=(max(len(tracks), 1) - 0.4, -0.6))
    ax.set(xlabel="Position on the baseline", ylabel="Track")
    legend(ax, entries, columns=5)
    return ax


def network(adjacency: Sparse, wave: pd.Series, waves: int, ax: Axes | None) -> Axes:
    """Nodes coloured by the wave that found them; links that no wave revealed are faint."""
    ax = axes(ax, 6.4, 5.6)
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection

    places, steps = _layout(adjacency), wave.to_numpy()
    ends = np.column_stack([entry_rows(adjacency), adjacency.indices])
    ends = ends[ends[:, 0] < ends[:, 1]]
    is_drawn = bool((steps == 0).any())
    seen = (steps[ends].min(axis=1) < waves) | (not is_drawn)
    colours = np.where(seen, GREY, "#dddddd")
    ax.add_collection(LineCollection(list(places[ends]), colors=colours, lw=0.8))
    is_small = len(steps) <= _MOST_NAMED_NODES
    entries, last = [], max(steps[np.isfinite(steps)].max(initial=0), 1)
    for step in np.unique(steps):
        colour: Any = colormaps["Blues"](0.55 - 0.4 * (min(step, last) - 1) / last)
        label = f"Wave {step:.0f}"
        if step == 0:
            colour, label = ORANGE, "Seed"
        elif np.isinf(step):
            colour, label = "white", "Not reached" if is_drawn else "Node"
        x, y = places[steps == step].T
        dots = ax.scatter(x, y, s=210 if is_small else 45, fc=colour, ec=GREY, lw=0.6, zorder=3)
        entries.append((dots, label))
    for label, (x, y) in zip(wave.index if is_small else [], places, strict=False):
        ax.text(x, y, for_plot(label), ha="center", va="center", fontsize="x-small", zorder=4)
    ax.set_axis_off()
    legend(ax, entries, columns=5)
    return ax


def _layout(adjacency: Sparse) -> Array:
    """Places whose distances are near those in the graph, by stress majorisation."""
    steps = scipy.sparse.csgraph.shortest_path(adjacency, unweighted=True)
    steps[np.isinf(steps)] = 0.6 * steps[np.isfinite(steps)].max(initial=0) + 1
    pull, places = divide(1, steps**2), np.random.default_rng(0).normal(size=(len(steps), 2))
    inverse = np.linalg.pinv(np.diag(pull.sum(axis=1)) - pull)
    for _ in range(300):
        push = divide(pull * steps, np.linalg.norm(places[:, None] - places, axis=2))
        places = inverse @ (np.diag(push.sum(axis=1)) - push) @ places
    return places
