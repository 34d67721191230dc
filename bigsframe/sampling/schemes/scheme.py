"""What every sampling scheme answers: design weights, a variance estimate and degrees of freedom.

What only some schemes can do is in ``capabilities``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NoReturn, Self

import numpy as np

from bigsframe.arrays import Array, Matrix, Sparse
from bigsframe.errors import UnsupportedError
from bigsframe.graph.graph import Graph
from bigsframe.pairs.forms import Form
from bigsframe.sampling.schemes.parts import Parts
from bigsframe.sparse import pattern
from bigsframe.tokens import new_token

NEVER_TOGETHER = "some pairs can never be seen together under this design"


@dataclass(frozen=True)
class DomainUnits:
    """The sampled units in each of some domains, or in one domain in each of some samples."""

    units: Sparse  # a row for each; an entry is how often the unit was drawn
    counts_zeros: bool  # a total also learns from the units that are outside its domain
    samples: Array  # units by samples, or by one
    later: Array | bool = False  # units within which there was subsampling or nonresponse
    lost: Array | None = None  # units that a later phase left with no respondent


@dataclass(frozen=True)
class PrimaryClusters:
    """The clusters that were drawn first. Each array has a value per unit."""

    code: Array
    inner: Array  # its inclusion probability given its cluster, or 1 if that is not known


@dataclass(frozen=True, eq=False)
class Scheme(ABC):
    """A way of drawing units, with the sample that it gave.

    ``totals`` are unweighted values per unit, one column per study variable: a row per drawn
    unit for an estimate, and a row per unit of the population for a true variance.
    """

    probability: Array  # of inclusion, or per draw; NaN where unknown
    counts: Array | None  # how often each unit was drawn; None before drawing
    token: bytes = field(default_factory=new_token, kw_only=True)  # tells the sample from others

    @property
    @abstractmethod
    def description(self) -> str: ...

    @property
    def notes(self) -> list[str]:
        return []

    def refuse(self, wanted: str, remedy: str) -> NoReturn:
        raise UnsupportedError(f"This design ({self.description}) does not give {wanted}. {remedy}")

    # The sample and its design weights.

    @property
    def expected(self) -> Array:
        """The expected number of times that each unit is drawn."""
        return self.probability

    @property
    def inclusion(self) -> Array:
        """Each unit's inclusion probability."""
        return self.probability

    @property
    def n(self) -> float:
        """The sample size, or its expected value."""
        return float(self.expected.sum())

    @cached_property
    def drawn(self) -> Array:
        assert self.counts is not None
        return np.flatnonzero(self.counts)

    @cached_property
    def unit_weights(self) -> Array:
        """The design weight of each drawn unit."""
        assert self.counts is not None
        return self.counts[self.drawn] / self.expected[self.drawn]

    @property
    def origin(self) -> Scheme:
        """The declared scheme whose sample this is. Designs covary if its token is the same."""
        return self

    def with_counts(self, counts: Array | None) -> Self:
        return replace(self, counts=counts, token=new_token())

    @property
    def draws_rows_within_clusters(self) -> bool:
        """Whether the last of several stages is known to take only some single units."""
        return False

    @property
    def clusters(self) -> PrimaryClusters | None:
        return None

    def require_size(self) -> None:  # noqa: B027
        """Fail if the scheme is still waiting for its sample size."""

    @property
    def has_true_weights(self) -> bool:
        """Whether the weights are known to be inverse probabilities, and not rescaled."""
        return True

    @property
    def is_census(self) -> bool:
        """Whether every unit of the frame is known to be in the sample."""
        return False

    @property
    def is_uniform(self) -> bool:
        """Whether all units, known or not, have the same probability."""
        return False

    @property
    def units_depend_on_sample(self) -> bool:
        return False

    # The variance estimate.

    @abstractmethod
    def variance_form(self) -> Form:
        """Of the drawn units' totals, as a quadratic form that a later phase can take apart."""

    @property
    def variance_estimator(self) -> Callable[[Matrix], Array]:
        return self.variance_form()

    @property
    def phase_weights(self) -> Array | None:
        """What a later phase's variance within each drawn unit is multiplied by, if that is exact.

        An unbiased variance estimate takes each unit's total as fixed, and so leaves out one
        design weight's worth of that variance. An approximate one gives None.
        """
        return self.unit_weights

    def why_no_variance(self, units: Array | None) -> str | None:
        """Why no variance estimate is unbiased, for an estimator that pairs these units."""
        return None

    @property
    def has_lonely_strata(self) -> bool:
        """Whether a sample can have one of the several clusters or units of a stratum."""
        return False

    def primary_parts(self, parts: Array, units: Array, samples: Array) -> Parts:
        """From some units' weighted totals and how often each was drawn."""
        return Parts(parts, samples, np.zeros(len(units), int), self.probability[units])

    @property
    def degf(self) -> int:
        counts = self.probability if self.counts is None else self.counts
        return max(round(counts[self.probability < 1].sum()) - 1, 0)

    def degrees_of_freedom(self, domains: DomainUnits) -> Array:
        """For each row: its primary sampling units less its strata. Certain units add none."""
        varies = (self.probability < 1) | domains.later
        if domains.lost is not None:
            varies = varies & ~domains.lost
        count = pattern(domains.units) @ varies
        if domains.counts_zeros:
            count = (varies @ domains.samples) * (count > 0)
        return np.maximum(count - 1, 0)


def require_probabilities(scheme: Scheme, graph: Graph, user: str = "This estimator") -> None:
    graph.require_of_ancestors(
        np.isfinite(scheme.probability),
        user,
        "the selection probability",
        "List those units with their design columns (probs, or strata and ids) and a 'sampled' "
        'column, or use weights="multiplicity".',
    )
