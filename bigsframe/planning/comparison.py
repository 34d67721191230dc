"""Comparing estimators exactly."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, divide
from bigsframe.caveats import remembering, warn
from bigsframe.design.design import Design
from bigsframe.design.prepared import prepare
from bigsframe.design.survey import Survey
from bigsframe.display import estimate_plots
from bigsframe.display.canvas import Axes
from bigsframe.errors import (
    BigsError,
    TooLargeError,
    UnsupportedError,
    VarianceWarning,
    check_flag,
    first_few,
    nearest,
)
from bigsframe.pairs.sums import SlowError, only_quick_sums
from bigsframe.planning import study
from bigsframe.planning.effort import expected_effort
from bigsframe.progress import track
from bigsframe.results.intervals import standard_error
from bigsframe.results.result import Result
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.estimation import estimate, true_covariance
from bigsframe.statistics.totals import svytotal
from bigsframe.tables.door import as_pandas
from bigsframe.weighting.estimator import Estimator
from bigsframe.weighting.ht import HT
from bigsframe.weighting.names import NAMED, resolve


def compare(
    formula: str,
    design: Design,
    estimators: Any = None,
    *,
    n: Any = None,
    baseline: Any = None,
    statistic: Callable[..., Result] | str = svytotal,
    denominator: Any = None,
    effort: bool = False,
) -> pd.DataFrame:
    """Compare estimators of a total, mean or ratio, with no simulation.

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
        What efficiency is relative to: HT or, where the design has none or its variance would take
        minutes, the first estimator.
    statistic : svytotal, svymean or svyratio
        All but an uncalibrated total have linearised variances, and a NaN ``bias``.
    denominator : str, optional
        For ``svyratio``.
    effort : bool
        On a population, add ``motifs``, the expected number observed, and for adaptive cluster
        samples ``visited``, the expected number of cells with the edge units included. Each has
        its standard deviation over samples, as ``motifs_sd`` and ``visited_sd``; that is NaN where
        it would take minutes.

    Returns
    -------
    DataFrame
        A row per ``estimator`` and ``n`` (and ``outcome``, if there are several). A sample gives
        ``estimate``, ``variance_estimate`` and ``se``. A population gives ``variance``, ``bias``
        and ``relative_efficiency``, the variance over the ``baseline``'s: below 1 is better.
        ``cv`` is the true one where that is known. ``allocation`` tells apart sizes with one total.
        A caveat on an estimator is in a ``note`` column, and every caveat in ``attrs["notes"]``.

    See Also
    --------
    simulate : The estimators' whole distributions, and the coverage of their intervals.
    allocate : Sample sizes by stratum.

    Notes
    -----
    On a population the variances are the true ones, from the joint inclusion probabilities, as in
    the paper's section 2. On a sample they are estimates: choosing an estimator by them biases it.

    References
    ----------
    Patone, M. and Zhang, L.-C. (2022). Incidence weighting estimation under bipartite incidence
    graph sampling. *Statistical Methods & Applications*, doi:10.1007/s10260-022-00659-w.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
    >>> table = bf.compare("y ~ 1", design, {"HT": "ht", "PIDA": bf.PIDA(2)})
    >>> table["relative_efficiency"].round(3).tolist()
    [1.0, 0.606]
    """
    whole = study.survey_to_compare(design, "compare")
    surveys = [whole] if n is None else study.at_sizes(whole, n)
    ask = study.asker(formula, statistic, denominator)
    estimand = ask(surveys[0])
    efforts = [expected_effort(s) if check_flag("effort", effort) else {} for s in surveys]
    row_of = partial(_row, ask, estimand)
    if surveys[0].graph.sampled is None:
        study.require_values(estimand, "compare")
    elif baseline is not None and not estimand.selection.known:
        raise BigsError(
            "Expected a population with all its values for baseline=, which compares true "
            "variances; found a sample. Leave baseline out."
        )
    with remembering() as caveats:
        chosen = study.read_estimators(estimators, surveys[0])
        if isinstance(baseline, str) and baseline not in chosen:
            _check_baseline(baseline, chosen)
        found = _rows(row_of, surveys, chosen, optional=estimators is None)
        if estimand.selection.known:
            name, bases = _baseline(baseline, row_of, surveys, chosen, found)
            for rows in found.values():
                for row, base in zip(rows, bases, strict=True):
                    ratio = divide(row.figures["variance"], base.figures["variance"], np.nan)
                    row.figures |= {"relative_efficiency": ratio, "baseline": [name] * len(ratio)}
        sizes = [study.size_of(survey) for survey in surveys]
        if surveys[0].graph.sampled is None:
            flags = {label: [row.biased for row in rows] for label, rows in found.items()}
            study.warn_of_bias(sizes, flags)
    outcome = (
        {} if estimand.labels.is_scalar else {"outcome": estimand.labels.index.to_flat_index()}
    )
    notes = [note for rows in found.values() for note in rows[0].notes]
    allocations = study.allocations(surveys)
    frames = [
        pd.DataFrame(
            {"estimator": [label] * len(estimand.labels.index), "n": size}
            | outcome
            | rows[at].figures
            | {"cv": rows[at].cv}
            | ({"allocation": allocations[at]} if allocations else {})
            | ({"note": " ".join(rows[at].notes)} if notes else {})
            | efforts[at]
        )
        for at, size in enumerate(sizes)
        for label, rows in found.items()
    ]
    table = pd.concat(frames, ignore_index=True)
    table.attrs["notes"] = [*surveys[0].notes, *notes, *(caveat.text for caveat in caveats)]
    return table


@dataclass
class _Row:
    """One estimator at one size."""

    figures: dict[str, Any]
    cv: Array
    biased: bool
    notes: list[str]


def _rows(
    row_of: Callable[..., _Row], surveys: list[Survey], chosen: dict[Any, Estimator], optional: bool
) -> dict[Any, list[_Row]]:
    found = {}
    for label, estimator in track(chosen.items(), len(chosen), "Estimators"):
        try:
            with only_quick_sums() if optional else contextlib.nullcontext():
                found[label] = [row_of(survey, estimator) for survey in surveys]
        except (TooLargeError, SlowError) as error:
            if not optional:
                raise
            study.warn_of_omission(label, error)
    return found


def _check_baseline(name: str, labels: Collection[Any]) -> None:
    if name.lower() not in NAMED:
        raise BigsError(
            f"Expected baseline to be one of the labels ({first_few(labels, 12)}) or an estimator; "
            f"found {name!r}." + nearest(name, [*labels, *NAMED])
        )


def _baseline(
    baseline: Any,
    row_of: Callable[..., _Row],
    surveys: list[Survey],
    chosen: dict[Any, Estimator],
    found: dict[Any, list[_Row]],
) -> tuple[Any, list[_Row]]:
    if isinstance(baseline, Hashable) and baseline in found:
        return baseline, found[baseline]
    estimator = HT() if baseline is None else resolve(baseline)
    for label in found:
        if chosen[label] == estimator:
            return label, found[label]
    if baseline is not None:
        return estimator._label, [row_of(s, estimator, sample=False) for s in surveys]
    with contextlib.suppress(UnsupportedError, SlowError), only_quick_sums():
        return estimator._label, [row_of(s, estimator, sample=False) for s in surveys]
    return next(iter(found.items()))


def _row(
    ask: Callable[[Survey], Estimand],
    estimand: Estimand,
    survey: Survey,
    estimator: Estimator,
    *,
    sample: bool = True,
) -> _Row:
    ready = prepare(survey, estimator)
    if ready.survey is not survey:  # it has edge units too
        survey, labels, estimand = ready.survey, estimand.labels.index, ask(ready.survey)
        if not estimand.labels.index.equals(labels):
            raise UnsupportedError("Edge units add domains of their own. Compare one at a time.")
    weighting, figures = ready.weighting, {}
    sample = sample and survey.graph.sampled is not None
    if sample:
        found = estimate(estimand, ready).numbers
        variances = found.variances
        figures = {"estimate": found.value, "variance_estimate": variances, "se": found.se}
        cv = found.cv
    if estimand.selection.known:
        truth = true_covariance(estimand, ready)
        if sample and truth.variances() is None:
            warn(f"{estimator._label} has no true variance here. {truth.refusal}", VarianceWarning)
            figures["variance"] = np.full(len(estimand.labels.index), np.nan)
        else:
            value, covariance = truth.get()
            figures["variance"] = covariance.variances
            cv = divide(standard_error(covariance.variances), np.abs(value), np.nan)
        figures["bias"] = np.full(
            len(estimand.labels.index), np.nan
        )  # a ratio's has no closed form
        if not truth.linearised:
            figures["bias"] = estimand.statistic.value(survey.graph.spread(weighting.bias)) + 0.0
    notes = list(weighting.planning_notes)
    if survey.graph.field_lacks_degrees and estimator._uses_degrees:
        notes.append(
            f"{estimator._label} needs the degrees of units that were not drawn, which the field "
            "sheets of this design cannot give. It serves only if the whole graph is known."
        )
    return _Row(figures, cv, bool(weighting.bias.any()), notes)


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
    table = as_pandas(table)
    needed = {"estimator", "n", "relative_efficiency", "bias", "baseline"}
    has_columns = needed <= set(getattr(table, "columns", ()))
    if not has_columns or table.duplicated(["estimator", "n"]).any():
        raise BigsError(
            "Expected a table from compare on a population, with one row per estimator and n; "
            "found another. Select one outcome, and one allocation of each size, first."
        )
    return estimate_plots.efficiency(table, ax)
