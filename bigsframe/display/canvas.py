"""Axes and colours for every plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bigsframe.display.escape import for_plot
from bigsframe.errors import BigsError, require_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any  # matplotlib is optional, and slow to import

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#000000", "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#777777")
BLACK, BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = COLOURS
MARKERS = "os^Dv<>P"


def axes(ax: Axes | None, width: float = 6.4, height: float = 4.0) -> Axes:
    """The caller's axes as they are, or new ones."""
    if ax is not None and not hasattr(ax, "set_xlabel"):
        raise BigsError(
            f"Expected ax to be one matplotlib Axes; found {type(ax).__name__}. From "
            "plt.subplots(1, 2), pass one of them, as in axes[0]."
        )
    if ax is not None:
        return ax
    plt = require_extra("matplotlib.pyplot", "Plots need", "plot")
    _, ax = plt.subplots(figsize=(width, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(
    ax: Axes,
    entries: list[tuple[Any, Any]],
    beside: bool = False,
    columns: int = 3,
    title: Any = None,
) -> None:
    """A legend above or beside the axes, so that it never hides data."""
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns}
    if beside:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    handles, title = [handle for handle, _ in entries], None if title is None else for_plot(title)
    # Labels are set afterwards, as matplotlib skips any that starts with an underscore.
    labels = ["x"] * len(entries)
    box = ax.legend(handles, labels, frameon=False, fontsize="small", title=title, **place)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(for_plot(label))


def tick_at(axis: Any, **where: Any) -> None:
    """Set the options of an axis's locator, which depend on its scale."""
    axis.get_major_locator().set_params(**where)


def plain_numbers(axis: Any) -> None:
    """Ticks with thousands separators, and no offset hiding in a corner."""
    axis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "\u2212"))


def log_ticks(axis: Any, low: float, high: float) -> None:
    """Plain labels on a log axis, enough of them on each side of 1."""
    from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator

    span = high / low
    steps = (1,) if span > 3000 else (1, 2, 5) if span > 12 else (1, 1.5, 2, 3, 5, 7)
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]) if span < 3 else LogLocator(subs=steps, numticks=12)
    shown = [tick for tick in ticks.tick_values(low, high) if low <= tick <= high]
    if low < 1 <= min(shown, default=1):
        shown += [tick for tick in np.arange(1, 10) / 10 if tick >= low][:1]
    axis.set_major_locator(FixedLocator(sorted(shown)))
    axis.set_major_formatter("{x:,.10g}")
    axis.set_minor_formatter("")
