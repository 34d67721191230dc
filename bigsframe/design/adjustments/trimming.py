"""Trimming extreme weights: ``trim_weights``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from bigsframe.arrays import Array, Matrix, divide
from bigsframe.design.adjustments.adjustment import Adjusted, Adjustment
from bigsframe.design.design import Design, survey_of
from bigsframe.errors import BigsError, is_number


def trim_weights(
    design: Design, *, lower: float | None = None, upper: float | None = None
) -> Design:
    """Bound the motif weights, and keep their sum. This trades a bias for a smaller variance.

    What is cut off is spread equally over the other weights, until all are within the bounds.

    Parameters
    ----------
    design : Design
        A drawn sample. On a subset, the domain's weights are trimmed and their sum is kept.
    lower, upper : float, optional
        Bounds on the weights themselves; at least one. A weight of zero stays zero.

    Returns
    -------
    Design

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> design = bf.svydesign(pd.DataFrame({"w": [2, 4, 6, 28]}), weights="w")
    >>> bf.trim_weights(design, upper=16).motif_weights().round(9).tolist()
    [6.0, 8.0, 10.0, 16.0]
    """
    survey = survey_of(design)
    survey.require_sample()
    given = {
        name: bound for name, bound in [("lower", lower), ("upper", upper)] if bound is not None
    }
    low, high = given.get("lower", -np.inf), given.get("upper", np.inf)
    if not (given and is_number(low) and is_number(high) and low < high):
        raise BigsError(
            "Expected lower or upper, or both in that order, as bounds on the weights; found "
            f"lower={lower!r}, upper={upper!r}."
        )
    text = ", ".join(f"{name} bound {bound:,.6g}" for name, bound in given.items())
    return Design(survey.adjusted(_Trimming(text, False, low, high, survey.domain()[0])))


@dataclass(frozen=True, eq=False)
class _Trimming(Adjustment):
    heading = "Trimming"

    low: float
    high: float
    inside: Array

    def _shift(self, weights: Array, copies: Array) -> float:
        """What to add to every weight before clipping, so that the sum stays."""
        total, count = copies @ weights, copies.sum()
        if not count or ((weights >= self.low) & (weights <= self.high)).all():
            return 0.0
        mean = total / count
        if abs(np.clip(mean, self.low, self.high) - mean) > 1e-12 * abs(mean):
            raise BigsError(
                f"Expected bounds either side of the mean weight (in the sample or a replicate, "
                f"{mean:,.6g}), so that the sum can be kept; found {self.description}."
            )
        reach = 2 * np.ptp(weights) + 1e-9 * abs(mean)

        def excess(shift: float) -> float:
            return copies @ np.clip(weights + shift, self.low, self.high) - total

        if excess(-reach) >= 0 or excess(reach) <= 0:  # a bound is the mean itself
            return -reach if excess(-reach) >= 0 else reach
        return scipy.optimize.brentq(excess, -reach, reach, xtol=1e-15 * reach)

    def apply(self, rows: Array, weights: Array, full: Array | None = None) -> Adjusted:
        """A replicate that doubles a weight stands for two such motifs, not one heavier one."""
        own = weights if full is None else full
        used = self.inside[rows] & (own != 0)
        shifted = own + self._shift(own[used], weights[used] / own[used])
        trimmed = np.clip(shifted, self.low, self.high)
        factors, free = np.where(used, divide(trimmed, own), 1), used & (trimmed == shifted)
        count = int((used & ~free).sum())
        note = f"{count:,} of {used.sum():,} weights were trimmed, which makes estimates biased."
        if not count:
            return Adjusted(factors, notes=("No weight was trimmed: all are within the bounds.",))
        return Adjusted(factors, (factors - 1)[:, None], partial(_mean_among, free), (note,))


def _mean_among(rows: Array, values: Matrix) -> Array:
    """The excess goes to these rows in equal parts."""
    return (values.T @ (rows / max(rows.sum(), 1)))[None, :]
