"""Generalised linear models, with the design's sandwich variance."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import Caveat, remembering
from bigsframe.design.design import Design, prepared
from bigsframe.display import escape
from bigsframe.errors import BigsError, first_few
from bigsframe.formulas.predictors import Predictors, read_predictors
from bigsframe.formulas.summaries import warn_of_summaries
from bigsframe.formulas.terms import response_and_predictors
from bigsframe.results.deferred import Deferred
from bigsframe.results.estimates import Fit, Labels
from bigsframe.results.kinds import Kind, Kinds, Null, Scale
from bigsframe.results.result import Result
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.estimation import estimate
from bigsframe.statistics.families import (
    check_response,
    family_name,
    link_name,
    read_family,
    read_response,
)
from bigsframe.statistics.margins import predictive_margins
from bigsframe.statistics.model import Model, well_conditioned
from bigsframe.statistics.prediction import FittedModel, examples_of, read_offset, warn_of_exposure
from bigsframe.statistics.selection import Selection, select
from bigsframe.tables.values import Column, is_categorical, is_flag
from bigsframe.weighting.names import Weights


def svyglm(
    formula: str,
    design: Design,
    family: Any = None,
    *,
    weights: Weights = None,
    gamma: float | None = None,
    na_rm: bool = False,
    offset: Any = None,
) -> Result:
    r"""Fit a generalised linear model to the motifs, with design-based standard errors.

    Parameters
    ----------
    formula : str
        A model formula, such as ``"cost ~ age + sex"``. Of a binomial response's two levels, yes
        or true counts as 1, and otherwise the second; a note says which. A timestamp counts in days
        since 1970; ``C(day)`` makes categories.
    family : {"gaussian", "binomial", "poisson"} or statsmodels family, optional
        Gaussian by default. A statsmodels family may carry another link.
    design, weights, gamma, na_rm
        As in :func:`svyiwe`.
    offset : str, optional
        A column or an expression, such as ``"log(years)"``, whose coefficient is fixed at 1. It is
        on the link's scale: for a rate, the logarithm of the exposure.

    Returns
    -------
    Result
        One row per coefficient, with ``wald_test``, ``predict`` and ``margins``.

    Raises
    ------
    BigsError
        If terms are collinear, or separate the outcomes. The message names them.

    Notes
    -----
    The coefficients solve the weighted estimating equations :math:`\sum w\,u(\beta) = 0`, for the
    family's scores :math:`u`. Their Taylor linearisation is Binder's (1983): the influence value is
    :math:`u` times the inverse of the weighted information. Replicates fit the model again.

    The summary gives one less the weighted deviance over that of a model with only an intercept
    and the offset. That is :math:`R^2` for a Gaussian model, and McFadden's pseudo-:math:`R^2` for
    a binary response.

    References
    ----------
    Binder, D. A. (1983). On the variances of asymptotically normal estimators from complex surveys.
    *International Statistical Review*, 51, 279-292.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> design = bf.svydesign(pd.DataFrame({"y": [1, 4, 4, 7], "x": [0, 1, 2, 3]}), fpc=40)
    >>> bf.svyglm("y ~ x", design).estimate.round(6).to_dict()
    {'Intercept': 1.3, 'x': 1.8}
    """
    ready = prepared(design, weights, gamma)
    survey, graph, family = ready.survey, ready.survey.graph, read_family(family)
    table = graph.members
    term, right = response_and_predictors(formula)
    with remembering() as caveats:
        response, success = read_response(term.variable(table), family, survey.domain().inside)
        predictors = read_predictors(right, table)
        variables = predictors.variables(table)
        for tree, text in predictors.trees:
            warn_of_summaries(tree, text, may_centre=True)
        offsets = [] if offset is None else [read_offset(offset, table)]
        if offsets and link_name(family) == "log":
            warn_of_exposure(offsets[0], offset)
        selection = select(survey, [response, *variables, *offsets], [], na_rm)
    check_response(response, selection.kept, family)
    used = selection.kept & (graph.sampled is None or survey.rows.used)
    if not used.any():
        raise BigsError("Expected at least one motif to fit the model to; found none.")
    selection = _within_used_levels(selection, used, variables)
    rows = np.flatnonzero(selection.kept)
    built = predictors.matrix(table, rows, lean=True)
    if not len(built.names):
        raise BigsError(f"Expected at least one term in {formula!r}; found none.")
    x, basis = well_conditioned(built.values, used[rows], built.names)
    known = offsets[0].values.to_numpy()[rows] if offsets else np.zeros(len(rows))
    model = Model(rows, x, response.values.to_numpy()[rows], known, family, basis)
    sample = None if graph.sampled is None else ready.weights(selection.kept)
    if sample is not None and np.isnan(model.value(sample.weights)).any():
        raise BigsError(_why_no_fit(response, variables, predictors, used, family))

    subject = term.text if success is None else f"{term.text} == {success!r}"
    title = f"{family_name(family)} model of {subject}, {link_name(family)} link"
    if offsets:
        title += f", offset {offset}"
    notes = _on_single_levels(predictors, built.levels)
    if success is not None:
        notes.insert(0, Caveat(f"The event that is modelled is {term.text} = {success}."))
    examples = examples_of(predictors, built.levels, offset, table)
    fitted = FittedModel(predictors, built.spec, built.levels, offset, family, examples)
    names = predictors.describe(built.spec, built.levels)[0]
    levels = str([list(own) for own in built.levels if own is not None])
    labels = Labels(title, built.names, for_readers=names, definition=levels)
    kinds = Kinds.all(Kind(Scale.AMOUNT, Null.ZERO), len(built.names))
    estimand = Estimand(model, selection, labels, kinds, caveats=caveats + notes)
    explained = None
    if sample is not None:
        share = Deferred(partial(model.explained_share, sample.weights))
        explained = _name_of_fit(family, response), share
    fit = Fit(fitted, explained, partial(predictive_margins, estimand, fitted, ready))
    return Result(estimate(replace(estimand, fit=fit), ready))


def _name_of_fit(family: Any, response: Column) -> str:
    if family_name(family) == "Gaussian":
        return "R²"
    is_binary = family_name(family) == "Binomial" and is_flag(response)
    return "McFadden's pseudo-R²" if is_binary else "Deviance pseudo-R²"


def _on_single_levels(predictors: Predictors, levels: list[pd.Index | None]) -> list[Caveat]:
    return [
        Caveat(
            f"{part.text} has only one level in these rows, {first_few(own)}, so its effect is "
            "not estimated."
        )
        for part, own in zip(predictors.parts.values(), levels, strict=True)
        if own is not None and len(own) == 1
    ]


def _why_no_fit(
    response: Column, variables: list[Column], predictors: Predictors, used: Array, family: Any
) -> str:
    """Name the levels whose responses are all at one end of their range, if there are any."""
    ends = [0, 1] if family_name(family) == "Binomial" else [0]
    y, culprits = response.values[used], []
    for part, variable in zip(predictors.parts.values(), variables, strict=True):
        if is_categorical(variable) or is_flag(variable):
            ranges = y.groupby(variable.values[used], observed=True).agg(["min", "max"])
            stuck = ranges[(ranges["min"] == ranges["max"]) & ranges["min"].isin(ends)]
            culprits += [f"{part.text} = {escape.text(level)}" for level in stuck.index]
    if y.min() == y.max():
        found = "zero" if y.iloc[0] == 0 else f"{y.iloc[0]:g}"
        return f"The model did not converge: the responses are all {found}. Use a wider domain."
    if culprits:
        return (
            f"The model did not converge: the responses are all zero, or all 1, where "
            f"{first_few(culprits)}, so the predictors separate the outcomes perfectly. Merge "
            "those levels with others, or remove the term."
        )
    return (
        "The model did not converge: its predictors may separate the outcomes perfectly, or be "
        "collinear among the rows that have weight. Remove a term or merge levels."
    )


def _within_used_levels(selection: Selection, used: Array, variables: list[Column]) -> Selection:
    """A level that only unobserved motifs have cannot be a coefficient."""
    for variable in filter(is_categorical, variables if (used != selection.kept).any() else []):
        if variable.values[used].nunique() < variable.values[selection.kept].nunique():
            return replace(selection, domain=used.astype(np.int8) - 1, known=False)
    return selection
