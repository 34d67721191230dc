"""Several results side by side."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from bigsframe.display import escape
from bigsframe.display.summary import Summary, number
from bigsframe.errors import BigsError, check_count, check_option
from bigsframe.results.result import Result, estimates_of


def etable(
    results: Mapping[Any, Result], *, show: str = "se", level: float = 0.95, digits: int = 4
) -> Summary:
    """Put results side by side, for a report.

    Parameters
    ----------
    results : mapping
        Column headings and their results.
    show : {"se", "interval"}
        What goes beside each estimate.
    level : float
        The level of the intervals.
    digits : int
        Significant digits of each estimate. Its standard error gets as many decimals, and both get
        more where it would otherwise have under two digits.

    Returns
    -------
    Summary
        With ``as_text()``, ``as_markdown()``, ``as_html()``, ``as_latex()`` and ``to_frame()``.
        Each result's caveats become notes.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
    >>> table = bf.etable({"HT": bf.svyiwe("y ~ 1", design, weights="ht")})
    >>> table.to_frame().loc["y", "HT"]
    '10.40 (1.08)'
    """
    if not (
        isinstance(results, Mapping)
        and results
        and all(isinstance(result, Result) for result in results.values())
    ):
        raise BigsError(
            'Expected a mapping from headings to results, such as {"HT": result}; found '
            f"{type(results).__name__} with other contents."
        )
    check_option("show", show, ["se", "interval"])
    digits = check_count("digits", digits)
    columns = [_cells(result, show, level, digits) for result in results.values()]
    labels = list(dict.fromkeys(label for column in columns for label in column))
    rows = [[column.get(label, "") for column in columns] for label in labels]
    rows.append([_degrees(result) for result in results.values()])
    table = pd.DataFrame(rows, [*map(escape.text, labels), "df"], list(map(escape.text, results)))
    key = (
        "Standard errors in parentheses."
        if show == "se"
        else f"{100 * level:.6g}% intervals in brackets."
    )
    notes = [
        f"{escape.text(heading)}: {note}"
        for heading, result in results.items()
        for note in result.notes
    ]
    return Summary("", (), table, [key, *notes])


def _degrees(result: Result) -> str:
    df = estimates_of(result).df
    ends = dict.fromkeys([df.min(), df.max()] if len(df) else [result.degf])
    return " to ".join(f"{end:,.0f}" for end in ends)


def _cells(result: Result, show: str, level: float, digits: int) -> dict[Any, str]:
    cells = {}
    limits = result.confint(level).to_numpy().tolist()
    rows = zip(result.coef().items(), estimates_of(result).se.tolist(), limits, strict=True)
    for (label, estimate), se, (lower, upper) in rows:
        write = _writer(estimate, se, digits)
        beside = f"({write(se)})" if show == "se" else f"[{write(lower)}; {write(upper)}]"
        cells[label] = f"{write(estimate)} {beside}"
    return cells


def _writer(estimate: float, se: float, digits: int) -> Callable[[float], str]:
    """One number of decimals for a cell, with more if a real standard error would vanish."""
    size = abs(estimate) or se
    if not 1e-5 <= size < 1e15:
        return lambda value: number(float(value), digits)
    decimals = digits - 1 - math.floor(math.log10(size))
    if se > 1e-9 * size:
        decimals = max(decimals, 1 - math.floor(math.log10(se)))
    return lambda value: "NaN" if math.isnan(value) else f"{value:z,.{max(decimals, 0)}f}"
