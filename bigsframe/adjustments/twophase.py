"""A stratified second phase of sampling: ``twophase``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.adjustments.response import Responding, Response
from bigsframe.adjustments.signs import signs_of_misuse
from bigsframe.arrays import Array, Sparse, divide
from bigsframe.caveats import Caveat
from bigsframe.chain.carried import Copies
from bigsframe.chain.point import Point, Unchanged
from bigsframe.chain.start import starts_of
from bigsframe.design.design import Design, survey_of
from bigsframe.design.prepared import adjusted
from bigsframe.errors import BigsError, UnsupportedError, VarianceWarning, first_few
from bigsframe.formulas.conditions import read_condition, without_tilde
from bigsframe.pairs.forms import Form
from bigsframe.sparse import from_entries
from bigsframe.tables.frames import column_names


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
    Of the :math:`n` motifs in stratum :math:`g`, :math:`m` are taken, and :math:`p = m/n`. The
    estimate is the double expansion :math:`\sum w R\,y/p`, for the flag :math:`R`. It is exactly
    unbiased.

    Its variance is by Taylor linearisation, with :math:`n/m` taken as an estimate. Let :math:`b_g`
    be the mean of :math:`wy` among those taken in the stratum, and :math:`e = R\,(y - b_g/w)/p`.
    With :math:`\hat V` the first phase's variance estimator, :math:`Q` its quadratic form and
    :math:`c = (1-p)/(m-1)`, the variance estimate is

    .. math::

        \hat V(b/w + e) + \sum_g \Big[c\,\hat V(e_g)
        + (1-p+c) \sum_k (w_k^2 - Q_{kk})\,e_{gk}^2\Big],

    where :math:`e_g` is :math:`e` in stratum :math:`g` and 0 elsewhere. So every row of the first
    phase counts at its stratum's mean, and only the residuals are expanded. That is not exactly
    unbiased. But the estimator that is, which R's ``survey`` gives, is often negative for a total
    from clusters. Replicates recompute :math:`n/m`, as Kim, Navarro and Fuller (2006) do.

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
    table, used = survey.graph.members, survey.rows.used
    taken = without_tilde(taken, table)
    is_taken, unknown = read_condition(taken, table)
    if (unknown & used).any():
        raise BigsError(
            "Expected the flag of the second phase for every row of the first; found missing "
            f"values for {first_few(table.ids[unknown & used])}. Fill them in."
        )
    names = column_names(strata, table.columns)
    stratum, labels = np.zeros(len(table), int), pd.Index(["all"])
    if names:
        stratum, labels = table.groups(names, used)
    rows = np.flatnonzero(used)
    matrix = from_entries(rows, stratum[rows], (len(table), len(labels)))
    is_empty = (matrix.T @ is_taken == 0) & (matrix.T @ used > 0)
    if (is_empty & (matrix.T @ survey.subsets.inside > 0)).any():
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
        ~used,
        matrix=matrix,
        classes=labels,
    )
    return Design(adjusted(survey.warned(signs_of_misuse(survey, step, used)), step))


@dataclass(frozen=True, eq=False)
class _SecondPhase(Response):
    heading = "Second phase"
    can_be_drawn_again = False
    is_by_person = False

    def apply(self, before: Point) -> Point:
        if not all(start.weighting.has_exact_form for start in starts_of(before)):
            raise UnsupportedError(
                "A second phase needs constant weights, HT or balanced HT; found another "
                'estimator. Use weights="multiplicity", "pida", "ht" or "balanced".'
            )
        asked = self.eligible & ~self.lacking
        note = f"{(asked & self.responded).sum():,} of {asked.sum():,} {self.noun} were taken."
        if not self.left_out.any():
            return Unchanged(before, note)
        taken = _Taken(self, before, asked)
        taken.caveats.insert(0, Caveat(note))
        return taken


class _Taken(Responding):
    """Weighting classes whose rates are unweighted."""

    needs_copies = True

    def __init__(self, step: _SecondPhase, before: Point, asked: Array) -> None:
        self._is_weightless = 1.0 * (before.weights[asked] == 0)
        super().__init__(step, before, asked)

    def _parts_of_case_weight(self, before: Point) -> Array:
        return divide(self._asked, before.weights)

    def case_weights(self, weights: Array) -> Array:
        return super().case_weights(weights) + self._is_weightless

    def _class_means_form(self, by_replicates: bool) -> Form:
        """The design fixes the number taken, though a replicate lets it vary."""
        return self.missing_form(False)

    def forward(self, *before: Copies) -> Copies:
        """A replicate that drops all who were taken in a stratum uses the full sample's there."""
        total, each = before[0].total, cast(Array, before[0].each)
        strata, is_taken = cast(Sparse, self._x), self._responded
        counts = self.case_weights(divide(total, each) * self.before[0].weights)
        found, taken = strata.T @ counts, strata.T @ (counts * is_taken)
        is_emptied = taken == 0
        factors = divide(found, np.where(is_emptied, self._respondents, taken))
        factors = self._by_row(is_taken * (strata @ factors))
        total = np.where(self._by_row(strata @ is_emptied) > 0, each, total)
        return Copies(total * factors, each * factors)

    def _on_small_classes(self) -> list[Caveat]:
        single = (self._respondents == 1) & (self._class_shortfall > 0)
        caveats = [] if single.any() else super()._on_small_classes()
        if single.any():
            assert self.step.classes is not None
            text = (
                f"Only one row was taken in stratum {first_few(self.step.classes[single])} of the "
                "second phase, so no variance estimate is unbiased. Merge strata."
            )
            caveats.append(Caveat(text, VarianceWarning))
        return caveats
