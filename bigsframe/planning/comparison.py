"""Comparing estimators exactly."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, divide
from bigsframe.design.design import Design, survey_of
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError, UnsupportedError, VarianceWarning, first_few, nearest, warn
from bigsframe.planning import study
from bigsframe.progress import track
from bigsframe.results.result import estimates_of
from bigsframe.statistics import estimands
from bigsframe.statistics.estimation import Estimand, answer, true_covariance
from bigsframe.weighting.estimator import Estimator
from bigsframe.weighting.ht import HT
from bigsframe.weighting.names import NAMED

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def compare(
    formula: str, design: Design, estimators: Any = None, *, n: Any = None, baseline: Any = None
) -> pd.DataFrame:
    """Compare estimators of a total, with no simulation.

    Parameters
    ----------
    formula : str
    design : Design
    estimators : mapping, optional
        Labels and their ``weights``. By default, those of the paper's estimators (HT, multiplicity,
        PIDA, and the priority rule in three orders) that the design and the tables allow.
    n : number, mapping or list of them, optional
        Sample sizes to try on a population, each as :func:`svydesign` takes it.
    baseline : label or estimator, optional
        What efficiency is relative to: HT or, where the design has none, the first estimator.

    Returns
    -------
    DataFrame
        A row per ``estimator`` and ``n`` (and ``outcome``, if there are several). A sample gives
        ``estimate``, ``variance_estimate`` and ``se``. A population gives ``variance``, ``bias``
        and ``relative_efficiency``, the variance over the ``baseline``'s: below 1 is better.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
    >>> table = bf.compare("y ~ 1", design, {"HT": "ht", "PIDA": bf.PIDA(2)})
    >>> table["relative_efficiency"].round(3).tolist()
    [1.0, 0.606]
    """
    surveys = [survey_of(design)] if n is None else study.at_sizes(survey_of(design), n)
    chosen = study.read_estimators(estimators, surveys[0])
    estimand = estimands.totals(formula, surveys[0], na_rm=False)
    if surveys[0].graph.sampled is None:
        study.require_values(estimand, "compare")
    elif baseline is not None and not estimand.selection.known:
        raise BigsError(
            "Expected a population with all its values for baseline=, which compares true "
            "variances; found a sample. Leave baseline out."
        )
    reference = _baseline(baseline, chosen, surveys[0]) if estimand.selection.known else None
    biased: dict[Any, list[Any]] = {}
    frames = []
    for sized in track(surveys, len(surveys), "Sample sizes"):
        rows = {label: _row(estimand, sized, estimator) for label, estimator in chosen.items()}
        if reference is not None:
            name, estimator = reference
            base = rows[name] if name in rows else _truth(estimand, sized, estimator)
            for row in rows.values():
                row["relative_efficiency"] = divide(row["variance"], base["variance"], np.nan)
                row["baseline"] = [name] * len(estimand.index)
        for label, row in rows.items():
            outcome = {} if estimand.scalar else {"outcome": estimand.index.to_flat_index()}
            labels = {"estimator": [label] * len(estimand.index), "n": study.size_of(sized)}
            if row.pop("biased", False) and sized.graph.sampled is None:
                biased.setdefault(label, []).append(labels["n"])
            frames.append(pd.DataFrame(labels | outcome | row))
    study.warn_of_bias(biased)
    return pd.concat(frames, ignore_index=True)


def _baseline(baseline: Any, chosen: dict[Any, Estimator], survey: Survey) -> tuple[Any, Estimator]:
    if isinstance(baseline, Hashable) and baseline in chosen:
        return baseline, chosen[baseline]
    if isinstance(baseline, str) and baseline.lower() not in NAMED:
        raise BigsError(
            f"Expected baseline to be one of the labels ({first_few(chosen, 12)}) or an estimator; "
            f"found {baseline!r}." + nearest(baseline, [*chosen, *NAMED])
        )
    estimator = HT() if baseline is None else survey.estimator(baseline, None)
    try:
        survey.weighting(estimator)
    except UnsupportedError:
        if baseline is not None:
            raise
        return next(iter(chosen.items()))
    label = next((label for label, other in chosen.items() if other == estimator), estimator._label)
    return label, estimator


def _row(estimand: Estimand, survey: Survey, estimator: Estimator) -> dict[str, Any]:
    row: dict[str, Any] = {}
    if survey.graph.sampled is not None:
        result = estimates_of(answer(estimand, survey, estimator))
        row = {
            "estimate": result.value,
            "variance_estimate": np.diagonal(result.covariance),
            "se": result.se,
        }
    return row | _truth(estimand, survey, estimator) if estimand.selection.known else row


def _truth(estimand: Estimand, survey: Survey, estimator: Estimator) -> dict[str, Any]:
    truth, weighting = true_covariance(estimand, survey, estimator), survey.weighting(estimator)
    if survey.graph.sampled is not None and truth.get() is None:
        warn(f"{estimator._label} has no true variance here. {truth.refusal}", VarianceWarning)
        variance: Array = np.full(len(estimand.index), np.nan)
    else:
        variance = np.diagonal(truth.require()[1])
    bias = estimand.statistic.value(survey.graph.spread(weighting.bias)) + 0.0
    if survey.adjustments:
        bias[:] = np.nan  # calibration has a small bias of its own, with no closed form
    return {"variance": variance, "bias": bias, "biased": weighting.bias.any()}


def plot_efficiency(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw relative efficiency against sample size.

    Parameters
    ----------
    table : DataFrame
        From :func:`compare` on a population, for one outcome. Biased cases get hollow markers.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units())
    >>> ax = bf.plot_efficiency(bf.compare("y ~ 1", design, n=[1, 2]))
    """
    from bigsframe.display import estimate_plots

    needed = {"estimator", "n", "relative_efficiency", "bias", "baseline"}
    if (
        not needed <= set(getattr(table, "columns", ()))
        or table.duplicated(["estimator", "n"]).any()
    ):
        raise BigsError(
            "Expected a table from compare on a population, with one row per estimator and n; "
            "found another. With several outcomes, select one first."
        )
    return estimate_plots.efficiency(table, ax)
