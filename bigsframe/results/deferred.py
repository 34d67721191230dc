"""A figure that is worked out only if someone asks."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bigsframe.arrays import Array
from bigsframe.errors import UnsupportedError


@dataclass
class Deferred:
    compute: Callable[[], Array] | None
    found: Array | None = None
    refusal: str | None = None

    def get(self) -> Array:
        if self.compute is not None:
            try:
                self.found = self.compute()
            except UnsupportedError as error:
                self.refusal = str(error)
            self.compute = None
        if self.found is None:
            raise UnsupportedError(self.refusal)
        return self.found

    def __getstate__(self) -> dict[str, Any]:
        with contextlib.suppress(UnsupportedError):
            self.get()  # then the survey stays behind
        return vars(self)
