"""A sign that frames disagree: each one's sample estimates the size of their overlap."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigsframe.arrays import Array, divide
from bigsframe.caveats import Caveat
from bigsframe.errors import BiasWarning
from bigsframe.joins.sources import Earlier

_STANDARD_ERRORS = 4
_RATIO = 2  # nonresponse and misreported flags make smaller gaps


@dataclass(frozen=True)
class _Overlap:
    """As one frame's sample estimates it."""

    size: float
    frame: float  # the size of the whole frame
    effective: float  # the sample's effective number of primary sampling units

    def variance_at(self, size: float) -> float:
        """Were that its size. It errs upwards, and does not vanish when the sample has none."""
        return size * max(self.frame, size) / self.effective


def _estimated(design: Earlier, is_in_both: Array) -> _Overlap:
    weights = design.sample.weights * design.is_used
    effective = max(float(divide(weights.sum() ** 2, weights @ weights)), 1)
    if not design.survey.is_census:
        effective = min(effective, design.ready.degf + 1)
    return _Overlap(weights @ is_in_both, weights.sum(), effective)


def on_disagreement(
    frames: Mapping[Any, Earlier], on: Mapping[Any, Array], shares: Mapping[Any, Array]
) -> list[Caveat]:
    """``on`` and ``shares`` have, for each frame's sample, its rows by all the frames."""
    caveats, place = [], {label: at for at, label in enumerate(frames)}
    for larger, smaller in itertools.permutations(frames, 2):
        is_in_both = on[larger][:, place[smaller]] & frames[larger].is_used
        high = _estimated(frames[larger], is_in_both)
        low = _estimated(frames[smaller], on[smaller][:, place[larger]])
        se = np.sqrt(high.variance_at(high.size) + low.variance_at(high.size))
        if high.size <= max(_RATIO * low.size, low.size + _STANDARD_ERRORS * se):
            continue
        advice = (
            "Check the flags, and that both frames' weights are on the population's scale and not "
            "rescaled."
        )
        if low.size == 0:
            if not shares[larger][is_in_both, place[smaller]].any():
                continue
            theta = {label: int(label != smaller) for label in frames}
            advice = f"If {smaller!r} screened them out, give it no share: theta={theta!r}."
        text = (
            f"The frames disagree about the number who are on both: {larger!r} estimates "
            f"{high.size:,.6g}, and {smaller!r} {low.size:,.6g}. Estimates that share them out are "
            f"then biased. {advice}"
        )
        caveats.append(Caveat(text, BiasWarning))
    return caveats
