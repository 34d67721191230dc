"""A covariance matrix, of which a large one is built only as far as it is asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from bigsframe.arrays import Array, Sparse, add_covariances, gram, scale_rows
from bigsframe.caveats import warn
from bigsframe.errors import TooLargeError, VarianceWarning
from bigsframe.memory import require_room
from bigsframe.sparse import identity

# For the standard errors of some linear functions (rows), given their variances under another rule.
Factors = Callable[[Sparse, Array], Array]

AT_ONCE = 1_500  # estimates whose whole matrix is built straight away
MOST_ESTIMATES = 10_000  # in one matrix: 800 MB
_BLOCK = 500
_PICKLED = (
    'Once a result is pickled, lonely_psu="average" cannot be worked out for a contrast of several '
    "domains, which then uses vcov() as it stands. Take contrasts before pickling."
)


@dataclass(frozen=True, eq=False)
class Covariances:
    variances: Array
    source: Array | Callable[[Array], Array] | None  # the matrix, or its part among some estimates

    @classmethod
    def of(
        cls, among: Callable[[Array], Array], size: int, variances: Array | None = None
    ) -> Covariances:
        if size <= AT_ONCE:
            matrix = among(np.arange(size))
            return cls(np.diagonal(matrix), matrix)
        if variances is None:
            blocks = np.array_split(np.arange(size), -(-size // _BLOCK))
            variances = np.concatenate([np.diagonal(among(block)).copy() for block in blocks])
        return cls(variances, among)

    @classmethod
    def unknown(cls, size: int) -> Covariances:
        return cls.of(_unknown, size, np.full(size, np.nan))

    def __getstate__(self) -> dict[str, Any]:
        """The survey stays behind, and with it the means to build a large matrix."""
        return vars(self) | ({"source": None} if callable(self.source) else {})

    def among(self, places: Array) -> Array:
        if isinstance(self.source, np.ndarray):
            return self.source[np.ix_(places, places)]
        what = f"A covariance matrix of {len(places):,} estimates"
        advice = "Use .se, or svycontrast on the estimates that you need."
        if len(places) > MOST_ESTIMATES or self.source is None:
            raise TooLargeError(
                f"{what} cannot be built: the limit is {MOST_ESTIMATES:,}, or {AT_ONCE:,} once a "
                f"result has been pickled. {advice}"
            )
        require_room(3 * len(places) ** 2, what, advice)
        return self.source(places)

    def matrix(self) -> Array:
        return self.among(np.arange(len(self.variances)))

    def scaled(self, factors: Array) -> Covariances:
        """Of the estimates times some factors. NaN marks an estimate that has no variance."""
        if (factors == 1).all():
            return self
        among = partial(_scaled, self, factors)
        return Covariances.of(among, len(factors), self.variances * factors**2)

    def transformed(self, gradient: Array) -> Covariances:
        """Of linear functions (rows). An undefined estimate spoils only those that use it."""
        used = np.flatnonzero((gradient != 0).any(axis=0))
        matrix, gradient = self.among(used), gradient[:, used]
        spoilt = (gradient != 0) @ np.isnan(np.diagonal(matrix))
        among = partial(_sandwich, np.nan_to_num(matrix), gradient)
        return Covariances.of(among, len(gradient)).scaled(np.where(spoilt, np.nan, 1))


@dataclass(frozen=True, eq=False)
class Floored(Covariances):
    """The sum of two parts, with the second's variances raised to zero where they are negative.

    The parts are kept, so that a contrast is floored as the same total would be by itself.
    """

    plain: Covariances
    remainder: Covariances

    @classmethod
    def added(cls, plain: Covariances, remainder: Covariances) -> Floored:
        return cls(plain.variances + np.maximum(remainder.variances, 0), None, plain, remainder)

    def among(self, places: Array) -> Array:
        matrix = self.plain.among(places) + self.remainder.among(places)
        np.fill_diagonal(matrix, self.variances[places])
        return matrix

    def scaled(self, factors: Array) -> Covariances:
        return Floored.added(self.plain.scaled(factors), self.remainder.scaled(factors))

    def transformed(self, gradient: Array) -> Covariances:
        return Floored.added(self.plain.transformed(gradient), self.remainder.transformed(gradient))


@dataclass(frozen=True, eq=False)
class Averaged(Covariances):
    """Under lonely_psu="average", where an estimate borrows only from the strata of its domain.

    That is no quadratic form, so a contrast gets the factor that it would have by itself.
    """

    own: Covariances
    plain: Covariances  # which borrows from all strata
    factors: Factors | None

    @classmethod
    def within(cls, plain: Covariances, factors: Factors) -> Averaged:
        own = plain.scaled(factors(identity(len(plain.variances)), plain.variances))
        return cls(own.variances, None, own, plain, factors)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"factors": None}

    def among(self, places: Array) -> Array:
        return self.own.among(places)

    def scaled(self, factors: Array) -> Covariances:
        own, mix = self.own.scaled(factors), scale_rows(identity(len(factors)), factors)
        return Averaged(own.variances, None, own, self.plain.scaled(factors), self._through(mix))

    def transformed(self, gradient: Array) -> Covariances:
        factors = self._through(scipy.sparse.csr_array(gradient))
        if factors is None:
            warn(_PICKLED, VarianceWarning)
            return self.own.transformed(gradient)
        return Averaged.within(self.plain.transformed(gradient), factors)

    def _through(self, mix: Sparse) -> Factors | None:
        factors = self.factors
        return factors and (lambda functions, plain: factors(functions @ mix, plain))


def _unknown(places: Array) -> Array:
    return np.full((len(places),) * 2, np.nan)


def _scaled(covariances: Covariances, factors: Array, places: Array) -> Array:
    return covariances.among(places) * factors[places] * factors[places, None]


def _sandwich(matrix: Array, gradient: Array, places: Array) -> Array:
    rows = gradient[places]
    own = gram(rows.T, np.diagonal(matrix))
    return add_covariances(own, rows @ (matrix - np.diag(np.diagonal(matrix))) @ rows.T)
