"""The conditions of ``Design.subset``, and the domain that they make together."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigsframe.arrays import Array
from bigsframe.caveats import remark, warn
from bigsframe.errors import BiasWarning, BigsError, first_few
from bigsframe.formulas.conditions import read_condition
from bigsframe.graph.graph import Graph


@dataclass(frozen=True)
class Condition:
    """One call of ``subset``."""

    text: str
    inside: Array
    undecided: Array
    na_rm: bool


def warn_of_removal(why: str | None) -> None:
    if why is not None:
        warn(f"na_rm left out motifs with missing values. {why}", BiasWarning)


def read_subset(condition: Any, graph: Graph, used: Array, *, na_rm: bool) -> Condition:
    inside, undecided = read_condition(condition, graph.members)
    if na_rm:
        warn_of_removal(graph.why_missing(undecided & used))
    if isinstance(condition, str) and re.fullmatch(r"~\s*\w+", condition):
        remark(f"In a subset, ~ means not: the rows kept have {condition[1:]} false.")
    text = repr(condition) if isinstance(condition, str) else "given by the caller"
    return Condition(text, inside, undecided, na_rm)


@dataclass(frozen=True)
class Domain:
    inside: Array
    undecided: Array  # unobserved rows that may or may not be inside


@dataclass(frozen=True, eq=False)
class Subsets:
    """False if there are none."""

    graph: Graph
    conditions: tuple[Condition, ...]

    def __bool__(self) -> bool:
        return bool(self.conditions)

    @property
    def inside(self) -> Array:
        """The rows of the motifs table that meet every condition."""
        everyone = np.ones(len(self.graph.members), bool)
        return np.logical_and.reduce([everyone, *(c.inside for c in self.conditions)])

    @property
    def outside(self) -> Array:
        """Those that are known to fail one."""
        nobody = np.zeros(len(self.graph.members), bool)
        return np.logical_or.reduce([nobody, *(~c.inside & ~c.undecided for c in self.conditions)])

    def domain(self, among: Array, used: Array) -> Domain:
        inside, undecided = among.copy(), np.zeros(len(among), bool)
        for condition in self.conditions:
            unsure = inside & condition.undecided
            if not condition.na_rm:
                self._require_decided(condition, unsure & used)
            may_hold = condition.inside | condition.undecided
            undecided = (undecided & may_hold) | (unsure & ~used)
            inside &= condition.inside
        return Domain(inside, undecided)

    def _require_decided(self, condition: Condition, missing: Array) -> None:
        if not missing.any():
            return
        advice = self.graph.why_missing(missing) or (
            "To leave them out of the domain, pass na_rm=True to subset itself, as in "
            "design.subset(condition, na_rm=True)."
        )
        raise BigsError(
            f"Expected the condition {condition.text} to be true or false for every observed "
            f"motif; found missing values for {first_few(self.graph.members.ids[missing])}. "
            + advice
        )
