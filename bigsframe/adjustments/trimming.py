"""Trimming extreme weights: ``trim_weights``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import scipy

from bigsframe.arrays import Array, divide, scale_rows
from bigsframe.caveats import Caveat
from bigsframe.chain.carried import Copies, Derivatives
from bigsframe.chain.kin import SEVERAL
from bigsframe.chain.point import Point, Reweighted, Step, Unchanged
from bigsframe.chain.start import starts_of
from bigsframe.design.design import Design, survey_of
from bigsframe.design.prepared import adjusted
from bigsframe.errors import BigsError, VarianceWarning, is_number


def trim_weights(
    design: Design, *, lower: float | None = None, upper: float | None = None
) -> Design:
    r"""Bound the weights, and keep their sum. This trades a bias for a smaller variance.

    Use it when a few very large weights carry an estimate. What is cut off is spread equally over
    the other weights, until all are within the bounds. Trimming undoes part of any calibration
    before it; to keep the totals, give :func:`calibrate` its own ``bounds`` instead.

    Parameters
    ----------
    design : Design
        A drawn sample. On a subset, the domain's weights are trimmed and their sum is kept.
    lower, upper : float, optional
        Bounds on the weights themselves, and not on their quantiles or on multiples of their
        mean; at least one. A weight of zero stays zero.

    Returns
    -------
    Design

    Raises
    ------
    BigsError
        If the mean weight lies outside the bounds, so that the sum cannot be kept.

    See Also
    --------
    calibrate : Bounds on the ratio of new to old weights.

    Notes
    -----
    Each weight :math:`w` becomes :math:`w + \delta` clipped to the bounds, for the :math:`\delta`
    that keeps the sum. With :math:`g` the new weight over the old, and :math:`\bar y` the plain
    mean of the rows that are not clipped, the influence value is

    .. math:: g\,y - (g - 1)\,\bar y.

    A clipped weight no longer responds to the steps before it. A replicate trims the weight of one
    copy of each row, after its own earlier steps, so a row that it draws twice can pass the bound.
    The variance says nothing of the bias.

    That takes a row's weight to come from one draw of one primary sampling unit. Where a clipped
    weight is a sum over several, the variance is overstated, and a warning says so.

    References
    ----------
    Potter, F. J. (1990). A study of procedures to identify and trim extreme sampling weights.
    *Proceedings of the Survey Research Methods Section*, American Statistical Association, 225-230.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> design = bf.svydesign(pd.DataFrame({"w": [2, 4, 6, 28]}), weights="w")
    >>> bf.trim_weights(design, upper=16).motif_weights().round(9).tolist()
    [6.0, 8.0, 10.0, 16.0]
    """
    survey = survey_of(design)
    survey.require_sample()
    bounds = {"lower": lower, "upper": upper}
    given = {name: bound for name, bound in bounds.items() if bound is not None}
    low, high = given.get("lower", -np.inf), given.get("upper", np.inf)
    if not (given and is_number(low) and is_number(high) and low < high):
        raise BigsError(
            "Expected lower or upper, or both in that order, as bounds on the weights; found "
            f"lower={lower!r}, upper={upper!r}."
        )
    text = ", ".join(f"{name} bound {bound:,.6g}" for name, bound in given.items())
    inside = survey.scope(survey.rows)
    step = _Trimming(text, on_units=False, low=low, high=high, inside=inside)
    return Design(adjusted(survey, step))


@dataclass(frozen=True, eq=False)
class _Trimming(Step):
    heading = "Trimming"

    low: float
    high: float
    inside: Array

    def shift(self, weights: Array, copies: Array) -> float:
        """What to add to every weight before clipping, so that the sum stays."""
        total, count = float(copies @ weights), copies.sum()
        if not count or ((weights >= self.low) & (weights <= self.high)).all():
            return 0.0
        mean = total / count
        if abs(np.clip(mean, self.low, self.high) - mean) > 1e-12 * abs(mean):
            raise BigsError(
                f"Expected bounds either side of the mean weight (in the sample or a replicate, "
                f"{mean:,.6g}), so that the sum can be kept; found {self.description}."
            )
        reach = 2 * np.ptp(weights) + 1e-9 * abs(mean)
        given = (weights, copies, total, self.low, self.high)
        if _excess(-reach, *given) >= 0:  # a bound is the mean itself
            return -reach
        if _excess(reach, *given) <= 0:
            return reach
        # As arguments, since SciPy keeps a closure's arrays until the garbage is collected.
        return scipy.optimize.brentq(_excess, -reach, reach, given, xtol=1e-15 * reach)

    def trimmed(self, each: Array, total: Array) -> tuple[Array, Array]:
        """The new weight of one copy of each row, and which rows took the shift in full."""
        used = self.inside & (each != 0)
        shifted = each + self.shift(each[used], total[used] / each[used])
        clipped = np.clip(shifted, self.low, self.high)
        return np.where(used, clipped, each), used & (clipped == shifted)

    def apply(self, before: Point) -> Point:
        trimmed, is_free = self.trimmed(before.weights, before.weights)
        is_clipped = self.inside & (before.weights != 0) & ~is_free
        if not is_clipped.any():
            return Unchanged(before, "No weight was trimmed: all are within the bounds.")
        return _Trimmed(self, before, divide(trimmed, before.weights, 1), is_free, is_clipped)


def _excess(
    shift: float, weights: Array, copies: Array, total: float, low: float, high: float
) -> float:
    return copies @ np.clip(weights + shift, low, high) - total


class _Trimmed(Reweighted):
    is_fitted = True
    needs_copies = True

    def __init__(
        self, step: _Trimming, before: Point, factors: Array, is_free: Array, is_clipped: Array
    ) -> None:
        super().__init__(before, factors)
        self._step, self._is_free, self._is_clipped = step, is_free, is_clipped
        count, used = is_clipped.sum(), (is_clipped | is_free).sum()
        text = f"{count:,} of {used:,} weights were trimmed, which makes estimates biased."
        self.caveats.append(Caveat(text))
        self.caveats += _on_summed_weights(before, is_clipped)

    def forward(self, *before: Copies) -> Copies:
        total, each = before[0].total, before[0].each
        assert each is not None
        trimmed = self._step.trimmed(each, total)[0]
        return Copies(total * divide(trimmed, each, 1), trimmed)

    def backward(self, after: Derivatives, place: int = 0) -> Derivatives:
        """Whatever a clipped weight gains or loses goes to the free rows in equal parts."""
        mean = (after.by_weight.columns.T @ divide(self._is_free, self._is_free.sum()))[None, :]
        by_count = after.scaled(self.factors).less((self.factors - 1)[:, None], mean).by_count
        by_weight = after.by_weight.mapped(partial(scale_rows, factors=1.0 * ~self._is_clipped))
        return Derivatives(by_count, by_weight.less(-1.0 * self._is_clipped[:, None], mean))


def _on_summed_weights(before: Point, is_clipped: Array) -> list[Caveat]:
    """Losing one of the parts of a clipped sum may leave it clipped, which no derivative shows."""
    starts = starts_of(before)
    if any((cast(Array, start.scheme.counts) > 1).any() for start in starts):
        text = (
            "Weights were trimmed in a sample that drew some units more than once. In "
            "simulation, the standard errors were then about a tenth too large."
        )
        return [Caveat(text, VarianceWarning)]
    count = (before.kin.primary[is_clipped] == SEVERAL).sum() if before.history.mixings else 0
    if not count:
        return []
    text = (
        f"{count:,} of the trimmed weights were sums over several primary sampling units, so the "
        "variance estimate is too large: nearly twice the variance, under heavy trimming. To bound "
        "such weights, use calibrate(bounds=) instead."
    )
    return [Caveat(text, VarianceWarning)]
