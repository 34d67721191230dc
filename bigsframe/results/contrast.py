"""Linear and nonlinear functions of a result's estimates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, settle
from bigsframe.display import escape
from bigsframe.errors import BigsError, VarianceWarning, first_few, is_number, nearest, warn
from bigsframe.formulas import expressions
from bigsframe.results.result import Result, estimates_of
from bigsframe.results.truth import TrueCovariance

_STEP = 1e-30


def svycontrast(result: Result, contrasts: Any) -> Result:
    """Estimate functions of a result's estimates.

    Parameters
    ----------
    result : Result
    contrasts : contrast, or mapping from names to contrasts
        A contrast is a mapping from labels to coefficients, a list with one coefficient per
        estimate, or code such as ``"log(north / south)"`` (by the delta method; backticks quote
        any label, and the parts of a label are joined by ", ").

    Returns
    -------
    Result

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> data = pd.DataFrame({"y": [1, 3, 6, 8], "g": ["a", "a", "b", "b"]})
    >>> means = bf.svymean("y ~ g", bf.svydesign(data, fpc=40))
    >>> bf.svycontrast(means, {"gap": {"b": 1, "a": -1}, "ratio": "b / a"}).estimate.to_dict()
    {'gap': 5.0, 'ratio': 3.5}
    """
    given = estimates_of(result)
    named = isinstance(contrasts, Mapping) and not any(map(is_number, contrasts.values()))
    contrasts = dict(contrasts) if named else {"contrast": contrasts}
    if not contrasts:
        raise BigsError("Expected at least one contrast; found none.")
    value, gradient = _linearise(contrasts, given.index, given.value)
    covariance = _transformed(gradient, given.covariance)
    index = pd.Index(list(contrasts), dtype=object, tupleize_cols=False)
    if (negative := np.diagonal(covariance) < 0).any():
        warn(
            f"The variance estimate for {first_few(index[negative])} is negative, so there is no "
            "standard error.",
            VarianceWarning,
        )
    source = given.truth
    linear = not any(isinstance(contrast, str) for contrast in contrasts.values())
    truth = TrueCovariance(
        partial(_true_contrasts, source, contrasts, given.index),
        linearised=source.linearised or not linear,
    )
    found = replace(
        given,
        title=f"Contrasts: {given.title[0].lower()}{given.title[1:]}",
        index=index,
        scalar=not named,
        value=value,
        covariance=covariance,
        truth=truth,
        interval=None,
        simple_variance=np.full(len(index), np.nan),
        tested=True,
    )
    return Result(found)


def _true_contrasts(
    source: TrueCovariance, contrasts: dict[Any, Any], labels: pd.Index
) -> tuple[Array, Array]:
    value, covariance = source.require()
    value, gradient = _linearise(contrasts, labels, value)
    return value, _transformed(gradient, covariance)


def _transformed(gradient: Array, covariance: Array) -> Array:
    """An undefined estimate spoils only the contrasts that use it."""
    known = np.nan_to_num(covariance)
    own = np.diag(np.diagonal(known))
    product = settle(gradient @ own @ gradient.T, gradient @ (known - own) @ gradient.T)
    spoilt = (gradient != 0) @ np.isnan(np.diagonal(covariance))
    return np.where(spoilt[:, None] | spoilt, np.nan, product)


def _linearise(contrasts: dict[Any, Any], labels: pd.Index, at: Array) -> tuple[Array, Array]:
    values, gradients = [], []
    for contrast in contrasts.values():
        if isinstance(contrast, str):
            value, gradient = _delta(contrast, labels, at)
        else:
            gradient = _coefficients(contrast, labels)
            value = gradient[gradient != 0] @ at[gradient != 0]
        values.append(value)
        gradients.append(gradient)
    return np.array(values, dtype=float), np.array(gradients)


def _position(label: Any, labels: pd.Index) -> int:
    for candidates in (list(labels), [escape.text(each) for each in labels]):
        if label in candidates:
            return candidates.index(label)
    raise BigsError(
        f"Expected a contrast to use the result's labels ({first_few(labels)}); found {label!r}."
        + nearest(label, labels)
    )


def _coefficients(contrast: Any, labels: pd.Index) -> Array:
    by_label = isinstance(contrast, Mapping | pd.Series)
    values = [v for _, v in contrast.items()] if by_label else list(np.atleast_1d(contrast))
    if not all(is_number(v) and np.isfinite(v) for v in values) or not (
        by_label or len(values) == len(labels)
    ):
        raise BigsError(
            f"Expected a contrast to be {len(labels)} numbers, a mapping from labels to numbers, "
            f"or an expression; found {contrast!r:.80}."
        )
    if not by_label:
        return np.array(values, dtype=float)
    places = [_position(label, labels) for label, _ in contrast.items()]
    return np.bincount(np.array(places, int), values, len(labels)).astype(float)


def _delta(code: str, labels: pd.Index, at: Array) -> tuple[float, Array]:
    """The value and gradient of some code; a complex step differentiates it to full precision."""
    expression = expressions.parse(code, [escape.text(label) for label in labels])
    places = {safe: _position(name, labels) for safe, name in expression.variables.items()}

    def run(point: Array) -> Any:
        return expression.run(expressions.MATHS | {safe: point[k] for safe, k in places.items()})

    value, gradient = float(run(at)), np.zeros(len(at))
    for place in places.values():
        step = _STEP * (abs(at[place]) or 1)
        gradient[place] = np.imag(run(at + 1j * step * (np.arange(len(at)) == place))) / step
    if not np.isfinite(value) and np.isfinite(at[list(places.values())]).all():
        raise BigsError(f"Expected {code!r} to be finite at the estimates; found {value}.")
    return value, gradient
