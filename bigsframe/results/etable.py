"""Several results side by side."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.display import escape
from bigsframe.display.escape import readable
from bigsframe.display.summary import Summary, number
from bigsframe.errors import BigsError, check_count, check_flag, check_option, first_few
from bigsframe.results import layout
from bigsframe.results.estimates import METHODS_OF_INTERVAL, Estimates
from bigsframe.results.result import Result, estimates_of

_INTERVAL_NAMES = {"wald": "", "beta": " Korn-Graubard"}
_MOST_DECIMALS = 10


def etable(
    results: Mapping[Any, Result],
    *,
    show: str = "se",
    level: float = 0.95,
    digits: int = 4,
    method: str = "wald",
    decimals: int | None = None,
    percent: bool = False,
    exp: bool = False,
    counts: bool = False,
    caption: str | None = None,
    label: str | None = None,
) -> Summary:
    """Put results side by side, for a report.

    With ``percent``, ``exp``, ``counts``, ``caption`` or ``label``, rows are shown as
    ``sex: F``. ``to_frame()`` always keeps the results' own labels.

    Parameters
    ----------
    results : mapping
        Column headings and their results.
    show : {"se", "interval"}
        What goes beside each estimate. A ``method`` other than "wald" shows the interval.
    level : float
        The level of the intervals.
    digits : int
        Significant digits. A column has the decimals that give every estimate so many, and every
        standard error two.
    method : str
        The interval, as in ``Result.confint``. "logit" and "beta" apply to the proportions.
    decimals : int, optional
        Fixed decimals, in place of ``digits``.
    percent : bool
        Show proportions, and differences of them, as percentages, which need one decimal.
    exp : bool
        Exponentiate, for odds and rate ratios.
    counts : bool
        Add unweighted counts: of each level or domain, and of all the rows used.
    caption, label : str, optional
        A title, and a name to refer to the table by in LaTeX and HTML.

    Returns
    -------
    Summary
        With ``as_text()``, ``as_markdown()``, ``as_html()``, ``as_latex()``, ``to_excel()`` and
        ``to_frame()``. Each result's caveats become notes.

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
    if label is not None and not (
        isinstance(label, str) and re.fullmatch(r"[\w:.-]+", label, re.ASCII)
    ):
        raise BigsError(f"Expected a label of letters, digits and _:.-; found {label!r:.80}.")
    check_option("method", method, METHODS_OF_INTERVAL)
    style = _Style(
        check_option("show", show, ["se", "interval"]) == "interval" or method != "wald",
        level,
        method,
        check_count("digits", digits),
        None if decimals is None else check_count("decimals", decimals, 0),
        check_flag("percent", percent),
        check_flag("exp", exp),
        check_flag("counts", counts),
    )
    found = {escape.text(heading): estimates_of(result) for heading, result in results.items()}
    if len(found) < len(results):
        raise BigsError(f"Expected headings that print differently; found {first_few(results)}.")
    if (percent or method in ("logit", "beta")) and not any(
        (e.proportions | e.is_gap).any() for e in found.values()
    ):
        raise BigsError(
            'Expected a proportion for percent=True, "logit" or "beta", as svymean gives for a '
            "category or a 0/1 variable; found none among the results."
        )
    models = [estimates for estimates in found.values() if estimates.tested is not None]
    plain = replace(style, exp=exp and not models)  # a mean beside a model stays as it is
    columns = [(plain if e.tested is None else style).column(name, e) for name, e in found.items()]
    footers = [_footer(name) for name in ["n"] * counts + ["df"]]
    keys = [*dict.fromkeys(key for e in found.values() for key in _keys(e.index)), *footers]
    names = [escape.text(key[0]) for key in keys]

    def joined(part: int) -> pd.DataFrame:
        cells = {
            name: [held.get(key) for key in keys]
            for column in columns
            for name, held in column[part].items()
        }
        return pd.DataFrame(cells, names, dtype=object)

    headings: dict[str, list[str]] = {}
    for heading, estimates in found.items():
        advice = estimates.range_notes(level) if style.intervals and method == "wald" else []
        if exp and estimates.model is not None and (levels := estimates.model.reference_levels):
            advice.append(f"The reference levels are {'; '.join(levels)}.")
        if exp and models and estimates.tested is None:
            advice.append("Not exponentiated.")
        for note in (*estimates.notes, *advice):
            headings.setdefault(note, []).append(heading)
    notes = [style.key(models if exp and models else list(found.values()))]
    notes += [f"{', '.join(columns)}: {note}" for note, columns in headings.items()]
    is_caption = caption is not None or label is not None
    return Summary(
        caption or "",
        (),
        joined(0).map(lambda cell: cell or ""),
        notes,
        _sheet=joined(1),
        _formats=joined(2).to_numpy(),
        _is_caption=is_caption,
        _label=label,
        _row_names=[_readable(key[0]) for key in keys]
        if percent or exp or counts or is_caption
        else None,
    )


def _keys(index: pd.Index) -> list[tuple[Any, int]]:
    """Labels, told apart where one repeats, as rows of predictions can."""
    times = (
        pd.Series(0, range(len(index))).groupby(pd.factorize(index.to_flat_index())[0]).cumcount()
    )
    return list(zip(index, times, strict=True))


def _footer(name: str) -> tuple[str, int]:
    return name, -1


def _readable(label: Any) -> str:
    return ", ".join(map(readable, label)) if isinstance(label, tuple) else readable(label)


@dataclass(frozen=True)
class _Style:
    intervals: bool
    level: float
    method: str
    digits: int
    decimals: int | None
    percent: bool
    exp: bool
    counts: bool

    def key(self, found: list[Estimates]) -> str:
        key = "Standard errors in parentheses."
        if self.intervals:
            name = _INTERVAL_NAMES.get(self.method, f" {self.method}")
            key = f"{100 * self.level:.6g}%{name} intervals in brackets."
            if self.method in ("logit", "beta") and not all(e.proportions.all() for e in found):
                key += " Those not of proportions are symmetric."
        if self.exp:
            key = f"{' and '.join(dict.fromkeys(map(layout.exp_name, found)))}. {key}"
        return key + " n is the unweighted count; for a proportion, of its cases." * self.counts

    def _decimals(self, estimate: float, se: float, is_percent: bool) -> int:
        """What one cell needs, with more if a real standard error would vanish."""
        size = abs(estimate) or se
        if not 0 < size < math.inf:
            return int(is_percent)
        if is_percent:
            return 1 if not 1e-9 < se < 0.05 else -math.floor(math.log10(se))
        decimals = self.digits - 1 - math.floor(math.log10(size))
        return max(decimals, 1 - math.floor(math.log10(se)) if se > 1e-9 * size else 0, 0)

    def column(self, heading: str, found: Estimates) -> list[dict[Any, dict[Any, Any]]]:
        """One result's cells by column and row: as text, as numbers, and their Excel formats."""
        method = self.method
        if method in ("logit", "beta") and not found.proportions.any():
            method = "wald"
        shown = ["estimate", "lower", "upper"] if self.intervals else ["estimate", "se"]
        table = layout.figures(found, self.level, None, method, self.exp)
        percents = (found.proportions | found.is_gap) & (self.percent and not self.exp)
        table = table[["estimate", "se", "lower", "upper"]] * np.where(percents, 100, 1)[:, None]
        needs = list(map(self._decimals, table["estimate"], table["se"], percents))
        decimals = (
            max((n for n in needs if n <= _MOST_DECIMALS), default=0)
            if self.decimals is None
            else self.decimals
        )

        def write(value: float, need: int) -> str:
            is_extreme = self.decimals is None and (need > _MOST_DECIMALS or abs(value) >= 1e15)
            plain = math.isfinite(value) and not is_extreme
            return f"{value:z,.{decimals}f}" if plain else number(float(value), self.digits)

        keys, texts = _keys(found.index), []
        for values, need, is_percent in zip(table[shown].to_numpy(), needs, percents, strict=True):
            estimate, *beside = (write(value, need) for value in values)
            ends = "[]" if self.intervals else "()"
            texts.append(f"{estimate}{'%' * int(is_percent)} {ends[0]}{'; '.join(beside)}{ends[1]}")
        degrees = sorted({found.df.min(), found.df.max()} if len(found.df) else {found.degf})
        df = " to ".join(f"{end:,.0f}" for end in degrees)
        look = "#,##0" + ("." + "0" * decimals) * bool(decimals)
        looks = dict(zip(keys, (look + '"%"' * int(p) for p in percents), strict=True))
        text = {heading: dict(zip(keys, texts, strict=True)) | {_footer("df"): df}}
        sheet = {(heading, name): dict(zip(keys, table[name], strict=True)) for name in shown}
        sheet[heading, "estimate"][_footer("df")] = df if len(degrees) > 1 else degrees[0]
        formats = dict.fromkeys(sheet, looks)
        if self.counts:
            each = (
                []
                if found.model is not None
                else (found.n if found.cases is None else found.cases).tolist()
            )
            tally = dict(zip(keys, each, strict=False)) | {_footer("n"): found.rows}
            sheet[heading, "n"], formats[heading, "n"] = tally, dict.fromkeys(tally, "#,##0")
            written = {key: f"{count:,}" for key, count in tally.items()}
            if each:
                text[f"n ({heading})"] = written
            else:
                text[heading] |= written
        return [text, sheet, formats]
