"""Model families, which are statsmodels', and the responses that each allows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.errors import BigsError, check_option, first_few, plain
from bigsframe.tables.values import Column, is_categorical

_FAMILIES = {
    "gaussian": "Gaussian",
    "binomial": "Binomial",
    "poisson": "Poisson",
    "quasibinomial": "Binomial",
    "quasipoisson": "Poisson",
}
_ABOVE_ZERO = (lambda y: y > 0, "values above 0")
_FROM_ZERO = (lambda y: y >= 0, "values of 0 or more")
_RANGES: dict[str, tuple[Callable[[Array], Array], str]] = {
    "Binomial": (lambda y: (y >= 0) & (y <= 1), "values from 0 to 1"),
    "Poisson": _FROM_ZERO,
    "NegativeBinomial": _FROM_ZERO,
    "Tweedie": _FROM_ZERO,
    "Gamma": _ABOVE_ZERO,
    "InverseGaussian": _ABOVE_ZERO,
}


def read_family(family: Any) -> Any:
    from statsmodels.genmod import families

    if isinstance(family, type) and issubclass(family, families.Family):
        family = family()
    if isinstance(family, families.Family):
        return family
    name = family.lower() if isinstance(family, str) else "gaussian" if family is None else family
    return getattr(families, _FAMILIES[check_option("family", name, _FAMILIES)])()


def family_name(family: Any) -> str:
    return type(family).__name__


def link_name(family: Any) -> str:
    return type(family.link).__name__.lower()


def allows(family: Any, values: Array) -> Array:
    """Which values a response, or its mean, can take."""
    test = _RANGES.get(family_name(family), (np.isfinite,))[0]
    return np.isfinite(values) & test(values)


def read_response(column: Column, family: Any, rows: Array) -> tuple[Column, Any]:
    """The response as numbers; and, of a categorical one's two levels, the one that is 1."""
    if not is_categorical(column):
        return column, None
    if family_name(family) != "Binomial":
        return column.as_numeric(), None
    filled = np.flatnonzero(column.values.notna().to_numpy() & rows)
    values, success = np.full(len(column.values), np.nan), None
    given = column.take(filled)
    try:
        values[filled] = flags = given.flags()
        success = plain(given.values[flags].iloc[0]) if flags.any() else None
    except BigsError:
        levels = given.values.cat.remove_unused_categories().cat
        if len(levels.categories) != 2:
            raise BigsError(
                f"Expected two levels in {column.place} for a binomial model; found "
                f"{first_few(levels.categories)}. Say which count, as in I(answer == 'agree') ~ x."
            ) from None
        values[filled], success = levels.codes, plain(levels.categories[1])
    return replace(column, values=pd.Series(values)), success


def check_response(response: Column, kept: Array, family: Any) -> None:
    name = family_name(family)
    if name in _RANGES:
        response.require(
            ~kept | allows(family, response.values.to_numpy()),
            _RANGES[name][1],
            f"Recode the response, or choose a family other than {name}.",
        )
