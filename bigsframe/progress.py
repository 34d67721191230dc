"""A progress bar for long runs."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

Step = TypeVar("Step")

PATIENCE_SECONDS = 3


def track(
    steps: Iterable[Step], total: int, label: str, show: bool | None = None
) -> Iterable[Step]:
    """Wrap steps in a bar: always, never, or by default once the run proves long."""
    if show is False or (show is None and total < 2):
        return steps
    from tqdm import tqdm

    delay = 0 if show else PATIENCE_SECONDS
    return tqdm(steps, total=total, desc=label, delay=delay, leave=bool(show))
