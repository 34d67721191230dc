"""Maps of field designs."""

from __future__ import annotations

import re
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigsframe.display.canvas import BLUE, COLOURS, ORANGE, axes, legend
from bigsframe.display.escape import for_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED_DRAWS = 6
_CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])


def cell_map(places: pd.DataFrame, states: pd.DataFrame, population: bool, ax: Axes | None) -> Axes:
    """Coordinates are drawn as on a map; rows and columns, as in a table."""
    across = [_is_named(name, "x|east(ing)?|lon(g|gitude)?") for name in places]
    upward = [_is_named(name, "y|north(ing)?|lat(itude)?") for name in places]
    is_map = any(across) and any(upward)
    places = places.iloc[:, ::-1] if is_map and across[0] else places
    ax = axes(ax, 5.8, 6.2)
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    centres = places.to_numpy()[:, ::-1]
    meets, drawn, observed = (states[name].to_numpy() for name in ("meets", "drawn", "observed"))
    entries: list[tuple[Any, str]] = []
    many = len(places) > 10_000
    for chosen, colour, label in [
        (meets & observed, ORANGE, "Network found"),
        (meets & ~observed, "#9ecae1", "Network not found" if drawn.any() else "Network"),
        (~meets, "#e8e8e8", "Other cell" if population else "Visited, condition not met"),
    ]:
        if chosen.any():
            ax.add_collection(
                PolyCollection(
                    centres[chosen, None, :] + _CORNERS,
                    facecolors=colour,
                    edgecolors="white",
                    linewidths=0 if many else 0.4,
                    rasterized=many,
                )
            )
            entries.append((Patch(facecolor=colour), label))
    if drawn.any():
        entries.append((ax.plot(*centres[drawn].T, "o", color="black", ms=3)[0], "Initial sample"))
    ax.margins(0.01)
    ax.autoscale_view()
    if not is_map:
        ax.invert_yaxis()
    ax.set(aspect="equal", ylabel=for_plot(places.columns[0]), xlabel=for_plot(places.columns[1]))
    ax.locator_params(integer=True, min_n_ticks=1)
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
