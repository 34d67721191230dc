"""Combining the analyses of multiply imputed data: ``pool``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from bigsframe.errors import BigsError
from bigsframe.results.pooling import by_rubins_rules
from bigsframe.results.result import Result, estimates_of


def pool(results: Iterable[Result]) -> Result:
    r"""Combine the analyses of multiply imputed data sets, by Rubin's rules.

    Declare a design for each completed data set, run the same analysis on each, and pool them.

    Parameters
    ----------
    results : list of Result
        At least two, of any kind, with the same rows. Plausible values may keep their own names,
        if those differ only by a number from 1 up, as ``pv1`` and ``pv2`` do.

    Returns
    -------
    Result
        ``details["missing_information"]`` has each estimate's fraction of missing information.
        ``n`` is the mean over the imputations. Its ``predict`` and ``margins`` are pooled too.

    Raises
    ------
    BigsError
        If the results have different rows, which it names, or come from different analyses.

    Notes
    -----
    From :math:`m` imputations, the estimate is their mean. With :math:`\bar U` the mean of their
    covariance matrices and :math:`B` the covariance of their estimates, its covariance is
    :math:`T = \bar U + (1 + 1/m)B`. Let :math:`\lambda = (1 + 1/m)B/T` for one estimate, and
    :math:`\nu_0` be its fewest degrees of freedom in any imputation. Barnard and Rubin's are

    .. math::

        \frac{1}{\nu} = \frac{\lambda^2}{m - 1}
        + \frac{\nu_0 + 3}{\nu_0 (\nu_0 + 1)(1 - \lambda)},

    and the fraction of missing information is :math:`\lambda + 2(1 - \lambda)/(\nu + 3)`. A
    domain that was taken whole has no sampling error, so its :math:`\nu_0` is infinite. A
    contrast has its own of both. A joint Wald test is refused, since :math:`B` has too few degrees
    of freedom for it. Quantiles get Wald's interval.

    References
    ----------
    Rubin, D. B. (1987). *Multiple Imputation for Nonresponse in Surveys*. Wiley.

    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
    *Biometrika*, 86, 948-955.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> completed = [pd.DataFrame({"y": [1, 2, 6, guess]}) for guess in (3, 5, 7)]
    >>> result = bf.pool([bf.svymean("y", bf.svydesign(data, fpc=400)) for data in completed])
    >>> round(result.estimate, 3), round(result.se, 3)
    (3.5, 1.379)
    """
    is_listed = isinstance(results, Iterable) and not isinstance(results, Mapping | str)
    parts = list(map(estimates_of, results)) if is_listed else []
    if len(parts) < 2:
        found = len(parts) if is_listed else type(results).__name__
        raise BigsError(
            f"Expected a list of two or more results, one per imputation; found {found}."
        )
    return Result(by_rubins_rules(parts))
