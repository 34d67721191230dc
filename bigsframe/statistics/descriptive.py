"""Totals, means, ratios and quantiles, overall or by domain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bigsframe.caveats import remembering
from bigsframe.design.design import Design, prepared, survey_of
from bigsframe.errors import BigsError, check_option
from bigsframe.results.result import Result
from bigsframe.statistics import estimands
from bigsframe.statistics.estimation import Estimand, estimate
from bigsframe.weighting.names import Weights

Variables = str | Sequence[str]


def svyiwe(
    formula: str,
    design: Design,
    *,
    weights: Weights = None,
    gamma: float | None = None,
    na_rm: bool = False,
) -> Result:
    r"""Estimate totals over the motifs with an incidence weighting estimator.

    Parameters
    ----------
    formula : str
        ``"y ~ 1"`` or ``"~y"`` for a total, ``"~1"`` for the number of motifs, ``"y + x ~ 1"``
        for several, and ``"y ~ region + sex"`` for one per observed domain. A categorical outcome
        gives a count per level. A formula is code: never build one from untrusted text.
    design : Design
    weights : str or estimator, optional
        ``"multiplicity"`` (the default), ``"pida"``, ``"ht"``, ``"priority"``, ``"gwsm"``,
        ``"optimal"``, ``"balanced"``, or an object such as ``Priority("descending")``. A
        line-intercept design defaults to PIDA with gamma 0.
    gamma : float, optional
        With ``weights="pida"`` or ``"balanced"`` only; 1 by default.
    na_rm : bool
        Treat the motifs that have every variable as a domain, instead of failing.

    Returns
    -------
    Result

    Raises
    ------
    BigsError
        If a value is missing in the domain and ``na_rm`` is False, or the tables lack what the
        estimator needs: multiplicities, degrees or the ids of all ancestors.

    See Also
    --------
    Multiplicity, PIDA, HT, Priority : Each estimator's weights, and what it needs from the field.
    compare : Several estimators side by side.

    Notes
    -----
    The estimate is :math:`\sum W_{i\kappa} y_\kappa / \pi_i` over the links from sampled units.
    It is unbiased when :math:`\sum_i E(W_{i\kappa} \mid i \in s) = 1` for each motif.

    References
    ----------
    Patone, M. and Zhang, L.-C. (2022). Incidence weighting estimation under bipartite incidence
    graph sampling. *Statistical Methods & Applications*, doi:10.1007/s10260-022-00659-w.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
    >>> round(bf.svyiwe("y ~ 1", weights="pida", gamma=0.5, design=design).estimate, 3)
    9.819
    """
    return _answer(estimands.totals, formula, design, weights, gamma, na_rm)


def svytotal(
    x: Variables,
    design: Design,
    *,
    weights: Weights = None,
    gamma: float | None = None,
    na_rm: bool = False,
) -> Result:
    r"""Estimate totals: :func:`svyiwe` under R's name.

    Parameters
    ----------
    x : str or list of str
        A formula, or column names.
    design, weights, gamma, na_rm
        As in :func:`svyiwe`.

    Returns
    -------
    Result

    See Also
    --------
    svyiwe : The estimators for a linked sample, and the errors that can be raised.

    Notes
    -----
    In an ordinary survey the estimate is :math:`\sum w y`, with the design's final weights
    :math:`w`. Before any adjustment, that is the Horvitz-Thompson estimator.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> bf.svytotal("~y", bf.svydesign(pd.DataFrame({"y": [1, 2, 6]}), fpc=30)).estimate
    90.0
    """
    return _answer(estimands.totals, x, design, weights, gamma, na_rm)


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
    return _answer(estimands.means, x, design, weights, gamma, na_rm)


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
    return _answer(estimands.variances, x, design, weights, gamma, na_rm)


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
    ask = partial(estimands.ratios, denominator=denominator)
    return _answer(ask, numerator, design, weights, gamma, na_rm)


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
    ask = partial(estimands.order_statistics, quantiles=quantiles)
    return _answer(ask, x, design, weights, gamma, na_rm)


def svyby(
    x: Variables,
    by: Variables,
    design: Design,
    statistic: Callable[..., Result] | str,
    *,
    denominator: Variables | None = None,
    quantiles: float | Sequence[float] | None = None,
    weights: Weights = None,
    gamma: float | None = None,
    na_rm: bool = False,
) -> Result:
    """Estimate a statistic in every observed domain, with the covariance between domains.

    Parameters
    ----------
    x, by : str or list of str
        The study variables, and the variables whose cross-classification makes the domains.
    statistic : svytotal, svymean, svyvar, svyratio or svyquantile
        The function, or its name.
    denominator, quantiles : optional
        For ``svyratio`` and ``svyquantile``.
    design, weights, gamma, na_rm
        As in :func:`svyiwe`.

    Returns
    -------
    Result

    See Also
    --------
    svycontrast : Differences between the domains.

    Notes
    -----
    A domain's statistic is that of the whole sample with each total's variable set to 0 outside
    the domain. So its variance allows for the domain's sample size being random.

    References
    ----------
    Särndal, C.-E., Swensson, B. and Wretman, J. (1992). *Model Assisted Survey Sampling*. Springer.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> data = pd.DataFrame({"y": [1, 3, 6, 8], "g": ["a", "a", "b", "b"]})
    >>> bf.svyby("~y", "~g", bf.svydesign(data, fpc=40), bf.svymean).estimate.to_dict()
    {'a': 2.0, 'b': 7.0}
    """
    ask = read_statistic(statistic, denominator=denominator, quantiles=quantiles)
    groups = estimands.groups_of(by, survey_of(design), "by")
    return _answer(partial(ask, by=groups), x, design, weights, gamma, na_rm)


def _answer(
    ask: Callable[..., Estimand],
    x: Any,
    design: Design,
    weights: Weights,
    gamma: float | None,
    na_rm: bool,
) -> Result:
    survey, estimator = prepared(design, weights, gamma)
    with remembering() as caveats:
        estimand = ask(x, survey, na_rm)
    return Result(estimate(replace(estimand, caveats=caveats), survey, estimator))


def read_statistic(statistic: Any, **extras: Any) -> Callable[..., Estimand]:
    """What builds the estimand for one of these functions, or for its name."""
    name = statistic if isinstance(statistic, str) else getattr(statistic, "__name__", "")
    known = isinstance(statistic, str) or statistic is globals().get(name)
    options = [name for name, (_, needs) in _BY_NAME.items() if set(needs) <= set(extras)]
    ask, needs = _BY_NAME[check_option("statistic", name if known else statistic, options)]
    given = {key: value for key, value in extras.items() if value is not None}
    if list(given) != needs:
        raise BigsError(
            f"Expected {''.join(needs) or 'no ' + ' or '.join(extras)} with {name}; found "
            f"{' and '.join(given) or 'none'}."
        )
    return partial(ask, **given)


_BY_NAME: dict[str, tuple[Callable[..., Estimand], list[str]]] = {
    "svytotal": (estimands.totals, []),
    "svyiwe": (estimands.totals, []),
    "svymean": (estimands.means, []),
    "svyvar": (estimands.variances, []),
    "svyratio": (estimands.ratios, ["denominator"]),
    "svyquantile": (estimands.order_statistics, ["quantiles"]),
}
