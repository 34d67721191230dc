"""Linear and nonlinear functions of a result's estimates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import remembering
from bigsframe.errors import BigsError, VarianceWarning, is_number
from bigsframe.results.algebra import position, read_function
from bigsframe.results.derived import Functions, derived
from bigsframe.results.estimates import Estimates, Labels
from bigsframe.results.kinds import Kind, Kinds
from bigsframe.results.meaning import Curved, Linear, as_contrast
from bigsframe.results.notes import Note, has_negative_variance
from bigsframe.results.result import Result, estimates_of


def svycontrast(result: Result, contrasts: Any) -> Result:
    r"""Estimate functions of a result's estimates.

    Parameters
    ----------
    result : Result
    contrasts : contrast, or mapping from names to contrasts
        A contrast is a mapping from labels to coefficients, a list with one coefficient per
        estimate in the order of ``coef()``, or code such as ``"log(north / south)"`` (by the delta
        method; backticks quote any label, and the parts of a label are joined by ", ").

    Returns
    -------
    Result
        Each contrast has the fewest degrees of freedom among the estimates that it uses. It has a
        p-value if zero means no difference: if it is a difference, the logarithm of a ratio, or a
        linear function of a model's coefficients, however that is spelled. A sum, an average, a
        ratio or one less a proportion has none. A contrast that only renames a proportion or a
        quantile keeps its intervals.

    Raises
    ------
    BigsError
        If a contrast names a label that the result lacks.

    See Also
    --------
    svyby : Estimates by domain, with their covariance.
    stack : Waves side by side, for net change.

    Notes
    -----
    With :math:`V` the covariance of the estimates and :math:`c` the coefficients, or the gradient
    of the function at the estimates, the variance is :math:`c^\top V c`.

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
    with remembering() as caveats:
        functions = [_read(contrast, given.index) for contrast in contrasts.values()]
    labels = Labels(
        f"Contrasts: {given.labels.title[0].lower()}{given.labels.title[1:]}",
        pd.Index(list(contrasts), dtype=object, tupleize_cols=False),
        is_scalar=not named,
        definition="; ".join([given.labels.definition, *(f.definition for f in functions)]),
    )
    kinds = Kinds.of(_kind(function, given) for function in functions)
    found = derived(given, _together(functions, given.kinds), labels, kinds)
    text = "The variance estimate for {} is negative. It has no standard error."
    negative = Note.where(has_negative_variance, found.numbers, text, VarianceWarning)
    if negative.applies:
        negative.worded(found.index).emit()
    return Result(replace(found, notes=(*found.notes, *map(Note.of, caveats), negative)))


def _read(contrast: Any, labels: pd.Index) -> Linear | Curved:
    if isinstance(contrast, str):
        return as_contrast(read_function(contrast, labels), len(labels))
    coefficients = _coefficients(contrast, labels)
    if not coefficients.any():
        raise BigsError(f"Expected a contrast to name an estimate; found none in {contrast!r:.80}.")
    return Linear(coefficients)


def _kind(function: Linear | Curved, given: Estimates) -> Kind:
    if isinstance(function, Linear):
        return function.kind(given.kinds)
    return function.kind(given.kinds, of_model=given.fit is not None)


def _together(functions: list[Linear | Curved], given: Kinds) -> Functions:
    return Functions(
        partial(_linearise, functions),
        are_linear=all(isinstance(f, Linear) for f in functions),
        is_renaming=np.array([isinstance(f, Linear) and f.is_single(1, 0) for f in functions]),
        is_complement=np.array(
            [isinstance(f, Linear) and f.is_complement(given) for f in functions]
        ),
    )


def _linearise(functions: list[Linear | Curved], at: Array) -> tuple[Array, Array]:
    values, gradients = np.zeros(len(functions)), np.zeros((len(functions), len(at)))
    for row, function in enumerate(functions):
        values[row], gradients[row] = function.linearise(at)
    return values, gradients


def _coefficients(contrast: Any, labels: pd.Index) -> Array:
    by_label = isinstance(contrast, Mapping | pd.Series)
    values = list(contrast) if pd.api.types.is_list_like(contrast) else [contrast]
    if by_label:
        values = [value for _, value in contrast.items()]
    are_numbers = all(is_number(value) and np.isfinite(value) for value in values)
    if not (are_numbers and (by_label or len(values) == len(labels))):
        raise BigsError(
            f"Expected a contrast to be {len(labels)} numbers, a mapping from labels to numbers, "
            f"or an expression; found {contrast!r:.80}."
        )
    if not by_label:
        return np.array(values, dtype=float)
    places = [position(label, labels) for label, _ in contrast.items()]
    return np.bincount(np.array(places, int), values, len(labels)).astype(float)
