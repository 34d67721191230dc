"""Any statistic in every domain: ``svyby``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from bigsframe.design.design import Design, survey_of
from bigsframe.results.result import Result
from bigsframe.statistics.asking import Variables, answer, read_statistic
from bigsframe.statistics.outcomes import groups_of
from bigsframe.weighting.names import Weights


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
    groups = groups_of(by, survey_of(design), "by")
    return answer(partial(ask, by=groups), x, design, weights, gamma, na_rm)
