"""Figures that are worked out only if someone asks, such as the true covariance."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

from bigsframe.arrays import Array
from bigsframe.display.summary import number
from bigsframe.errors import UnsupportedError
from bigsframe.pairs.sums import SlowError, only_quick_sums
from bigsframe.results.covariances import Covariances

Figure = TypeVar("Figure")


@dataclass
class Deferred(Generic[Figure]):
    """Worked out on first use. If that is refused, so is every later use."""

    compute: Callable[[], Figure] | None
    found: Figure | None = None
    refusal: UnsupportedError | None = None

    def get(self) -> Figure:
        if self.compute is not None:
            try:
                self.found = self.compute()
            except UnsupportedError as error:
                self.refusal = type(error)(str(error))
            self.compute = None
        if self.refusal is not None:
            raise type(self.refusal)(str(self.refusal))
        return cast(Figure, self.found)

    def __getstate__(self) -> dict[str, Any]:
        with contextlib.suppress(UnsupportedError, SlowError), only_quick_sums():
            self.get()  # then the design, and any function of the user's, stay behind
        return vars(self)


@dataclass
class TrueCovariance(Deferred[tuple[Array, Covariances]]):
    """The population's value and the covariance, which can cost far more than the estimate."""

    linearised: bool = False

    @classmethod
    def unknown(cls, why: str) -> TrueCovariance:
        return cls(None, refusal=UnsupportedError(why))

    def variances(self) -> Array | None:
        with contextlib.suppress(UnsupportedError):
            return self.get()[1].variances
        return None

    def variances_if_quick(self) -> Array | None:
        with contextlib.suppress(SlowError), only_quick_sums():
            return self.variances()
        return None

    def describe(self, scalar: bool) -> str:
        variances = self.variances_if_quick()
        if variances is None:
            slow = "slow to compute: read .variance, and it will be shown here"
            return slow if self.refusal is None else f"unknown. {self.refusal}"
        kind = "linearised" if self.linearised else "exact"
        return f"{number(float(variances[0])) if scalar else 'in the table'} ({kind})"
