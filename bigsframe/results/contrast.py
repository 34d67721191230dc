"""Linear and nonlinear functions of a result's estimates."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import emit, remembering
from bigsframe.errors import BigsError, VarianceWarning, is_number
from bigsframe.results.algebra import Function, position, read_function
from bigsframe.results.derived import derived
from bigsframe.results.estimates import Estimates
from bigsframe.results.result import Result, estimates_of


def svycontrast(result: Result, contrasts: Any) -> Result:
    r"""Estimate functions of a result's estimates.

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
        Each contrast has the fewest degrees of freedom among the estimates that it uses. It has a
        p-value if zero means no difference: if it is a difference, the logarithm of a ratio, or a
        linear function of a model's coefficients. A sum, an average or one less a proportion has
        none. A contrast that only renames a proportion or a quantile keeps its intervals.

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
    gradients = _linearise(functions, given.value)[1]
    found = derived(
        given,
        partial(_linearise, functions),
        linear=np.array([isinstance(f, np.ndarray) or f.is_linear for f in functions]),
        has_no_unit=np.array([_has_no_unit(function, given) for function in functions]),
        title=f"Contrasts: {given.title[0].lower()}{given.title[1:]}",
        index=pd.Index(list(contrasts), dtype=object, tupleize_cols=False),
        scalar=not named,
        tested=np.array(list(map(partial(_has_null, given=given), functions, gradients))),
        is_no_logarithm=np.array([_is_no_logarithm(function, given) for function in functions]),
        definition=given.definition + "".join(map(_definition, functions)),
    )
    text = "The variance estimate for {} is negative. It has no standard error."
    negative = found.caveat(text, found.covariance.variances < 0, VarianceWarning)
    emit(negative)
    return Result(found.with_caveats(caveats + negative))


def _places(function: Function | Array) -> list[int]:
    if isinstance(function, Function):
        return list(function.places.values())
    return np.flatnonzero(function).tolist()


def _has_null(function: Function | Array, gradient: Array, given: Estimates) -> bool:
    """Whether zero is a hypothesis. A mean's log or a standardised rate has none."""
    used = _places(function)
    is_tested = given.tested is not None and bool(given.tested[used].all())
    is_comparison = is_tested or gradient.min() < 0 < gradient.max()
    if isinstance(function, np.ndarray):
        return is_comparison
    if function.is_complement and given.proportions[used].all():
        return _has_no_unit(function, given)  # 1 - a / b is tested, but 1 - a is a proportion
    if function.is_logarithm:
        return is_comparison or bool(np.broadcast_to(given.has_no_unit, len(gradient))[used].all())
    return function.is_difference or (is_comparison and function.is_linear)


def _is_no_logarithm(function: Function | Array, given: Estimates) -> bool:
    if isinstance(function, Function):
        if function.outer_functions - {"sqrt"}:
            return "exp" in function.outer_functions
        if not function.is_linear and given.model is None and _has_no_unit(function, given):
            return True
    return bool(given.on_own_scale[_places(function)].any())


def _has_no_unit(function: Function | Array, given: Estimates) -> bool:
    has_unit = np.where(given.has_no_unit, 0.0, np.ones(len(given.value)))
    if isinstance(function, Function):
        return function.power(has_unit) <= 0
    return not has_unit[function != 0].any()


def _definition(function: Function | Array) -> str:
    return ast.dump(function.tree) if isinstance(function, Function) else str(function.tolist())


def _read(contrast: Any, labels: pd.Index) -> Function | Array:
    if isinstance(contrast, str):
        return read_function(contrast, labels)
    coefficients = _coefficients(contrast, labels)
    if not coefficients.any():
        raise BigsError(f"Expected a contrast to name an estimate; found none in {contrast!r:.80}.")
    return coefficients


def _linearise(functions: list[Function | Array], at: Array) -> tuple[Array, Array]:
    values, gradients = np.zeros(len(functions)), np.zeros((len(functions), len(at)))
    for row, f in enumerate(functions):
        found = f.linearise(at) if isinstance(f, Function) else (f[f != 0] @ at[f != 0], f)
        values[row], gradients[row] = found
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
