"""Calibrating weights to known totals: ``calibrate``, ``poststratify`` and ``rake``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bigsframe.adjustments.counts import listed_margins, read_margin, with_one_total
from bigsframe.adjustments.greg import Calibration
from bigsframe.adjustments.groups import given_sizes, group_sizes, on_groups_across_waves
from bigsframe.adjustments.target import Target
from bigsframe.arrays import divide, scale_rows
from bigsframe.design.design import Design
from bigsframe.display import escape
from bigsframe.errors import BigsError, check_option, first_few
from bigsframe.formulas.predictors import read_predictors
from bigsframe.sparse import placed, side_by_side
from bigsframe.tables.frames import column_names
from bigsframe.tables.ids import numbers_by_label


def calibrate(
    design: Design,
    formula: str,
    population: Mapping[str, float] | pd.Series,
    *,
    calfun: str = "linear",
    bounds: tuple[float, float] | None = None,
    on: str = "motifs",
    equal_within: Any = None,
    with_ineligible: bool = False,
) -> Design:
    r"""Calibrate the weights to known totals. The linear form is the GREG estimator.

    Use it when population totals are known for variables that predict the outcome or the response.
    It needs those variables for every respondent, and nothing of anyone else.

    Parameters
    ----------
    design : Design
    formula : str
        The auxiliary variables, such as ``"~ sex + age"``.
    population : mapping or Series
        The total of each column of the model matrix, by name: ``"Intercept"``, ``"sex[T.M]"``.
        They are totals, not means or shares: 1,000 people of mean age 40 have ``"age": 40_000``. On
        a subset, they are the domain's totals.
    calfun : {"linear", "raking", "logit"}
        The calibration function :math:`F`: :math:`1 + u`, :math:`e^u`, or a logistic curve between
        the bounds.
    bounds : (float, float), optional
        Limits on the ratio of new to old weights, either side of 1. "logit" needs them.
    on : {"motifs", "units"}
        Which table the variables and totals describe. "units" needs constant weights.
    equal_within : columns, optional
        A group, such as the household, whose members all get one calibration factor. If household
        numbers start again in each area, name both: ``["area", "household"]``.
    with_ineligible : bool
        The totals also count the rows that ``eligible=`` left out in :func:`nonresponse`, as a
        frame's totals do. Those rows are calibrated too, and stay outside the domain.

    Returns
    -------
    Design

    Raises
    ------
    BigsError
        If a variable is missing, or the totals cannot be met. The message says which, and by how
        much.

    See Also
    --------
    poststratify, rake : The same for known counts, given by label.

    Notes
    -----
    Each weight :math:`w` is multiplied by :math:`g = F(x^\top \lambda)`, with :math:`\lambda` such
    that :math:`\sum w g x` equals the totals. The variance is that of the total of :math:`g` times
    the GREG residual,

    .. math:: e = y - x^\top B, \qquad B = \Big(\sum w\,xx^\top\Big)^{-1} \sum w\,x\,y.

    That is the exact Taylor linearisation for the linear function, and Deville and Särndal's
    large-sample one for the others. Replicates are calibrated again. With ``equal_within``, each
    member's :math:`x` is replaced by its group's weighted mean (Lemaître and Dufour 1987).

    References
    ----------
    Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling. *Journal of
    the American Statistical Association*, 87, 376-382.

    Lemaître, G. and Dufour, J. (1987). An integrated method for weighting persons and families.
    *Survey Methodology*, 13, 199-207.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units().observe([1, 2]), fpc=4)
    >>> calibrated = bf.calibrate(design, "~ 1", {"Intercept": 7})
    >>> round(bf.svyiwe("y ~ 1", calibrated).estimate, 9)
    7.0
    """
    target = Target(design, on, equal_within, with_ineligible)
    table, inside = target.table, target.inside
    check_option("calfun", calfun, ["linear", "raking", "logit"])
    predictors = read_predictors(formula, table)
    missing = np.zeros(len(table), bool)
    for column in predictors.variables(table):
        absent = column.values.isna().to_numpy()
        column.require(~(absent & target.needed), "a value", "Fill it in.")
        missing |= absent
    rows = np.flatnonzero(inside & ~missing)
    built = predictors.matrix(table, rows, lean=True)
    matrix, names = placed(built.values, rows, len(table)), built.names
    totals = numbers_by_label(population, names, "population", "the model matrix's columns")
    step = target.step(formula.strip(), matrix, missing, names, totals)
    if list(names[:1]) == ["Intercept"]:
        step = replace(step, count=totals[0])
    return target.calibrated(f"{calfun} calibration", step, calfun, bounds)


def poststratify(
    design: Design,
    strata: Any,
    population: Any,
    *,
    on: str = "motifs",
    equal_within: Any = None,
    with_ineligible: bool = False,
) -> Design:
    r"""Scale the weights in each post-stratum to its known count.

    Use it when the population's count is known for every cell of one classification, and the
    sample has some respondents in each.

    Parameters
    ----------
    design : Design
    strata : columns
        Several are cross-classified.
    population : mapping, Series or DataFrame
        Counts by label (a tuple for several columns), or a table with the strata columns and
        one column of counts.
    on, equal_within, with_ineligible
        As in :func:`calibrate`.

    Returns
    -------
    Design

    Raises
    ------
    BigsError
        If a post-stratum has a count and no sample, or a sample and no count.

    See Also
    --------
    rake : For the counts of several margins, with none for their cells.

    Notes
    -----
    In post-stratum :math:`h`, with known count :math:`N_h`, the weights are multiplied by
    :math:`N_h / \sum_h w`. This is :func:`calibrate` on the post-strata's indicators, so the
    variance comes from the residuals about each post-stratum's weighted mean.

    References
    ----------
    Holt, D. and Smith, T. M. F. (1979). Post stratification. *Journal of the Royal Statistical
    Society, Series A*, 142, 33-46.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> design = bf.svydesign(pd.DataFrame({"sex": ["F", "F", "M", "M"]}), fpc=20)
    >>> bf.poststratify(design, "sex", {"F": 12, "M": 8}).motif_weights().round(9).tolist()
    [6.0, 6.0, 4.0, 4.0]
    """
    target = Target(design, on, equal_within, with_ineligible)
    step = _counts(target, [(strata, population)])
    return target.calibrated("post-stratification", step, "linear", None)


def rake(
    design: Design,
    margins: Any,
    *,
    on: str = "motifs",
    equal_within: Any = None,
    group_margins: Any = None,
    bounds: tuple[float, float] | None = None,
    group_size: Any = None,
    with_ineligible: bool = False,
) -> Design:
    r"""Match the known counts of several margins at once, by raking.

    Use it when counts are known for each of several classifications, but not for their cells.

    Parameters
    ----------
    design : Design
    margins : mapping or list
        For each column (or tuple of columns), its counts as :func:`poststratify` takes them; or
        a list of ``value_counts()``, or of tables with a margin's columns and then its counts.
        Totals that differ only by rounding are scaled to the first, with a note.
    on, equal_within, bounds, with_ineligible
        As in :func:`calibrate`.
    group_margins : mapping or list, optional
        Margins in the same form that count the groups of ``equal_within``, such as households by
        tenure. Each group must have one value of their variables.
    group_size : column, optional
        With ``group_margins``: each group's number of members in the population (on a subset, in
        the domain), where the design cannot tell it. That is so if the table lists only the
        members who responded, or one person from each household.

    Returns
    -------
    Design

    Raises
    ------
    BigsError
        If the margins' totals differ, or they cannot be met together. The message says which, and
        by how much.

    See Also
    --------
    calibrate : The general form.

    Notes
    -----
    This is :func:`calibrate` on the margins' indicators with :math:`F(u) = e^u`, which gives the
    weights of iterative proportional fitting. In a margin that counts groups, each member has one
    over its group's size, in place of 1. That size counts the eligible members who were lost to
    nonresponse or a second phase, since the weights of the others already stand for them.

    References
    ----------
    Deville, J.-C., Särndal, C.-E. and Sautory, O. (1993). Generalized raking procedures in survey
    sampling. *Journal of the American Statistical Association*, 88, 1013-1020.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> data = pd.DataFrame({"sex": ["F", "F", "M", "M"], "old": [0, 1, 0, 1]})
    >>> margins = {"sex": {"F": 12, "M": 8}, "old": {0: 15, 1: 5}}
    >>> bf.rake(bf.svydesign(data, fpc=20), margins).motif_weights().round(9).tolist()
    [9.0, 3.0, 6.0, 2.0]
    """
    target = Target(design, on, equal_within, with_ineligible)
    step = _counts(target, listed_margins(margins, "margins"))
    if group_margins is not None:
        listed = listed_margins(group_margins, "group_margins")
        step = _with_groups(target, step, listed, group_size)
    elif group_size is not None:
        raise BigsError(
            "Expected group_size= only with group_margins=, whose groups it is the size of; found "
            "it alone. Leave it out."
        )
    return target.calibrated("raking", step, "raking", bounds)


def _counts(target: Target, margins: list[tuple[Any, Any]]) -> Calibration:
    table = target.table
    names = [column_names(spec, table.columns) for spec, _ in margins]
    parts = [
        read_margin(table, columns, counts, target.inside, target.needed)
        for columns, (_, counts) in zip(names, margins, strict=True)
    ]
    matrices, labels, counts = zip(*parts, strict=True)
    titles = [" × ".join(map(str, columns)) for columns in names]
    totals, notes = with_one_total(counts, titles)
    matrix = scipy.sparse.hstack(matrices, format="csr")
    missing = np.diff(matrix.indptr) < len(margins)
    cells = [
        f"{t}={escape.text(label)}"
        for t, part in zip(titles, labels, strict=True)
        for label in part
    ]
    step = target.step(", ".join(titles), matrix, missing, pd.Index(cells), totals)
    return replace(step, count=counts[0].sum(), notes=notes)


def _with_groups(
    target: Target, step: Calibration, margins: list[tuple[Any, Any]], group_size: Any
) -> Calibration:
    """The margins of the members, and beside them some that count their groups."""
    if target.group is None:
        raise BigsError(
            "Expected equal_within= with group_margins=, to say what the groups are; found none."
        )
    rows, what = np.flatnonzero(target.needed), first_few(target.group_names)
    remedy = "A variable of the members belongs in margins, and not in group_margins."
    for name in column_names([spec for spec, _ in margins], target.table.columns):
        target.table.column(name).require_one_per(target.group, rows, what, remedy)
    across = on_groups_across_waves(target.survey, target.group_names, target.group)
    target.survey = target.survey.warned(across)
    if group_size is None:
        sizes = group_sizes(target.survey, target.on_units, target.group_names, target.ineligible)
        target.survey = target.survey.warned(sizes.caveats())
        size = sizes.size
    else:
        size = given_sizes(target.table.argument(group_size), target.group, target.needed, what)
    more = _counts(target, margins)
    return replace(
        step,
        description=f"{step.description}, and of groups on {more.description}",
        matrix=side_by_side(step.matrix, scale_rows(more.matrix, divide(1, size))),
        missing=step.missing | more.missing,
        names=step.names.append(more.names + " (groups)"),
        totals=np.append(step.totals, more.totals),
        notes=step.notes + more.notes,
        group_columns=len(more.totals),
    )
