"""Rubin's rules for multiply imputed data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from bigsframe.arrays import Array
from bigsframe.caveats import warn
from bigsframe.errors import BigsError, first_few
from bigsframe.results.deferred import Deferred, TrueCovariance
from bigsframe.results.estimates import Estimates, Fit
from bigsframe.results.kinds import Kinds
from bigsframe.results.notes import Note
from bigsframe.results.numbers import Counts, Diagnostics, Numbers
from bigsframe.results.plausible import as_one_variable
from bigsframe.results.rubin import pooled

_MERGE = "If an imputation leaves a level empty, merge that level with another."


def by_rubins_rules(parts: Sequence[Estimates]) -> Estimates:
    parts, on_names = as_one_variable(parts)
    _require_alike(parts)
    numbers, missing = pooled([part.numbers for part in parts])
    how = ("Imputations", f"{len(parts):,}, pooled by Rubin's rules")
    notes = (*_notes(parts, numbers), *_on_differences(parts), *on_names)
    return Estimates(
        labels=parts[0].labels,
        kinds=reduce(Kinds.in_common, [part.kinds for part in parts]),
        numbers=numbers,
        counts=_mean_counts([part.counts for part in parts]),
        truth=TrueCovariance.unknown("It is not known after imputation."),
        diagnostics=Diagnostics(details={"missing_information": missing}),
        setting=replace(parts[0].setting, facts=(*_facts(parts), how)),
        notes=notes,
        fit=_mean_fit([part.fit for part in parts if part.fit is not None]),
        imputations=tuple(parts),
    )


def _stated(part: Estimates, name: str) -> list[str]:
    return [value for fact, value in part.setting.facts if fact == name]


def _facts(parts: Sequence[Estimates]) -> Iterator[tuple[str, str]]:
    for name, value in parts[0].setting.facts:
        is_common = all(_stated(part, name) == _stated(parts[0], name) for part in parts)
        yield name, value if is_common else f"{value}, in imputation 1; others differ"


def _on_differences(parts: Sequence[Estimates]) -> list[Note]:
    """What may differ between imputations on purpose, but more often does by a slip."""
    domains = dict.fromkeys(" and ".join(_stated(part, "Domain")) or "none" for part in parts)
    found = [f"subsets differ ({'; '.join(domains)})"] if len(domains) > 1 else []
    if len({part.labels.definition for part in parts}) > 1:
        found.append("contrasts, or the orders of their models' levels, differ")
    texts = [f"The results' {text}. Pool them only if they estimate one thing." for text in found]
    for text in texts:
        warn(text)
    return list(map(Note, texts))


def _mean_counts(counts: Sequence[Counts]) -> Counts:
    def mean(each: Sequence[Array | int]) -> Array:
        found = np.asarray(np.array(each).mean(axis=0)).round()
        return found if np.isnan(found).any() else found.astype(int)

    cases = [each.cases for each in counts if each.cases is not None]
    return Counts(
        n=mean([each.n for each in counts]),
        rows=int(mean([each.rows for each in counts])),
        cases=mean(cases) if len(cases) == len(counts) else None,
    )


def _mean_fit(fits: Sequence[Fit]) -> Fit | None:
    if not fits:
        return None
    shares = [fit.explained[1] for fit in fits if fit.explained is not None]
    explained = fits[0].explained
    explained = explained and (f"Mean {explained[0]}", Deferred(partial(_mean_share, shares)))
    return Fit(fits[0].predictor, explained, margins=None)


def _mean_share(shares: list[Deferred]) -> Array:
    return np.mean([share.get() for share in shares], axis=0)


def _notes(parts: Sequence[Estimates], numbers: Numbers) -> Iterator[Note]:
    """Each note once. One on the design that only some imputations gave says which."""
    given: dict[Note, dict[int, Note]] = {}
    for place, part in enumerate(parts, start=1):
        for note in part.notes:
            given.setdefault(note, {})[place] = note
    for note, by_place in given.items():
        abouts = [each.about for each in by_place.values() if each.about is not None]
        if note.rule is not None:
            yield replace(note, about=note.rule(numbers))
        elif abouts:
            yield replace(note, about=np.any(abouts, axis=0))
        elif len(by_place) == len(parts):
            yield note
        else:
            yield Note(f"In imputation {first_few(by_place)}: {note.text}")


def _analysis(part: Estimates) -> str:
    return f"{part.labels.title!r} by {part.setting.estimator}"


def _require_alike(parts: Sequence[Estimates]) -> None:
    first = parts[0]
    for place, part in enumerate(parts, start=1):
        if not part.index.equals(first.index):
            ours, theirs = list(first.index), list(part.index)
            odd = {*ours} ^ {*theirs}
            found = f"{first_few(sorted(odd, key=str))} in only one" if odd else "another order"
            advice = "Declare the levels, and write the formula, alike in each."
            is_of_levels = any(part.index.names) or any("[" in str(label) for label in odd)
            raise BigsError(
                f"Expected the same rows in every result; found {found}, of results 1 and {place}. "
                + (_MERGE if odd and is_of_levels else advice)
            )
        if _analysis(part) != _analysis(first):
            raise BigsError(
                f"Expected one analysis of each imputation; found {_analysis(first)} in result 1, "
                f"and {_analysis(part)} in result {place}."
            )
        levels = [each.fit and each.fit.predictor.reference_levels for each in (first, part)]
        if levels[0] != levels[1]:
            raise BigsError(
                f"Expected the same reference levels in every result; found {levels[0]} in result "
                f"1, and {levels[1]} in result {place}. {_MERGE}"
            )
        if part.imputations:
            raise BigsError(f"Expected a result for each imputation; found result {place} pooled.")
