"""Choosing PIDA's gamma."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from bigsframe.caveats import warn
from bigsframe.design.design import Design
from bigsframe.design.prepared import Prepared, prepare
from bigsframe.display import estimate_plots
from bigsframe.display.canvas import Axes
from bigsframe.display.summary import Summarised, Summary, number
from bigsframe.errors import (
    BiasWarning,
    BigsError,
    UnsupportedError,
    check_number,
    check_option,
    shape_of,
)
from bigsframe.planning import study
from bigsframe.weighting.balanced import BalancedWeighting
from bigsframe.weighting.constant import PIDA
from bigsframe.weighting.estimator import Weighting

_GRID_POINTS = 81
_TITLES = {"pida": "PIDA weights", "balanced": "Balanced HT"}


@dataclass(frozen=True, eq=False, repr=False)
class GammaCurve(Summarised):
    """An estimator's variance against gamma, as :func:`tune_gamma` returns it.

    Examples
    --------
    >>> import bigsframe as bf
    >>> curve = bf.tune_gamma("y ~ 1", bf.svydesign(bf.datasets.four_units(), n=2))
    >>> list(curve.to_frame())
    ['gamma', 'variance']
    """

    _curve: pd.Series
    _title: str
    _notes: tuple[str, ...]

    @property
    def gamma(self) -> float:
        """The gamma with the least variance."""
        return float(self._curve.idxmin())

    def to_frame(self) -> pd.DataFrame:
        """``gamma``, and ``variance`` or (from a sample) ``variance_estimate``."""
        return self._curve.reset_index()

    def summary(self) -> Summary:
        """The minimum, and any caveat."""
        name = str(self._curve.name).replace("_", " ").capitalize()
        facts = [("Best gamma", f"{self.gamma:.3g}"), (name, number(float(self._curve.min())))]
        return Summary(self._title, facts, pd.DataFrame(), self._notes)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the curve with its minimum, and return the matplotlib Axes.

        Examples
        --------
        >>> import bigsframe as bf
        >>> ax = bf.tune_gamma("y ~ 1", bf.svydesign(bf.datasets.four_units(), n=2)).plot()
        """
        return estimate_plots.gamma_curve(self._curve, ax)


def tune_gamma(
    formula: str, design: Design, *, bounds: tuple[float, float] = (0, 10), weights: str = "pida"
) -> GammaCurve:
    """Find the gamma that minimises the variance of PIDA, or of balanced HT.

    On a population with the variable (or a proxy for it) known throughout, this uses the true
    variance. Otherwise it uses the sample's estimate of it, and warns. Do not estimate with such a
    gamma: it biases the total, and its intervals cover far too rarely. Without a stand-in
    population, use gamma = 1.

    Parameters
    ----------
    formula : str
        One numeric total.
    design : Design
    bounds : (float, float)
        The range searched.
    weights : {"pida", "balanced"}

    Returns
    -------
    GammaCurve

    See Also
    --------
    PIDA : What gamma does to the shares.
    Optimal : The best constant shares of any form.

    Examples
    --------
    >>> import bigsframe as bf
    >>> round(bf.tune_gamma("y ~ 1", bf.svydesign(bf.datasets.four_units(), n=2)).gamma, 1)
    2.9
    """
    if shape_of(bounds) != (2,):
        raise BigsError(f"Expected bounds such as (0, 10); found {bounds!r:.80}.")
    low = check_number("the lower bound", bounds[0])
    high = check_number("the upper bound", bounds[1], low)
    survey = study.survey_to_compare(design, "tune_gamma")
    estimand = study.single(study.asker(formula, "svytotal")(survey), "tune_gamma")
    if survey.graph.sampled is None:
        study.require_values(estimand, "tune_gamma")
    first = prepare(survey, check_option("weights", weights, _TITLES), low).weighting
    exact, statistic = estimand.selection.known, estimand.statistic

    def variance(gamma: float) -> float:
        if isinstance(first, BalancedWeighting):
            weighting: Weighting = first.rebased(PIDA(gamma))
        else:
            weighting = PIDA(gamma)._bind(survey.graph, survey.scheme)
        ready = Prepared(survey, PIDA(gamma), given=weighting)
        sample = ready.over_population() if exact else ready.weights()
        if sample.why_no_variance:
            raise UnsupportedError(
                f"tune_gamma needs a variance estimate, but {sample.why_no_variance}."
            )
        found = statistic.uncertainty(sample, statistic.value(sample.weights), np.inf)
        return float(found.covariance.variances[0])

    grid = np.linspace(low, high, _GRID_POINTS)
    curve = pd.Series([variance(gamma) for gamma in grid], pd.Index(grid, name="gamma"))
    best = int(curve.argmin())
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = scipy.optimize.minimize_scalar(variance, bounds=around, method="bounded")
    if refined.fun < curve.min():
        curve[float(refined.x)] = refined.fun
    notes = []
    if not exact:
        notes.append(
            "This gamma was tuned on the sample's own values, so an estimate that uses it is not "
            "exactly unbiased. In simulations that biased totals by up to 0.7 standard errors, and "
            "95% intervals covered as little as 53%. Use gamma=1, unless a stand-in population, a "
            "proxy or an earlier survey says otherwise."
        )
        warn(notes[0], BiasWarning)
    if curve.idxmin() == high:
        notes.append("The minimum is at the upper bound; a larger gamma may do better still.")
    name = "variance" if exact else "variance_estimate"
    return GammaCurve(curve.sort_index().rename(name), _TITLES[weights], tuple(notes))
