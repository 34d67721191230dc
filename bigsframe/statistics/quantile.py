"""Quantiles, with Woodruff's intervals: ``svyquantile``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, divide
from bigsframe.caveats import Caveat
from bigsframe.chain.influence import Influence
from bigsframe.chain.lonely import Borrowing
from bigsframe.chain.weights import SampleWeights
from bigsframe.design.design import Design
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError, VarianceWarning, is_number, one_or_several
from bigsframe.formulas.terms import Term
from bigsframe.results.intervals import critical_value, standard_error
from bigsframe.results.result import Result
from bigsframe.statistics.asking import Variables, answer, asks_for
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.outcomes import Outcomes
from bigsframe.statistics.ratios import Ratio
from bigsframe.statistics.selection import Selection, select
from bigsframe.statistics.statistic import Statistic, Uncertainty
from bigsframe.tables.values import Column
from bigsframe.weighting.names import Weights

_ROUNDING = 1e-12


def read_levels(quantiles: Any) -> Array:
    levels = one_or_several(quantiles)
    if not levels or not all(is_number(level) and 0 <= level <= 1 for level in levels):
        raise BigsError(
            f"Expected quantiles from 0 to 1, such as [0.25, 0.5]; found {quantiles!r:.80}."
        )
    return np.array(list(dict.fromkeys(levels)), dtype=float)


@dataclass(frozen=True)
class _Distribution:
    values: Array  # ascending
    shares: Array  # at or below each

    def at(self, level: float) -> float:
        if not len(self.values) or not -_ROUNDING <= level <= 1 + _ROUNDING:
            return np.nan
        return self.values[np.searchsorted(self.shares, level - _ROUNDING)]


def _distribution(values: Array, weights: Array) -> _Distribution:
    if not weights.all():
        values, weights = values[weights != 0], weights[weights != 0]
    cumulative = np.cumsum(weights)
    if not len(values) or cumulative[-1] <= 0:
        return _Distribution(values[:0], values[:0])
    if weights.min() > 0:
        return _Distribution(values, cumulative / cumulative[-1])
    last = np.append(values[1:] != values[:-1], True)
    # With negative calibrated weights, take the first value at which a level is reached.
    return _Distribution(values[last], np.maximum.accumulate(cumulative[last] / cumulative[-1]))


def _limits(
    distributions: list[_Distribution], shares: Array, se: Array, critical: Array
) -> tuple[Array, Array]:
    """Woodruff's idea: map an interval for the share below a quantile through the distribution."""

    def at(levels: Array) -> Array:
        return np.array(list(map(_Distribution.at, distributions, levels)), dtype=float)

    return at(shares - critical * se), at(shares + critical * se)


class Quantile(Statistic):
    """Components run over variables, then levels, then domains."""

    is_smooth = False

    def __init__(self, variables: list[Array], levels: Array, selection: Selection) -> None:
        self._size, self._levels, self._count = len(selection.domain), levels, selection.count
        rows = np.flatnonzero(selection.kept)
        domain = selection.domain[rows]
        ends = np.cumsum(np.bincount(domain, minlength=selection.count))
        self._selection, self._sorted = selection, []
        self._last: tuple[Array, list[_Distribution]] | None = None
        for values in variables:
            order = np.argsort(values[rows])
            if selection.count > 1:
                order = order[np.argsort(domain[order], kind="stable")]
            order = order if len(rows) == len(values) else rows[order]
            by_domain = np.split(values[order], ends)[:-1], np.split(order, ends)[:-1]
            self._sorted.append((values, *by_domain))

    def _distributions(self, weights: Array) -> list[_Distribution]:
        if self._last is None or self._last[0] is not weights:
            found = [
                [_distribution(held, weights[rows]) for held, rows in zip(*domains, strict=True)]
                for _, *domains in self._sorted
            ]
            self._last = weights, [each for part in found for _ in self._levels for each in part]
        return self._last[1]

    def value(self, weights: Array) -> Array:
        levels = np.tile(np.repeat(self._levels, self._count), len(self._sorted))
        pairs = zip(self._distributions(weights), levels, strict=True)
        return np.array([found.at(level) for found, level in pairs], dtype=float)

    def _share_below(self, value: Array) -> Ratio:
        selection, none = self._selection, pd.RangeIndex(0)
        variables = [values for values, *_ in self._sorted for _ in self._levels]
        cuts = np.pad(value.reshape(len(variables), self._count), [(0, 0), (0, 1)])  # -1 is none
        flags = (y <= cut[selection.domain] for y, cut in zip(variables, cuts, strict=True))
        columns = [Column(pd.Series(flag, dtype=float), "", none) for flag in flags]
        ones = Column(pd.Series(np.ones(self._size)), "", none)
        return Ratio(selection.columns(columns), selection.columns([ones] * len(columns)))

    def influence(self, weights: Array, value: Array) -> Influence:
        """That of the share below the quantile; ``uncertainty`` supplies the missing slope."""
        share = self._share_below(value)
        return share.influence(weights, share.value(weights))

    def uncertainty(
        self,
        sample: SampleWeights,
        value: Array,
        df: Array | float,
        borrowing: Borrowing | None = None,
    ) -> Uncertainty:
        share = self._share_below(value)
        shares = share.value(sample.weights)
        found = share.uncertainty(sample, shares, df, borrowing)
        se = standard_error(found.covariance.variances)
        limits = partial(_limits, self._distributions(sample.weights), shares, se)
        critical = critical_value(0.95, df)
        lower, upper = limits(critical)
        slope = np.where(np.isnan(critical), np.nan, divide((upper - lower) / (2 * critical), se))
        caveats = found.caveats
        if (np.isnan(slope) & ~np.isnan(value)).any():
            text = (
                "Some quantiles have no standard error: Woodruff's interval runs past the smallest "
                "or largest value observed, or cannot be had. It needs a larger sample."
            )
            caveats += (Caveat(text, VarianceWarning),)
        covariance = found.covariance.scaled(slope)
        return replace(found, covariance=covariance, caveats=caveats, interval=limits, slope=slope)


def order_statistics(
    x: Any, survey: Survey, na_rm: bool, by: Sequence[Term] = (), *, quantiles: Any
) -> Estimand:
    y, levels = Outcomes(x, survey, by, numeric=True), read_levels(quantiles)
    selection = select(survey, y.variables, y.groups, na_rm)
    names = [f"{name}[{level:g}]" for name in y.names for level in levels]
    statistic = Quantile([v.values.to_numpy() for v in y.variables], levels, selection)
    return y.estimand("quantile", statistic, selection, names)


@asks_for(order_statistics, "quantiles")
def svyquantile(
    x: Variables,
    design: Design,
    quantiles: float | Sequence[float],
    *,
    weights: Weights = None,
    gamma: float | None = None,
    na_rm: bool = False,
) -> Result:
    r"""Estimate quantiles, with Woodruff's intervals.

    A quantile is the smallest value at which the weighted distribution reaches the level. Its
    standard error is the width of the 95% interval over twice the t quantile.

    Parameters
    ----------
    x : str or list of str
        A formula, or column names.
    quantiles : float or list of float
        Levels from 0 to 1.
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
    svymean : For the share below a given value.

    Notes
    -----
    Let :math:`\hat F` be the weighted distribution function, and :math:`s` the standard error of
    the share at or below the quantile. Woodruff's interval is that of the share, :math:`\pm t s`,
    mapped back through :math:`\hat F^{-1}`.

    References
    ----------
    Woodruff, R. S. (1952). Confidence intervals for medians and other position measures. *Journal
    of the American Statistical Association*, 47, 635-646.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> design = bf.svydesign(pd.DataFrame({"y": range(1, 42)}), fpc=400)
    >>> bf.svyquantile("~y", design, 0.5).estimate
    21.0
    """
    ask = partial(order_statistics, quantiles=quantiles)
    return answer(ask, x, design, weights, gamma, na_rm)
