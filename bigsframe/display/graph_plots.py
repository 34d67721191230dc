"""The bipartite graph, and its degree distributions."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.codes import sum_by
from bigsframe.display.canvas import BLUE, GREY, ORANGE, Axes, axes, legend, plain_numbers, tick_at
from bigsframe.display.escape import for_plot

_MOST_LABELLED_LINKS = 40


def bipartite(units: pd.DataFrame, motifs: pd.Index, links: pd.DataFrame, ax: Axes | None) -> Axes:
    """Units on the left and motifs on the right, each motif near the mean of its ancestors."""
    ax = axes(ax, height=min(max(3.4, 0.3 * max(len(units), len(motifs)) + 1), 14))
    unit, motif = links["unit"].to_numpy(), links["motif"].to_numpy()
    left = (units["rank"].to_numpy() + 0.5) / max(len(units), 1)
    pull = sum_by(motif, left[unit], len(motifs)) / np.bincount(motif, minlength=len(motifs))
    right = (np.argsort(np.argsort(pull, kind="stable")) + 0.5) / max(len(motifs), 1)
    drawn = "sampled" in units
    sampled = units["sampled"].to_numpy() if drawn else np.ones(len(units), bool)

    shown = sampled[unit] & links["weight"].notna().to_numpy()
    has_labels = 0 < shown.sum() <= _MOST_LABELLED_LINKS
    entries: list[tuple[Any, str]] = []

    def add(chosen: Array, face: str, node: str, link: str, color: str, **look: Any) -> None:
        if chosen.any():
            x, y = np.zeros(chosen.sum()), left[chosen]
            entries.append((ax.scatter(x, y, 90, marker="s", fc=face, ec=color, zorder=3), node))
        own = chosen[unit]
        if own.any():
            lines = ax.plot([0, 1], [left[unit[own]], right[motif[own]]], color=color, **look)
            entries.append((lines[0], link))

    link = "Link in the sample, with its weight" if has_labels else "Link in the sample"
    add(sampled, BLUE, "Sampled unit" if drawn else "Unit", link if drawn else "Link", BLUE, lw=1.3)
    add(~sampled, "white", "Out-of-sample unit", "Link from outside", GREY, lw=0.9, ls=(0, (4, 3)))
    entries.append((ax.scatter(np.ones(len(motifs)), right, 90, ORANGE, zorder=3), "Motif"))
    for label, y in zip(units["label"], left, strict=True):
        ax.text(-0.04, y, for_plot(label), ha="right", va="center")
    for label, y in zip(motifs, right, strict=True):
        ax.text(1.04, y, for_plot(label), ha="left", va="center")
    if has_labels:
        _label_links(ax, left[unit[shown]], right[motif[shown]], links["weight"].to_numpy()[shown])
    ax.set(xlim=(-0.2, 1.2), ylim=(1, 0))
    ax.set_axis_off()
    legend(ax, entries)
    return ax


def _label_links(ax: Axes, starts: Array, ends: Array, weights: Array) -> None:
    """Put each label at the point of its link that is farthest from the other links."""
    along = np.linspace(0.2, 0.85, 27)
    heights = starts[:, None] + (ends - starts)[:, None] * along
    for link, weight in enumerate(weights):
        room = np.abs(np.delete(heights, link, axis=0) - heights[link]).min(axis=0, initial=1)
        at = int(np.argmax(np.minimum(room, 0.08) - 1e-3 * np.abs(along - 0.6)))
        label = ax.text(along[at], heights[link, at], f"{weight:.2f}", ha="center", va="center")
        label.set(fontsize="small", color=BLUE, bbox={"fc": "white", "ec": "none", "pad": 1})


def degrees(degree: pd.Series, multiplicity: Array, ax: Axes | None) -> Axes:
    """Cumulative shares, which need no bins and so suit both sides at any size."""
    from_zero = len(degree) and degree.min() == 0
    ax, entries, largest = axes(ax), [], 1.0
    for values, colour, style, label in [
        (degree.to_numpy(), BLUE, "-", f"Degrees of {len(degree):,} units"),
        (multiplicity, ORANGE, "--", f"Multiplicities of {len(multiplicity):,} motifs"),
    ]:
        if len(values):
            sizes, counts = np.unique(values, return_counts=True)
            shares = np.append(0, 100 * np.cumsum(counts) / len(values))
            (line,) = ax.step(np.append(sizes[0], sizes), shares, style, where="post", color=colour)
            entries.append((line, label))
            largest = max(largest, sizes[-1])
    if largest > 30:
        ax.set_xscale(**({"value": "symlog", "linthresh": 1} if from_zero else {"value": "log"}))
        ax.xaxis.set_major_formatter("{x:,.0f}")
    else:
        tick_at(ax.xaxis, integer=True)
    ax.set(xlabel="Number of links", ylabel="Share with at most that many (%)", ylim=(0, 102))
    legend(ax, entries)
    return ax


def weights(values: Array, ax: Axes | None) -> Axes:
    ax, mean = axes(ax), values.mean()
    same = np.ptp(values) <= 1e-9 * abs(mean)
    span = (mean - abs(mean) / 2, mean + abs(mean) / 2) if same else None
    bars = ax.hist(values, bins=31, range=span, color=BLUE, edgecolor="white", linewidth=0.4)[2]
    line = ax.axvline(mean, color=ORANGE, ls="--", lw=1.2)
    ax.set(xlabel="Weight", ylabel="Rows")
    plain_numbers(ax.xaxis)
    legend(ax, [(bars, f"{len(values):,} weights"), (line, f"Mean, {mean:,.6g}")])
    return ax
