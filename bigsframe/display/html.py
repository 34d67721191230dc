"""HTML that carries its own look. Colours come from the page, so it suits light and dark."""

from __future__ import annotations

_RULE = "1px solid currentColor"
_TABLE = "border-collapse:collapse;border:0;margin:0.5em 0;font-variant-numeric:tabular-nums"
_CELL = "padding:0.25em 0.8em;border:0;vertical-align:top"


def fragment(
    title: str,
    facts: list[list[str]],
    cells: list[list[str]],
    notes: list[str],
    caption: str | None,
    label: str | None,
) -> str:
    """From text that is already escaped."""
    parts = [f'<p style="margin:0.5em 0"><strong>{title}</strong></p>'] if title else []
    if facts:
        rows = [
            _cell("th", name, "text-align:left") + _cell("td", value, "text-align:left")
            for name, value in facts
        ]
        parts.append(f'<table style="{_TABLE}">\n{_rows(rows)}</table>')
    if cells:
        parts.append(_table(cells, caption, label))
    parts += [
        f'<p style="margin:0.3em 0;font-size:0.88em;max-width:48em">Note: {note}</p>'
        for note in notes
    ]
    opening = '<div class="bigsframe" style="font-family:system-ui,sans-serif">'
    page = "\n".join([opening, *parts, "</div>"])
    return page.encode("ascii", "xmlcharrefreplace").decode()  # a fragment cannot name its encoding


def _cell(tag: str, text: str, style: str) -> str:
    return f'<{tag} style="{_CELL};{style}">{text}</{tag}>'


def _rows(rows: list[str]) -> str:
    return "".join(f"<tr>{row}</tr>\n" for row in rows)


def _table(cells: list[list[str]], caption: str | None, label: str | None) -> str:
    rows, right = [], "text-align:right;white-space:nowrap"
    for at, (name, *values) in enumerate(cells):
        look = f";border-bottom:{_RULE}" if at in (0, len(cells) - 1) else ""
        look += ";font-weight:normal" if at else f";border-top:{_RULE}"
        row = [_cell("td" if at else "th", value, right + look) for value in values]
        rows.append(_cell("th", name, "text-align:left" + look) + "".join(row))
    look = "caption-side:top;text-align:left;font-weight:bold;color:inherit;padding:0.4em 0"
    lines = [f'<table style="{_TABLE}" id="{label}">' if label else f'<table style="{_TABLE}">']
    if caption:
        lines.append(f'<caption style="{look}">{caption}</caption>')
    lines += [f"<thead>\n{_rows(rows[:1])}</thead>", f"<tbody>\n{_rows(rows[1:])}</tbody>"]
    return "\n".join([*lines, "</table>"])
