"""Generalised linear models, with the design's sandwich variance."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bigsframe.arrays import Array
from bigsframe.design.design import Design, prepared
from bigsframe.errors import BigsError
from bigsframe.formulas.predictors import read_predictors
from bigsframe.formulas.terms import response_and_predictors
from bigsframe.results.result import Result
from bigsframe.statistics.estimation import Estimand, estimate
from bigsframe.statistics.families import (
    check_response,
    family_name,
    link_name,
    read_family,
    read_response,
)
from bigsframe.statistics.model import Model, well_conditioned
from bigsframe.statistics.prediction import FittedModel, read_offset
from bigsframe.statistics.selection import Selection, select
from bigsframe.tables.values import Column, is_categorical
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
    """Fit a generalised linear model to the motifs, with design-based standard errors.

    Parameters
    ----------
    formula : str
        A model formula, such as ``"cost ~ age + sex"``. Of a binomial response's two levels, the
        second counts as 1. A timestamp counts in days since 1970; ``C(day)`` makes categories.
    family : {"gaussian", "binomial", "poisson"} or statsmodels family, optional
        Gaussian by default. A statsmodels family may carry another link.
    design, weights, gamma, na_rm
        As in :func:`svyiwe`.
    offset : str, optional
        A column or an expression, such as ``"log(years)"``, whose coefficient is fixed at 1.

    Returns
    -------
    Result
        One row per coefficient, with ``wald_test`` and ``predict``.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> design = bf.svydesign(pd.DataFrame({"y": [1, 4, 4, 7], "x": [0, 1, 2, 3]}), fpc=40)
    >>> bf.svyglm("y ~ x", design).estimate.round(6).to_dict()
    {'Intercept': 1.3, 'x': 1.8}
    """
    survey, estimator = prepared(design, weights, gamma)
    graph, family = survey.graph, read_family(family)
    table = graph.members
    term, right = response_and_predictors(formula)
    response, success = read_response(term.variable(table), family, survey.domain()[0])
    predictors = read_predictors(right, table)
    variables = predictors.variables(table)
    offsets = [] if offset is None else [read_offset(offset, table)]
    selection = select(survey, [response, *variables, *offsets], [], na_rm)
    check_response(response, selection.kept, family)
    seen = selection.kept & (graph.sampled is None or survey.seen)
    if not seen.any():
        raise BigsError("Expected at least one motif to fit the model to; found none.")
    selection = _within_seen_levels(selection, seen, variables)
    rows = np.flatnonzero(selection.kept)
    built = predictors.matrix(table, rows, lean=True)
    if not len(built.names):
        raise BigsError(f"Expected at least one term in {formula!r}; found none.")
    x, basis = well_conditioned(built.values, seen[rows], built.names)
    known = offsets[0].values.to_numpy()[rows] if offsets else np.zeros(len(rows))
    model = Model(rows, x, response.values.to_numpy()[rows], known, family, basis)
    weighting = survey.weighting(estimator)
    if graph.sampled is not None and np.isnan(model.value(survey.weights(weighting).weights)).any():
        raise BigsError(
            "The model did not converge: its predictors may separate the outcomes perfectly (as "
            "when a group's responses are all zero), or be collinear among the motifs that have "
            "weight. Remove a term or merge levels."
        )
    subject = term.text + f" == {success!r}" * (success is not None)
    title = f"{family_name(family)} model of {subject}, {link_name(family)} link"
    title += f", offset {offset}" * bool(offsets)
    fitted = FittedModel(predictors, built.spec, built.levels, offset, family)
    estimand = Estimand(title, model, selection, built.names, model=fitted)
    return Result(estimate(estimand, survey, weighting, estimator._label))


def _within_seen_levels(selection: Selection, seen: Array, variables: list[Column]) -> Selection:
    """A level that only unobserved motifs have cannot be a coefficient."""
    for variable in filter(is_categorical, variables if (seen != selection.kept).any() else []):
        if variable.values[seen].nunique() < variable.values[selection.kept].nunique():
            return replace(selection, domain=seen.astype(np.int8) - 1, known=False)
    return selection
