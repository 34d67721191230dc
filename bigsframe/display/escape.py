"""Making a label stand for itself in each kind of output."""

from __future__ import annotations

import html
import re
from typing import Any

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
}


def text(label: Any) -> str:
    """A label on one line; the parts of a tuple are joined by commas."""
    if isinstance(label, tuple):
        return ", ".join(map(text, label))
    return re.sub(r"[\r\n\t]+", " ", str(label))


def for_html(label: Any) -> str:
    # The span stops notebooks from reading a pair of dollar signs as mathematics.
    return html.escape(text(label)).replace("$", "<span>$</span>")


def for_latex(label: Any) -> str:
    return "".join(_LATEX.get(character, character) for character in text(label))


def for_markdown(label: Any) -> str:
    escaped = re.sub(r"([\\`*_\[\]|$~])", r"\\\1", text(label))
    return html.escape(escaped, quote=False)


def for_plot(label: Any) -> str:
    return text(label).replace("$", r"\$")


def readable(label: Any) -> str:
    """A model's column for a reader: "age: 19 to 39" in place of "C(age)[T.19 to 39]"."""

    def level(match: re.Match[str]) -> str:
        name = re.sub(r"^(?:C|factor)\(([^,()]+)(?:,.*)?\)$", r"\1", match[1])
        is_spline = name.endswith(")") and match[2].isdigit()
        return match[0] if is_spline else f"{name.strip('`')}: {match[2]}"

    factors = re.findall(r"(?:[^:(\[]|\([^\[]*?\)(?=[:\[]|$)|\[.*?\](?=:|$))+", text(label))
    if ":".join(factors) != text(label):
        return text(label)
    return " × ".join(re.sub(r"^(.+?)\[(?:T\.)?(.*)\]$", level, factor) for factor in factors)
