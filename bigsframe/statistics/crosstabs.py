"""Cross-tables, and the test of their independence."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, scale_rows
from bigsframe.caveats import emit, remembering, silenced
from bigsframe.codes import representatives
from bigsframe.design.design import Design, prepared
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError, first_few
from bigsframe.memory import require_room
from bigsframe.results.estimates import Labels
from bigsframe.results.kinds import Kind, Kinds, Scale
from bigsframe.results.significance import Test, f_test
from bigsframe.sparse import from_entries
from bigsframe.statistics import remarks
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.estimation import estimate
from bigsframe.statistics.outcomes import ONE, groups_of
from bigsframe.statistics.ratios import Ratio
from bigsframe.statistics.selection import Selection, select
from bigsframe.tables.values import categories
from bigsframe.weighting.names import Weights


def _cells(
    formula: Any, survey: Survey, na_rm: bool
) -> tuple[Selection, list[Array], list[pd.Index]]:
    """The observed cells, and for each variable the cells' levels and their labels."""
    terms = groups_of(formula, survey, "the formula")
    survey.require_sample()
    selection = select(survey, [ONE.column(survey.graph.members)], terms, na_rm)
    if selection.labels is None:
        raise BigsError(f'Expected variables to tabulate, as in "~a + b"; found {formula!r}.')
    rows = np.flatnonzero(selection.kept)
    first = rows[representatives(selection.domain[rows], selection.count)]
    with silenced():
        columns = [categories(t.column(survey.graph.members).values).iloc[first] for t in terms]
    columns = [column.cat.remove_unused_categories().cat for column in columns]
    labels = [pd.Index(c.categories, name=t.text) for c, t in zip(columns, terms, strict=True)]
    return selection, [column.codes.to_numpy(int) for column in columns], labels


def svytable(
    formula: str,
    design: Design,
    *,
    weights: Weights = None,
    gamma: float | None = None,
    na_rm: bool = False,
) -> pd.DataFrame:
    """Cross-tabulate weighted counts. ``svytotal("1 ~ a + b", ...)`` gives their standard errors.

    Parameters
    ----------
    formula : str
        ``"~a + b"`` gives a by b. The last variable makes the columns; one alone gives ``count``.
    design, weights, gamma, na_rm
        As in :func:`svyiwe`.

    Returns
    -------
    DataFrame
        Of the levels that were observed. Any caveat is in ``attrs["notes"]``.

    See Also
    --------
    svychisq : A test of association in the table.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> data = pd.DataFrame({"a": ["x", "x", "y"], "b": ["u", "v", "v"]})
    >>> bf.svytable("~a + b", bf.svydesign(data, fpc=30)).to_numpy().tolist()
    [[10.0, 10.0], [0.0, 10.0]]
    """
    ready = prepared(design, weights, gamma)
    survey = ready.survey
    with remembering() as heard:
        selection, codes, labels = _cells(formula, survey, na_rm)
    sample = ready.weights(selection.kept)
    emit(ready.caveats)
    shape = [len(levels) for levels in labels]
    require_room(
        2 * math.prod(shape),
        f"A table of {math.prod(shape):,} cells",
        'svytotal("1 ~ a + b", ...) gives only the cells that were observed.',
    )
    counts = np.zeros(shape)
    counts[tuple(codes)] = selection.totals(sample.weights)
    *rows, columns = labels if len(labels) > 1 else [*labels, pd.Index(["count"])]
    index = rows[0] if len(rows) == 1 else pd.MultiIndex.from_product(rows)
    table = pd.DataFrame(counts.reshape(len(index), len(columns)), index, columns)
    notes = [caveat.text for caveat in [*sample.caveats, *ready.caveats, *heard]]
    notes += [note.text for note in remarks.on_removed(selection, survey, is_total=True)]
    table.attrs["notes"] = [*survey.notes, *notes]
    return table


def svychisq(
    formula: str,
    design: Design,
    *,
    weights: Weights = None,
    gamma: float | None = None,
    na_rm: bool = False,
) -> Test:
    r"""Test that two variables are independent, by Rao and Scott's second-order F.

    Parameters
    ----------
    formula : str
        Two variables, as in ``"~a + b"``.
    design, weights, gamma, na_rm
        As in :func:`svyiwe`.

    Returns
    -------
    Test

    Raises
    ------
    BigsError
        If a value is missing in the domain and ``na_rm`` is False.

    See Also
    --------
    svytable : The table that it tests.

    Notes
    -----
    Let :math:`X^2` be Pearson's statistic for the weighted proportions, and :math:`\delta` the
    generalised design effects of the interactions. Then :math:`X^2 / \sum \delta` is referred to F
    on :math:`d` and :math:`d\nu` degrees of freedom, where
    :math:`d = (\sum \delta)^2 / \sum \delta^2` and :math:`\nu` is the design's.

    References
    ----------
    Rao, J. N. K. and Scott, A. J. (1984). On chi-squared tests for multiway contingency tables with
    cell proportions estimated from survey data. *Annals of Statistics*, 12, 46-60.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> data = pd.DataFrame({"a": list("xxxxyyyy"), "b": list("uuuvuvvv")})
    >>> round(bf.svychisq("~a + b", bf.svydesign(data, fpc=800)).pvalue, 2)
    0.23
    """
    ready = prepared(design, weights, gamma)
    survey = ready.survey
    with remembering() as heard:
        cells, codes, labels = _cells(formula, survey, na_rm)
    shape = tuple(len(levels) for levels in labels)
    if len(shape) != 2 or min(shape) < 2:
        raise BigsError(
            'Expected two variables with at least two observed levels each, as in "~a + b"; found '
            f"{first_few(shape)} level(s) in {formula!r}."
        )
    size = shape[0] * shape[1]
    require_room(7 * size**2, f"A test of {size:,} cells", "Merge rare levels.")
    counts = cells.columns([ONE.column(survey.graph.members)])
    whole = replace(cells, domain=cells.kept.astype(np.int8) - 1, count=1, labels=None)
    names = pd.MultiIndex.from_arrays([labels[0][codes[0]], labels[1][codes[1]]])
    shares = Ratio(counts, 1.0 * cells.kept[:, None])
    kinds = Kinds.all(Kind(Scale.AMOUNT), len(names))
    found = estimate(Estimand(shares, whole, Labels("", names), kinds, caveats=heard), ready)
    statistic, df = _rao_scott(found.value, found.numbers.covariance.matrix(), codes, shape)
    title = f"Rao-Scott test that {labels[0].name} and {labels[1].name} are independent"
    notes = found.worded(found.notes)
    if cells.count < size:
        notes.append("Some cells are empty, so the test is rough. Merge rare levels.")
    of_design = found.numbers.df[0]
    return f_test(title, found, statistic, (df, df * of_design if of_design else 0), notes)


def _rao_scott(
    shares: Array, covariance: Array, codes: list[Array], shape: tuple[int, ...]
) -> tuple[float, float]:
    """Pearson's statistic over the interactions' summed design effects, and Satterthwaite's df."""
    if not (shares > 0).all():
        raise BigsError(
            "Expected a positive weighted count in each observed cell; found some that negative "
            "weights leave at zero or less. Merge rare levels."
        )
    table = from_entries(codes[0], codes[1], (shape[0], shape[1]), shares).toarray()
    expected = np.outer(table.sum(axis=1), table.sum(axis=0))
    pearson = ((table - expected) ** 2 / expected).sum()
    rows, columns = (np.eye(size)[:, 1:] - np.eye(size)[:, :1] for size in shape)
    contrasts = np.kron(rows, columns)[codes[0] * shape[1] + codes[1]]
    slopes = scale_rows(contrasts, 1 / shares)
    if np.linalg.matrix_rank(contrasts) < contrasts.shape[1]:
        raise BigsError("Expected fewer empty cells; found too many for a test. Merge rare levels.")
    effects = np.linalg.solve(contrasts.T @ slopes, slopes.T @ covariance @ slopes)
    total = np.trace(effects)
    if not total > 0:
        return np.nan, contrasts.shape[1]
    return pearson / total, total**2 / np.trace(effects @ effects)
