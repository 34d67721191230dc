"""Result: estimates with their variances."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, divide
from bigsframe.display import escape
from bigsframe.display.summary import Summarised, Summary, number
from bigsframe.errors import (
    BigsError,
    TooLargeError,
    VarianceWarning,
    first_few,
    plain,
    warn,
)
from bigsframe.results.estimates import Estimates
from bigsframe.results.intervals import critical_value, interval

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
            float(values[0])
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
        return self._shaped(np.diagonal(self._estimates.covariance), "variance_estimate")

    @property
    def variance(self) -> Any:
        """The true sampling variance, or None where it cannot be had; ``summary()`` says why."""
        matrix = self._estimates.truth.get()
        if isinstance(self._estimates.truth.refusal, TooLargeError):
            warn(
                f"The true variance was not computed. {self._estimates.truth.refusal}",
                VarianceWarning,
            )
        return None if matrix is None else self._shaped(np.diagonal(matrix), "variance")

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
        return self._shaped(
            divide(self._estimates.se**2, self._estimates.simple_variance, np.nan), "deff"
        )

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
        return list(self._estimates.notes)

    @property
    def details(self) -> dict[str, Any]:
        """What the estimator reports: ``optimality_gap``, ``proxy_variance``, ``rao_blackwell``."""
        return dict(self._estimates.details)

    def coef(self) -> pd.Series:
        """The estimates as a labelled Series, always."""
        return pd.Series(self._estimates.value, self._estimates.index, name="estimate", copy=True)

    def vcov(self) -> pd.DataFrame:
        """The estimated covariance matrix."""
        return pd.DataFrame(
            self._estimates.covariance, self._estimates.index, self._estimates.index, copy=True
        )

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
        method : {"wald", "log"}
            "log" suits skewed positive totals. Quantiles have Woodruff's interval instead.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> bf.svyiwe("y ~ 1", design).confint(df=float("inf")).round(2)
           lower  upper
        y    6.3   13.7
        """
        critical = critical_value(level, self._estimates.degrees(df))
        if self._estimates.interval is not None and method == "wald":
            lower, upper = self._estimates.interval(critical)
        else:
            lower, upper = interval(self._estimates.value, self._estimates.se, critical, method)
        if method == "log" and (wrong := self._estimates.value <= 0).any():
            warn(
                "A log interval needs a positive estimate, so it is NaN for "
                f'{first_few(self._estimates.index[wrong])}. Use method="wald" there.'
            )
        return pd.DataFrame({"lower": lower, "upper": upper}, self._estimates.index)

    def _table(self, level: float, df: float | None, method: str) -> pd.DataFrame:
        columns = {"estimate": self._estimates.value, "se": self._estimates.se}
        columns |= {name: ends.to_numpy() for name, ends in self.confint(level, df, method).items()}
        columns["variance_estimate"] = np.diagonal(self._estimates.covariance)
        if (truth := self._estimates.truth.get_if_quick()) is not None:
            columns["variance"] = np.diagonal(truth)
        return pd.DataFrame(columns, self._estimates.index, copy=True)

    def to_frame(
        self, level: float = 0.95, df: float | None = None, method: str = "wald"
    ) -> pd.DataFrame:
        """One row per estimate, indexed like ``coef()``; the arguments are ``confint``'s.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> list(bf.svyiwe("y ~ 1", design).to_frame())
        ['estimate', 'se', 'lower', 'upper', 'variance_estimate']
        """
        self._estimates.truth.get()
        return self._table(level, df, method)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with None for NaN: lists in the order of ``labels``, or floats.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> bf.svyiwe("y ~ 1", design).to_dict()["labels"]
        ['y']
        """
        columns = {name: _json(values.tolist()) for name, values in self.to_frame().items()}
        figures = {
            name: values[0] if self._estimates.scalar else values
            for name, values in columns.items()
        }
        facts = dict(self._estimates.facts)
        return (
            {"variance": None}
            | figures
            | {
                "labels": _json(self._estimates.index.tolist()),
                "vcov": _json(self._estimates.covariance.tolist()),
                "degf": self._estimates.degf,
                "statistic": self._estimates.title,
                "design": facts["Design"],
                "estimator": facts["Estimator"],
                "notes": self.notes,
                "details": self.details,
                "df": self.df if self._estimates.scalar else self.df.tolist(),
            }
        )

    def summary(
        self, level: float = 0.95, df: float | None = None, method: str = "wald"
    ) -> Summary:
        """The design, the estimator, the estimates and any caveat; arguments as in ``confint``.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> print(bf.svyiwe("y ~ 1", design).summary())
        Estimated total
        ...
        """
        table, degrees = self._table(level, df, method), self._estimates.degrees(df)
        names = {
            "estimate": "Estimate",
            "se": "SE",
            "lower": f"{50 * (1 - level):.6g}%",
            "upper": f"{50 * (1 + level):.6g}%",
            "variance": "True variance",
        }
        hidden = ["variance_estimate", *["variance"] * self._estimates.scalar]
        table = table.drop(columns=hidden, errors="ignore").rename(columns=names)
        if self._estimates.tested is not None and self._estimates.tested.any():
            t, p = self._estimates.test(df)
            table.insert(2, "t", [number(x, 3) for x in t.tolist()])
            table.insert(3, "p", [number(x, 2) for x in p.tolist()])
        kind = "log, " if method == "log" else "Woodruff, " * (self._estimates.interval is not None)
        scale = "t on each estimate's df"
        if len(distinct := np.unique(degrees)) == 1:
            scale = "normal" if np.isinf(distinct[0]) else f"t on {distinct[0]:,.10g} df"
        else:
            table["df"] = degrees
        facts = [
            *self._estimates.facts,
            ("Interval", f"{100 * level:.6g}%, {kind}{scale}"),
            ("True variance", self._estimates.truth.describe(self._estimates.scalar)),
        ]
        return Summary(self._estimates.title, facts, table, self._estimates.notes)

    def plot(
        self,
        level: float = 0.95,
        df: float | None = None,
        method: str = "wald",
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the estimates with their intervals, and return the matplotlib Axes.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> ax = bf.svyiwe("y ~ I(motif > 7)", design).plot()
        """
        from bigsframe.display import estimate_plots

        table = self.confint(level, df, method).assign(estimate=self._estimates.value)
        return estimate_plots.intervals(
            table, f"{self._estimates.title}, with {100 * level:.6g}% interval", ax
        )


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
