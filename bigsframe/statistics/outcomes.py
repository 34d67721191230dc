"""The study variables and domains that a formula names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError
from bigsframe.formulas.terms import Term, outcomes_and_groups
from bigsframe.results.estimates import Labels
from bigsframe.results.kinds import Kind, Kinds, Scale
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.selection import Selection, level_names, names_for_readers
from bigsframe.statistics.statistic import Statistic
from bigsframe.tables.values import is_categorical

ONE = Term("1", "value")


def only_terms(spec: Any, survey: Survey, argument: str) -> list[Term]:
    terms, groups = outcomes_and_groups(spec, survey.graph.members)
    if groups:
        raise BigsError(f'Expected {argument} to be one-sided, such as "~x"; found {spec!r}.')
    return terms


def groups_of(spec: Any, survey: Survey, argument: str) -> list[Term]:
    return [term for term in only_terms(spec, survey, argument) if term != ONE]


class Outcomes:
    """The study variables that a formula names, and what they are grouped by."""

    def __init__(
        self, x: Any, survey: Survey, by: Sequence[Term] = (), *, numeric: bool = False
    ) -> None:
        self.terms, groups = outcomes_and_groups(x, survey.graph.members)
        self.groups = list(dict.fromkeys([*groups, *by]))
        self.variables = [term.variable(survey.graph.members) for term in self.terms]
        if numeric:
            self.variables = [v.as_numeric() if is_categorical(v) else v for v in self.variables]
        self.names = level_names(self.terms, self.variables)

    def estimand(
        self, noun: str, statistic: Statistic, selection: Selection, names: list[str] | None = None
    ) -> Estimand:
        """With a component for each outcome, or for each of some other names, in each domain."""
        title = f"Estimated {noun}"
        if self.groups:
            subject = f"{noun} of {', '.join(names or [term.text for term in self.terms])}"
            subject = "count" if self.terms == [ONE] and not names else subject
            title = f"Estimated {subject} by {', '.join(term.text for term in self.groups)}"
        names = names or self.names
        is_scalar = len(names) == 1 and not (self.groups or is_categorical(self.variables[0]))
        # With one outcome, the labels are the domains' alone, and stay as the user typed them.
        is_by_domain = self.groups and len(names) == 1
        readable = {} if is_by_domain else names_for_readers(self.terms, self.variables)
        labels = Labels(title, selection.index(names), is_scalar, readable)
        kind = Kind(Scale.TOTAL if statistic.linear else Scale.AMOUNT)
        return Estimand(statistic, selection, labels, Kinds.all(kind, len(labels.index)))
