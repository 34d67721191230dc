"""The true covariance of a result."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bigsframe.arrays import Array
from bigsframe.display.summary import number
from bigsframe.errors import UnsupportedError
from bigsframe.pairs.sums import SlowError, only_quick_sums
from bigsframe.results.covariances import Covariances


@dataclass
class TrueCovariance:
    """Computed on first use, since it can cost far more than the estimate."""

    compute: Callable[[], tuple[Array, Covariances]] | None = None  # the population's value, and it
    linearised: bool = False
    refusal: UnsupportedError | None = None
    found: tuple[Array, Covariances] | None = None

    def get(self) -> Array | None:
        """The variances."""
        if self.compute is not None:
            try:
                self.found = self.compute()
            except UnsupportedError as error:
                self.refusal = type(error)(str(error))
            self.compute = None
        return None if self.found is None else self.found[1].variances

    def require(self) -> tuple[Array, Covariances]:
        self.get()
        if self.found is None:
            assert self.refusal is not None
            raise type(self.refusal)(str(self.refusal))
        return self.found

    def get_if_quick(self) -> Array | None:
        with contextlib.suppress(SlowError), only_quick_sums():
            return self.get()
        return None

    def __getstate__(self) -> dict[str, Any]:
        self.get_if_quick()  # then the design, and any function of the user's, stay behind
        return vars(self)

    def describe(self, scalar: bool) -> str:
        variances = self.get_if_quick()
        if variances is None:
            slow = "slow to compute: read .variance, and it will be shown here"
            return slow if self.refusal is None else f"unknown. {self.refusal}"
        kind = "linearised" if self.linearised else "exact"
        return f"{number(float(variances[0])) if scalar else 'in the table'} ({kind})"
