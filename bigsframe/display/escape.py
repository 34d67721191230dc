"""Making a label stand for itself in each kind of output."""

from __future__ import annotations

import html
import itertools
import re
import unicodedata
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


_SYMBOLS = {
    "≥": "geq", "≤": "leq", "≠": "neq", "≈": "approx", "∞": "infty", "√": "surd", "∑": "sum",
    "∈": "in", "≡": "equiv", "∼": "sim", "′": "prime", "∆": "Delta",
    "ς": "varsigma", "↔": "leftrightarrow", "⇒": "Rightarrow",
}  # fmt: skip
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_LATEX |= {character: rf"\ensuremath{{\{name}}}" for character, name in _SYMBOLS.items()}
_LATEX |= {"−": r"\ensuremath{-}", "\u00a0": "~", "\u202f": r"\,", "\u2009": r"\,"}
_LATEX |= dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "oABEZHIKMNOPTX", strict=True))  # Greek, with Latin shapes
_IN_DEFAULT_FONT = "ßæÆøØœŒłŁ¡¿£¥€§°±×÷µ¹²³¼½¾–—‘’“”…©®™·•‰†‡←→↑↓"
_IN_T1_FONT = "ðÐþÞ«»‹›„‚ąĄęĘįĮųŲđĐŋŊ"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"


def text(label: Any) -> str:
    """A label on one line; the parts of a tuple are joined by commas."""
    if isinstance(label, tuple):
        return ", ".join(map(text, label))
    return re.sub(r"[\r\n\t]+", " ", str(label))


def for_html(label: Any) -> str:
    # The span stops notebooks from reading a pair of dollar signs as mathematics.
    return html.escape(text(label)).replace("$", "<span>$</span>")


def for_latex(label: Any) -> str:
    pieces: list[str] = []
    composed = unicodedata.normalize("NFC", text(label))
    for is_known, run in itertools.groupby(composed, _pdflatex_has):
        characters = "".join(run)
        if is_known:
            pieces += map(_known_to_latex, characters)
        else:
            others = "".join(map(_stand_in, characters))
            pieces.append(rf"\ifdefined\Umathcode {characters}\else {others}\fi{{}}")
    return re.sub("-(?=-)", "-{}", "".join(pieces))  # or two hyphens would be set as a dash


def _pdflatex_has(character: str) -> bool:
    if character.isascii() or character in _LATEX or character in _GREEK + _IN_DEFAULT_FONT:
        return True
    parts = unicodedata.normalize("NFD", character)
    return character <= "ž" and len(parts) == 2 and parts[0].isascii() and parts[1] in _ACCENTS


def _known_to_latex(character: str) -> str:
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return rf"\ensuremath{{\{name.title() if character.isupper() else name.lower()}}}"
    return _LATEX.get(character, character if character.isprintable() else " ")


def _stand_in(character: str) -> str:
    if character in _IN_T1_FONT:
        return rf"{{\fontencoding{{T1}}\selectfont {character}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"


def for_markdown(label: Any) -> str:
    escaped = re.sub(r"([\\`*_\[\]|$~])", r"\\\1", text(label))
    return html.escape(escaped, quote=False)


def for_markdown_line(label: Any) -> str:
    """At the start of a line or a list's item, # would begin a heading, and 1. another list."""
    return re.sub(r"^(\d+(?=[.)](?:\s|$))|(?=[#+=-]))", r"\1\\", for_markdown(label).lstrip())


def for_plot(label: Any) -> str:
    return text(label).replace("$", r"\$")
