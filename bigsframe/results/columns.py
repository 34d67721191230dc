"""One result as a column of a table: as text, as numbers, and with Excel's formats."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigsframe.arrays import Array
from bigsframe.display.summary import number
from bigsframe.results import layout
from bigsframe.results.estimates import Estimates

COUNT_ROW, DF_ROW = ("n", -1), ("df", -1)
_WITHHELD = "withheld"
_INTERVAL_NAMES = {"wald": "", "beta": " Korn-Graubard"}
_MOST_DECIMALS = 10
_LEAST_P = 0.001


@dataclass(frozen=True)
class Row:
    place: int  # among the estimates
    label: Any
    repeat: int
    name: str  # for readers
    new_label: str | None  # from ``labels``, as is the next
    new_name: str | None

    @property
    def key(self) -> tuple[Any, int]:
        """True and False are kept apart from 1 and 0, which they equal in Python."""
        parts = self.label if isinstance(self.label, tuple) else (self.label,)
        typed = tuple(str(p) if isinstance(p, bool | np.bool_) else p for p in parts)
        return (typed, self.new_label), self.repeat


@dataclass(frozen=True)
class Column:
    """Each by heading, and then by the key of a row."""

    text: Mapping[str, Mapping[Any, Any]]
    numbers: Mapping[tuple[str, str], Mapping[Any, Any]]
    formats: Mapping[tuple[str, str], Mapping[Any, Any]]


@dataclass(frozen=True)
class Style:
    intervals: bool
    level: float
    method: str
    digits: int
    decimals: int | None
    percent: bool
    exp: bool
    counts: bool
    scale: float
    pvalues: bool

    def method_for(self, found: Estimates) -> str:
        if self.method in ("logit", "beta") and not found.kinds.is_proportion.any():
            return "wald"
        return (
            "wald"
            if self.method == "leverage" and found.diagnostics.leverage is None
            else self.method
        )

    def key(self, found: list[Estimates]) -> str:
        """How to read the cells."""
        parts = ["Standard errors in parentheses."]
        if self.intervals:
            name = _INTERVAL_NAMES.get(self.method, f" {self.method}")
            parts = [f"{100 * self.level:.6g}%{name} intervals in brackets."]
        if self.method in ("logit", "beta") and not all(e.kinds.is_proportion.all() for e in found):
            parts.append("Those not of proportions are symmetric.")
        if self.method == "leverage" and any(e.diagnostics.leverage is None for e in found):
            parts.append("Those not of means or ratios are Wald's.")
        if self.exp:
            parts.insert(0, f"{' and '.join(dict.fromkeys(map(layout.exp_name, found)))}.")
        if self.scale != 1:
            which = "Figures that are not exponentiated" if self.exp else "Figures"
            parts.append(f"{which} are multiplied by {self.scale:,.10g}.")
        if self.counts:
            parts.append("n is the unweighted count; for a proportion, of its cases.")
        return " ".join(parts)

    def decimals_needed(self, estimate: float, se: float, is_percent: bool) -> int:
        """What one cell needs, with more if a real standard error would vanish."""
        size = abs(estimate) or se
        if not 0 < size < math.inf:
            return int(is_percent)
        if is_percent:
            return 1 if not 1e-9 < se < 0.05 else -math.floor(math.log10(se))
        decimals = self.digits - 1 - math.floor(math.log10(size))
        return max(decimals, 1 - math.floor(math.log10(se)) if se > 1e-9 * size else 0, 0)


def column_of(
    heading: str, found: Estimates, rows: list[Row], withheld: Array, style: Style
) -> Column:
    """Withheld estimates are never read, so nothing of them can reach any format."""
    table = layout.figures(found, style.level, None, style.method_for(found), style.exp)
    percents = found.kinds.takes_percent & (style.percent and not style.exp)
    factors = np.where(percents, 100, np.where(style.exp | ~found.kinds.has_unit, 1, style.scale))
    table = table[["estimate", "se", "lower", "upper"]] * factors[:, None]
    needs = np.array(list(map(style.decimals_needed, table["estimate"], table["se"], percents)))
    decimals = style.decimals
    if decimals is None:
        decimals = int(needs[~withheld & (needs <= _MOST_DECIMALS)].max(initial=0))
    shown = ["estimate", "lower", "upper"] if style.intervals else ["estimate", "se"]
    values = table[shown].to_numpy()
    public = {row.key: row.place for row in rows if not withheld[row.place]}
    hidden = {row.key: _WITHHELD for row in rows if withheld[row.place]}

    def write(value: float, place: int) -> str:
        is_extreme = needs[place] > _MOST_DECIMALS or abs(value) >= 1e15
        if (is_extreme and style.decimals is None) or not math.isfinite(value):
            return number(float(value), style.digits)
        return f"{value:z,.{decimals}f}"

    def cell(place: int) -> str:
        estimate, *beside = (write(value, place) for value in values[place])
        estimate += "%" if percents[place] else ""
        return (
            f"{estimate} [{'; '.join(beside)}]" if style.intervals else f"{estimate} ({beside[0]})"
        )

    own = found.numbers.df[list(public.values())]
    ends = sorted({own.min(), own.max()}) if len(own) else [float(found.setting.degf)]
    df = " to ".join(dict.fromkeys(f"{end:,.0f}" for end in ends))
    look = f"#,##0.{'0' * decimals}".rstrip(".")
    looks = {key: f'{look}"%"' if percents[place] else look for key, place in public.items()}
    text = {heading: {key: cell(place) for key, place in public.items()} | hidden | {DF_ROW: df}}
    numbers: dict[tuple[str, str], dict[Any, Any]] = {
        (heading, name): {key: values[place, at] for key, place in public.items()}
        for at, name in enumerate(shown)
    }
    numbers[heading, "estimate"] |= hidden | {DF_ROW: df if len(ends) > 1 else ends[0]}
    formats = dict.fromkeys(numbers, looks)
    if style.pvalues and found.kinds.are_comparisons:
        p = found.test()[1]
        tested = {key: p[place] for key, place in public.items() if not np.isnan(p[place])}
        numbers[heading, "p"], formats[heading, "p"] = tested, dict.fromkeys(tested, "0.000")
        text[f"p ({heading})"] = {
            key: f"<{_LEAST_P}" if value < _LEAST_P else f"{value:.3f}"
            for key, value in tested.items()
        }
    if style.counts:
        shows_cases = found.kinds.is_proportion | (
            not found.kinds.are_comparisons
        )  # and not a difference of them
        each = (
            found.counts.n
            if found.counts.cases is None
            else np.where(shows_cases, found.counts.cases, found.counts.n)
        )
        known = {} if found.fit else {k: at for k, at in public.items() if not np.isnan(each[at])}
        tally = {key: int(each[place]) for key, place in known.items()}
        if len(rows) == len(found.index) and not hidden:  # a total could give a withheld count away
            tally[COUNT_ROW] = found.counts.rows
        numbers[heading, "n"], formats[heading, "n"] = tally, dict.fromkeys(tally, "#,##0")
        written = {key: f"{count:,}" for key, count in tally.items()}
        if found.fit:
            text[heading] |= written
        else:
            text[f"n ({heading})"] = written
    return Column(text, numbers, formats)
