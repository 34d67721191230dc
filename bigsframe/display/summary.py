"""A titled table with facts above it and notes below, in five formats."""

from __future__ import annotations

import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.display import escape, excel, html

Rows = list[list[str]]

NOTEBOOK_ROWS = 40
_PAGE_ROWS = 36  # a tabular cannot break across pages, and would lose the rows past the last line
_WIDTH = 88
_MOST_DECIMALS = 10


def number(value: Any, digits: int = 6) -> str:
    """A number to so many significant digits, with no exponent at everyday sizes."""
    if not isinstance(value, float):
        return escape.text(value)
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else str(value)
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def aligned(values: list[float], decimals: int | None = None) -> list[str]:
    """With one number of decimals: six digits of the largest, and three of the smallest."""
    sizes = [abs(value) for value in values if math.isfinite(value) and value]
    if decimals is None:
        if len(sizes) < 2 or max(sizes) >= 1e15:
            return list(map(number, values))
        real = [size for size in sizes if size > 1e-10 * max(sizes)]  # the rest is rounding
        digits = [math.floor(math.log10(size)) for size in (max(real), min(real))]
        most = max(5 - digits[0], 2 - digits[1], 0)
        if most > _MOST_DECIMALS:
            return list(map(number, values))
        decimals = max(len(f"{size:.{most}f}".partition(".")[2].rstrip("0")) for size in real)
    return [f"{v:z,.{decimals}f}" if math.isfinite(v) else number(v) for v in values]


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A report that prints as text and shows as HTML in a notebook.

    ``summary()`` methods and :func:`etable` return one. Labels are escaped in every format.

    Examples
    --------
    >>> import bigsframe as bf
    >>> summary = bf.datasets.four_units().summary()
    >>> summary.as_markdown().splitlines()[0]
    '**Bipartite incidence graph**'
    """

    _title: str
    _facts: Sequence[tuple[str, str]] = ()
    _table: pd.DataFrame = field(default_factory=pd.DataFrame)
    _notes: Sequence[str] = ()
    _sheet: pd.DataFrame | None = None  # the table's numbers, where it holds them as text
    _formats: Array | None = None  # Excel's, for each cell of the sheet
    _is_caption: bool = False  # the title belongs to the table
    _label: str | None = None
    _row_names: Sequence[str] | None = None  # for readers, in place of the index
    _shown: pd.DataFrame | None = None  # the table as it prints, where that is rounded

    def to_frame(self) -> pd.DataFrame:
        """The main table."""
        return self._table.copy()

    def _cells(self, show: Callable[[Any], str]) -> Rows:
        """The header and the body, each row led by its label."""
        if self._table.empty:
            return []
        corner = tuple(name for name in self._table.index.names if name is not None)
        table = self._table if self._shown is None else self._shown
        table = table if self._row_names is None else table.set_axis(self._row_names)
        body = table.astype(object).itertuples(name=None)
        return [
            [show(corner), *map(show, self._table.columns)],
            *([show(label), *(show(number(cell)) for cell in cells)] for label, *cells in body),
        ]

    def as_text(self) -> str:
        """Plain text, aligned for a fixed-width font."""
        from statsmodels.iolib.table import SimpleTable

        margin = max((len(name) for name, _ in self._facts), default=0) + 2
        facts = [_wrap(f"{name}:".ljust(margin), value) for name, value in self._facts]
        table = []
        if cells := self._cells(escape.text):
            aligns = "l" + "r" * len(self._table.columns)
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            headers = [cells[0][0].ljust(widths[0]), *map(str.rjust, cells[0][1:], widths[1:])]
            style = {"table_dec_above": "-", "data_aligns": aligns, "colsep": "   "}
            table = SimpleTable(cells[1:], headers, txt_fmt=style).as_text().splitlines()
        title = [self._title, "=" * len(self._title)] if self._title else []
        lines = [*title, *facts, *table, *(_wrap("Note: ", note) for note in self._notes)]
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """An HTML fragment, with its own padding and rules."""
        show = escape.for_html
        title, caption = ("", show(self._title)) if self._is_caption else (show(self._title), None)
        facts = [[show(name), show(value)] for name, value in self._facts]
        notes = list(map(show, self._notes))
        return html.fragment(title, facts, self._cells(show), notes, caption, self._label)

    def to_excel(self, path_or_writer: Any, sheet_name: str = "Sheet1") -> None:
        """Write a sheet, with unrounded numbers and the notes. It needs openpyxl.

        Parameters
        ----------
        path_or_writer : path or pandas.ExcelWriter
            A writer can take several sheets.
        sheet_name : str

        Examples
        --------
        >>> import io, bigsframe as bf
        >>> bf.datasets.four_units().summary().to_excel(io.BytesIO(), sheet_name="Graph")
        """
        table = self._table if self._sheet is None else self._sheet
        rows: list[list[excel.Cell]] = [[(self._title, "bold")]] if self._title else []
        rows += [[(name, "bold"), (value, None)] for name, value in self._facts]
        corner = escape.text(tuple(name for name in table.index.names if name is not None))
        for level in range(0 if table.empty else table.columns.nlevels):
            names = [corner, *map(escape.text, table.columns.get_level_values(level))]
            rows.append([(name, "bold") for name in names])
        formats = np.full(table.shape, None) if self._formats is None else self._formats
        labels = table.index if self._row_names is None else self._row_names
        for label, values, looks in zip(labels, table.to_numpy(object), formats, strict=True):
            rows.append([(escape.text(label), None), *zip(values, looks, strict=True)])
        rows.append([])
        rows += [[(f"Note: {note}", None)] for note in self._notes]
        excel.write(rows, path_or_writer, sheet_name)

    def as_latex(self) -> str:
        """A LaTeX fragment that needs no packages; with a caption or label, a floating table.

        Symbols such as ≥ and Greek letters are set as mathematics. pdflatex has no font for other
        scripts, and prints their code points; XeLaTeX and LuaLaTeX get the characters themselves.
        A long table is set in parts of 36 rows, each under the header.
        """
        show = escape.for_latex
        parts = [rf"\textbf{{{show(self._title)}}}"] if self._title and not self._is_caption else []
        if self._facts:
            facts = [[show(name), show(value)] for name, value in self._facts]
            parts.append(_tabular(r"lp{0.7\linewidth}", _latex_rows(facts)))
        notes = [rf"{{\footnotesize Note: {show(note)}\par}}" for note in self._notes]
        pages = [parts + notes]
        if cells := self._cells(show):
            header, *body = _latex_rows(cells)
            columns, tables = "l" + "r" * len(self._table.columns), []
            for start in range(0, max(len(body), 1), _PAGE_ROWS):
                rows = body[start : start + _PAGE_ROWS]
                tables.append(_tabular(columns, [r"\hline", header, r"\hline", *rows, r"\hline"]))
            tables[-1] = _with_notes(tables[-1], notes)
            pages = [[*parts, tables[0]], *([table] for table in tables[1:])]
        return "\n".join(self._latex_page(page, page is pages[0]) for page in pages)

    def _latex_page(self, parts: list[str], is_first: bool) -> str:
        lines = [r"\begin{flushleft}", "\n\n\\smallskip\n".join(parts), r"\end{flushleft}"]
        if not self._is_caption:
            return "\n".join(lines)
        heads = [rf"\caption{{{escape.for_latex(self._title)}}}"] if is_first else []
        if self._label and is_first:
            heads.append(rf"\label{{{self._label}}}")
        return "\n".join([r"\begin{table}[htbp]", *heads, *lines, r"\end{table}"])

    def as_markdown(self) -> str:
        """GitHub-flavoured Markdown."""
        show = escape.for_markdown
        parts = [f"**{show(self._title)}**"] if self._title else []
        if self._facts:
            first = escape.for_markdown_line
            parts.append("\n".join(f"- {first(name)}: {show(text)}" for name, text in self._facts))
        if cells := self._cells(show):
            cells.insert(1, [":--", *["--:"] * len(self._table.columns)])
            parts.append("\n".join("| " + " | ".join(row) + " |" for row in cells))
        return "\n\n".join([*parts, *(f"Note: {show(note)}" for note in self._notes)])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def _wrap(lead: str, text: str) -> str:
    return textwrap.fill(
        escape.text(text),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )


def _with_notes(table: str, notes: list[str]) -> str:
    """The table is measured first, so that its notes wrap to its width."""
    box = [rf"\sbox0{{{table}}}%", r"\begin{minipage}[t]{\wd0}\raggedright"]
    return "\n".join([*box, r"\usebox0\par\smallskip", *notes, r"\end{minipage}"])


def _latex_rows(rows: Rows) -> list[str]:
    return [" & ".join(row) + r" \\" for row in rows]


def _tabular(columns: str, lines: list[str]) -> str:
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *lines, r"\end{tabular}"])


class Summarised(ABC):
    """Shows an object by its summary, with a long table cut short."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def _brief(self) -> Summary:
        full = self.summary()
        if len(full._table) <= NOTEBOOK_ROWS:
            return full
        note = f"The first {NOTEBOOK_ROWS} of {len(full._table):,} rows; summary() shows all."
        table = full._table if full._shown is None else full._shown
        return Summary(full._title, full._facts, table.head(NOTEBOOK_ROWS), [note, *full._notes])

    def __repr__(self) -> str:
        return self._brief().as_text()

    def _repr_html_(self) -> str:
        return self._brief().as_html()
