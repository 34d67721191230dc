"""Warnings, and the notes by which they reach the summary of every later result."""

from __future__ import annotations

import contextlib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, replace

from bigsframe.errors import BigsWarning


@dataclass(frozen=True)
class Caveat:
    """A remark for the summary; with a category, also a warning."""

    text: str
    category: type[BigsWarning] | None = None
    is_about_totals: bool = False  # it does not bear on a mean or a model

    def emit(self) -> None:
        """Warn, pointing at the first line outside this package."""
        if self.category is None or _is_silenced.get():
            return
        heard = _heard.get()
        if heard is not None:
            if replace(self, category=None) in heard:
                return
            heard.append(replace(self, category=None))
        package = os.path.dirname(__file__) + os.sep
        frame, level = inspect.currentframe(), 1
        while frame is not None and frame.f_code.co_filename.startswith(package):
            frame, level = frame.f_back, level + 1
        warnings.warn(self.text, self.category, stacklevel=level)


_heard: ContextVar[list[Caveat] | None] = ContextVar("heard", default=None)
# Unlike a warning filter, this holds only in its own thread.
_is_silenced: ContextVar[bool] = ContextVar("is_silenced", default=False)


@contextlib.contextmanager
def remembering() -> Iterator[list[Caveat]]:
    """Keep the warnings given meanwhile, so that they reach the notes of every later result."""
    heard: list[Caveat] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """For reading again what has been warned of once."""
    token = _is_silenced.set(True)
    try:
        with remembering():
            yield
    finally:
        _is_silenced.reset(token)


def emit(caveats: Iterable[Caveat]) -> None:
    for caveat in caveats:
        caveat.emit()


def remark(text: str) -> None:
    """A note for the results that follow, with no warning."""
    heard = _heard.get()
    if heard is not None:
        heard.append(Caveat(text))


def warn(text: str, category: type[BigsWarning] = BigsWarning) -> None:
    Caveat(text, category).emit()
