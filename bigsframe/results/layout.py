"""Estimates as tables, for programs and for readers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bigsframe.display.summary import Summary, aligned, number
from bigsframe.errors import BigsError, check_count, check_flag
from bigsframe.results.advice import all_notes
from bigsframe.results.estimates import Estimates
from bigsframe.results.limits import limits

_INTERVALS = {"wald": "", "beta": "Korn-Graubard, "}


def figures(found: Estimates, level: float, df: Any, method: str, exp: bool) -> pd.DataFrame:
    lower, upper = limits(found, level, df, method)
    columns = {"estimate": found.value, "se": found.se, "lower": lower, "upper": upper}
    columns["variance_estimate"] = found.numbers.variances
    truth = found.truth.variances_if_quick()
    if truth is not None:
        columns["variance"] = truth
    if check_flag("exp", exp):
        if found.kinds.is_on_own_scale.any():
            raise BigsError(
                "Expected coefficients or other logarithms for exp=True; found proportions, ratios "
                f"or predicted means ({found.named(found.kinds.is_on_own_scale)}), which are on "
                "their own scale already. Leave exp out."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            columns |= {name: np.exp(columns[name]) for name in ("estimate", "lower", "upper")}
            columns["se"] = columns["se"] * columns["estimate"]
            columns["variance_estimate"] = columns["variance_estimate"] * columns["estimate"] ** 2
            if truth is not None:
                columns["variance"] = truth * np.exp(2 * found.truth.get()[0])
    if found.fit is not None:
        columns["t"], columns["p"] = found.test(df)
    return pd.DataFrame(columns, found.index, copy=True)


def described_by(found: Estimates) -> tuple[tuple[str, str], ...]:
    return (
        (*found.setting.facts, ("Estimator", found.setting.estimator))
        if found.setting.is_linked
        else found.setting.facts
    )


def exp_name(found: Estimates) -> str:
    return "exp(Estimate)" if found.fit is None else found.fit.predictor.ratio_name


def summary(
    found: Estimates, level: float, df: Any, method: str, exp: bool, decimals: int | None
) -> Summary:
    table = figures(found, level, df, method, exp)
    names = {
        "estimate": exp_name(found) if exp else "Estimate",
        "se": "SE",
        "lower": f"{50 * (1 - level):.6g}%",
        "upper": f"{50 * (1 + level):.6g}%",
        "variance": "True variance",
    }
    hidden = ["variance_estimate", "t", "p"]
    if found.labels.is_scalar:
        hidden.append("variance")  # it is among the facts
    table = table.drop(columns=hidden, errors="ignore").rename(columns=names)
    decimals = decimals if decimals is None else check_count("decimals", decimals, 0)
    rounded = {name: aligned(table[name].tolist(), decimals) for name in table}
    for name in rounded if decimals is None else []:
        # What is tiny beside the other rows may be rounding, but not if it is large beside its SE.
        is_real = (table["SE"] > 0) & (table[name].abs() > 1e-6 * table["SE"])
        for row in np.flatnonzero(is_real).tolist():
            if not rounded[name][row].strip("0."):
                rounded[name][row] = number(float(table[name].iloc[row]))
    if found.kinds.is_tested.any():
        t, p = found.test(df)
        for place, name, values, digits in [(2, "t", t, 3), (3, "p", p, 2)]:
            table.insert(place, name, values)
            rounded[name] = [number(value, digits) for value in values.tolist()]
    if (
        not found.kinds.are_comparisons
        and found.counts.n.min(initial=found.counts.rows) < found.counts.rows
    ):
        table["n"] = found.counts.n
    each_df, scale = found.numbers.df_for_t(df), "t on each estimate's df"
    distinct = np.unique(each_df)
    if len(distinct) == 1:
        scale = "normal" if np.isinf(distinct[0]) else f"t on {round(distinct[0], 1):,.10g} df"
    else:
        table["df"], rounded["df"] = each_df, aligned(each_df.round(1).tolist())
    if method == "leverage" and df is None and not found.numbers.is_census:
        scale = scale.replace("t on", "t on at most")
    kind = _INTERVALS.get(method, f"{method}, ")
    if method == "wald" and found.numbers.interval is not None:
        kind = (
            "Woodruff, " if not found.kinds.are_comparisons else "Woodruff for single quantiles, "
        )
    if method in ("logit", "beta") and not found.kinds.is_proportion.all():
        kind = f"{kind[:-2]} for proportions, "
    facts = [*described_by(found), ("Interval", f"{100 * level:.6g}%, {kind}{scale}")]
    if found.setting.is_linked:
        facts.append(("True variance", found.truth.describe(found.labels.is_scalar)))
    if found.fit is not None and found.fit.explained and not np.isnan(found.value).any():
        name, share = found.fit.explained
        facts.append((name, f"{share.get()[0]:.3f}"))
    notes = all_notes(found, level, df, method)
    tests = {name: rounded[name] for name in ("t", "p") if name in rounded}
    shown = table.assign(**rounded)
    return Summary(
        found.labels.title, facts, table.assign(**tests), notes, _sheet=table, _shown=shown
    )
