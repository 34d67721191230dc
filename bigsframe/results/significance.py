"""Tests of several estimates at once."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bigsframe.caveats import warn
from bigsframe.display import escape
from bigsframe.display.summary import Summarised, Summary, number
from bigsframe.errors import (
    BigsError,
    UnsupportedError,
    VarianceWarning,
    check_name,
    first_few,
    nearest,
)
from bigsframe.results.algebra import position
from bigsframe.results.estimates import Estimates
from bigsframe.results.layout import described_by

_AMPLE_DF = 10  # per estimate tested


@dataclass(frozen=True, eq=False, repr=False)
class Test(Summarised):
    """An F test, as :func:`svychisq` and ``Result.wald_test`` return it.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> design = bf.svydesign(pd.DataFrame({"y": [1, 4, 4, 7], "x": [0, 1, 2, 3]}), fpc=40)
    >>> bf.svyglm("y ~ x", design).wald_test("x").df
    (1.0, 3.0)
    """

    __test__ = False  # for pytest, in projects that import it

    _title: str
    _statistic: float
    _df: tuple[float, float]
    _facts: tuple[tuple[str, str], ...]
    _notes: tuple[str, ...]

    @property
    def statistic(self) -> float:
        """F; NaN where there is no test, and the summary says why."""
        return float(self._statistic)

    @property
    def df(self) -> tuple[float, float]:
        """The degrees of freedom of the numerator and the denominator."""
        return float(self._df[0]), float(self._df[1])

    @property
    def pvalue(self) -> float:
        """The probability of so large an F, if the null hypothesis holds."""
        return float(scipy.special.fdtrc(*self._df, self._statistic))

    def summary(self) -> Summary:
        """The design, the test and any caveat."""
        figures = {"F": self.statistic, "Numerator df": self.df[0], "Denominator df": self.df[1]}
        table = pd.DataFrame(figures | {"p": self.pvalue}, ["Test"])
        rounded = table.map(number, digits=4).assign(p=number(self.pvalue, 2))
        return Summary(self._title, self._facts, rounded, self._notes, _sheet=table)


def f_test(
    title: str, found: Estimates, statistic: float, df: tuple[float, float], notes: list[str]
) -> Test:
    if not (df[1] > 0 and statistic >= 0):
        why = "are no degrees of freedom" if df[1] == 0 else "is no usable covariance estimate"
        notes, statistic = [*notes, f"There is no test, as there {why}."], np.nan
        warn(notes[-1], VarianceWarning)
    return Test(title, statistic, df, described_by(found), tuple(notes))


def wald_test(found: Estimates, terms: Any) -> Test:
    """That some estimates are all zero."""
    named = list(terms) if isinstance(terms, list | pd.Index) else [terms]
    if not named:
        raise BigsError("Expected at least one term or label to test; found none.")
    places = np.unique(
        np.concatenate([_places(found, check_name("each term", name)) for name in named])
    )
    count, df = len(places), found.numbers.df[places].min()
    if found.imputations and count > 1:
        raise UnsupportedError(
            f"A joint test of {count} pooled estimates is not valid, as a few imputations cannot "
            "estimate how they covary. Test one estimate or contrast at a time."
        )
    if 0 < df < count and not found.imputations:
        raise BigsError(
            f"Expected no more estimates in a joint test than degrees of freedom ({df:.0f}); found "
            f"{count}, whose covariance cannot be estimated. Test fewer, or merge levels."
        )
    se, statistic, notes = found.se[places], np.nan, found.worded(found.notes)
    if (se > 0).all():
        correlation, t = (
            found.numbers.covariance.among(places) / np.outer(se, se),
            found.value[places] / se,
        )
        if np.linalg.eigvalsh(correlation)[0] > 1e-10:
            statistic = t @ np.linalg.solve(correlation, t) / count
    if count > 1 and df < _AMPLE_DF * count and statistic >= 0:
        adjusted = scipy.special.fdtrc(count, df - count + 1, statistic * (df - count + 1) / df)
        notes.append(
            f"With {count} estimates on {df:.0f} degrees of freedom, this test rejects too often. "
            f"Korn and Graubard's adjusted test gives p = {adjusted:.2g}."
        )
    title = f"Wald test of {escape.text(tuple(named))}"
    return f_test(title, found, statistic, (count, df), notes)


def _places(found: Estimates, name: Any) -> Sequence[int]:
    def parts(term: Any) -> list[str]:
        """a:b is b:a, and the term C(a) answers to a."""
        factors = re.sub(r"\s|`", "", str(term)).split(":")
        return sorted(re.sub(r"^(?:C|factor)\(([^,()]+)(?:,.*)?\)$", r"\1", f) for f in factors)

    terms = {} if found.fit is None else found.fit.predictor.terms
    if any(parts(term) == parts(name) and not len(at) for term, at in terms.items()):
        raise BigsError(
            f"Expected a term with a coefficient; found {name!r}, which has one level in these "
            "rows. Test it in a domain that has more."
        )
    if isinstance(name, str) and name in terms:
        return terms[name]
    alike = [places for term, places in terms.items() if parts(term) == parts(name)]
    if len(alike) == 1:
        return alike[0]
    if terms and name not in list(found.index):
        raise BigsError(
            f"Expected one of the model's terms ({first_few(terms, 12)}) or coefficients; found "
            f"{name!r}." + nearest(name, [*terms, *found.index])
        )
    return [position(name, found.index)]
