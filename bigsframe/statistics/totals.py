"""Totals: ``svyiwe`` and ``svytotal``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from bigsframe.arrays import Array, Matrix
from bigsframe.chain.influence import Influence
from bigsframe.chain.replicates import Replicates
from bigsframe.design.design import Design
from bigsframe.design.survey import Survey
from bigsframe.formulas.terms import Term
from bigsframe.results.result import Result
from bigsframe.statistics.asking import Variables, answer, asks_for
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.outcomes import Outcomes
from bigsframe.statistics.selection import select
from bigsframe.statistics.statistic import Statistic
from bigsframe.weighting.names import Weights


@dataclass(frozen=True)
class Total(Statistic):
    values: Matrix
    linear = True

    def value(self, weights: Array) -> Array:
        return self.values.T @ weights

    def replicates(self, replicates: Replicates, size: int) -> Array:
        return replicates.totals(self.values)

    def influence(self, weights: Array, value: Array) -> Influence:
        return Influence(self.values)


def totals(x: Any, survey: Survey, na_rm: bool, by: Sequence[Term] = ()) -> Estimand:
    y = Outcomes(x, survey, by)
    selection = select(survey, y.variables, y.groups, na_rm)
    found = y.estimand("total", Total(selection.columns(y.variables)), selection)
    return replace(found, variables=y.variables)


@asks_for(totals)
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
    return answer(totals, formula, design, weights, gamma, na_rm)


@asks_for(totals)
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
    return answer(totals, x, design, weights, gamma, na_rm)
