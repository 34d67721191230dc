"""Rubin's rules for multiply imputed data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bigsframe.arrays import Array
from bigsframe.caveats import Caveat, warn
from bigsframe.errors import BigsError, first_few
from bigsframe.results.deferred import Deferred, TrueCovariance
from bigsframe.results.estimates import ZERO_VARIANCE, Estimates
from bigsframe.results.rubin import Pooled, pooled_df

_MERGE = "If an imputation leaves a level empty, merge that level with another."


def by_rubins_rules(parts: Sequence[Estimates]) -> Estimates:
    first, m = parts[0], len(parts)
    _require_alike(parts)
    values = np.array([part.value for part in parts])
    variances = np.array([part.covariance.variances for part in parts])
    deviations = (values - values.mean(axis=0)) * np.sqrt((1 + 1 / m) / (m - 1))
    covariance = Pooled.over([part.covariance for part in parts], deviations)
    df, missing = pooled_df(values, variances, np.min([part.degrees() for part in parts], axis=0))
    cases = [part.cases for part in parts if part.cases is not None]
    fits = [part.fit[1] for part in parts if part.fit is not None]
    found = replace(
        first.without_sources(),
        value=values.mean(axis=0),
        covariance=covariance,
        truth=TrueCovariance.unknown("It is not known after imputation."),
        df=df,
        census=False,
        certain=False,
        n=_mean_count([part.n for part in parts]),
        rows=int(_mean_count([part.rows for part in parts])),
        cases=_mean_count(cases) if len(cases) == m else None,
        is_proportion=np.all([part.proportions for part in parts], axis=0),
        facts=(*_facts(parts), ("Imputations", f"{m:,}, pooled by Rubin's rules")),
        notes=_notes([part.without_cell_notes() for part in parts]),
        details={"missing_information": missing},
        fit=first.fit and (f"Mean {first.fit[0]}", Deferred(partial(_mean_fit, fits))),
        imputations=tuple(parts),
    )
    for text in dict.fromkeys(text for part in parts for text in part.cell_notes):
        rows = np.any([part.cell_notes[text] for part in parts if text in part.cell_notes], axis=0)
        rows = covariance.variances == 0 if text == ZERO_VARIANCE else rows
        found = found.with_cell_notes({text: rows})
    return found.with_caveats(_on_differences(parts))


def _stated(part: Estimates, name: str) -> list[str]:
    return [value for fact, value in part.facts if fact == name]


def _facts(parts: Sequence[Estimates]) -> Iterator[tuple[str, str]]:
    for name, value in parts[0].facts:
        is_common = all(_stated(part, name) == _stated(parts[0], name) for part in parts)
        yield name, value if is_common else f"{value}, in imputation 1; others differ"


def _on_differences(parts: Sequence[Estimates]) -> list[Caveat]:
    """What may differ between imputations on purpose, but more often does by a slip."""
    domains = dict.fromkeys(" and ".join(_stated(part, "Domain")) or "none" for part in parts)
    found = [f"subsets differ ({'; '.join(domains)})"] if len(domains) > 1 else []
    if len({part.definition for part in parts}) > 1:
        found.append("contrasts, or the orders of their models' levels, differ")
    texts = [f"The results' {text}. Pool them only if they estimate one thing." for text in found]
    for text in texts:
        warn(text)
    return list(map(Caveat, texts))


def _mean_count(counts: Sequence[Array | int]) -> Array:
    return np.round(np.mean(np.array(counts), axis=0)).astype(int)


def _mean_fit(fits: list[Deferred]) -> Array:
    return np.mean([fit.get() for fit in fits], axis=0)


def _notes(parts: Sequence[Estimates]) -> tuple[str, ...]:
    """Each note once. One that only some imputations gave says which."""
    notes = []
    for note in dict.fromkeys(note for part in parts for note in part.notes):
        which = [place for place, part in enumerate(parts, start=1) if note in part.notes]
        is_common = len(which) == len(parts)
        notes.append(note if is_common else f"In imputation {first_few(which)}: {note}")
    return tuple(notes)


def _require_alike(parts: Sequence[Estimates]) -> None:
    first = parts[0]
    for place, part in enumerate(parts, start=1):
        if not part.index.equals(first.index):
            ours, theirs = list(first.index), list(part.index)
            odd = {*ours} ^ {*theirs}
            found = f"{first_few(sorted(odd, key=str))} in only one" if odd else "another order"
            advice = "Declare the levels, and write the formula, alike in each."
            raise BigsError(
                f"Expected the same rows in every result; found {found}, of results 1 and {place}. "
                + (_MERGE if odd else advice)
            )
        if (part.title, part.estimator) != (first.title, first.estimator):
            raise BigsError(
                f"Expected one analysis of each imputation; found {first.title!r} by "
                f"{first.estimator} in result 1, and {part.title!r} by {part.estimator} in result "
                f"{place}."
            )
        levels = [each.model and each.model.reference_levels for each in (first, part)]
        if levels[0] != levels[1]:
            raise BigsError(
                f"Expected the same reference levels in every result; found {levels[0]} in result "
                f"1, and {levels[1]} in result {place}. {_MERGE}"
            )
        if part.imputations:
            raise BigsError(f"Expected a result for each imputation; found result {place} pooled.")
