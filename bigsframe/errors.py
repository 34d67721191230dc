"""Errors and warnings, and the wording that they share."""

from __future__ import annotations

import difflib
import importlib
import inspect
import itertools
from collections.abc import Collection, Iterable
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function")


class BigsError(ValueError):
    """Input from which bigsframe cannot compute a right answer."""


class UnsupportedError(BigsError):
    """The design, or what is known of the graph, does not allow what was asked."""


class TooLargeError(UnsupportedError):
    """An exact calculation would pass a stated limit."""


class BigsWarning(UserWarning):
    """Base class of every warning that bigsframe gives."""


class AncestryWarning(BigsWarning):
    """The tables may lack some of the units that lead to an observed motif."""


class BiasWarning(BigsWarning):
    """The estimator is, or can be, biased under the design."""


class VarianceWarning(BigsWarning):
    """The variance estimate is negative, incomplete or cannot be had."""


def plain(value: Any) -> Any:
    """A label without NumPy's scalar types."""
    if isinstance(value, tuple):
        return tuple(plain(part) for part in value)
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def first_few(values: Collection[Any], limit: int = 5) -> str:
    """The first values, quoted, and a count of the rest."""
    shown = ", ".join(repr(plain(value)) for value in itertools.islice(values, limit))
    rest = len(values) - limit
    return f"{shown} and {rest:,} more" if rest > 0 else shown or "none"


def counted(count: float, noun: str, plural: str | None = None) -> str:
    """A number with its noun, such as "1 cluster" or "1,200 clusters"."""
    return f"{count:,.10g} {noun if count == 1 else plural or noun + 's'}"


def nearest(word: Any, options: Iterable[Any], cutoff: float = 0.6) -> str:
    """A sentence suggesting the option closest to a misspelt word, or nothing."""
    folded = {str(option).strip().casefold(): option for option in options}
    close = difflib.get_close_matches(str(word).strip().casefold(), folded, n=1, cutoff=cutoff)
    return f" Did you mean {plain(folded[close[0]])!r}?" if close else ""


def check_option(argument: str, value: Any, options: Collection[str]) -> str:
    """Return the value if it is one of the options."""
    if isinstance(value, str) and value in options:
        return value
    raise BigsError(
        f"Expected {argument} to be one of {first_few(options, 12)}; found {value!r:.80}."
        + nearest(value, options)
    )


def is_number(value: Any) -> bool:
    """Whether a value is a real number, and not a boolean."""
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


def check_number(argument: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """Return the value if it is a number strictly between the bounds."""
    if is_number(value) and low < value < high:
        return float(value)
    bounds = "" if low == -np.inf else f" above {low:g}"
    bounds += "" if high == np.inf else f" and below {high:g}"
    raise BigsError(f"Expected {argument} to be a finite number{bounds}; found {value!r:.80}.")


def check_count(argument: str, value: Any, least: int = 1) -> int:
    """Return the value if it is a whole number, no smaller than ``least``."""
    if is_number(value) and float(value).is_integer() and value >= least:
        return int(value)
    raise BigsError(
        f"Expected {argument} to be a whole number of at least {least}; found {value!r:.80}."
    )


def check_seed(seed: Any) -> np.random.Generator:
    """Return the generator that a seed stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise BigsError(
            f"Expected seed to be a whole number, 0 or more, or a Generator; found {seed!r:.80}."
        ) from error


def check_flag(argument: str, value: Any) -> bool:
    """Return the value if it is a boolean: the text "False" must not count as true."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise BigsError(f"Expected {argument} to be True or False; found {value!r:.80}.")


def check_function(argument: str, value: Function, /, *args: Any, **kwargs: Any) -> Function:
    """Return the value if it can be called with such arguments."""
    if not callable(value):
        raise BigsError(f"Expected {argument} to be a function; found {value!r:.80}.")
    try:
        inspect.signature(value).bind(*args, **kwargs)
    except ValueError:  # it is built in, and does not tell
        pass
    except TypeError as error:
        raise BigsError(
            f"Expected {argument} to take {counted(len(args) + len(kwargs), 'argument')}; found "
            f"{getattr(value, '__name__', value)!s:.60} ({error})."
        ) from None
    return value


def is_hashable(value: Any) -> bool:
    """Unlike isinstance, this looks inside a tuple."""
    try:
        hash(value)
    except TypeError:
        return False
    return True


def check_name(argument: str, value: Any) -> Any:
    """Return the value if it could name one column."""
    if not is_hashable(value) or callable(value):
        raise BigsError(
            f"Expected {argument} to name one column; found a {type(value).__name__}. Put the "
            "values in the table, and give the column's name."
        )
    return value


def shape_of(value: Any) -> tuple[int, ...] | None:
    """None for ragged lists, which NumPy refuses."""
    try:
        return np.shape(value)
    except ValueError:
        return None


def one_or_several(value: Any) -> list[Any]:
    """From one value, or a flat sequence of them."""
    return list(value) if len(shape_of(value) or ()) == 1 else [value]


class MissingExtraError(BigsError, ImportError):
    """An optional library is not installed."""


def require_extra(module: str, who_needs: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        name = module.partition(".")[0]
        raise MissingExtraError(
            f"{who_needs} {name}, which is not installed. Install it with `pip install {name}`, or "
            f'install bigsframe with its {extra} extra: `pip install ".[{extra}]"`.'
        ) from error
