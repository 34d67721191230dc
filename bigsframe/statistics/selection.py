"""The one rule for domains: which rows count, and in which column. The design stays whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, Matrix
from bigsframe.codes import representatives, sum_by
from bigsframe.design.subsets import warn_of_removal
from bigsframe.design.survey import Survey
from bigsframe.errors import check_flag
from bigsframe.formulas.terms import Term
from bigsframe.sparse import in_rows
from bigsframe.tables.lookalikes import warn_of_lookalikes
from bigsframe.tables.values import Column, categories, is_categorical, is_flag

NOT_OFFERED: Any = object()  # na_rm, in a function that has no such argument


@dataclass(frozen=True)
class Selection:
    """Rows of the motifs table, each in one domain or (with code -1) in none."""

    domain: Array
    count: int
    labels: pd.DataFrame | None  # a row per domain; None without grouping
    known: bool  # every value that the population's variance needs is there
    removed: int  # observed rows left out by na_rm

    @property
    def kept(self) -> Array:
        return self.domain >= 0

    def totals(self, values: Array) -> Array:
        return sum_by(self.domain[self.kept], values[self.kept], self.count)

    def sizes(self, used: Array) -> Array:
        """How many of some rows each domain has."""
        return np.bincount(self.domain[self.kept & used], minlength=self.count)

    def columns(self, variables: Sequence[Column]) -> Matrix:
        """A column per outcome level and domain, the domain varying fastest."""
        if self.labels is None and not any(map(is_categorical, variables)):
            return np.column_stack([np.where(self.kept, v.values.to_numpy(), 0) for v in variables])
        rows = slice(None) if (kept := self.kept).all() else np.flatnonzero(kept)
        domain, start = self.domain[rows], 0
        places, values = [], []
        for variable in variables:
            held, has_levels = variable.values, is_categorical(variable)
            level = held.cat.codes.to_numpy(int)[rows] if has_levels else np.int64(0)
            places.append((start + level) * self.count + domain)
            values.append(np.ones(len(domain)) if has_levels else held.to_numpy()[rows])
            start += len(held.cat.categories) if has_levels else 1
        return in_rows(kept, places, values, start * self.count)

    def cases(self, variables: Sequence[Column], rows: Array) -> Array | None:
        """For each of ``columns``, how many of some rows have that level or flag, if any is one."""
        countable = [is_categorical(v) or is_flag(v) for v in variables]
        if not any(countable):
            return None
        ones = pd.Series(np.ones(len(rows)))
        flags = [
            v if is_case else replace(v, values=ones)
            for v, is_case in zip(variables, countable, strict=True)
        ]
        return (self.columns(flags).T @ rows.astype(float)).astype(int)

    def index(self, names: Sequence[str]) -> pd.Index:
        """Labels for ``columns``: a single outcome by domain is labelled by the domains alone."""
        if self.labels is None:
            return pd.Index(names, dtype=object)
        labels = self.labels.iloc[np.tile(np.arange(self.count), len(names))]
        arrays = [pd.Index(labels[name].tolist(), name=name) for name in labels]
        if len(names) != 1:
            outcomes = np.repeat(np.array(names, object), self.count)
            arrays.insert(0, pd.Index(outcomes, name="outcome"))
        return arrays[0] if len(arrays) == 1 else pd.MultiIndex.from_arrays(arrays)


def level_names(terms: Sequence[Term], variables: Sequence[Column]) -> list[str]:
    names = []
    for term, variable in zip(terms, variables, strict=True):
        if is_categorical(variable):
            names += [f"{term.text}[{level}]" for level in variable.values.cat.categories]
        else:
            names.append("count" if term.kind == "value" else term.text)
    return names


def names_for_readers(terms: Sequence[Term], variables: Sequence[Column]) -> dict[str, str]:
    """Of the levels among ``level_names``."""
    return {
        f"{term.text}[{level}]": f"{term.subject}: {level}"
        for term, variable in zip(terms, variables, strict=True)
        if is_categorical(variable)
        for level in variable.values.cat.categories
    }


def select(
    survey: Survey, variables: Sequence[Column], groups: Sequence[Term], na_rm: Any
) -> Selection:
    graph, way_out = survey.graph, "pass na_rm=True"
    if na_rm is NOT_OFFERED:
        na_rm, way_out = False, 'use design.subset("y.notna()")'
    na_rm = check_flag("na_rm", na_rm)
    domain = survey.domain()
    inside, undecided = domain.inside, domain.undecided
    used = survey.rows.used if graph.sampled is not None else np.ones_like(inside)
    given = {term.text: term.column(graph.members) for term in groups}
    labels = {name: replace(c, values=categories(c.values)) for name, c in given.items()}
    columns = [*variables, *labels.values()]
    for column in filter(is_categorical, columns):
        warn_of_lookalikes(column.values.cat.categories, column.place)
    gaps = [column.values.isna().to_numpy() for column in columns]
    lacking = np.logical_or.reduce(gaps) & inside
    for column, gap in zip(columns, gaps, strict=True):
        if graph.sampled is not None and not na_rm and (wrong := gap & inside & used).any():
            advice = f"Fill them in, or {way_out} to estimate for the domain that has values."
            advice = survey.why_missing(wrong) or advice
            column.fail("a value for every observed motif", "missing values", wrong, advice)
        if not is_categorical(column) and (wrong := np.isinf(column.values.to_numpy())).any():
            wrong = wrong & inside & ~lacking
            if wrong.any() and (wrong & used).any():
                column.fail("finite numbers", "infinite values", wrong & used, "Correct them.")
            undecided = undecided | wrong
    removed = lacking & used if graph.sampled is not None else np.zeros_like(used)
    warn_of_removal(survey.why_missing(removed))
    kept = inside & ~lacking & ~undecided
    known = graph.population and survey.has_truth and not (undecided | (lacking & ~removed)).any()
    if not groups:
        return Selection(kept.astype(np.int8) - 1, 1, None, known, int(removed.sum()))
    codes, first = _cross_classify(list(labels.values()), kept, used)
    frame = pd.DataFrame({name: c.values.iloc[first].astype(object) for name, c in labels.items()})
    return Selection(codes, len(first), frame, known, int(removed.sum()))


def _cross_classify(labels: list[Column], kept: Array, used: Array) -> tuple[Array, Array]:
    """Codes, in order of label, for the combinations that were observed; and a row for each."""
    key = labels[0].values.cat.codes.to_numpy()[kept].astype(np.int64)
    for column in labels[1:]:
        levels = column.values.cat
        key = key * len(levels.categories) + levels.codes.to_numpy()[kept]
        key = pd.factorize(key, sort=True)[0]
    present = np.bincount(key[used[kept]], minlength=key.max(initial=-1) + 1) > 0
    domain = np.full(len(kept), -1)
    domain[kept] = key if present.all() else np.where(present, np.cumsum(present) - 1, -1)[key]
    return domain, representatives(domain, present.sum() + 1)[:-1]  # -1 takes the spare place
