"""Plausible values: imputations of one variable that stand in columns such as pv1, pv2 and pv3."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bigsframe.errors import first_few
from bigsframe.results.estimates import Estimates
from bigsframe.results.notes import Note

# A variable's name. What stands in square brackets is a level, and is kept whole.
_PIECES = re.compile(r"(\[.*?\]|[^\W\d]\w*)")


def as_one_variable(parts: Sequence[Estimates]) -> tuple[Sequence[Estimates], list[Note]]:
    """Results that differ only by the number in some variables' names, with it left out."""
    words = list(map(_words, parts))
    if len(set(map(len, words))) > 1:
        return parts, []
    families = list(dict.fromkeys(own for own in zip(*words, strict=True) if len(set(own)) > 1))
    if not families or not all(map(_are_numbered, families)):
        return parts, []
    renamed = [_renamed(part, {own[at] for own in families}) for at, part in enumerate(parts)]
    text = "{} were pooled as plausible values of one variable."
    return renamed, [Note(text.format(first_few(own, 10))) for own in families]


def _stem(name: str) -> str:
    return re.sub(r"_?\d+", "", name)


def _are_numbered(names: tuple[str, ...]) -> bool:
    """From 0 or 1 up, in any order. So income2019 and income2020 are two variables."""
    if len(set(map(_stem, names))) > 1 or not all(name.isidentifier() for name in names):
        return False
    numbers = [list(map(int, re.findall(r"\d+", name))) for name in names]
    varying = [sorted(own) for own in zip(*numbers, strict=False) if len(set(own)) > 1]
    return varying in ([list(range(first, first + len(names)))] for first in (0, 1))


def _words(part: Estimates) -> list[str]:
    """Of its title, and of the labels that are not domains."""
    is_of_variables = part.index.names[0] in (None, "outcome")
    labels = part.index.get_level_values(0) if is_of_variables else []
    return _PIECES.findall(" ".join([part.labels.title, *map(str, labels)]))


def _without_numbers(names: set[str], text: Any) -> Any:
    if not isinstance(text, str):
        return text
    return _PIECES.sub(lambda word: _stem(word[0]) if word[0] in names else word[0], text)


def _renamed(part: Estimates, names: set[str]) -> Estimates:
    labels, rename = part.labels, partial(_without_numbers, names)
    index = labels.index
    if index.names[0] in (None, "outcome"):
        index = index.map(lambda x: (rename(x[0]), *x[1:]) if isinstance(x, tuple) else rename(x))
    readable = {rename(label): rename(name) for label, name in labels.for_readers.items()}
    labels = replace(labels, title=rename(labels.title), index=index, for_readers=readable)
    return replace(part, labels=labels)
