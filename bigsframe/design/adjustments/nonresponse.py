"""Weighting for nonresponse: ``nonresponse``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, coded, dense, divide, placed, representatives
from bigsframe.design.adjustments.response import Response
from bigsframe.design.design import Design, survey_of
from bigsframe.design.survey import Survey
from bigsframe.errors import BiasWarning, BigsError, Caveat, check_option
from bigsframe.formulas.predictors import Predictors, read_predictors
from bigsframe.formulas.terms import response_and_predictors
from bigsframe.graph.graph import Graph
from bigsframe.tables.frames import blank, column_names
from bigsframe.tables.table import Table
from bigsframe.tables.values import Column, is_categorical


def nonresponse(design: Design, formula: str, *, probs: Any = None, on: str = "motifs") -> Design:
    """Divide the respondents' weights by their chance of responding.

    Those who did not respond need no study variables. The variance includes the response phase
    and the fitting, and replicates fit again. Calls can be chained, units first and motifs last,
    and followed by calibration and trimming. On a subset, the whole sample is still fitted.

    Parameters
    ----------
    design : Design
        A drawn sample that lists the nonrespondents too.
    formula : str
        The response flag and a weighted logistic model for it, as in
        ``"responded ~ region + age"``. One categorical term gives weighting classes.
    probs : column or float, optional
        Known response probabilities, with ``"responded ~ 1"``.
    on : {"motifs", "clusters", "units"}
        Who responds or refuses. "clusters" are those of ``cluster=``, and their columns are in
        the motifs table. "units" needs constant weights. For a row per interview it leaves
        multiplicities out of the fit, so use it where the nonrespondents' are unknown.

    Returns
    -------
    Design

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> data = pd.DataFrame({"sex": list("FFMMMM"), "responded": [1, 1, 1, 1, 0, 0]})
    >>> bf.nonresponse(bf.svydesign(data, fpc=60), "responded ~ sex").motif_weights().tolist()
    [10.0, 10.0, 20.0, 20.0, 0.0, 0.0]
    """
    survey = survey_of(design)
    survey.require_sample()
    graph, on = survey.graph, check_option("on", on, ["motifs", "clusters", "units"])
    table, asked = graph.members, graph.spread(graph.observed) & survey.counted
    if on == "units":
        table, asked = graph.units, cast(Array, graph.sampled) & survey.counted_units
    term, right = response_and_predictors(formula)
    if on != "units" and term.text not in table.columns and term.text in graph.units.columns:
        raise BigsError(
            f"Expected the flag {term.text!r} in the motifs table; found it in the units table. If "
            'whole units refused, pass on="units".'
        )
    flag, predictors = term.column(table), read_predictors(right, table)
    lacking, responded = blank(flag.values), np.zeros(len(table), bool)
    rows = np.flatnonzero(asked | (graph.population & ~lacking))
    responded[rows] = flag.take(rows).flags()
    columns, model = predictors.variables(table), {}
    for column in columns:
        gaps = column.values.isna().to_numpy()
        column.require(~(gaps & asked), "a value for respondents and others", "Fill it in.")
        lacking = lacking | gaps
    if probs is None:
        model = _model(predictors, columns, table, np.flatnonzero(~lacking))
    elif columns:
        raise BigsError(f'Expected "{term.text} ~ 1" with probs=; found also a model, {right!r}.')
    else:
        columns = [_probabilities(table, probs, asked & responded)]
        model = {"known": np.nan_to_num(columns[0].numbers())}
        lacking = lacking | (responded & (model["known"] == 0))
    cluster = None
    if on == "clusters":
        cluster = _clusters(survey, [replace(flag, values=pd.Series(responded)), *columns], asked)
    if on == "units":
        survey = _without_degrees(survey, asked & ~responded)
    elif probs is None and _has_placeholders(graph, asked & responded, asked & ~responded):
        caveat = Caveat(
            "Nonrespondents have no links beyond those that the sample showed, unlike most "
            "respondents. If their multiplicities are only placeholders, they weigh too much in "
            "the response rates, and the estimate is too high. Impute them or, for a row per "
            'interview, pass on="units".',
            BiasWarning,
        )
        caveat.emit()
        survey = replace(survey, caveats=(*survey.caveats, caveat))
    how = "known probabilities" if probs is not None else "a logistic model"
    how = "weighting classes" if "classes" in model else how
    noun = "rows" if graph.is_ordinary else on
    step = Response(
        f"of {noun}, by {how}: {formula.strip()}",
        on == "units",
        noun,
        table.ids,
        responded,
        lacking,
        cluster,
        **model,
    )
    return Design(survey.adjusted(step))


def _has_placeholders(graph: Graph, answered: Array, refused: Array) -> bool:
    is_bare = graph.spread(graph.multiplicity == graph.hits(cast(Array, graph.sampled)))
    if not (answered.any() and refused.any() and is_bare[refused].all()):
        return False
    return bool(is_bare[answered].mean() ** refused.sum() < 0.001 and refused.sum() >= 5)


def _probabilities(table: Table, probs: Any, needed: Array) -> Column:
    names = column_names(probs, table.columns)
    if isinstance(probs, float):
        column = Column(pd.Series(np.full(len(table), probs)), "probs", table.ids)
    else:
        column = table.column(names[0] if len(names) == 1 else probs)
    chances = column.numbers()
    column.require(
        ((chances > 0) & (chances <= 1)) | (~needed & ~((chances < 0) | (chances > 1))),
        "response probabilities in (0, 1]",
        "If these are percentages, divide by 100.",
    )
    return column


def _model(
    predictors: Predictors, columns: list[Column], table: Table, rows: Array
) -> dict[str, Any]:
    """Classes, if the model gives each cell its own chance; otherwise orthogonal predictors."""
    basis = None
    if len(columns) > 1 or not all(map(is_categorical, columns)):
        matrix = dense(predictors.matrix(table, rows).values)
        scaled = matrix * divide(1, np.linalg.norm(matrix, axis=0))
        basis, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
        basis = basis[:, sizes > 1e-11 * sizes.max(initial=0)]
    if all(map(is_categorical, columns)):
        codes, labels = np.zeros(len(rows), int), pd.Index(["all"])
        if columns:
            cells = pd.MultiIndex.from_arrays([column.values.iloc[rows] for column in columns])
            codes, labels = (cells if len(columns) > 1 else cells.get_level_values(0)).factorize()
        if basis is None or basis.shape[1] == len(labels):
            return {"matrix": coded(rows, codes, (len(table), len(labels))), "classes": labels}
    return {"matrix": placed(cast(Array, basis), rows, len(table))}


def _clusters(survey: Survey, columns: list[Column], asked: Array) -> Array:
    cluster = survey.graph.member_motif
    if cluster is None:
        raise BigsError(
            'Expected a graph built with cluster= for on="clusters"; found none. Use on="motifs" '
            'or "units", or build one: edges.big(units, cluster="household").'
        )
    if any(not s.on_units and getattr(s, "cluster", None) is None for s in survey.adjustments):
        raise BigsError(
            "Expected nonresponse of clusters before any adjustment of their members; found the "
            "reverse. Swap the two calls."
        )
    first = representatives(cluster, survey.graph.n_motifs)[cluster]
    for column in columns:
        codes = pd.factorize(column.values)[0]
        column.require(
            (codes == codes[first]) | ~asked,
            "one value per cluster",
            'If members respond one by one, use on="motifs".',
        )
    return cluster


def _without_degrees(survey: Survey, refused: Array) -> Survey:
    """A refusing unit's links were taken as complete, unless the tables said otherwise."""
    graph = survey.graph
    if graph.population or graph.is_ordinary or graph.disjoint or graph.roles.degree is not None:
        return survey
    return replace(survey, graph=replace(graph, degree=np.where(refused, np.nan, graph.degree)))
