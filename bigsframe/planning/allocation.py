"""How many units to sample, and where: ``allocate``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.design.design import Design, prepared
from bigsframe.display import estimate_plots
from bigsframe.display.canvas import Axes
from bigsframe.display.summary import Summarised, Summary, number
from bigsframe.errors import BigsError, check_count, check_number, first_few
from bigsframe.planning import study
from bigsframe.planning.planner import Planner
from bigsframe.results.result import Result
from bigsframe.statistics.totals import svytotal
from bigsframe.weighting.constant import Multiplicity
from bigsframe.weighting.names import Weights

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Allocation(Summarised):
    """A sample size and its spread over strata, as :func:`allocate` returns them.

    Examples
    --------
    >>> import bigsframe as bf
    >>> plan = bf.allocate("y ~ 1", bf.svydesign(bf.datasets.four_units()), n=2)
    >>> round(plan.cv, 3)
    0.331
    """

    _table: pd.DataFrame
    _stratified: bool
    _cv: float
    _facts: tuple[tuple[str, str], ...]
    _notes: tuple[str, ...]

    @property
    def n(self) -> Any:
        """An integer, or a Series by stratum, that ``svydesign(n=)`` accepts."""
        return self._table["n"].copy() if self._stratified else int(self._table["n"].iloc[0])

    @property
    def cv(self) -> float:
        """The coefficient of variation that it gives."""
        return self._cv

    def to_frame(self) -> pd.DataFrame:
        """A row per stratum: ``n``, its ``size``, their ``fraction``, and any ``cost``."""
        return self._table.copy()

    def summary(self) -> Summary:
        """That table, with the target and how the allocation was found."""
        return Summary("Allocation", self._facts, self._table, self._notes)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each stratum's sample size, and return the matplotlib Axes.

        Examples
        --------
        >>> import bigsframe as bf
        >>> ax = bf.allocate("y ~ 1", bf.svydesign(bf.datasets.four_units()), cv=0.2).plot()
        """
        return estimate_plots.allocation(self._table, ax)


def allocate(
    formula: str,
    design: Design,
    *,
    cv: float | None = None,
    n: int | None = None,
    cost: Any = None,
    minimum: int = 2,
    statistic: Callable[..., Result] | str = svytotal,
    weights: Weights = None,
    gamma: float | None = None,
    denominator: Any = None,
    motif_cost: float | None = None,
) -> Allocation:
    r"""Find the fewest units, or the least cost, that reach a CV; or the best spread of a total.

    The answer is exact for constant weights that do not depend on the allocation. For other
    estimators it is a search on their true variance, and the summary says so.

    Parameters
    ----------
    formula : str
        One numeric variable.
    design : Design
        A population, under one stage of sampling; or, for constant weights, a simple, stratified
        or cluster sample with ``fpc``, as a pilot.
    cv, n : optional
        One of the two: the coefficient of variation to reach, or the total to spread.
    cost : number, mapping or column, optional
        Of one unit (or cluster), by stratum. With ``n`` it is only reported.
    minimum : int
        The fewest units in a stratum; one that has fewer is taken whole.
    statistic, denominator
        As in :func:`compare`.
    weights, gamma
        The estimator, as in :func:`svyiwe`.
    motif_cost : float, optional
        On a population: the price of each motif observed or, in an adaptive cluster sample, of each
        cell visited. Units then cost nothing more, unless ``cost`` is given too. The table splits
        the expected number, and its cost, among the strata by what their last units add.

    Returns
    -------
    Allocation

    Raises
    ------
    BigsError
        If no sample can reach the target.

    See Also
    --------
    compare : The variances of several estimators at given sizes.

    Notes
    -----
    For constant weights the variance is :math:`\sum_h N_h^2 S_h^2 (1/n_h - 1/N_h)`, where
    :math:`S_h^2` is the variance in stratum :math:`h` of the units' shared totals. The answer is
    Neyman's allocation, :math:`n_h \propto N_h S_h / \sqrt{c_h}` for unit costs :math:`c_h`, but
    found in whole numbers and within the bounds.

    References
    ----------
    Neyman, J. (1934). On the two different aspects of the representative method. *Journal of the
    Royal Statistical Society*, 97, 558-625.

    Examples
    --------
    >>> import bigsframe as bf
    >>> bf.allocate("y ~ 1", bf.svydesign(bf.datasets.four_units()), cv=0.2).n
    3
    """
    if (cv is None) == (n is None):
        raise BigsError(f"Expected either a target cv or a total n; found cv={cv!r} and n={n!r}.")
    ready = prepared(design, weights, gamma)
    survey, estimator = ready.survey, ready.estimator or Multiplicity()
    estimand = study.single(study.asker(formula, statistic, denominator)(survey), "allocate")
    if survey.graph.sampled is None:
        study.require_values(estimand, "allocate")
    planner = Planner(survey, estimand, estimator)
    strata = planner.strata(check_count("minimum", minimum), cost)
    limit = None
    if cv is not None:
        limit = (min(check_number("cv", cv, 0), 1e6) * planner.value) ** 2 * (1 + _ROUNDING)
        if cv >= 1:
            planner.notes.append(f"cv={cv:g} is {100 * cv:g}%. For 5%, write cv=0.05.")
    if n is not None:
        n, strata = check_count("n", n), replace(strata, cost=np.ones(len(strata.cost)))
        if not strata.least.sum() <= n <= strata.size.sum():
            raise BigsError(
                f"Expected n from {strata.least.sum():,.0f} (minimum={minimum} in each stratum) to "
                f"{strata.size.sum():,.0f} (the most that can be drawn); found {n:,}."
            )
    prices = planner.costs(cost) * (cost is not None)
    if motif_cost is not None and check_number("motif_cost", motif_cost) < 0:
        raise BigsError(f"Expected motif_cost to be 0 or more; found {motif_cost!r}.")
    if motif_cost and limit is not None:
        sizes, variance = planner.cheapest(strata, limit, prices, motif_cost)
    else:
        sizes, variance = planner.solve(strata, limit, n)
    planner.check_domain(sizes)
    table = pd.DataFrame({"n": sizes.astype(int), "size": planner.frame}, planner.labels)
    table["fraction"] = table["n"] / table["size"]
    reached = float(np.sqrt(variance) / planner.value)
    facts = [
        (
            "For",
            f"{estimand.labels.title.removeprefix('Estimated ')} of {estimand.labels.index[0]}",
        ),
        ("Estimator", estimator._label),
        ("Sample size", f"{table['n'].sum():,}"),
        ("CV", f"{reached:.4g}" + ("" if cv is None else f", for a target of {cv:g}")),
    ]
    if cost is not None or motif_cost is not None:
        table["cost"] = table["n"] * prices
        if motif_cost is not None:
            name, effort = planner.effort(sizes)
            parts = sizes * planner.marginal_efforts(sizes, strata) if len(sizes) > 1 else sizes
            parts = parts if parts.any() else sizes
            table[name] = effort * parts / parts.sum()
            table["cost"] += motif_cost * table[name]
            facts.append((f"Expected {name}", number(effort)))
        facts.append(("Cost", number(float(table["cost"].sum()))))
    stratified = planner.stage is not None and planner.stage.stratified
    whole = table["fraction"] == 1
    if whole.any():
        planner.notes.append(f"Taken whole: {first_few(table.index[whole], 10)}.")
    return Allocation(table, stratified, reached, tuple(facts), tuple(dict.fromkeys(planner.notes)))
