"""Means and ratios: ``svymean`` and ``svyratio``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from bigsframe.arrays import Array, Matrix, divide, scale_columns, times
from bigsframe.chain.influence import Influence
from bigsframe.chain.replicates import Replicates
from bigsframe.design.design import Design
from bigsframe.design.survey import Survey
from bigsframe.formulas.terms import Term
from bigsframe.results.kinds import Kinds
from bigsframe.results.result import Result
from bigsframe.sparse import from_entries, pattern, side_by_side
from bigsframe.statistics.asking import Variables, answer, asks_for
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.outcomes import ONE, Outcomes, only_terms
from bigsframe.statistics.selection import Selection, select
from bigsframe.statistics.statistic import Statistic
from bigsframe.tables.values import Column, is_categorical, is_flag
from bigsframe.weighting.names import Weights

_FEW_LEVELS = 8  # whose residuals can be written out in every row


@dataclass(frozen=True)
class Ratio(Statistic):
    """Column by column. A mean is a ratio to the domain's size.

    The shares of a category's levels all have one denominator, which is held once: the columns of
    ``bottom`` are used in turn, and again from the first.
    """

    top: Matrix
    bottom: Matrix

    def _over(self, tops: Array, bottoms: Array) -> Array:
        turns = np.arange(tops.shape[-1]) % max(bottoms.shape[-1], 1)
        return divide(tops, bottoms[..., turns], np.nan)

    def value(self, weights: Array) -> Array:
        return self._over(self.top.T @ weights, self.bottom.T @ weights)

    def replicates(self, replicates: Replicates, size: int) -> Array:
        totals = replicates.totals(side_by_side(self.top, self.bottom))
        return self._over(totals[:, :size], totals[:, size:])

    def denominators(self) -> Matrix:
        return self.bottom

    def residuals(self, value: Array) -> Matrix:
        return cast(Matrix, self.top - scale_columns(self.bottom, np.nan_to_num(value)))

    def influence(self, weights: Array, value: Array) -> Influence:
        sizes = self.bottom.T @ weights
        if len(sizes) == len(value):
            return Influence(scale_columns(self.residuals(value), divide(1, sizes)))
        places = np.arange(len(value))
        inverse = divide(1, sizes)[places % len(sizes)]
        shape = (len(sizes), len(value))
        slopes = from_entries(places % len(sizes), places, shape, np.nan_to_num(value) * inverse)
        top = Influence(scale_columns(self.top, inverse))
        if isinstance(self.top, np.ndarray) or len(value) > _FEW_LEVELS * len(sizes):
            return top.less(self.bottom, slopes)
        return top.plus(Influence(-times(self.bottom, slopes)))


def _over_sizes(selection: Selection, variables: list[Column], survey: Survey) -> Ratio:
    top = selection.columns(variables)
    if not isinstance(top, np.ndarray) and top.shape[1] == selection.count:
        return Ratio(top, pattern(top.tocsr()))  # its zeros are stored too
    return Ratio(top, selection.columns([ONE.column(survey.graph.members)]))


def means(x: Any, survey: Survey, na_rm: bool, by: Sequence[Term] = ()) -> Estimand:
    y = Outcomes(x, survey, by)
    selection = select(survey, y.variables, y.groups, na_rm)
    flags = [
        np.full(len(v.values.cat.categories), True) if is_categorical(v) else [is_flag(v)]
        for v in y.variables
    ]
    is_proportion = np.repeat(np.concatenate(flags).astype(bool), selection.count)
    found = y.estimand("mean", _over_sizes(selection, y.variables, survey), selection)
    return replace(found, variables=y.variables, kinds=Kinds.proportions_among(is_proportion))


def ratios(
    x: Any, survey: Survey, na_rm: bool, by: Sequence[Term] = (), *, denominator: Any
) -> Estimand:
    y = Outcomes(x, survey, by, numeric=True)
    only_terms(denominator, survey, "denominator")
    under = Outcomes(denominator, survey, numeric=True)
    selection = select(survey, y.variables + under.variables, y.groups, na_rm)
    pairs = [(a, b) for b in under.variables for a in y.variables]
    statistic = Ratio(*(selection.columns(side) for side in zip(*pairs, strict=True)))
    names = [f"{a}/{b}" for b in under.names for a in y.names]
    is_part = [is_flag(a) and is_flag(b) and not (a.values > b.values).any() for a, b in pairs]
    found = y.estimand("ratio", statistic, selection, names)
    return replace(found, kinds=Kinds.proportions_among(np.repeat(is_part, selection.count)))


@asks_for(means)
def svymean(
    x: Variables,
    design: Design,
    *,
    weights: Weights = None,
    gamma: float | None = None,
    na_rm: bool = False,
) -> Result:
    r"""Estimate means per motif, or proportions for a categorical variable.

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
    svyratio : Any other denominator.
    svycontrast : Differences between domains.

    Notes
    -----
    The mean is the ratio :math:`\bar y = \sum w y / \hat N`, with :math:`\hat N = \sum w` over the
    domain. By Taylor linearisation, its variance is that of the estimated total of
    :math:`(y - \bar y)/\hat N`, which is 0 outside the domain. A replicate design computes the mean
    again in each replicate.

    References
    ----------
    Särndal, C.-E., Swensson, B. and Wretman, J. (1992). *Model Assisted Survey Sampling*. Springer.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> bf.svymean("~y", bf.svydesign(pd.DataFrame({"y": [1, 2, 6]}), fpc=30)).estimate
    3.0
    """
    return answer(means, x, design, weights, gamma, na_rm)


@asks_for(ratios, "denominator")
def svyratio(
    numerator: Variables,
    denominator: Variables,
    design: Design,
    *,
    weights: Weights = None,
    gamma: float | None = None,
    na_rm: bool = False,
) -> Result:
    r"""Estimate the ratio of each numerator's total to each denominator's.

    Parameters
    ----------
    numerator, denominator : str or list of str
        Formulas, or column names.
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
    svymean : The ratio to the count.

    Notes
    -----
    The ratio is :math:`\hat R = \hat Y/\hat X`, of two estimated totals. By Taylor linearisation,
    its variance is that of the estimated total of :math:`(y - \hat R x)/\hat X`. It is consistent,
    but not unbiased.

    References
    ----------
    Särndal, C.-E., Swensson, B. and Wretman, J. (1992). *Model Assisted Survey Sampling*. Springer.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> design = bf.svydesign(pd.DataFrame({"y": [1, 2, 6], "x": [1, 1, 4]}), fpc=30)
    >>> bf.svyratio("~y", "~x", design).estimate
    1.5
    """
    ask = partial(ratios, denominator=denominator)
    return answer(ask, numerator, design, weights, gamma, na_rm)
