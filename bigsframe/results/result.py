"""Result: estimates with their variances."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, divide
from bigsframe.display import escape
from bigsframe.display.escape import readable
from bigsframe.display.summary import Summarised, Summary
from bigsframe.errors import (
    BigsError,
    TooLargeError,
    VarianceWarning,
    check_option,
    plain,
    warn,
)
from bigsframe.results import layout, significance
from bigsframe.results.estimates import Estimates
from bigsframe.results.significance import Test

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """Estimates, with their estimated and (on a population) true variances.

    ``estimate``, ``variance_estimate``, ``variance``, ``se``, ``cv`` and ``deff`` are floats for
    one numeric outcome with no grouping, and otherwise Series.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
    >>> result = bf.svyiwe("y ~ 1", design)
    >>> round(result.estimate, 3), round(result.se, 3), result.variance
    (10.0, 1.886, None)
    """

    _estimates: Estimates

    def _shaped(self, values: Array, name: str) -> Any:
        return (
            values[0].item()
            if self._estimates.scalar
            else pd.Series(values, self._estimates.index, name=name, copy=True)
        )

    @property
    def estimate(self) -> Any:
        """The estimate; NaN on a population from which nothing has been drawn."""
        return self._shaped(self._estimates.value, "estimate")

    @property
    def variance_estimate(self) -> Any:
        """The variance estimated from the sample; left as it is when negative."""
        return self._shaped(self._estimates.covariance.variances, "variance_estimate")

    @property
    def variance(self) -> Any:
        """The true sampling variance, or None where it cannot be had; ``summary()`` says why."""
        variances = self._estimates.truth.get()
        if isinstance(self._estimates.truth.refusal, TooLargeError):
            warn(
                f"The true variance was not computed. {self._estimates.truth.refusal}",
                VarianceWarning,
            )
        return None if variances is None else self._shaped(variances, "variance")

    @property
    def se(self) -> Any:
        """The standard error; NaN where the variance estimate is negative or cannot be had."""
        return self._shaped(self._estimates.se, "se")

    @property
    def cv(self) -> Any:
        """The standard error over the absolute estimate."""
        return self._shaped(divide(self._estimates.se, np.abs(self._estimates.value), np.nan), "cv")

    @property
    def deff(self) -> Any:
        """The variance estimate over that of a simple random sample of as many motifs."""
        found = self._estimates
        simple = np.nan if found.simple_variance is None else found.simple_variance.get()
        return self._shaped(divide(found.se**2, simple, np.nan), "deff")

    @property
    def n(self) -> Any:
        """The unweighted count of observed motifs (or rows) in each estimate's domain."""
        return self._shaped(self._estimates.n, "n")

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
        return self._estimates.degf

    @property
    def df(self) -> Any:
        """Each estimate's degrees of freedom: the primary units that hold it, less the strata."""
        return self._shaped(self._estimates.df, "df")

    @property
    def notes(self) -> list[str]:
        """The caveats that the summary shows."""
        return [*self._estimates.notes, *self._estimates.range_notes()]

    @property
    def details(self) -> dict[str, Any]:
        """What the estimator reports: ``optimality_gap``, ``proxy_variance``, ``rao_blackwell``."""
        return dict(self._estimates.details)

    def coef(self) -> pd.Series:
        """The estimates as a labelled Series, always."""
        return pd.Series(self._estimates.value, self._estimates.index, name="estimate", copy=True)

    def vcov(self) -> pd.DataFrame:
        """The estimated covariance matrix, of up to 10,000 estimates."""
        found = self._estimates
        return pd.DataFrame(found.covariance.matrix(), found.index, found.index)

    def confint(
        self, level: float = 0.95, df: float | None = None, method: str = "wald"
    ) -> pd.DataFrame:
        """Confidence intervals, in columns ``lower`` and ``upper``.

        Parameters
        ----------
        level : float
        df : float, optional
            For the t quantile: each estimate's own by default, ``inf`` for R's normal intervals.
            With none, the interval is NaN.
        method : {"wald", "log", "logit", "beta", "skew"}
            "log" suits rare positive totals, and "skew" any statistic whose primary units differ
            much in size. "logit" and "beta" (Korn and Graubard's, which also holds at 0 and 1) are
            for proportions; other means beside them keep "wald". For a quantile, "wald" gives
            Woodruff's interval.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> bf.svyiwe("y ~ 1", design).confint(df=float("inf")).round(2)
           lower  upper
        y    6.3   13.7
        """
        lower, upper = self._estimates.limits(level, df, method)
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
        found, kind = self._estimates, check_option("type", type, ["response", "link"])
        if found.model is None:
            raise BigsError(f"Expected a model from svyglm; found {found.title.lower()}.")
        index, linearise, is_proportion = found.model.at(newdata, kind)
        title = f"Predicted {'means' if kind == 'response' else 'linear predictor'}: {found.title}"
        predicted = found.derived(linearise, False, title=title, index=index, tested=None)
        return Result(replace(predicted, is_proportion=np.full(len(index), is_proportion)))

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
        self._estimates.truth.get()
        return layout.figures(self._estimates, level, df, method, exp)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with None for NaN: lists in the order of ``labels``, or floats.

        ``vcov`` is None past 10,000 estimates.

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
            return {name: values[0] if found.scalar else values for name, values in lists.items()}

        try:
            vcov = _json(found.covariance.matrix().tolist())
        except TooLargeError:
            vcov = None
        return {
            "variance": None,
            **shaped(table.drop(columns=["t", "p"], errors="ignore")),
            "labels": _json(found.index.tolist()),
            "vcov": vcov,
            "degf": found.degf,
            "statistic": found.title,
            "design": dict(found.facts)["Design"],
            "estimator": found.estimator,
            "notes": self.notes,
            "details": self.details,
            **shaped({"df": found.df, "n": found.n, **table.filter(["t", "p"])}),
        }

    def summary(
        self,
        level: float = 0.95,
        df: float | None = None,
        method: str = "wald",
        *,
        exp: bool = False,
    ) -> Summary:
        """The design, the estimator, the estimates and any caveat; arguments as in ``to_frame``.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> print(bf.svyiwe("y ~ 1", design).summary())
        Estimated total
        ...
        """
        return layout.summary(self._estimates, level, df, method, exp)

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

        A model's plot has a null line and no intercept, and with ``exp`` a log axis.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> ax = bf.svyiwe("y ~ I(motif > 7)", design).plot()
        """
        from bigsframe.display import estimate_plots

        found = self._estimates
        table = layout.figures(found, level, df, method, exp)
        label, null = layout.exp_name(found) if exp else found.title, None
        if found.model is not None:
            table = table.drop(index=["Intercept"] * (len(table) > 1), errors="ignore")
            table, null = table.rename(index=readable), float(exp)
            label = label if exp else "Coefficient"
        label += f", with {100 * level:.6g}% interval"
        return estimate_plots.intervals(table, label, ax, null, log=exp)


def _json(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, list | tuple):
        return [_json(part) for part in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if isinstance(value, int | str) else escape.text(value)


def estimates_of(result: Any) -> Estimates:
    if not isinstance(result, Result):
        raise BigsError(f"Expected a Result; found {type(result).__name__}.")
    return result._estimates
