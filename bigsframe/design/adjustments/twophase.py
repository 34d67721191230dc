"""A stratified second phase of sampling: ``twophase``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, divide
from bigsframe.caveats import Caveat
from bigsframe.design.adjustments.response import Responding, Response
from bigsframe.design.adjustments.signs import signs_of_misuse
from bigsframe.design.adjustments.step import Copies, Weighted, unchanged
from bigsframe.design.design import Design, survey_of
from bigsframe.errors import BigsError, UnsupportedError, VarianceWarning, first_few
from bigsframe.formulas.conditions import read_condition, without_tilde
from bigsframe.pairs.forms import Form
from bigsframe.sparse import from_entries
from bigsframe.tables.frames import column_names

_MANY_ROWS, _ROWS_PER_PSU = 100, 3
_UNSTABLE = (
    "With many rows in each primary sampling unit, the unbiased two-phase variance estimate of a "
    "total is unstable: it is often far too small, or negative. Means are not affected. For a "
    "total, take the strata as weighting classes in nonresponse(), or calibrate the first phase."
)


def twophase(design: Design, taken: Any, *, strata: Any = None) -> Design:
    r"""Declare a second phase: only a random subsample of the observed motifs was measured.

    Use it when a costly variable was measured on some of those found, drawn by simple random
    sampling within strata that the first phase revealed. Every observed motif (or row) needs the
    flag and its stratum. Those not taken need no study variables.

    Parameters
    ----------
    design : Design
        The first phase. Estimates may use constant weights, HT or balanced HT.
    taken : column or condition
        Which motifs were in the second phase.
    strata : columns, optional
        The strata of the second phase; several are cross-classified.

    Returns
    -------
    Design

    Raises
    ------
    BigsError
        If a flag or stratum is missing, or nobody was taken in a stratum of the domain.

    See Also
    --------
    nonresponse : A second phase whose probabilities must be estimated.
    SampleBIG : ``subsample=``, for a subsample within each sampled unit.

    Notes
    -----
    Of the :math:`n` motifs in stratum :math:`g`, :math:`m` are taken. Let :math:`p = m/n` and
    :math:`c = (1-p)/(m-1)`, and let :math:`\tilde y_g` be :math:`y/p` for those taken and 0
    elsewhere. The estimate is the double expansion :math:`\sum w \tilde y`. With :math:`\hat V` the
    first phase's variance estimator, :math:`Q` its quadratic form and :math:`s_g^2` the sample
    variance of :math:`wy` among those taken, its variance estimate is

    .. math::

        \hat V\Big(\sum_g \tilde y_g\Big) + \sum_g \Big[c\,\hat V(\tilde y_g)
        - (1-p+c) \sum_k Q_{kk}\,\tilde y_{gk}^2 + n^2 (1-p)\,s_g^2/m\Big].

    Both are exactly unbiased if each stratum has two taken, or is taken whole. After calibration
    or a fitted response model, :math:`n/m` is linearised instead, and the bracket is applied to
    the residuals of :math:`wy` from its stratum's mean. Exported replicate weights recompute
    :math:`n/m`, as Kim, Navarro and Fuller (2006) do.

    Where primary sampling units hold many rows, the unbiased variance estimate of a total is
    unstable, since it estimates their sizes from the subsample, and it warns.

    References
    ----------
    Särndal, C.-E., Swensson, B. and Wretman, J. (1992). *Model Assisted Survey Sampling*, chapter
    9. Springer.

    Kim, J. K., Navarro, A. and Fuller, W. A. (2006). Replication variance estimation for two-phase
    stratified sampling. *Journal of the American Statistical Association*, 101, 312-320.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> data = pd.DataFrame({"screen": list("++------"), "tested": [1, 1, 1, 1, 0, 0, 0, 0]})
    >>> design = bf.twophase(bf.svydesign(data, fpc=80), "tested", strata="screen")
    >>> design.motif_weights().round(9).tolist()
    [10.0, 10.0, 30.0, 30.0, 0.0, 0.0, 0.0, 0.0]
    """
    survey = survey_of(design)
    survey.require_sample()
    table, reached = survey.graph.members, survey.seen
    taken = without_tilde(taken, table)
    is_taken, unknown = read_condition(taken, table)
    if (unknown & reached).any():
        raise BigsError(
            "Expected the flag of the second phase for every row of the first; found missing "
            f"values for {first_few(table.ids[unknown & reached])}. Fill them in."
        )
    names = column_names(strata, table.columns)
    stratum, labels = np.zeros(len(table), int), pd.Index(["all"])
    if names:
        stratum, labels = table.groups(names, reached)
    rows = np.flatnonzero(reached)
    matrix = from_entries(rows, stratum[rows], (len(table), len(labels)))
    is_empty = (matrix.T @ is_taken == 0) & (matrix.T @ reached > 0)
    if (is_empty & (matrix.T @ survey.in_subset > 0)).any():
        raise BigsError(
            "Expected some rows to be taken in every stratum of the second phase; found none in "
            f"{first_few(labels[is_empty])}, so nothing represents them. Merge strata, or first "
            "leave those rows out with design.subset."
        )
    flag = taken if isinstance(taken, str) else "a flag"
    within = f", within {' × '.join(map(str, names))}" if names else ""
    step = _SecondPhase(
        f"taken by {flag}{within}",
        False,
        flag,
        survey.graph.noun() + "s",
        table.ids,
        is_taken,
        matrix @ is_empty == 0,
        ~reached,
        matrix=matrix,
        classes=labels,
        is_clustered=len(rows) >= max(_MANY_ROWS, _ROWS_PER_PSU * (design.degf + 1)),
    )
    return Design(survey.warned(signs_of_misuse(survey, step, reached)).adjusted(step))


@dataclass(frozen=True, eq=False)
class _SecondPhase(Response):
    is_clustered: bool = False  # the first phase found many rows in each primary sampling unit

    heading = "Second phase"
    can_be_drawn_again = False

    def apply(self, before: Weighted) -> Weighted:
        if not all(point.has_exact_form for point in before.chain):
            raise UnsupportedError(
                "A second phase needs constant weights, HT or balanced HT; found another "
                'estimator. Use weights="multiplicity", "pida", "ht" or "balanced".'
            )
        asked = self.eligible & ~self.lacking
        note = f"{(asked & self.responded).sum():,} of {asked.sum():,} {self.noun} were taken."
        if not self.left_out.any():
            return unchanged(before, note)
        taken = _Taken(self, before, asked)
        taken.caveats.insert(0, Caveat(note))
        if self.is_clustered and before.is_linear:
            taken.caveats.append(Caveat(_UNSTABLE, VarianceWarning, is_about_totals=True))
        return taken


class _Taken(Responding):
    """Weighting classes whose rates are unweighted."""

    needs_copies = True

    def __init__(self, step: _SecondPhase, before: Weighted, asked: Array) -> None:
        self._is_exact = before.is_linear
        self._is_weightless = 1.0 * (before.weights[asked] == 0)
        super().__init__(step, before, asked)
        self.is_fitted = self.is_fitted and not self._is_exact

    def _parts_of_case_weight(self, before: Weighted) -> Array:
        return divide(self._asked, before.weights)

    def case_weights(self, weights: Array) -> Array:
        return super().case_weights(weights) + self._is_weightless

    def _class_means_form(self, by_replicates: bool) -> Form:
        """The design fixes the number taken, though a replicate lets it vary."""
        return self.missing_form(False)

    def forward(self, *before: Copies) -> Copies:
        return self.exported(*before) if self.is_fitted else super().forward(*before)

    def exported(self, *before: Copies) -> Copies:
        counts = divide(before[0].total, cast(Array, before[0].each))
        factors = self.refitted_factors(counts * self.before[0].weights)
        return before[0].mapped(partial(np.multiply, factors))

    def _on_small_classes(self) -> list[Caveat]:
        single = (self._respondents == 1) & (self._class_shortfall > 0)
        caveats = [] if self._is_exact or single.any() else super()._on_small_classes()
        if single.any():
            assert self.step.classes is not None
            text = (
                f"Only one row was taken in stratum {first_few(self.step.classes[single])} of the "
                "second phase, so no variance estimate is unbiased. Merge strata."
            )
            caveats.append(Caveat(text, VarianceWarning))
        return caveats
