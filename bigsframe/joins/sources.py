"""What the joins share: an earlier design's rows, and the scheme of a design that has them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import Caveat, emit
from bigsframe.chain.joining import Taken
from bigsframe.design.design import Design, prepared
from bigsframe.design.survey import Source
from bigsframe.display import escape
from bigsframe.errors import BigsError, first_few
from bigsframe.pairs.forms import Form
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.tables.lookalikes import warn_of_lookalikes
from bigsframe.weighting.names import Weights


@dataclass(frozen=True, eq=False)
class Inherited(Scheme):
    """Units that were not drawn, but take their weights and their variance from earlier designs.

    ``probability`` is infinite for a unit with no weight, and otherwise unknown.
    """

    text: str

    @property
    def description(self) -> str:
        return self.text

    @property
    def is_uniform(self) -> bool:
        """Nothing tells the units' probabilities apart, so PIDA shares by degree alone."""
        return True

    @property
    def n(self) -> float:
        return float(len(self.drawn))

    def variance_form(self) -> Form:
        self.refuse("a variance of its own", "That comes from the samples that it goes back to.")


class Earlier:
    """A design under one estimator, and the rows that have its weights."""

    def __init__(
        self, label: str, design: Design, weights: Weights = None, gamma: float | None = None
    ) -> None:
        self.label = label
        self.ready = prepared(design, weights, gamma)
        self.survey, self.sample = self.ready.survey, self.ready.weights()
        self.is_used = self.survey.used_in_domain  # and so has a weight

    def source(self, rows: Array, shares: Array | float = 1.0) -> Source:
        """Some of its rows, as the next units of a joined design."""
        taken = Taken(rows, (shares * self.is_used)[rows], is_whole=not self.survey.subsets)
        return Source(self.label, self.survey, self.ready.estimator, taken)


def inherited_caveats(designs: Sequence[Earlier]) -> tuple[Caveat, ...]:
    """The notes of the earlier designs and their estimators, whose warnings are given now."""
    own = [caveat for design in designs for caveat in design.ready.caveats]
    emit(dict.fromkeys(own))
    earlier = [caveat for design in designs for caveat in design.survey.all_caveats]
    return tuple(dict.fromkeys([*earlier, *own]))


def read_designs(designs: Any, least: int) -> dict[Any, Earlier]:
    if not isinstance(designs, Mapping) or len(designs) < least:
        raise BigsError(
            f"Expected a mapping from labels to at least {least} design(s), such as "
            f"{{2024: first, 2025: second}}; found {type(designs).__name__}"
            + (f" of {len(designs)}." if isinstance(designs, Mapping) else ".")
        )
    if any(pd.api.types.is_scalar(label) and pd.isna(label) for label in designs):
        raise BigsError(f"Expected a label for each design; found {first_few(designs)}.")
    if len({escape.text(k) if isinstance(k, tuple) else k for k in designs}) < len(designs):
        raise BigsError(f"Expected labels that print differently; found {first_few(designs)}.")
    warn_of_lookalikes(pd.Index(list(designs), tupleize_cols=False), "the designs' names")
    return {label: Earlier(escape.text(label), design) for label, design in designs.items()}


def origins(design: Earlier) -> set[bytes]:
    return set(design.survey.first_samples)
