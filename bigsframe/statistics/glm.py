"""Generalised linear models, with the design's sandwich variance."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, Matrix, gram
from bigsframe.design.design import Design, survey_of
from bigsframe.errors import BigsError, UnsupportedError, check_option, first_few
from bigsframe.formulas.predictors import read_predictors
from bigsframe.formulas.terms import response_and_predictors
from bigsframe.results.result import Result
from bigsframe.statistics.estimation import Estimand, answer
from bigsframe.statistics.selection import Selection, is_categorical, select
from bigsframe.statistics.statistic import Statistic
from bigsframe.tables.values import Column, categories
from bigsframe.weighting.names import Weights

_FAMILIES = {
    "gaussian": "Gaussian",
    "binomial": "Binomial",
    "poisson": "Poisson",
    "quasibinomial": "Binomial",
    "quasipoisson": "Poisson",
}


def svyglm(
    formula: str,
    design: Design,
    family: Any = None,
    *,
    weights: Weights = None,
    gamma: float | None = None,
    na_rm: bool = False,
) -> Result:
    """Fit a generalised linear model to the motifs, with design-based standard errors.

    Parameters
    ----------
    formula : str
        A model formula, such as ``"cost ~ age + sex"``.
    family : {"gaussian", "binomial", "poisson"} or statsmodels family, optional
        Gaussian by default. A statsmodels family may carry another link.
    design, weights, gamma, na_rm
        As in :func:`svyiwe`.

    Returns
    -------
    Result
        One row per coefficient.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> design = bf.svydesign(pd.DataFrame({"y": [1, 4, 4, 7], "x": [0, 1, 2, 3]}), fpc=40)
    >>> bf.svyglm("y ~ x", design).estimate.round(6).to_dict()
    {'Intercept': 1.3, 'x': 1.8}
    """
    survey = survey_of(design)
    graph, family = survey.graph, _family(family)
    estimator = survey.estimator(weights, gamma)
    term, right = response_and_predictors(formula)
    response = _response(term.variable(graph.members), family)
    predictors = read_predictors(right, graph.members)
    variables = [_typed(column) for column in predictors.variables.values()]
    selection = select(survey, [response, *variables], [], na_rm)
    _check_range(response, selection.kept, family)
    seen = selection.kept & (graph.sampled is None or graph.spread(graph.observed))
    if not seen.any():
        raise BigsError("Expected at least one motif to fit the model to; found none.")
    selection = _within_seen_levels(selection, seen, variables)
    matrix, names = predictors.matrix(selection.kept)
    _refuse_collinear(matrix[seen], names)
    y = np.where(selection.kept, response.values.to_numpy(), 0)
    model = _Model(y, matrix, selection.kept, family)
    if graph.sampled is not None:
        model.require_fit(survey.weights(estimator).weights)
    link = type(family.link).__name__.lower()
    title = f"{type(family).__name__} model of {term.text}, {link} link"
    return answer(Estimand(title, model, selection, names, tested=True), survey, estimator)


def _family(family: Any) -> Any:
    from statsmodels.genmod import families

    family = family() if isinstance(family, type) else family
    if isinstance(family, families.Family):
        return family
    name = family.lower() if isinstance(family, str) else "gaussian" if family is None else family
    return getattr(families, _FAMILIES[check_option("family", name, _FAMILIES)])()


def _typed(column: Column) -> Column:
    """Floats or categories, which is what a selection takes."""
    is_float = column.values.dtype == float
    return column if is_float else replace(column, values=categories(column.values))


def _response(column: Column, family: Any) -> Column:
    if not is_categorical(column):
        return column
    values = np.full(len(column.values), np.nan)
    filled = column.values.notna().to_numpy()
    given = Column(column.values[filled], column.place, column.ids[filled])
    values[filled] = given.flags() if type(family).__name__ == "Binomial" else given.numbers()
    return Column(pd.Series(values), column.place, column.ids)


def _check_range(response: Column, kept: Array, family: Any) -> None:
    name, y = type(family).__name__, response.values.to_numpy()
    if name in ("Binomial", "Poisson"):
        response.require(
            ~kept | ((y >= 0) & ((y <= 1) | (name == "Poisson"))),
            "values from 0 to 1" if name == "Binomial" else "values of 0 or more",
            f"Recode the response, or choose a family other than {name}.",
        )


def _within_seen_levels(selection: Selection, seen: Array, variables: list[Column]) -> Selection:
    """A level that only unobserved motifs have cannot be a coefficient."""
    for variable in filter(is_categorical, variables):
        if variable.values[seen].nunique() < variable.values[selection.kept].nunique():
            return replace(selection, domain=seen.astype(np.int8) - 1, known=False)
    return selection


def _refuse_collinear(matrix: Array, names: pd.Index) -> None:
    norms = np.linalg.norm(matrix, axis=0)
    own = np.zeros(len(names))
    triangle = np.linalg.qr(matrix, mode="r")
    own[: len(triangle)] = np.abs(np.diagonal(triangle))
    if (redundant := own <= 1e-9 * norms).any():
        raise BigsError(
            f"Expected independent predictors; found {first_few(names[redundant])} collinear with "
            "the terms before them in the observed motifs. Remove a term or merge levels."
        )


@dataclass(frozen=True)
class _Model(Statistic):
    y: Array
    matrix: Array
    kept: Array
    family: Any

    def require_fit(self, weights: Array) -> None:
        if np.isnan(self.value(weights)).any():
            raise BigsError(
                "The model did not converge: its predictors may separate the outcomes perfectly, "
                "or be collinear among the motifs that have weight. Remove a term or merge levels."
            )

    def value(self, weights: Array) -> Array:
        from statsmodels.genmod.generalized_linear_model import GLM

        rows = self.kept & (weights != 0)
        if (weights[rows] < 0).any():
            raise UnsupportedError(
                "Expected weights of zero or more for a model; found negative ones. Calibrate with "
                'bounds=(0, ...) or calfun="raking".'
            )
        failed = np.full(self.matrix.shape[1], np.nan)
        scale = np.abs(self.matrix).max(axis=0)
        x = self.matrix[rows] / scale
        if not rows.any() or np.linalg.matrix_rank(x) < len(failed):
            return failed
        model = GLM(self.y[rows], x, self.family, var_weights=weights[rows] / weights[rows].mean())
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # convergence is judged below
            fitted = model.fit(tol_criterion="params", atol=1e-10, rtol=1e-10, scale=1.0)
        return fitted.params / scale if self._converged(fitted) else failed

    def _converged(self, fitted: Any) -> bool:
        """Under separation the fit stalls with means at the edge of their range."""
        if (
            type(self.family).__name__ == "Gaussian"
            and type(self.family.link).__name__ == "Identity"
        ):
            return True
        information = fitted.model.weights
        spread = np.linalg.eigvalsh(gram(np.linalg.qr(fitted.model.exog)[0], information))
        return bool(fitted.converged and spread[0] > 1e-12 * max(spread[-1], 1e-2))

    def influence(self, weights: Array, value: Array) -> Matrix:
        x, values = self.matrix[self.kept], np.zeros(self.matrix.shape)
        if np.isnan(value).any():
            return values
        mean = self.family.link.inverse(x @ value)
        slope = self.family.link.inverse_deriv(x @ value)
        gain = slope / self.family.variance(mean)
        triangle: Any = np.linalg.qr(
            x * np.sqrt(weights[self.kept] * gain * slope)[:, None], mode="r"
        )
        scores = x * (gain * (self.y[self.kept] - mean))[:, None]
        values[self.kept] = np.linalg.solve(triangle, np.linalg.solve(triangle.T, scores.T)).T
        return values
