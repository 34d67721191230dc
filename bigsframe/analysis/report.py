"""Several results side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bigsframe.analysis.result import Result
from bigsframe.display import escape
from bigsframe.display.summary import Summary, number
from bigsframe.errors import BigsError, check_count, check_option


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
        Significant digits.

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
    '10.4 (1.077)'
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
    rows.append([f"{result.degf:,}" for result in results.values()])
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


def _cells(result: Result, show: str, level: float, digits: int) -> dict[Any, str]:
    cells = {}
    limits = result.confint(level).to_numpy().tolist()
    rows = zip(result.coef().items(), result._se.tolist(), limits, strict=True)
    for (label, estimate), se, (lower, upper) in rows:
        beside = (
            f"({number(se, digits)})"
            if show == "se"
            else f"[{number(lower, digits)}; {number(upper, digits)}]"
        )
        cells[label] = f"{number(float(estimate), digits)} {beside}"
    return cells
