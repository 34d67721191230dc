"""Calibrating weights to known totals: ``calibrate``, ``poststratify`` and ``rake``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array, Sparse, coded, dense, divide, placed
from bigsframe.design.adjustments.margins import Margins
from bigsframe.design.design import Design, survey_of
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError, Caveat, check_option, first_few, is_number
from bigsframe.formulas.predictors import read_predictors
from bigsframe.tables.frames import as_pandas, column_names, find, tidy
from bigsframe.tables.ids import numbers_by_label
from bigsframe.tables.table import Table

_UNBOUNDED = (-np.inf, np.inf)
_ROUNDED_COUNTS = 1e-5  # how far the margins' totals may differ, as a share


def calibrate(
    design: Design,
    formula: str,
    population: Mapping[str, float] | pd.Series,
    *,
    calfun: str = "linear",
    bounds: tuple[float, float] | None = None,
    on: str = "motifs",
) -> Design:
    """Adjust the weights to reproduce known totals; variances then come from the residuals.

    Parameters
    ----------
    design : Design
    formula : str
        The auxiliary variables, such as ``"~ sex + age"``.
    population : mapping or Series
        The total of each column of the model matrix, by name: ``"Intercept"``, ``"sex[T.M]"``.
        On a subset, they are the domain's totals.
    calfun : {"linear", "raking", "logit"}
    bounds : (float, float), optional
        Limits on the ratio of new to old weights, either side of 1. "logit" needs them.
    on : {"motifs", "units"}
        Which table the variables and totals describe. "units" needs constant weights.

    Returns
    -------
    Design

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units().observe([1, 2]), fpc=4)
    >>> calibrated = bf.calibrate(design, "~ 1", {"Intercept": 7})
    >>> round(bf.svyiwe("y ~ 1", calibrated).estimate, 9)
    7.0
    """
    survey = survey_of(design)
    table, inside = _table(survey, on)
    check_option("calfun", calfun, ["linear", "raking", "logit"])
    predictors = read_predictors(formula, table)
    missing = np.zeros(len(table), bool)
    for column in predictors.variables(table):
        absent = column.values.isna().to_numpy()
        column.require(~(absent & _in_sample(survey, on) & inside), "a value", "Fill it in.")
        missing |= absent
    rows = np.flatnonzero(inside & ~missing)
    built = predictors.matrix(table, rows)
    matrix, names = placed(dense(built.values), rows, len(table)), built.names
    totals = numbers_by_label(population, names, "population", "the model matrix's columns")
    margins = Margins(
        f"{calfun} calibration{_of(survey, on)} on {formula.strip()}",
        on == "units",
        matrix,
        missing & inside,
        table.ids,
        names,
        totals,
        calfun,
        _bounds(bounds, calfun),
        totals[0] if list(names[:1]) == ["Intercept"] else None,
    )
    return _adjusted(survey, margins)


def poststratify(design: Design, strata: Any, population: Any, *, on: str = "motifs") -> Design:
    """Scale the weights in each post-stratum to its known count.

    Parameters
    ----------
    design : Design
    strata : columns
        Several are cross-classified.
    population : mapping, Series or DataFrame
        Counts by label (a tuple for several columns), or a table with the strata columns and
        one column of counts.
    on : {"motifs", "units"}

    Returns
    -------
    Design

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> design = bf.svydesign(pd.DataFrame({"sex": ["F", "F", "M", "M"]}), fpc=20)
    >>> bf.poststratify(design, "sex", {"F": 12, "M": 8}).motif_weights().round(9).tolist()
    [6.0, 6.0, 4.0, 4.0]
    """
    return _with_counts(design, [(strata, population)], on, "linear", "post-stratification")


def rake(design: Design, margins: Any, *, on: str = "motifs") -> Design:
    """Match the known counts of several margins at once.

    Parameters
    ----------
    design : Design
    margins : mapping or list
        For each column (or tuple of columns), its counts as :func:`poststratify` takes them; or
        a list of ``value_counts()``, or of tables with a margin's columns and then its counts.
    on : {"motifs", "units"}

    Returns
    -------
    Design

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> data = pd.DataFrame({"sex": ["F", "F", "M", "M"], "old": [0, 1, 0, 1]})
    >>> margins = {"sex": {"F": 12, "M": 8}, "old": {0: 15, 1: 5}}
    >>> bf.rake(bf.svydesign(data, fpc=20), margins).motif_weights().round(9).tolist()
    [9.0, 3.0, 6.0, 2.0]
    """
    if isinstance(margins, list | tuple) and all(map(_is_named, margins)):
        margins = dict(map(_named, margins))
    if not isinstance(margins, Mapping) or not margins:
        raise BigsError(
            'Expected margins such as {"sex": {"F": 520, "M": 480}, "region": {...}}; found '
            f"{margins!r:.80}."
        )
    return _with_counts(design, list(margins.items()), on, "raking", "raking")


def _is_named(counts: Any) -> bool:
    is_series = isinstance(counts, pd.Series) and None not in counts.index.names
    return is_series or isinstance(as_pandas(counts), pd.DataFrame)


def _named(counts: pd.Series | pd.DataFrame) -> tuple[tuple[Any, ...], Any]:
    if isinstance(counts, pd.Series):
        return tuple(counts.index.names), counts
    table = tidy(counts, "population")
    return tuple(table.columns[:-1]), table


def _table(survey: Survey, on: str) -> tuple[Table, Array]:
    """The table to calibrate, and the rows that the totals cover."""
    graph = survey.graph
    if check_option("on", on, ["motifs", "units"]) == "motifs":
        return graph.members, survey.domain()[0]
    if graph.is_ordinary:
        return graph.units, survey.domain(survey.counted_units)[0]
    return graph.units, survey.counted_units


def _of(survey: Survey, on: str) -> str:
    return "" if survey.graph.is_ordinary else f" of {on}"


def _in_sample(survey: Survey, on: str) -> Array:
    graph = survey.graph
    if on == "motifs":
        return survey.seen
    return np.zeros(graph.n_units, bool) if graph.sampled is None else graph.sampled


def _bounds(bounds: Any, calfun: str) -> tuple[float, float]:
    if bounds is None and calfun != "logit":
        return _UNBOUNDED
    pair = np.shape(bounds) == (2,) and all(map(is_number, bounds)) and bounds[0] < 1 < bounds[1]
    if not pair or (calfun == "logit" and not np.isfinite(bounds).all()):
        raise BigsError(
            "Expected bounds on the ratio of new to old weights, either side of 1 (and finite for "
            f'calfun="logit"), such as (0.5, 2); found {bounds!r}.'
        )
    return float(bounds[0]), float(bounds[1])


def _with_counts(
    design: Design, margins: list[tuple[Any, Any]], on: str, calfun: str, method: str
) -> Design:
    survey = survey_of(design)
    table, inside = _table(survey, on)
    needed = inside & _in_sample(survey, on)
    names = [column_names(spec, table.columns) for spec, _ in margins]
    parts = [
        _margin(table, columns, counts, inside, needed)
        for columns, (_, counts) in zip(names, margins, strict=True)
    ]
    matrices, labels, totals = zip(*parts, strict=True)
    sums = np.array([counts.sum() for counts in totals])
    titles = [" × ".join(map(str, columns)) for columns in names]
    if (gap := np.ptp(sums) / sums[0] if sums[0] else 0) > _ROUNDED_COUNTS:
        raise BigsError(
            f"Expected every margin to have the same total, or raking cannot converge; found "
            f"{first_few(sums)} for {first_few(titles)}. Correct the counts."
        )
    matrix = scipy.sparse.hstack(matrices, format="csr")
    rescaled = f"The margins' totals differ by rounding ({first_few(sums)}); all use the first."
    cells = [f"{t}={label}" for t, part in zip(titles, labels, strict=True) for label in part]
    step = Margins(
        f"{method}{_of(survey, on)} on {', '.join(titles)}",
        on == "units",
        matrix,
        inside & (np.diff(matrix.indptr) < len(margins)),
        table.ids,
        pd.Index(cells),
        np.concatenate([part * divide(sums[0], part.sum()) for part in totals]),
        calfun,
        _UNBOUNDED,
        sums[0],
        (rescaled,) * bool(gap > 1e-12),
    )
    return _adjusted(survey, step)


def _adjusted(survey: Survey, step: Margins) -> Design:
    if survey.graph.population and survey.has_truth and not step.missing.any():
        own = step.matrix.T @ np.ones(step.matrix.shape[0])
        if (differs := np.abs(own - step.totals) > 1e-3 * np.abs(step.totals)).any():
            text = (
                f"The totals given for {first_few(step.names[differs])} are not the population's "
                f"own ({first_few(own[differs])}). That biases estimates, which no variance shows."
            )
            survey = replace(survey, caveats=(*survey.caveats, Caveat(text)))
    return Design(survey.adjusted(step))


def _margin(
    table: Table, names: list[Any], counts: Any, inside: Array, needed: Array
) -> tuple[Sparse, pd.Index, Array]:
    if not names:
        raise BigsError("Expected at least one column for each margin; found none.")
    codes, labels = table.groups(names, needed)
    rows = np.flatnonzero(inside & (codes >= 0))
    used, codes = np.unique(codes[rows], return_inverse=True)
    if isinstance(counts := as_pandas(counts), pd.DataFrame):
        counts = _counts_from_table(counts, names)
    if isinstance(counts, Mapping | pd.Series):  # a cell that is empty in both needs no weight
        known = set(labels[used])
        counts = _without(
            counts, [k for k, v in counts.items() if is_number(v) and v == 0 and k not in known]
        )
    place = f"the population counts for {first_few(names)}"
    totals = numbers_by_label(counts, labels[used], place, "the categories in the sample")
    if (totals <= 0).any():
        raise BigsError(
            f"Expected {place} to be above zero where the sample has members; found "
            f"{first_few(totals[totals <= 0])} for {first_few(labels[used][totals <= 0])}."
        )
    return coded(rows, codes, (len(table), len(used))), labels[used], totals


def _without(counts: Any, keys: list[Any]) -> Any:
    if isinstance(counts, pd.Series):
        return counts.drop(keys)
    return {key: value for key, value in counts.items() if key not in keys}


def _counts_from_table(frame: pd.DataFrame, names: list[Any]) -> pd.Series:
    frame = tidy(frame, "population")
    frame = frame.set_index([find(frame, name, "population") for name in names])
    if frame.shape[1] != 1:
        raise BigsError(
            f"Expected the population table to have {first_few(names)} and one column of counts; "
            f"found also {first_few(frame.columns)}."
        )
    return frame.iloc[:, 0]
