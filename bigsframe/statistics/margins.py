"""Predictive margins: a model's mean prediction, with some variables set for everyone."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, Matrix, divide
from bigsframe.chain.influence import Influence
from bigsframe.design.prepared import Prepared
from bigsframe.errors import BigsError, TooLargeError, check_name, first_few, nearest
from bigsframe.formulas.syntax import variables
from bigsframe.results.estimates import Estimates, Labels
from bigsframe.results.kinds import Kind, Kinds, Scale
from bigsframe.sparse import placed
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.estimation import estimate
from bigsframe.statistics.families import family_name
from bigsframe.statistics.prediction import FittedModel
from bigsframe.statistics.statistic import Statistic
from bigsframe.tables.frames import column_names
from bigsframe.tables.table import Table
from bigsframe.tables.values import categories

_MOST_VALUES = 12  # of a numeric variable, that are taken as its levels
_MOST_ENTRIES = 150_000_000  # of all the margins' model matrices


@dataclass(frozen=True)
class _Margins(Statistic):
    coefficients: Statistic
    rows: Array
    settings: list[tuple[Matrix, Array]]  # the predictors and the offset of those rows
    link: Any

    def value(self, weights: Array) -> Array:
        beta, own = self.coefficients.value(weights), weights[self.rows]
        totals = [own @ self.link.inverse(x @ beta + offset) for x, offset in self.settings]
        return divide(np.array(totals), own.sum(), np.nan)

    def influence(self, weights: Array, value: Array) -> Influence:
        beta, own = self.coefficients.value(weights), weights[self.rows]
        direct, gradients = [], []
        for (x, offset), margin in zip(self.settings, value, strict=True):
            eta = x @ beta + offset
            direct.append((self.link.inverse(eta) - margin) / own.sum())
            gradients.append(x.T @ (own * self.link.inverse_deriv(eta)) / own.sum())
        through_fit = self.coefficients.influence(weights, beta).combined(np.array(gradients))
        return through_fit.plus(Influence(placed(np.column_stack(direct), self.rows, len(weights))))


def predictive_margins(model: Estimand, fitted: FittedModel, ready: Prepared, at: Any) -> Estimates:
    rows = np.flatnonzero(model.selection.kept)
    table = ready.survey.graph.members.take(rows)
    values = _read_values(at, fitted, table)
    count, settings = math.prod(map(len, values.values())), []
    for setting in itertools.product(*values.values()):
        frame = table.frame.copy(deep=False)
        for name, value in zip(values, setting, strict=True):
            frame[name] = value
        settings.append(fitted.matrix(replace(table, frame=frame)))
        if count * (settings[0][0].size + 4 * len(rows)) > _MOST_ENTRIES:
            raise TooLargeError(
                f"{count:,} margins over {len(rows):,} rows would pass the limit of "
                f"{_MOST_ENTRIES:,} predictor values. Ask for fewer at a time."
            )
    index = pd.MultiIndex.from_product(list(values.values()), names=list(values))
    title = f"Predictive margins by {', '.join(values)}: {model.labels.title}"
    scale = Scale.PROPORTION if family_name(fitted.family) == "Binomial" else Scale.RESPONSE
    estimand = Estimand(
        _Margins(model.statistic, rows, settings, fitted.family.link),
        model.selection,
        Labels(title, index if len(values) > 1 else index.get_level_values(0)),
        Kinds.all(Kind(scale), count),
        caveats=model.caveats,
    )
    return estimate(estimand, ready)


def _read_values(at: Any, fitted: FittedModel, table: Table) -> dict[str, list[Any]]:
    known = [name for tree, _ in fitted.predictors.trees for name in variables(tree)]
    factors = {
        name: levels
        for part, levels in zip(fitted.predictors.parts.values(), fitted.levels, strict=True)
        for name in variables(part.tree)
        if levels is not None and part.is_plain_column
    }
    asked = at
    if not isinstance(at, Mapping):
        asked = {check_name("at", name): None for name in column_names(at, table.columns)}
    values = {}
    for name, given in asked.items():
        if name not in known:
            raise BigsError(
                f"Expected at to name variables of the model ({first_few(dict.fromkeys(known))}); "
                f"found {name!r:.80}.{nearest(name, known)}"
            )
        if given is None:
            held = categories(table.column(name).values)
            given = held.cat.remove_unused_categories().cat.categories
            if name not in factors and len(given) > _MOST_VALUES:
                ends = str(given[[0, -1]].tolist()).replace("Timestamp(", "pd.Timestamp(")
                raise BigsError(
                    f"Expected values for {name!r}, which has {len(given):,} different ones; found "
                    f"none. Choose some, as in margins({{{name!r}: {ends}}})."
                )
        values[name] = list(dict.fromkeys(given)) if pd.api.types.is_list_like(given) else [given]
        odd = [v for v in values[name] if pd.isna(v) or v not in list(factors.get(name, [v]))]
        if odd:
            expected = f"levels ({first_few(factors[name])})" if name in factors else "values"
            raise BigsError(f"Expected at to give {expected} of {name!r}; found {first_few(odd)}.")
    if not values or not all(values.values()):
        raise BigsError(f"Expected at to give at least one variable and value; found {at!r:.80}.")
    return values
