"""Several results side by side."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from bigsframe.arrays import Array
from bigsframe.display import escape
from bigsframe.display.summary import Summary
from bigsframe.errors import (
    BigsError,
    check_count,
    check_flag,
    check_name,
    check_number,
    check_option,
    counted,
    first_few,
    nearest,
)
from bigsframe.results.advice import with_advice
from bigsframe.results.columns import COUNT_ROW, DF_ROW, Column, Row, Style, column_of
from bigsframe.results.estimates import Estimates
from bigsframe.results.limits import METHODS_OF_INTERVAL, limits
from bigsframe.results.result import Result, estimates_of
from bigsframe.results.rows import Names, in_one_order, split
from bigsframe.results.withholding import safe_notes, withheld_cells, without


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
    labels: Mapping[Any, Any] | None = None,
    scale: float = 1,
    across: Any = None,
    pvalues: bool = False,
    notes: bool = True,
    suppress: Callable[[pd.DataFrame], Any] | None = None,
) -> Summary:
    """Put results side by side, for a report.

    With ``percent``, ``exp``, ``counts``, ``caption`` or ``label``, a level or a coefficient is
    shown as ``sex: F``. ``to_frame()`` keeps the results' own labels, but for any ``labels``.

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
        The interval, as in ``Result.confint``. "logit" and "beta" apply to the proportions, and
        "leverage" to the means and ratios.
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
    labels : mapping, optional
        New names for rows, for levels of a grouping variable, or for the columns of ``across``.
        Where variables share codes, give them by variable: ``{"smoker": {0: "no", 1: "yes"}}``.
    scale : float
        A multiplier, as for rates per 1,000. Exponentiated estimates stay as they are, and so do
        contrasts that are ratios, logarithms or exponentials, which a note names.
    across : str, optional
        A grouping variable whose levels become columns.
    pvalues : bool
        Add a column of p-values for models and contrasts.
    notes : bool
        With False, leave out every note.
    suppress : callable, optional
        Takes a result's ``to_frame()``, with ``n``, ``cases``, ``df`` and ``cv`` added, and returns
        True for the cells to withhold, as in ``lambda cells: cells["n"] < 30``. ``n`` is the number
        of rows behind the estimate: the domain's, or for a coefficient or a margin the model's.
        For a proportion or a level's total, ``cases`` is how many of them have the level, which is
        what ``counts`` prints. A contrast has the fewest of each among the estimates that it uses.
        A cell is also withheld if a figure that is not known, such as a count from
        :func:`with_replicates`, could have made the rule true. The cells are withheld in every
        format of the table, with their counts, p-values and any note that could describe them.
        The result itself and its plot still hold them, and nothing checks whether other cells give
        them away.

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
    found = _read_results(results)
    is_plain = isinstance(label, str) and re.fullmatch(r"[\w:.-]+", label, re.ASCII)
    if label is not None and not is_plain:
        raise BigsError(f"Expected a label of letters, digits and _:.-; found {label!r:.80}.")
    check_option("method", method, METHODS_OF_INTERVAL)
    style = Style(
        check_option("show", show, ["se", "interval"]) == "interval" or method != "wald",
        level,
        method,
        check_count("digits", digits),
        None if decimals is None else check_count("decimals", decimals, 0),
        check_flag("percent", percent),
        check_flag("exp", exp),
        check_flag("counts", counts),
        check_number("scale", scale, 0),
        check_flag("pvalues", pvalues),
    )
    _require_a_use(style, list(found.values()), across)
    names, has_models = Names(labels), any(map(_has_logarithms, found.values()))
    styles = {  # a mean or a ratio beside a model stays as it is
        heading: replace(style, exp=exp and (_has_logarithms(e) or not has_models))
        for heading, e in found.items()
    }
    withheld = {heading: withheld_cells(suppress, e, level) for heading, e in found.items()}
    found = in_one_order(found)
    found = {heading: without(e, withheld[heading]) for heading, e in found.items()}
    columns: list[Column] = []
    rows: dict[Any, Row] = {}
    for heading, estimates in found.items():
        for title, own in split(heading, estimates, across, names, len(found) == 1):
            columns.append(column_of(title, estimates, own, withheld[heading], styles[heading]))
            rows |= {row.key: row for row in own if row.key not in rows}
    own_names = [row.new_label or escape.text(row.label) for row in rows.values()]
    for_readers = [row.new_name or row.name for row in rows.values()]
    names.require_all_used()
    footers = [COUNT_ROW, DF_ROW] if counts else [DF_ROW]
    keys, footer_names = [*rows, *footers], [name for name, _ in footers]

    def joined(parts: list[Mapping[Any, Mapping[Any, Any]]]) -> pd.DataFrame:
        cells = {name: list(map(held.get, keys)) for part in parts for name, held in part.items()}
        if len(cells) < sum(map(len, parts)):
            raise BigsError("Expected columns that print differently; found two alike. Rename one.")
        return pd.DataFrame(cells, own_names + footer_names, dtype=object)

    is_caption = caption is not None or label is not None
    return Summary(
        "" if caption is None else escape.text(caption),
        (),
        joined([column.text for column in columns]).map(lambda cell: cell or ""),
        _notes(found, styles, style, withheld, names) if check_flag("notes", notes) else [],
        _sheet=joined([column.numbers for column in columns]),
        _formats=joined([column.formats for column in columns]).to_numpy(),
        _is_caption=is_caption,
        _label=label,
        _row_names=for_readers + footer_names if percent or exp or counts or is_caption else None,
    )


def _has_logarithms(found: Estimates) -> bool:
    return found.kinds.are_comparisons and not found.kinds.is_on_own_scale.all()


def _read_results(results: Any) -> dict[str, Estimates]:
    is_mapping = isinstance(results, Mapping) and len(results) > 0
    if not is_mapping or not all(isinstance(result, Result) for result in results.values()):
        raise BigsError(
            'Expected a mapping from headings to results, such as {"HT": result}; found '
            f"{type(results).__name__} with other contents."
        )
    found = {escape.text(heading): estimates_of(result) for heading, result in results.items()}
    if len(found) < len(results):
        raise BigsError(f"Expected headings that print differently; found {first_few(results)}.")
    return found


def _require_a_use(style: Style, found: list[Estimates], across: Any) -> None:
    """An option that would change nothing is a slip."""
    needs_proportions = style.percent or style.method in ("logit", "beta")
    if needs_proportions and not any(e.kinds.takes_percent.any() for e in found):
        raise BigsError(
            'Expected a proportion for percent=True, "logit" or "beta", as svymean gives for a '
            "category or a 0/1 variable; found none among the results."
        )
    if style.method == "leverage" and all(e.diagnostics.leverage is None for e in found):
        limits(found[0], style.level, None, style.method)  # which says why not
    if style.percent and style.scale != 1:
        raise BigsError("Expected percent=True or scale=; found both. Leave one out.")
    if style.pvalues and all(not e.kinds.are_comparisons for e in found):
        raise BigsError(
            "Expected a model or a contrast for pvalues=True; found only estimates that test "
            "nothing. Compare them with svycontrast."
        )
    variables = [name for e in found for name in e.index.names if name is not None]
    if check_name("across", across) is not None and across not in variables:
        raise BigsError(
            f"Expected across to be one of the results' grouping variables "
            f"({first_few(dict.fromkeys(variables))}); found {across!r}."
            + nearest(across, variables)
        )


def _notes(
    found: dict[str, Estimates],
    styles: dict[str, Style],
    style: Style,
    withheld: dict[str, Array],
    names: Names,
) -> list[str]:
    headings: dict[str, list[str]] = {}
    # A row's label can mean something else in each column, and then each must say what.
    groupings = {tuple(_grouping(e)) for e in found.values() if _grouping(e)}
    references = {k: e.fit.predictor.reference_levels.items() for k, e in found.items() if e.fit}
    distinct = {pair for pairs in references.values() for pair in pairs}
    shows_references = style.exp or len(distinct) > len(dict(distinct))
    hidden = {label for k, e in found.items() for label in e.index[withheld[k]]}
    for heading, estimates in found.items():
        notes = with_advice(estimates, style.level, None, styles[heading].method_for(estimates))
        if hidden:
            notes = safe_notes(notes, estimates.index, hidden)
        renamed = estimates.relabelled(names.renamed(estimates))
        own = renamed.worded(notes)
        if len(groupings) > 1 and _grouping(estimates):
            own.append(f"The estimates are by {', '.join(_grouping(estimates))}.")
        if shows_references and references.get(heading):
            levels = (f"{name}: {level}" for name, level in references[heading])
            own.append(f"The reference levels are {'; '.join(levels)}.")
        if style.exp and not styles[heading].exp:
            own.append("Not exponentiated.")
        if style.scale != 1 and not estimates.kinds.has_unit.all():
            rows = renamed.named(~estimates.kinds.has_unit)
            own.append(f"Ratios and other figures with no unit are not multiplied: {rows}.")
        if estimates.imputations:
            own.append(f"Pooled over {len(estimates.imputations):,} imputations by Rubin's rules.")
        for note in own:
            headings.setdefault(note, []).append(heading)
    lines = [style.key([e for heading, e in found.items() if styles[heading].exp == style.exp])]
    count = sum(int(cells.sum()) for cells in withheld.values())
    if count:
        lines.append(f"{counted(count, 'cell is', 'cells are')} withheld.")
    return lines + [f"{', '.join(columns)}: {note}" for note, columns in headings.items()]


def _grouping(found: Estimates) -> list[str]:
    return [str(name) for name in found.index.names if name not in (None, "outcome")]
