"""Any function of rows and weights, with its variance from replicates: ``with_replicates``."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import Caveat
from bigsframe.chain.influence import Influence
from bigsframe.chain.lonely import Borrowing
from bigsframe.chain.replicates import Replicates
from bigsframe.chain.weights import SampleWeights
from bigsframe.design.design import Design, prepared
from bigsframe.errors import BigsError, UnsupportedError, check_function, first_few
from bigsframe.progress import track
from bigsframe.results.estimates import Labels
from bigsframe.results.kinds import Kind, Kinds, Scale
from bigsframe.results.result import Result
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.estimation import estimate
from bigsframe.statistics.selection import Selection
from bigsframe.statistics.statistic import Statistic, Uncertainty, from_replicates
from bigsframe.weighting.names import Weights


def with_replicates(
    design: Design,
    function: Callable[[pd.DataFrame, pd.Series], Any],
    *,
    weights: Weights = None,
    gamma: float | None = None,
) -> Result:
    r"""Estimate any statistic, with a variance from computing it again in each replicate.

    Use it for what has no function of its own, such as a correlation or a Gini coefficient. The
    jackknife suits only smooth statistics, so for one that rests on quantiles use the bootstrap.

    Parameters
    ----------
    design : Design
        With replicates, from :func:`as_svrepdesign` or :func:`svrepdesign`.
    function : callable
        ``function(table, weights)`` gets the domain's rows and a Series of their weights, some of
        them zero in a replicate. It returns a number, an array or a Series.
    weights, gamma
        The estimator, as in :func:`svyiwe`.

    Returns
    -------
    Result
        ``details["failed_replicates"]`` counts those that raised an error or gave NaN. They add
        nothing to the variance, and a warning says so. If the function returns several numbers,
        the rows behind each are not known, so ``n`` is NaN.

    Raises
    ------
    BigsError
        If the design has no replicates, or the function does not return numbers.

    Notes
    -----
    The variance is :math:`\sum_r c_r (\hat\theta_r - \bar\theta)^2`, with the design's scales
    :math:`c_r`, and every adjustment is done again in each replicate. The function has no known
    influence values. So any variance of subsampling or nonresponse that the replicates lack cannot
    be added, and a warning gives its share.

    References
    ----------
    Wolter, K. M. (2007). *Introduction to Variance Estimation*, 2nd edition. Springer.

    Examples
    --------
    >>> import bigsframe as bf, numpy as np, pandas as pd
    >>> data = pd.DataFrame({"x": [1, 2, 3, 4, 5], "y": [2, 1, 4, 3, 6]})
    >>> design = bf.as_svrepdesign(bf.svydesign(data, fpc=500), "jackknife")
    >>> def correlation(table, weights):
    ...     v = np.cov(table["x"], table["y"], aweights=weights)
    ...     return v[0, 1] / np.sqrt(v[0, 0] * v[1, 1])
    >>> round(bf.with_replicates(design, correlation).estimate, 3)
    0.822
    """
    ready = prepared(design, weights, gamma)
    if not callable(function):
        raise BigsError(f"Expected a function of a table and its weights; found {function!r:.80}.")
    check_function("function", function, "table", "weights")
    ready.replicates("a design with replicates")
    inside, table = ready.survey.used_in_domain, ready.survey.graph.members
    rows = np.flatnonzero(inside)
    statistic = _Function(function, table.take(rows).frame, rows, ready.weights().weights)
    selection = Selection(inside.astype(np.int8) - 1, 1, None, known=False, removed=0)
    labels = Labels("Estimated statistic", statistic.index, statistic.is_scalar)
    kinds = Kinds.all(Kind(Scale.AMOUNT), len(statistic.index))
    return Result(
        estimate(
            Estimand(statistic, selection, labels, kinds, has_own_rows=not statistic.is_scalar),
            ready,
        )
    )


class _Function(Statistic):
    has_influence = is_smooth = False

    def __init__(
        self, function: Callable[..., Any], table: pd.DataFrame, rows: Array, weights: Array
    ) -> None:
        self._function, self._table, self._rows = function, table, rows
        given = self._call(weights)
        self.is_scalar, self._is_labelled = np.ndim(given) == 0, isinstance(given, pd.Series)
        self._value = _numbers(given)
        self.index = given.index if self._is_labelled else pd.RangeIndex(len(self._value))
        if self.is_scalar:
            name = getattr(function, "__name__", "")
            self.index = pd.Index([name if name.isidentifier() else "statistic"], dtype=object)

    def _call(self, weights: Array) -> Any:
        # Copies, since the function may change what it is given.
        return self._function(self._table.copy(), pd.Series(weights[self._rows], name="weight"))

    def value(self, weights: Array) -> Array:
        """Only the full sample's is ever asked for."""
        return self._value

    def influence(self, weights: Array, value: Array) -> Influence:
        raise UnsupportedError("A function of your own has no influence values.")

    def _in_replicate(self, weights: Array) -> Array:
        with np.errstate(all="ignore"):
            given = self._call(weights)
        is_labelled = self._is_labelled and isinstance(given, pd.Series)
        if is_labelled and not given.index.equals(self.index):
            given = given.reindex(self.index)
        found = _numbers(given)
        if len(found) != len(self.index):
            raise BigsError(f"it returned {len(found)} numbers, and not {len(self.index)}")
        return np.where(np.isfinite(found), found, np.nan)

    def uncertainty(
        self,
        sample: SampleWeights,
        value: Array,
        df: Array | float,
        borrowing: Borrowing | None = None,
    ) -> Uncertainty:
        replicates = Replicates(sample)
        found = np.full((len(replicates.scales), len(value)), np.nan)
        causes: dict[str, None] = {}
        each = track(replicates.weights(), len(found), "Replicates")
        for row, weights in enumerate(each):
            try:
                found[row] = self._in_replicate(weights)
            except Exception as error:
                causes[f"{type(error).__name__}: {error}"[:120]] = None
        why = f"the function raised {first_few(causes, 2)}" if causes else "the function gave NaN"
        uncertainty = from_replicates(replicates, found, value, None, why)
        is_known = ~np.isnan(value) & (~np.isnan(found).all(axis=0) | (len(found) == 0))
        caveats = [*uncertainty.caveats, *replicates.caveats_on_export()]
        if borrowing is not None:
            text = 'lonely_psu="average" uses all strata here, and not the domain\'s.'
            caveats.append(Caveat(text))
        covariance = uncertainty.covariance.scaled(np.where(is_known, 1, np.nan))
        failed = int(np.isnan(found[:, ~np.isnan(value)]).any(axis=1).sum())
        return Uncertainty(covariance, tuple(caveats), details={"failed_replicates": failed})


def _numbers(given: Any) -> Array:
    is_numeric_series = isinstance(given, pd.Series) and given.dtype.kind in "biuf"
    found = np.asarray(given.astype(float) if is_numeric_series else given)
    if found.dtype.kind not in "biuf" or found.ndim > 1 or not found.size:
        raise BigsError(
            "Expected the function to return a number, a one-dimensional array or a Series of "
            f"numbers; found {given!r:.80}."
        )
    return np.atleast_1d(found).astype(float)
