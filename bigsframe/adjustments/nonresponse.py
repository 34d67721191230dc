"""Weighting for nonresponse: ``nonresponse``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.adjustments.cases import cases_of
from bigsframe.adjustments.response import Response
from bigsframe.adjustments.signs import signs_of_misuse
from bigsframe.arrays import Array
from bigsframe.chain.regression import orthogonalised
from bigsframe.codes import compress, representatives
from bigsframe.design.design import Design, survey_of
from bigsframe.design.prepared import adjusted
from bigsframe.errors import BigsError, check_option, first_few, is_number
from bigsframe.formulas.conditions import read_condition, without_tilde
from bigsframe.formulas.predictors import Predictors, read_predictors
from bigsframe.formulas.terms import response_and_predictors
from bigsframe.sparse import from_entries, placed
from bigsframe.tables.frames import blank
from bigsframe.tables.rounding import as_typed
from bigsframe.tables.table import Table
from bigsframe.tables.values import Column, is_categorical


def nonresponse(
    design: Design, formula: str, *, probs: Any = None, on: str = "motifs", eligible: Any = None
) -> Design:
    r"""Weight for nonresponse: divide the respondents' weights by their response propensity.

    The propensities come from weighting classes or a logistic model, or are known. This removes
    the bias of nonresponse only as far as the model's variables explain it.

    The tables must list the nonrespondents too, with the response flag and the model's variables.
    They need no study variables, and their multiplicity may be blank. Calls can be chained, units
    first and motifs last, and followed by calibration and trimming.

    Parameters
    ----------
    design : Design
        A drawn sample. On a subset, the whole sample is still fitted: see ``eligible``.
    formula : str
        The response flag, which is true for respondents, and a weighted logistic model for it, as
        in ``"responded ~ region + age"``. One categorical term gives weighting classes.
    probs : column or float, optional
        Known response propensities, with ``"responded ~ 1"``.
    on : {"motifs", "clusters", "units"}
        Who responds or refuses. "clusters" are those of ``cluster=`` in a graph, and otherwise the
        primary sampling units of ``ids``; the rows of a joined design keep theirs.
        "units" needs constant weights.
    eligible : column or condition, optional
        Rows outside it are neither respondents nor nonrespondents. They give no weight away, need
        no flag, and leave the domain. To calibrate to a frame's totals, which count them too, pass
        ``with_ineligible=True`` there.

    Returns
    -------
    Design

    Raises
    ------
    BigsError
        If a class has no respondent, or a sampled row lacks the flag or a variable of the model.

    See Also
    --------
    twophase : A second phase that was drawn on purpose.
    calibrate : Adjust to known totals, which needs nothing of the nonrespondents.

    Notes
    -----
    The variance estimator is the two-phase one of Särndal, Swensson and Wretman (1992, chapters 9
    and 15), which takes response as a further phase of sampling. The Taylor linearisation of a
    fitted propensity is that of Kim and Kim (2007).

    Let :math:`R` be the response flag, :math:`p` the propensity, :math:`w` the weight before this
    step and :math:`x` the model's variables. Fitting :math:`p` amounts to the regression

    .. math:: b = \Big(\sum w\,p(1-p)\,xx^\top\Big)^{-1} \sum w R (1-p)\,x\,y/p,

    and :math:`b = 0` if :math:`p` is known. The design's variance estimator, a quadratic form
    :math:`Q`, is applied to :math:`Ry/p - (R-p)\,x^\top b`. With the residuals
    :math:`e = R\,(y/p - x^\top b)` and their leverages :math:`h`, the response phase adds

    .. math:: \sum_k (1-p_k)\,e_k^2\,\Big(\frac{w_k^2}{1-h_k} - Q_{kk}\Big).

    The allowance :math:`1/(1-h)` for the fit is this package's own, and not in those sources. It
    has :math:`h = w(1-p)\,x^\top \big(\sum w\,p(1-p)\,xx^\top\big)^{-1} x`, and at most 1/2.

    Weighting classes add the term of :func:`twophase` instead, applied to :math:`e`. With known
    propensities in a design without replacement, the term is :math:`\sum w\,(1-p)\,e^2`, and the
    estimate and its variance estimate are exactly unbiased. Replicates fit :math:`p` again, and
    the part of the response phase that they lack is added to their variance.

    With a row per interview, a person is taken to answer at all interviews or at none. So
    :math:`w` takes the place of :math:`w^2 - Q_{kk}` without replacement, whatever the model. With
    ``on="units"``, each interview is a fresh chance.

    In a long panel, after more than three phases or as many sharings that mix weights, :math:`Q`
    in that term keeps only its coefficients within the households of the wave before.

    A cluster enters the fit with its own design weight where ``fpc`` gives that, and otherwise
    with the mean weight of its rows. If some multiplicities are blank, every row enters with its
    weight from before the sharing.

    References
    ----------
    Särndal, C.-E., Swensson, B. and Wretman, J. (1992). *Model Assisted Survey Sampling*. Springer.

    Kim, J. K. and Kim, J. J. (2007). Nonresponse weighting adjustment using estimated response
    probability. *Canadian Journal of Statistics*.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> data = pd.DataFrame({"sex": list("FFMMMM"), "responded": [1, 1, 1, 1, 0, 0]})
    >>> bf.nonresponse(bf.svydesign(data, fpc=60), "responded ~ sex").motif_weights().tolist()
    [10.0, 10.0, 20.0, 20.0, 0.0, 0.0]
    """
    survey = survey_of(design)
    survey.require_sample()
    term, right = response_and_predictors(formula)
    check_option("on", on, ["motifs", "clusters", "units"])
    on_units, clusters = cases_of(survey, on, term.text)
    table, used = survey.table(on_units), survey.rows_of(on_units).used
    in_scope = _eligible(eligible, table, used)
    asked = used & in_scope

    flag, predictors = term.column(table), read_predictors(right, table)
    lacking, responded = blank(flag.values), np.zeros(len(table), bool)
    if not survey.graph.population:  # a row with no weight cannot refuse, whatever its flag
        lacking = lacking | ~used
    rows = np.flatnonzero(asked | (survey.graph.population & ~lacking & in_scope))
    responded[rows] = flag.take(rows).flags()
    columns = predictors.variables(table)
    for column in columns:
        gaps = column.values.isna().to_numpy()
        column.require(~(gaps & asked), "a value for respondents and others", "Fill it in.")
        lacking = lacking | gaps
    if probs is None:
        usable = ~lacking & in_scope & (asked | survey.graph.population)
        model = _model(predictors, columns, table, np.flatnonzero(usable))
        is_classes = "classes" in model and all(map(is_categorical, columns))
        how = "weighting classes" if is_classes else "a logistic model"
    elif columns:
        raise BigsError(f'Expected "{term.text} ~ 1" with probs=; found also a model, {right!r}.')
    else:
        columns = [_propensities(table, probs, asked & responded)]
        model, how = {"known": np.nan_to_num(columns[0].numbers())}, "known probabilities"
        lacking = lacking | (responded & (model["known"] == 0))
    if clusters is not None:
        remedy = 'If members respond one by one, use on="motifs".'
        if survey.has_branches:
            remedy += " If a cluster refused in only some waves, weight each before stacking them."
        for column in [replace(flag, values=pd.Series(responded)), *columns]:
            column.require_one_per(clusters.code, np.flatnonzero(asked), "cluster", remedy)

    noun = on if clusters is not None else survey.graph.noun(on_units) + "s"
    description = f"of {noun}, by {how}: {formula.strip()}"
    step = Response(
        description,
        on_units,
        term.text,
        noun,
        table.ids,
        responded,
        in_scope,
        lacking,
        clusters,
        has_screening=eligible is not None,
        **model,
    )
    if on_units:
        survey = replace(survey, graph=survey.graph.without_degrees(asked & ~responded))
    return Design(adjusted(survey.warned(signs_of_misuse(survey, step, asked)), step))


def _eligible(condition: Any, table: Table, used: Array) -> Array:
    if condition is None:
        return np.ones(len(table), bool)
    holds, unknown = read_condition(without_tilde(condition, table), table)
    if (unknown & used).any():
        raise BigsError(
            "Expected eligible= to be true or false for every sampled row; found missing values "
            f"for {first_few(table.ids[unknown & used])}. Where eligibility is unknown, first "
            "weight for that with a nonresponse call of its own."
        )
    return holds | unknown


def _propensities(table: Table, probs: Any, needed: Array) -> Column:
    if is_number(probs) and probs not in table.columns:
        values = as_typed(pd.Series([probs])).repeat(len(table))
        column = Column(pd.Series(values), "probs", table.ids)
    else:
        column = table.argument(probs)
    p = column.numbers()
    column.require(
        ((p > 0) & (p <= 1)) | (~needed & ~((p < 0) | (p > 1))),
        "response probabilities in (0, 1]",
        "If these are percentages, divide by 100.",
    )
    return column


def _model(
    predictors: Predictors, columns: list[Column], table: Table, rows: Array
) -> dict[str, Any]:
    """Classes, if the model gives each cell its own propensity; otherwise a model matrix."""
    cell, count = np.zeros(len(rows), int), 1
    for column in columns:
        codes, levels = pd.factorize(column.values.iloc[rows])
        cell, count = compress(cell * len(levels) + codes)
    if len(columns) > 1 or not all(map(is_categorical, columns)):
        built = predictors.matrix(table, rows, lean=True).values
        matrix, _, is_redundant = orthogonalised(built, np.ones(len(rows), bool))
        if count > (~is_redundant).sum():
            matrix = matrix[:, np.flatnonzero(~is_redundant)]
            return {"matrix": placed(matrix, rows, len(table))}
    labels = pd.Index(["all"])
    if columns:
        first = rows[representatives(cell, count)]
        cells = pd.MultiIndex.from_arrays([column.values.iloc[first] for column in columns])
        labels = cells if len(columns) > 1 else cells.get_level_values(0)
    return {"matrix": from_entries(rows, cell, (len(table), count)), "classes": labels}
