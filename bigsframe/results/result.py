"""Result: estimates with their variances."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, divide
from bigsframe.caveats import warn
from bigsframe.display import escape, estimate_plots
from bigsframe.display.canvas import Axes
from bigsframe.display.summary import Summarised, Summary
from bigsframe.errors import (
    BigsError,
    TooLargeError,
    UnsupportedError,
    VarianceWarning,
    check_option,
    plain,
)
from bigsframe.results import layout, significance
from bigsframe.results.advice import all_notes
from bigsframe.results.derived import Functions, derived
from bigsframe.results.estimates import Estimates, Labels
from bigsframe.results.kinds import Kind, Kinds, Scale
from bigsframe.results.limits import limits
from bigsframe.results.pooling import by_rubins_rules
from bigsframe.results.significance import Test


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """Estimates, with their estimated and (on a population) true variances.

    ``estimate``, ``variance_estimate``, ``variance``, ``se``, ``cv``, ``deff``, ``n``, ``df``,
    ``tvalues`` and ``pvalues`` are single numbers for one numeric outcome with no grouping, and
    otherwise Series.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
    >>> result = bf.svyiwe("y ~ 1", design)
    >>> round(result.estimate, 3), round(result.se, 3), result.variance
    (10.0, 1.886, None)
    """

    _estimates: Estimates

    def __deepcopy__(self, memo: dict[int, Any]) -> Result:
        """Nothing in it can change, and a copy would lose what a pickle does."""
        return self

    def _shaped(self, values: Array, name: str) -> Any:
        if self._estimates.labels.is_scalar:
            return values[0].item()
        return pd.Series(values, self._estimates.index, name=name, copy=True)

    @property
    def estimate(self) -> Any:
        """The estimate; NaN on a population from which nothing has been drawn."""
        return self._shaped(self._estimates.value, "estimate")

    @property
    def variance_estimate(self) -> Any:
        """The variance estimated from the sample; left as it is when negative."""
        return self._shaped(self._estimates.numbers.variances, "variance_estimate")

    @property
    def variance(self) -> Any:
        """The true sampling variance, computed on first use.

        It is None without a population and all its values; ``summary()`` says why.
        """
        truth = self._estimates.truth
        variances = truth.variances()
        if isinstance(truth.refusal, TooLargeError):
            warn(f"The true variance was not computed. {truth.refusal}", VarianceWarning)
        return None if variances is None else self._shaped(variances, "variance")

    @property
    def se(self) -> Any:
        """The standard error; NaN where the variance estimate is negative or cannot be had."""
        return self._shaped(self._estimates.se, "se")

    @property
    def cv(self) -> Any:
        """The standard error over the absolute estimate."""
        return self._shaped(self._estimates.numbers.cv, "cv")

    @property
    def deff(self) -> Any:
        """The variance estimate over that of a simple random sample of as many motifs."""
        found = self._estimates
        simple = (
            np.nan
            if found.diagnostics.simple_variance is None
            else found.diagnostics.simple_variance.get()
        )
        return self._shaped(divide(found.se**2, simple, np.nan), "deff")

    @property
    def n(self) -> Any:
        """The unweighted count of observed motifs (or rows) in each estimate's domain."""
        return self._shaped(self._estimates.counts.n, "n")

    @property
    def tvalues(self) -> Any:
        """Each estimate over its standard error; NaN where ``pvalues`` is."""
        return self._shaped(self._estimates.test()[0], "t")

    @property
    def pvalues(self) -> Any:
        """Two-sided, against zero. NaN with no df, or for a contrast such as ``exp(b)``."""
        return self._shaped(self._estimates.test()[1], "p")

    @property
    def degf(self) -> int:
        """The design's degrees of freedom."""
        return self._estimates.setting.degf

    @property
    def df(self) -> Any:
        """Each estimate's degrees of freedom: the PSUs that hold it, less the strata."""
        return self._shaped(self._estimates.numbers.df, "df")

    @property
    def notes(self) -> list[str]:
        """The caveats that the summary shows."""
        return all_notes(self._estimates)

    @property
    def details(self) -> dict[str, Any]:
        """What the method reports beside the estimates.

        That is ``optimality_gap`` and ``proxy_variance`` for :class:`Optimal`, ``rao_blackwell``,
        ``missing_information`` for :func:`pool`, or ``failed_replicates`` for
        :func:`with_replicates`.
        """
        return {
            name: self._shaped(value, name) if isinstance(value, np.ndarray) else value
            for name, value in self._estimates.diagnostics.details.items()
        }

    def coef(self) -> pd.Series:
        """The estimates as a labelled Series, always."""
        return pd.Series(self._estimates.value, self._estimates.index, name="estimate", copy=True)

    def vcov(self) -> pd.DataFrame:
        """The estimated covariance matrix, of up to 10,000 estimates."""
        found = self._estimates
        return pd.DataFrame(found.numbers.covariance.matrix(), found.index, found.index)

    def confint(
        self, level: float = 0.95, df: float | None = None, method: str = "wald"
    ) -> pd.DataFrame:
        r"""Confidence intervals, in columns ``lower`` and ``upper``.

        Parameters
        ----------
        level : float
        df : float, optional
            For the t quantile: each estimate's own by default, ``inf`` for R's normal intervals.
            With none, the interval is NaN.
        method : {"wald", "log", "logit", "beta", "skew", "leverage"}
            ==============  ================================================================
            ``"wald"``      the estimate ± t × SE; for a quantile, Woodruff's interval
            ``"log"``       for a rare positive total
            ``"skew"``      for a total whose primary sampling units differ much in size
            ``"leverage"``  for a mean or ratio that a few primary sampling units carry
            ``"logit"``     for a proportion; other means beside it keep ``"wald"``
            ``"beta"``      the same, with few cases or none (Korn and Graubard 1998)
            ==============  ================================================================

        Notes
        -----
        ``"log"`` divides and multiplies the estimate by :math:`\exp(t\sqrt{\log(1 + cv^2)})`.
        ``"logit"`` is Wald's interval for the logit. ``"beta"`` is Clopper and Pearson's at the
        effective size :math:`p(1-p)/SE^2`, times the squared ratio of the t quantile on
        :math:`n - 1` degrees of freedom to the estimate's own. At 0 and 1 the size is :math:`n`.

        ``"skew"`` is Hall's (1992) interval, from the estimate less :math:`SE\,u(t)` to the
        estimate less :math:`SE\,u(-t)`, where

        .. math::

            u(x) = \frac{\sqrt[3]{1 + 3a(x - b)} - 1}{a}, \qquad a = \frac{3A - K}{6},
            \qquad b = \frac{K}{6}.

        Let :math:`d` be the primary sampling units' weighted totals of the influence values, less
        their stratum's mean, :math:`f` their sampling fractions, and :math:`V = \sum (1-f) d^2`.
        Then :math:`K = \sum (1-f)(1-2f) d^3 / V^{3/2}` and :math:`A = \sum (1-f)^2 d^3 / V^{3/2}`.

        ``"leverage"`` follows Bell and McCaffrey (2002). With :math:`h` a primary sampling unit's
        share of the denominator, and :math:`m` of them in the sample, each one's total is
        multiplied by :math:`\sqrt{(1 - 1/m)/(1 - h)}`. The standard error grows as the first
        stage's does by that. The degrees of freedom are at most :math:`1/\sum h^2 - 1`, and at
        least 1, unless ``df`` is given. With equal shares it is Wald's interval.

        References
        ----------
        Hall, P. (1992). On the removal of skewness by transformation. *Journal of the Royal
        Statistical Society, Series B*, 54, 221-228.

        Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with small
        expected number of positive counts estimated from survey data. *Survey Methodology*, 24,
        193-201.

        Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear
        regression with multi-stage samples. *Survey Methodology*, 28, 169-181.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> bf.svyiwe("y ~ 1", design).confint(df=float("inf")).round(2)
           lower  upper
        y    6.3   13.7
        """
        lower, upper = limits(self._estimates, level, df, method)
        return pd.DataFrame({"lower": lower, "upper": upper}, self._estimates.index)

    def wald_test(self, terms: Any) -> Test:
        """Test that some estimates are all zero, by F on their degrees of freedom.

        Parameters
        ----------
        terms : str or list
            A model's term, such as ``"region"``, or a list of terms or labels.

        Examples
        --------
        >>> import bigsframe as bf, pandas as pd
        >>> data = pd.DataFrame({"y": [1, 2, 4, 6, 9, 7], "g": list("aabbcc")})
        >>> round(bf.svyglm("y ~ g", bf.svydesign(data, fpc=60)).wald_test("g").pvalue, 3)
        0.001
        """
        return significance.wald_test(self._estimates, terms)

    def predict(self, newdata: pd.DataFrame, *, type: str = "response") -> Result:
        """A model's mean for each row of a table, with standard errors by the delta method.

        Parameters
        ----------
        newdata : DataFrame
            With the model's variables, and those of its offset.
        type : {"response", "link"}

        Examples
        --------
        >>> import bigsframe as bf, pandas as pd
        >>> design = bf.svydesign(pd.DataFrame({"y": [1, 4, 4, 7], "x": [0, 1, 2, 3]}), fpc=40)
        >>> bf.svyglm("y ~ x", design).predict(pd.DataFrame({"x": [2]})).estimate.round(6).tolist()
        [4.9]
        """
        kind = check_option("type", type, ["response", "link"])
        return Result(_for_each_imputation(self._estimates, partial(_predicted, newdata, kind)))

    def margins(self, at: Any) -> Result:
        r"""Predictive margins: a model's mean prediction, had everyone a given value.

        Use :func:`svycontrast` on them for adjusted risk differences and risk ratios.

        Parameters
        ----------
        at : str, list or mapping
            Variables of the model, as in ``"sex"``, to set to each of their observed levels; or
            their values, as in ``{"sex": ["F", "M"], "age": [40, 60]}``. Several are crossed.

        Returns
        -------
        Result

        Notes
        -----
        A margin is :math:`\sum w\,\mu(x^{*\top}\hat\beta) / \sum w` over the model's own rows, for
        :math:`x^*` a row's predictors with those variables set. Its influence value is the row's
        prediction less the margin, over :math:`\sum w`, plus the mean gradient times the
        coefficients' influence value. So it holds the sampling of the covariates, and their
        covariance with the fit. Replicates fit the model again.

        References
        ----------
        Graubard, B. I. and Korn, E. L. (1999). Predictive margins with survey data. *Biometrics*,
        55, 652-659.

        Examples
        --------
        >>> import bigsframe as bf, pandas as pd
        >>> data = pd.DataFrame({"y": [1, 4, 5, 8, 9], "x": [0, 1, 1, 2, 3], "g": list("aabbb")})
        >>> model = bf.svyglm("y ~ x + g", bf.svydesign(data, fpc=50))
        >>> model.margins("g").estimate.round(2).to_dict()
        {'a': 4.48, 'b': 6.01}
        """
        return Result(_for_each_imputation(self._estimates, partial(_margins, at)))

    def to_frame(
        self,
        level: float = 0.95,
        df: float | None = None,
        method: str = "wald",
        *,
        exp: bool = False,
    ) -> pd.DataFrame:
        """One row per estimate, indexed like ``coef()``. A model's also has ``t`` and ``p``.

        Parameters
        ----------
        level, df, method
            As in :meth:`confint`.
        exp : bool
            Exponentiate the estimates and their limits, as for odds and rate ratios. Standard
            errors follow by the delta method; t and p stay those of the coefficients.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> list(bf.svyiwe("y ~ 1", design).to_frame())
        ['estimate', 'se', 'lower', 'upper', 'variance_estimate']
        """
        self._estimates.truth.variances()
        return layout.figures(self._estimates, level, df, method, exp)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with None for NaN: lists in the order of ``labels``, or floats.

        A model's also has ``t`` and ``p``. ``vcov`` is None past 10,000 estimates.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> bf.svyiwe("y ~ 1", design).to_dict()["labels"]
        ['y']
        """
        found, table = self._estimates, self.to_frame()

        def shaped(columns: Any) -> dict[str, Any]:
            lists = {name: _json(values.tolist()) for name, values in columns.items()}
            return {
                name: values[0] if found.labels.is_scalar else values
                for name, values in lists.items()
            }

        try:
            vcov = _json(found.numbers.covariance.matrix().tolist())
        except TooLargeError:
            vcov = None
        return {
            "variance": None,
            **shaped(table.drop(columns=["t", "p"], errors="ignore")),
            "labels": _json(found.index.tolist()),
            "vcov": vcov,
            "degf": found.setting.degf,
            "statistic": found.labels.title,
            "design": dict(found.setting.facts)["Design"],
            "estimator": found.setting.estimator,
            "notes": self.notes,
            "details": {name: _json(value) for name, value in self.details.items()},
            **shaped({"df": found.numbers.df, "n": found.counts.n, **table.filter(["t", "p"])}),
        }

    def summary(
        self,
        level: float = 0.95,
        df: float | None = None,
        method: str = "wald",
        *,
        exp: bool = False,
        decimals: int | None = None,
    ) -> Summary:
        """The design, the estimator, the estimates and any caveat.

        Parameters
        ----------
        level, df, method, exp
            As in :meth:`to_frame`.
        decimals : int, optional
            For the estimates, standard errors and limits. By default each column has the decimals
            that give its largest figure six digits.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> print(bf.svyiwe("y ~ 1", design).summary())
        Estimated total
        ...
        """
        return layout.summary(self._estimates, level, df, method, exp, decimals)

    def plot(
        self,
        level: float = 0.95,
        df: float | None = None,
        method: str = "wald",
        *,
        ax: Axes | None = None,
        exp: bool = False,
    ) -> Axes:
        """Draw the estimates with their intervals, and return the matplotlib Axes.

        A model's plot has a null line and no intercept, and with ``exp`` a log axis. Estimates by
        two variables have the first on the axis, and the second in colour.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> ax = bf.svyiwe("y ~ I(motif > 7)", design).plot()
        """
        found = self._estimates
        table = layout.figures(found, level, df, method, exp)
        label, null = layout.exp_name(found) if exp else found.labels.title, None
        if found.fit is not None:
            is_shown = (table.index != "Intercept") | (len(table) == 1)
            table, null = table.set_axis(found.labels.names)[is_shown], float(exp)
            label = label if exp else "Coefficient"
        label += f", with {100 * level:.6g}% interval"
        return estimate_plots.intervals(table, label, ax, null, log=exp)


def _for_each_imputation(model: Estimates, derive: Callable[[Estimates], Estimates]) -> Estimates:
    if model.fit is None:
        raise BigsError(f"Expected a model from svyglm; found {model.labels.title.lower()}.")
    parts = list(map(derive, model.imputations))
    return by_rubins_rules(parts) if parts else derive(model)


def _predicted(newdata: Any, kind: str, found: Estimates) -> Estimates:
    assert found.fit is not None
    index, linearise, is_proportion = found.fit.predictor.at(newdata, kind)
    what, scale = "linear predictor", Scale.AMOUNT
    if kind == "response":
        what, scale = "means", Scale.PROPORTION if is_proportion else Scale.RESPONSE
    title = f"Predicted {what}: {found.labels.title}"
    labels = Labels(title, index, definition=found.labels.definition)
    return derived(found, Functions(linearise), labels, Kinds.all(Kind(scale), len(index)))


def _margins(at: Any, found: Estimates) -> Estimates:
    if found.fit is None or found.fit.margins is None:
        raise UnsupportedError(
            "margins needs the model's rows, which a pickle lacks. Fit it again."
        )
    return found.fit.margins(at)


def _json(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, list | tuple | pd.Series):
        return [_json(part) for part in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if isinstance(value, int | str) else escape.text(value)


def estimates_of(result: Any) -> Estimates:
    if not isinstance(result, Result):
        raise BigsError(f"Expected a Result; found {type(result).__name__}.")
    return result._estimates
