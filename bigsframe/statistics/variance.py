"""The variance of a variable in the population: ``svyvar``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from bigsframe.arrays import Array, Matrix, divide, scale_columns, squared
from bigsframe.chain.influence import Influence
from bigsframe.chain.replicates import Replicates
from bigsframe.design.design import Design
from bigsframe.design.survey import Survey
from bigsframe.formulas.terms import Term
from bigsframe.results.result import Result
from bigsframe.statistics.asking import Variables, answer, asks_for
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.outcomes import ONE, Outcomes
from bigsframe.statistics.ratios import Ratio
from bigsframe.statistics.selection import select
from bigsframe.statistics.statistic import Statistic
from bigsframe.weighting.names import Weights


@dataclass(frozen=True)
class Variance(Statistic):
    """The mean squared deviation, times n / (n - 1) for the n rows observed."""

    mean: Ratio  # of values from which a typical one has been taken, so that no digits are lost
    square: Ratio
    correction: Array

    @classmethod
    def of(cls, values: Matrix, sizes: Matrix, used: Array) -> Variance:
        n = sizes.T @ used.astype(float)
        centred = Ratio(values, sizes).residuals(divide(values.T @ used.astype(float), n))
        squares = Ratio(squared(centred), sizes)
        return cls(Ratio(centred, sizes), squares, _correction(n))

    def in_sample(self, used: Array) -> Variance:
        return replace(self, correction=_correction(self.mean.bottom.T @ used.astype(float)))

    def value(self, weights: Array) -> Array:
        return (self.square.value(weights) - self.mean.value(weights) ** 2) * self.correction

    def replicates(self, replicates: Replicates, size: int) -> Array:
        square, mean = (part.replicates(replicates, size) for part in (self.square, self.mean))
        return (square - mean**2) * self.correction

    def influence(self, weights: Array, value: Array) -> Influence:
        mean = np.nan_to_num(self.mean.value(weights))
        square = self.square.influence(weights, self.square.value(weights)).values()
        first = self.mean.influence(weights, mean).values()
        both = cast(Matrix, square - scale_columns(first, 2 * mean))
        return Influence(scale_columns(both, np.nan_to_num(self.correction)))


def _correction(n: Array) -> Array:
    return divide(n, n - 1, np.nan)


def variances(x: Any, survey: Survey, na_rm: bool, by: Sequence[Term] = ()) -> Estimand:
    y = Outcomes(x, survey, by, numeric=True)
    selection = select(survey, y.variables, y.groups, na_rm)
    values = selection.columns(y.variables)
    sizes = selection.columns([ONE.column(survey.graph.members)] * len(y.variables))
    used = selection.kept if survey.graph.sampled is None else survey.rows.used
    return y.estimand("variance", Variance.of(values, sizes, used), selection)


@asks_for(variances)
def svyvar(
    x: Variables,
    design: Design,
    *,
    weights: Weights = None,
    gamma: float | None = None,
    na_rm: bool = False,
) -> Result:
    r"""Estimate each variable's variance in the population, with R's factor of n / (n - 1).

    Parameters
    ----------
    x : str or list of str
        A formula, or column names.
    design, weights, gamma, na_rm
        As in :func:`svyiwe`.

    Returns
    -------
    Result

    Raises
    ------
    BigsError
        If a value is missing in the domain and ``na_rm`` is False.

    See Also
    --------
    svymean : The mean that it is taken about.

    Notes
    -----
    For :math:`n` observed motifs and :math:`\hat N = \sum w`, the estimate is

    .. math::

        S^2 = \frac{n}{n - 1} \sum w\, (y - \bar y)^2 / \hat N.

    Its variance is that of the mean of :math:`(y - \bar y)^2\, n/(n - 1)`, by Taylor linearisation.

    References
    ----------
    Särndal, C.-E., Swensson, B. and Wretman, J. (1992). *Model Assisted Survey Sampling*. Springer.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> round(bf.svyvar("~y", bf.svydesign(pd.DataFrame({"y": [1, 2, 6]}), fpc=30)).estimate, 9)
    7.0
    """
    return answer(variances, x, design, weights, gamma, na_rm)
