"""From a formula to a statistic with its labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError
from bigsframe.formulas.terms import Term, outcomes_and_groups
from bigsframe.sparse import pattern
from bigsframe.statistics.estimation import Estimand
from bigsframe.statistics.quantile import Quantile, read_levels
from bigsframe.statistics.selection import Selection, level_names, names_for_readers, select
from bigsframe.statistics.statistic import Ratio, Statistic, Total
from bigsframe.statistics.variance import Variance
from bigsframe.tables.values import Column, is_categorical, is_flag

ONE = Term("1", "value")


def only_terms(spec: Any, survey: Survey, argument: str) -> list[Term]:
    terms, groups = outcomes_and_groups(spec, survey.graph.members)
    if groups:
        raise BigsError(f'Expected {argument} to be one-sided, such as "~x"; found {spec!r}.')
    return terms


def groups_of(spec: Any, survey: Survey, argument: str) -> list[Term]:
    return [term for term in only_terms(spec, survey, argument) if term != ONE]


class _Outcomes:
    """The study variables that a formula names, and what they are grouped by."""

    def __init__(self, x: Any, survey: Survey, by: Sequence[Term], numeric: bool = False) -> None:
        self.terms, groups = outcomes_and_groups(x, survey.graph.members)
        self.groups = list(dict.fromkeys([*groups, *by]))
        self.variables = [term.variable(survey.graph.members) for term in self.terms]
        if numeric:
            self.variables = [v.as_numeric() if is_categorical(v) else v for v in self.variables]
        self.names = level_names(self.terms, self.variables)

    def estimand(
        self, kind: str, statistic: Statistic, selection: Selection, names: list[str] | None = None
    ) -> Estimand:
        """With a component for each outcome, or for each of some other names, in each domain."""
        title = f"Estimated {kind}"
        if self.groups:
            subject = f"{kind} of {', '.join(names or [term.text for term in self.terms])}"
            subject = "count" if self.terms == [ONE] and not names else subject
            title = f"Estimated {subject} by {', '.join(term.text for term in self.groups)}"
        names = names or self.names
        is_scalar = len(names) == 1 and not (self.groups or is_categorical(self.variables[0]))
        # With one outcome, the labels are the domains' alone, and stay as the user typed them.
        is_by_domain = self.groups and len(names) == 1
        readable = {} if is_by_domain else names_for_readers(self.terms, self.variables)
        index = selection.index(names)
        return Estimand(title, statistic, selection, index, is_scalar, for_readers=readable)


def totals(x: Any, survey: Survey, na_rm: bool, by: Sequence[Term] = ()) -> Estimand:
    y = _Outcomes(x, survey, by)
    selection = select(survey, y.variables, y.groups, na_rm)
    found = y.estimand("total", Total(selection.columns(y.variables)), selection)
    return replace(found, variables=y.variables)


def _over_sizes(selection: Selection, variables: list[Column], survey: Survey) -> Ratio:
    top = selection.columns(variables)
    if not isinstance(top, np.ndarray) and top.shape[1] == selection.count:
        return Ratio(top, pattern(top.tocsr()))  # its zeros are stored too
    return Ratio(top, selection.columns([ONE.column(survey.graph.members)]))


def means(x: Any, survey: Survey, na_rm: bool, by: Sequence[Term] = ()) -> Estimand:
    y = _Outcomes(x, survey, by)
    selection = select(survey, y.variables, y.groups, na_rm)
    flags = [
        np.full(len(v.values.cat.categories), True) if is_categorical(v) else [is_flag(v)]
        for v in y.variables
    ]
    is_proportion = np.repeat(np.concatenate(flags).astype(bool), selection.count)
    found = y.estimand("mean", _over_sizes(selection, y.variables, survey), selection)
    return replace(found, variables=y.variables, is_proportion=is_proportion)


def variances(x: Any, survey: Survey, na_rm: bool, by: Sequence[Term] = ()) -> Estimand:
    y = _Outcomes(x, survey, by, numeric=True)
    selection = select(survey, y.variables, y.groups, na_rm)
    values = selection.columns(y.variables)
    sizes = selection.columns([ONE.column(survey.graph.members)] * len(y.variables))
    seen = selection.kept if survey.graph.sampled is None else survey.seen
    return y.estimand("variance", Variance.of(values, sizes, seen), selection)


def ratios(
    x: Any, survey: Survey, na_rm: bool, by: Sequence[Term] = (), *, denominator: Any
) -> Estimand:
    y = _Outcomes(x, survey, by, numeric=True)
    only_terms(denominator, survey, "denominator")
    under = _Outcomes(denominator, survey, (), numeric=True)
    selection = select(survey, y.variables + under.variables, y.groups, na_rm)
    pairs = [(a, b) for b in under.variables for a in y.variables]
    statistic = Ratio(*(selection.columns(side) for side in zip(*pairs, strict=True)))
    names = [f"{a}/{b}" for b in under.names for a in y.names]
    is_part = [is_flag(a) and is_flag(b) and not (a.values > b.values).any() for a, b in pairs]
    found = y.estimand("ratio", statistic, selection, names)
    return replace(found, is_proportion=np.repeat(is_part, selection.count))


def order_statistics(
    x: Any, survey: Survey, na_rm: bool, by: Sequence[Term] = (), *, quantiles: Any
) -> Estimand:
    y, levels = _Outcomes(x, survey, by, numeric=True), read_levels(quantiles)
    selection = select(survey, y.variables, y.groups, na_rm)
    names = [f"{name}[{level:g}]" for name in y.names for level in levels]
    statistic = Quantile([v.values.to_numpy() for v in y.variables], levels, selection)
    return y.estimand("quantile", statistic, selection, names)
