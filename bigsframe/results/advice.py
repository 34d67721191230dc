"""Notes on when Wald's interval serves badly, and which one to use instead."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from bigsframe.arrays import Array
from bigsframe.errors import UnsupportedError
from bigsframe.results.estimates import Estimates
from bigsframe.results.limits import limits
from bigsframe.results.notes import Note

_NOTABLE_SKEW = 0.2  # Hall's A; the interval then moves by over a quarter of a standard error
_RANDOM_SKEW = 5  # in a small sample, symmetric parts give an A of up to about this over the df
_FEW_UNITS = 15  # the effective number, below which a ratio's interval tends to be too short
_QUICK_ADVICE = 200  # estimates


def all_notes(
    found: Estimates, level: float = 0.95, df: Any = None, method: str = "wald"
) -> list[str]:
    """Every caveat, as each kind of report shows it."""
    return found.worded(with_advice(found, level, df, method))


def with_advice(found: Estimates, level: float, df: Any, method: str) -> list[Note]:
    advice = [*_on_range(found, level, df), *_on_units(found)] if method == "wald" else []
    return [*found.notes, *advice]


def _on_range(found: Estimates, level: float, df: Any) -> list[Note]:
    if not found.kinds.is_proportion.any():
        return []
    lower, upper = limits(found, level, df, "wald")
    text = 'The Wald interval for {} leaves [0, 1]. For a proportion, use method="logit" or "beta".'
    return [Note(text, about=found.kinds.is_proportion & ((lower < 0) | (upper > 1)))]


def _on_units(found: Estimates) -> list[Note]:
    """Where a few primary sampling units carry an estimate, name the interval that suits it."""
    if len(found.value) > _QUICK_ADVICE:
        return []
    source = found.imputations[0] if found.imputations else found
    diagnostics, df = source.diagnostics, source.numbers.df
    with contextlib.suppress(UnsupportedError):
        if diagnostics.leverage is not None:
            few = diagnostics.leverage.get()[1] < np.minimum(_FEW_UNITS, 0.6 * df)
            return [_on_coverage(found, "A few primary sampling units carry {}", few, "leverage")]
        if found.kinds.is_total.any() and diagnostics.skewness is not None:
            limit = np.maximum(_NOTABLE_SKEW, _RANDOM_SKEW / (df + 1))
            skewed = found.kinds.is_total & (np.abs(diagnostics.skewness.get()[1]) > limit)
            cause = "The primary sampling units' parts in {} are skewed"
            return [_on_coverage(found, cause, skewed, "skew")]
    return []


def _on_coverage(found: Estimates, cause: str, which: Array, method: str) -> Note:
    has_interval = (found.numbers.df > 0) & (found.se > 0) & ~np.isnan(found.value)
    remedy = "" if found.imputations else f' method="{method}" allows for that.'
    text = f"{cause}, so the Wald interval may cover too rarely.{remedy}"
    return Note(text, about=which & has_interval)
