"""Estimates as tables, for programs and for readers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bigsframe.display.summary import Summary, number
from bigsframe.errors import BigsError, check_flag
from bigsframe.results.estimates import Estimates

_INTERVALS = {
    "wald": "",
    "log": "log, ",
    "logit": "logit, ",
    "beta": "Korn-Graubard, ",
    "skew": "skew, ",
}


def figures(found: Estimates, level: float, df: Any, method: str, exp: bool) -> pd.DataFrame:
    lower, upper = found.limits(level, df, method)
    columns = {"estimate": found.value, "se": found.se, "lower": lower, "upper": upper}
    columns["variance_estimate"] = found.covariance.variances
    if (truth := found.truth.get_if_quick()) is not None:
        columns["variance"] = truth
    if check_flag("exp", exp):
        if found.proportions.any() or found.title.startswith("Predicted means"):
            raise BigsError(
                "Expected coefficients or other logarithms for exp=True; found proportions or "
                "predicted means, which are on their own scale already. Leave exp out."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            columns |= {name: np.exp(columns[name]) for name in ("estimate", "lower", "upper")}
            columns["se"] = columns["se"] * columns["estimate"]
            columns["variance_estimate"] = columns["variance_estimate"] * columns["estimate"] ** 2
            if truth is not None:
                columns["variance"] = truth * np.exp(2 * found.truth.require()[0])
    if found.model is not None:
        columns["t"], columns["p"] = found.test(df)
    return pd.DataFrame(columns, found.index, copy=True)


def described_by(found: Estimates) -> tuple[tuple[str, str], ...]:
    return (*found.facts, *[("Estimator", found.estimator)] * found.is_linked)


def exp_name(found: Estimates) -> str:
    return "exp(Estimate)" if found.model is None else found.model.ratio_name


def summary(found: Estimates, level: float, df: Any, method: str, exp: bool) -> Summary:
    table = figures(found, level, df, method, exp)
    names = {
        "estimate": exp_name(found) if exp else "Estimate",
        "se": "SE",
        "lower": f"{50 * (1 - level):.6g}%",
        "upper": f"{50 * (1 + level):.6g}%",
        "variance": "True variance",
    }
    hidden = ["variance_estimate", "t", "p", *["variance"] * found.scalar]
    table = table.drop(columns=hidden, errors="ignore").rename(columns=names)
    rounded = {}
    if found.tested is not None and found.tested.any():
        for place, (name, digits), values in zip(
            (2, 3), [("t", 3), ("p", 2)], found.test(df), strict=True
        ):
            table.insert(place, name, values)
            rounded[name] = [number(value, digits) for value in values.tolist()]
    if found.tested is None and found.n.min(initial=found.rows) < found.rows:
        table["n"] = found.n
    degrees, scale = found.degrees(df), "t on each estimate's df"
    if len(distinct := np.unique(degrees)) == 1:
        scale = "normal" if np.isinf(distinct[0]) else f"t on {distinct[0]:,.10g} df"
    else:
        table["df"] = degrees
    kind = _INTERVALS[method] or "Woodruff, " * (found.interval is not None)
    if method in ("logit", "beta") and not found.proportions.all():
        kind = f"{kind[:-2]} for proportions, "
    facts = [*described_by(found), ("Interval", f"{100 * level:.6g}%, {kind}{scale}")]
    if found.is_linked:
        facts.append(("True variance", found.truth.describe(found.scalar)))
    advice = [*found.range_notes(level, df), *found.skew_notes()] if method == "wald" else []
    return Summary(
        found.title, facts, table.assign(**rounded), [*found.notes, *advice], _sheet=table
    )
