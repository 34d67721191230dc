"""Estimates, efficiencies and sampling distributions."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.display.canvas import (
    BLUE,
    COLOURS,
    GREY,
    MARKERS,
    RED,
    Axes,
    axes,
    legend,
    log_ticks,
    plain_numbers,
    tick_at,
)
from bigsframe.display.escape import for_plot
from bigsframe.display.levels import levels_in_order
from bigsframe.display.summary import number


def _rows(ax: Axes | None, labels: pd.Index, inches: float = 0.38) -> Axes:
    ax = axes(ax, height=min(1.4 + inches * len(labels), 14))
    ax.set_yticks(np.arange(len(labels)), [for_plot(label) for label in labels])
    ax.set_ylim(len(labels) - 0.4, -0.6)
    plain_numbers(ax.xaxis)
    ax.locator_params(axis="x", nbins=6)
    return ax


def intervals(
    table: pd.DataFrame, label: str, ax: Axes | None, null: float | None, log: bool
) -> Axes:
    labels, rows, series = table.index, np.arange(len(table)), np.zeros(len(table), int)
    names = pd.Index([])
    if labels.nlevels > 1 and labels.get_level_values(-1).nunique() < len(COLOURS):
        series, names = levels_in_order(labels, -1)
        rows, labels = labels.droplevel(-1).factorize()
        labels = labels.set_names(table.index.names[:-1])
    count, entries = max(len(names), 1), []
    ax = _rows(ax, labels, 0.38 + 0.12 * (count - 1))
    for place in range(count):
        own, colour = table[series == place], COLOURS[place + 1]
        heights = rows[series == place] + 0.6 * (place - (count - 1) / 2) / count
        ax.hlines(heights, own["lower"], own["upper"], color=colour)
        entries += ax.plot(own["estimate"].to_numpy(), heights, MARKERS[place], color=colour)
    if len(names):
        legend(ax, list(zip(entries, names, strict=True)), beside=True, title=table.index.names[-1])
    if null is not None:
        ax.axvline(null, color=GREY, ls="--", lw=1, zorder=1)
    if log:
        ax.set_xscale("log")
        log_ticks(ax.xaxis, *ax.get_xlim())
    ax.set_xlabel(for_plot(label))
    ax.set_ylabel(for_plot(tuple(name for name in labels.names if name is not None)))
    return ax


def efficiency(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ax, entries = axes(ax, width=7.2), []
    groups = table.groupby("estimator", sort=False)
    for (label, rows), colour, marker in zip(groups, cycle(COLOURS), cycle(MARKERS)):
        rows = rows.sort_values("n")
        n, ratio = rows["n"].to_numpy(), rows["relative_efficiency"].to_numpy()
        ratio, biased = np.where(ratio > 0, ratio, np.nan), (rows["bias"].abs() > 0).to_numpy()
        (line,) = ax.plot(n, ratio, color=colour, marker=marker, ms=3.5, lw=1.2)
        ax.plot(n[biased], ratio[biased], marker, color=colour, mfc="white", ms=5)
        entries.append((line, label))
    if (table["bias"].abs() > 0).any():
        entries.append((ax.plot([], [], "o", color=GREY, mfc="white", ms=5)[0], "hollow: biased"))
    ax.set_yscale("log")
    log_ticks(ax.yaxis, *ax.get_ylim())
    tick_at(ax.xaxis, integer=True)
    ax.set_xlabel("Sample size")
    ax.set_ylabel(f"Variance relative to {for_plot(table['baseline'].iloc[0])} (log scale)")
    legend(ax, entries, beside=True)
    return ax


def gamma_curve(curve: pd.Series, ax: Axes | None) -> Axes:
    ax, best = axes(ax), curve.idxmin()
    ax.plot(curve.index.to_numpy(), curve.to_numpy(), color=BLUE)
    (point,) = ax.plot(best, curve.min(), "o", color=RED)
    ax.set(xlabel="γ", ylabel=str(curve.name).replace("_", " ").capitalize())
    ax.set_ylim(bottom=min(curve.min(), 0))
    plain_numbers(ax.yaxis)
    legend(ax, [(point, f"Minimum at γ = {best:.2f}")])
    return ax


def distributions(
    estimates: pd.DataFrame, truth: float, statistic: str, n: Any, ax: Axes | None
) -> Axes:
    ax, rows = _rows(ax, estimates.columns), np.arange(estimates.shape[1])
    levels = [0.025, 0.25, 0.5, 0.75, 0.975]
    low, first, median, third, high = np.nanquantile(estimates, levels, axis=0)
    entries = [
        (ax.hlines(rows, low, high, color=BLUE, lw=1.2), "Central 95%"),
        (ax.hlines(rows, first, third, color=BLUE, lw=8, alpha=0.45), "Central 50%"),
        (ax.plot(median, rows, "|", color="black", ms=11)[0], "Median"),
        (ax.plot(estimates.mean().to_numpy(), rows, "o", color="black", ms=4)[0], "Mean"),
        (ax.axvline(truth, color=RED, ls="--", lw=1, zorder=1), f"True {statistic}"),
    ]
    legend(ax, entries, columns=5)
    ax.set_xlabel(f"Estimate in {len(estimates):,} simulated samples of size {for_plot(number(n))}")
    return ax


def recall_curve(table: pd.DataFrame, subject: str, ax: Axes | None) -> Axes:
    ax, recall = axes(ax), table["recall"].to_numpy()
    band = ax.fill_between(recall, table["lower"], table["upper"], color=BLUE, alpha=0.2, lw=0)
    (line,) = ax.plot(recall, table["estimate"].to_numpy(), "o-", color=BLUE, ms=4)
    ax.set_xlabel("Probability that another link is reported")
    ax.set_ylabel(f"Total of {for_plot(subject)}")
    plain_numbers(ax.yaxis)
    legend(ax, [(line, "Estimate"), (band, "95% interval")])
    return ax


def allocation(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ax, rows = _rows(ax, table.index), np.arange(len(table))
    bars = ax.barh(rows, table["n"], color=BLUE, height=0.6)
    sizes = table["size"].map(lambda size: "" if np.isnan(size) else f" of {size:,.0f}")
    ax.bar_label(bars, [f"{n:,}{of}" for n, of in zip(table["n"], sizes, strict=True)], padding=3)
    ax.set(xlabel="Units to sample", xlim=(0, 1.25 * table["n"].max()))
    tick_at(ax.xaxis, integer=True)
    return ax
