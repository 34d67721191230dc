"""Estimates: what a Result holds."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, divide
from bigsframe.caveats import Caveat, warn
from bigsframe.display import escape
from bigsframe.errors import BigsError, UnsupportedError, check_option, first_few
from bigsframe.results.covariances import Covariances
from bigsframe.results.deferred import Deferred, TrueCovariance
from bigsframe.results.intervals import (
    beta_interval,
    check_df,
    critical_value,
    leverage_interval,
    log_interval,
    logit_interval,
    skew_interval,
    standard_error,
    wald_interval,
)

Interval = Callable[[Array], tuple[Array, Array]]  # from critical values to the two ends
Linearise = Callable[[Array], tuple[Array, Array]]  # from estimates to functions and gradients
Cumulants = Callable[[Array | None], Array]  # from linear functions (rows) to Hall's K and A

METHODS_OF_INTERVAL = ("wald", "log", "logit", "beta", "skew", "leverage")
ZERO_VARIANCE = (
    "The variance estimate for {} is zero: this sample shows no variation, which need not mean "
    "that the estimate is exact."
)
_NOTABLE_SKEW = 0.2  # Hall's A; the interval then moves by over a quarter of a standard error
# In a small sample, symmetric parts give an A of up to about 5 / df at random.
_FEW_UNITS = 15  # the effective number, below which a ratio's interval tends to be too short
_QUICK_ADVICE = 200  # estimates


class Predictor(Protocol):
    """What a fitted model adds to its coefficients."""

    @property
    def terms(self) -> Mapping[str, Sequence[int]]: ...

    @property
    def reference_levels(self) -> Mapping[str, str]: ...

    @property
    def ratio_name(self) -> str: ...

    def at(self, newdata: Any, kind: str) -> tuple[pd.Index, Linearise, bool]:
        """The rows' labels, their predictions from any coefficients, and if those are in [0, 1]."""


@dataclass(frozen=True, eq=False)
class Estimates:
    title: str
    index: pd.Index
    scalar: bool  # one number, shown as a float
    value: Array
    covariance: Covariances
    truth: TrueCovariance
    degf: int  # the design's
    df: Array  # each estimate's own
    n: Array  # observed rows in each estimate's domain
    rows: int  # and in all of them
    facts: tuple[tuple[str, str], ...]
    estimator: str
    is_linked: bool  # there was a choice of estimator to tell of
    notes: tuple[str, ...] = ()
    cell_notes: Mapping[str, Array] = field(default_factory=dict)  # as ``Caveat.about``
    details: Mapping[str, Any] = field(default_factory=dict)
    cases: Array | None = None  # for a level of a category: how many of the n have it
    is_proportion: Array | None = None
    is_gap: Array | bool = False  # a linear function of proportions, and so in percentage points
    has_no_unit: Array | bool = False  # as a ratio of two means, which no multiplier changes
    tested: Array | None = None  # if the summary shows t and p: where zero is a sensible null
    census: bool = False  # nothing was left to random selection
    certain: Array | bool = False  # per estimate: it lies wholly in strata that add no df
    interval: Interval | None = None  # in place of the estimate ± t × se
    simple_variance: Deferred | None = None  # what deff divides by
    skewness: Deferred | None = None
    cumulants: Cumulants | None = None  # the source of skewness, for functions of the estimates
    leverage: Deferred | None = None  # for means and ratios
    is_total: bool = False  # or a linear function of totals
    is_no_logarithm: Array | bool = False  # as a predicted mean or a ratio: never exponentiated
    definition: str = ""  # what the labels do not tell, such as the code of each contrast
    for_readers: Mapping[Any, str] = field(default_factory=dict)  # "sex: F" for "sex[T.F]"
    model: Predictor | None = None
    fit: tuple[str, Deferred] | None = None  # a model's R², with its name
    margins: Callable[[Any], Estimates] | None = None
    imputations: tuple[Estimates, ...] = ()  # that these were pooled from

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"cumulants": None, "margins": None}

    def without_sources(self) -> Estimates:
        """Less whatever holds only for these very estimates, as a start for making others."""
        return replace(
            self,
            cell_notes={},
            interval=None,
            simple_variance=None,
            skewness=None,
            cumulants=None,
            leverage=None,
            margins=None,
        )

    def name_of(self, label: Any) -> str:
        """For a reader. Only an outcome or a coefficient, which comes first, has another name."""
        first, *others = label if isinstance(label, tuple) else (label,)
        return escape.text((self.for_readers.get(first, first), *others))

    @property
    def names(self) -> list[str]:
        return list(map(self.name_of, self.index))

    def named(self, rows: Array) -> str:
        """Some estimates' labels, for a message."""
        labels = self.index[rows]
        return first_few(list(map(escape.text, labels)) if labels.nlevels > 1 else labels)

    def caveat(self, text: str, rows: Array, category: Any = None) -> list[Caveat]:
        """A note on some estimates, if there are any. Their labels go at the {} in ``text``."""
        if not rows.any():
            return []
        return [Caveat(text.replace("{}", self.named(rows)), category, about=(text, rows))]

    def with_caveats(self, caveats: Sequence[Caveat]) -> Estimates:
        about = dict(caveat.about for caveat in caveats if caveat.about is not None)
        notes = (*self.notes, *(caveat.text for caveat in caveats))
        return replace(self, notes=notes, cell_notes={**self.cell_notes, **about})

    def with_cell_notes(self, notes: Mapping[str, Array]) -> Estimates:
        return self.with_caveats([c for about in notes.items() for c in self.caveat(*about)])

    def without_cell_notes(self) -> Estimates:
        own = [c.text for about in self.cell_notes.items() for c in self.caveat(*about)]
        return replace(self, notes=tuple(n for n in self.notes if n not in own), cell_notes={})

    def relabelled(self, index: pd.Index) -> Estimates:
        """With other labels, in the notes too."""
        return replace(self.without_cell_notes(), index=index).with_cell_notes(self.cell_notes)

    def withholding(self, withheld: Array) -> Estimates:
        """With some estimates blank, and named in no note, since a note can give one away."""
        if not withheld.any():
            return self
        others = {text: rows & ~withheld for text, rows in self.cell_notes.items()}
        found = self.without_cell_notes().with_cell_notes(others)
        return replace(found, value=np.where(withheld, np.nan, self.value))

    @property
    def se(self) -> Array:
        return standard_error(self.covariance.variances)

    @property
    def cv(self) -> Array:
        return divide(self.se, np.abs(self.value), np.nan)

    @property
    def proportions(self) -> Array:
        return np.zeros(len(self.value), bool) if self.is_proportion is None else self.is_proportion

    @property
    def on_own_scale(self) -> Array:
        return self.proportions | self.is_no_logarithm

    def degrees(self, df: Any = None) -> Array:
        """The degrees of freedom to use: the caller's, or else each estimate's."""
        if df is None and not self.census:
            return self.df
        return np.full(len(self.value), np.inf if df is None else check_df(df))

    def test(self, df: Any = None) -> tuple[Array, Array]:
        """t and p against zero."""
        degrees = self.degrees(df)
        usable = (degrees > 0) & (True if self.tested is None else self.tested)
        t = np.where(usable, divide(self.value, self.se, np.nan), np.nan)
        return t, 2 * scipy.special.stdtr(degrees, -np.abs(t))

    def limits(self, level: float, df: Any, method: str) -> tuple[Array, Array]:
        check_option("method", method, METHODS_OF_INTERVAL)
        critical = critical_value(level, self.degrees(df))
        if method == "skew":
            return skew_interval(self.value, self.se, critical, *self._skewness())
        if method == "leverage":
            levers = self._leverage(df)
            return leverage_interval(self.value, self.se, level, self.degrees(df), *levers)
        if method == "log":
            self._warn(self.value <= 0, "log", "a positive estimate", "wald")
            return log_interval(self.value, self.se, critical)
        wald = (self.interval or partial(wald_interval, self.value, self.se))(critical)
        if method == "wald":
            return wald
        if not self.proportions.any():
            raise BigsError(
                f"Expected a proportion for method={method!r}, as svymean gives for a category or "
                f'a 0/1 variable; found {self.title.lower()}. Use "wald".'
            )
        if method == "logit":
            edge = self.proportions & ((self.value <= 0) | (self.value >= 1))
            self._warn(edge, "logit", "a proportion above 0 and below 1", "beta")
            ends = logit_interval(self.value, self.se, critical)
        else:
            ends = beta_interval(self.value, self.se, critical, self.n, level)
        own = self.proportions & (not self.census)
        return np.where(own, ends[0], wald[0]), np.where(own, ends[1], wald[1])

    def _skewness(self) -> Array:
        if np.isnan(self.se).all():
            return np.zeros((2, len(self.value)))
        if self.skewness is None:
            raise UnsupportedError(
                'method="skew" needs influence values, which quantiles, pooled results, '
                "with_replicates and functions of a pickled result do not have. Leave method out."
            )
        return self.skewness.get()

    def _leverage(self, df: Any) -> Array:
        if self.leverage is None and np.isnan(self.se).all():
            return np.ones((2, len(self.value)))
        if self.imputations:
            raise UnsupportedError(
                'method="leverage" is not known for pooled results. Leave method out.'
            )
        if self.leverage is None:
            raise UnsupportedError(
                'method="leverage" needs the denominator of a mean or ratio, straight from '
                f'svymean, svyratio or svyby; found {self.title.lower()}. For a total, use "skew"; '
                "otherwise leave method out."
            )
        factor, effective_df = self.leverage.get()
        return np.array([factor, effective_df if df is None else np.full(len(factor), np.inf)])

    def _warn(self, wrong: Array, method: str, needs: str, otherwise: str) -> None:
        if wrong.any():
            warn(
                f"A {method} interval needs {needs}, so it is NaN for "
                f'{self.named(wrong)}. Use method="{otherwise}" there.'
            )

    def all_notes(self, level: float = 0.95, df: Any = None, method: str = "wald") -> list[str]:
        """Every caveat, as each kind of report shows it. Some are about Wald's interval alone."""
        advice = [*self._range_notes(level, df), *self._unit_notes()] if method == "wald" else []
        return list(dict.fromkeys([*self.notes, *advice]))

    def _range_notes(self, level: float, df: Any) -> list[str]:
        if not self.proportions.any():
            return []
        lower, upper = self.limits(level, df, "wald")
        outside = self.proportions & ((lower < 0) | (upper > 1))
        remedy = 'For a proportion, use method="logit" or "beta".'
        text = f"The Wald interval for {{}} leaves [0, 1]. {remedy}"
        return [caveat.text for caveat in self.caveat(text, outside)]

    def _unit_notes(self) -> list[str]:
        """Where a few primary sampling units carry an estimate, name the interval that suits it."""
        if len(self.value) > _QUICK_ADVICE:
            return []
        has_interval = (self.df > 0) & (self.se > 0) & ~np.isnan(self.value)
        source = self.imputations[0] if self.imputations else self
        with contextlib.suppress(UnsupportedError):
            if source.leverage is not None:
                effective = source.leverage.get()[1]
                few = effective < np.minimum(_FEW_UNITS, 0.6 * source.df)
                text = "A few primary sampling units carry {}"
                return self._on_coverage(text, few & has_interval, "leverage")
            if source.is_total and source.skewness is not None:
                limit = np.maximum(_NOTABLE_SKEW, 5 / (source.df + 1))
                skewed = np.abs(source.skewness.get()[1]) > limit
                text = "The primary sampling units' parts in {} are skewed"
                return self._on_coverage(text, skewed & has_interval, "skew")
        return []

    def _on_coverage(self, cause: str, rows: Array, method: str) -> list[str]:
        remedy = "" if self.imputations else f' method="{method}" allows for that.'
        text = f"{cause}, so the Wald interval may cover too rarely.{remedy}"
        return [caveat.text for caveat in self.caveat(text, rows)]


def skewness_from(cumulants: Cumulants | None) -> Deferred | None:
    return None if cumulants is None else Deferred(partial(cumulants, None))
