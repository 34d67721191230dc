"""Replicate designs: ``svrepdesign`` and ``as_svrepdesign``."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.analysis.declare import checked_design, graph_of
from bigsframe.analysis.design import Design, require_design
from bigsframe.arrays import Array, Seed
from bigsframe.errors import (
    BigsError,
    Caveat,
    VarianceWarning,
    check_count,
    check_flag,
    check_number,
    check_option,
    check_seed,
    first_few,
    warn,
)
from bigsframe.graph.big import SampleBIG
from bigsframe.graph.graph import Graph
from bigsframe.sampling.probabilities import read_weights
from bigsframe.sampling.replicates import Replicated, bootstrap, jackknife
from bigsframe.tables.frames import column_names
from bigsframe.tables.values import Column

_TYPES = ("bootstrap", "JK1", "JKn", "BRR", "Fay", "other")


def svrepdesign(
    data: SampleBIG | pd.DataFrame,
    *,
    weights: Any,
    repweights: Any,
    type: str,
    scale: float | None = None,
    rscales: Any = None,
    rho: float | None = None,
    mse: bool = False,
) -> Design:
    """A design given by the units' replicate weights.

    Parameters
    ----------
    data : SampleBIG or DataFrame
    weights : column
        The full-sample weights.
    repweights : columns, str, DataFrame or array
        Whole weights, not multipliers: column names, a regular expression for them, or a table
        with a row per row of the units table (matched by id where its index is named for it).
    type : {"bootstrap", "JK1", "JKn", "BRR", "Fay", "other"}
    scale, rscales : optional
        The variance is ``scale * sum(rscales * deviation**2)``. For R replicates, ``scale``
        defaults to 1/(R-1) for the bootstrap, (R-1)/R for JK1, 1/R for BRR, 1/(R (1-rho)²) for
        Fay, and otherwise 1. JKn needs ``rscales``, and "other" one of the two.
    rho : float, optional
        Fay's shrinkage factor.
    mse : bool
        Take deviations from the estimate, and not from the mean of the replicates.

    Returns
    -------
    Design

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> data = pd.DataFrame({"y": [1, 3], "w": [5, 5], "r1": [10, 0], "r2": [0, 10]})
    >>> design = bf.svrepdesign(data, weights="w", repweights=["r1", "r2"], type="JK1")
    >>> bf.svytotal("y", design).se
    10.0
    """
    graph = graph_of(data)
    check_option("type", type, _TYPES)
    if graph.sampled is None or not graph.sampled.any() or weights is None:
        raise BigsError("Expected a drawn sample and its weights for svrepdesign; found none.")
    full = read_weights(graph, weights)
    matrix = _replicate_matrix(graph, repweights, graph.sampled)
    if matrix.mean() < 0.5 * full[graph.sampled].mean():
        warn(
            f"The replicate weights average {matrix.mean():.3g} and the weights "
            f"{full[graph.sampled].mean():.3g}. If they are multipliers, multiply them by the "
            "weights first, or the variance will be far too small.",
            VarianceWarning,
        )
    scales = _scales(type, matrix.shape[1], scale, rscales, rho)
    singular = np.linalg.svd(matrix, compute_uv=False)
    rank = int((singular > 1e-7 * singular[0]).sum())
    scheme = Replicated(
        1 / full, graph.sampled.astype(float), type, matrix, scales, check_flag("mse", mse), rank
    )
    return checked_design(graph, scheme)


def _replicate_matrix(graph: Graph, spec: Any, sampled: Array) -> Array:
    units = graph.units
    if isinstance(spec, pd.DataFrame | np.ndarray):
        frame = _by_unit(graph, spec)
        columns = [
            Column(frame.iloc[:, k], f"column {name!r} of repweights", units.ids)
            for k, name in enumerate(frame)
        ]
    else:
        names = column_names(spec, units.columns)
        if names == [spec] and isinstance(spec, str) and spec not in units.columns:
            try:
                names = [name for name in units.columns if re.search(spec, str(name))]
            except re.error as error:
                raise BigsError(
                    f"Could not read repweights={spec!r} as a pattern: {error}."
                ) from error
        columns = [units.column(name) for name in names]
    if len(columns) < 2:
        raise BigsError(
            f"Expected at least two replicate weights; found {len(columns)} among "
            f"{first_few(units.columns, 12)}. Give a list of column names."
        )
    matrix = np.column_stack([column.numbers() for column in columns])
    for column, values in zip(columns, matrix.T, strict=True):
        column.require(np.isfinite(values) | ~sampled, "a finite replicate weight", "Fill it in.")
    return matrix[sampled]


def _by_unit(graph: Graph, table: pd.DataFrame | Array) -> pd.DataFrame:
    """A row per unit: by id where the table's index holds ids, and otherwise by position."""
    ids, frame = graph.units.ids, pd.DataFrame(table)
    labelled = isinstance(table, pd.DataFrame) and not frame.index.equals(ids)
    if labelled and (graph.is_ordinary or frame.index.names == ids.names):
        numbered = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
        if not numbered and frame.index.is_unique and ids.is_unique:
            return frame.reindex(ids).reset_index(drop=True)
        if not numbered or ids.isin(frame.index).all():
            raise BigsError(
                "Expected repweights to have the same index as the data; found one that could be "
                "matched by position or by index. Give both one index, or pass an array."
            )
    if len(frame) != len(graph.units.frame) or not graph.has_units_table:
        raise BigsError(
            f"Expected repweights to have a row per row of the units table "
            f"({len(graph.units.frame)}); found {len(frame)}. Put them in that table and name them."
        )
    return frame.reset_index(drop=True).reindex(range(len(ids)))


def _scales(kind: str, count: int, scale: Any, rscales: Any, rho: Any) -> Array:
    if (rho is not None) != (kind == "Fay"):
        raise BigsError(f'Expected rho with type="Fay" and only then; found rho={rho} for {kind}.')
    if rscales is None and (kind == "JKn" or (kind == "other" and scale is None)):
        raise BigsError(
            f"Expected rscales{' or scale' * (kind == 'other')} for type={kind!r}; found none. "
            "Take them from the survey's documentation."
        )
    kept = 1 if not rho else 1 - check_number("rho", rho, 0, 1)
    defaults = {
        "bootstrap": 1 / (count - 1),
        "JK1": (count - 1) / count,
        "BRR": 1 / count,
        "Fay": 1 / (count * kept**2),
    }
    overall = defaults.get(kind, 1) if scale is None else check_number("scale", scale, 0)
    given = pd.Series(np.atleast_1d(1.0 if rscales is None else rscales))
    each = Column(given, "rscales", given.index).numbers()
    if len(each) not in (1, count) or not (np.isfinite(each) & (each >= 0)).all():
        raise BigsError(
            f"Expected rscales to be 1 or {count} numbers, none negative; found {first_few(each)}."
        )
    return np.full(count, overall) * each


def as_svrepdesign(
    design: Design, type: str = "bootstrap", *, replicates: int = 500, seed: Seed = None
) -> Design:
    """Make replicate weights for a design. Any calibration is redone in each replicate.

    Parameters
    ----------
    design : Design
        A drawn stratified, cluster or multistage sample, or independent draws.
    type : {"bootstrap", "jackknife", "JK1", "JKn"}
        The Rao-Wu rescaled bootstrap, or the jackknife that drops one primary unit at a time.
    replicates : int
        The number of bootstrap replicates.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    Design

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units().observe([1, 2, 3]), fpc=4)
    >>> bf.as_svrepdesign(design, "jackknife").motif_weights(replicates=True).shape
    (7, 3)
    """
    require_design(design)._require_sample()
    check_option("type", type, ["bootstrap", "jackknife", "JK1", "JKn"])
    base, caveats = design._scheme, design._caveats
    primary = base.primary_units()
    if type == "JK1" and primary.stratum.any():
        raise BigsError('Expected no strata for type="JK1"; found several. Use type="JKn".')
    if type == "bootstrap":
        count = check_count("replicates", replicates, 2)
        matrix, scales = bootstrap(primary, count, check_seed(seed))
    else:
        matrix, scales = jackknife(primary)
    if primary.omits_stages:
        caveats += (
            Caveat(
                "The replicates resample primary units with their finite population correction, so "
                "they omit part of the later stages' variance. Use the design itself, or give "
                "weights in place of fpc for conservative replicates.",
                VarianceWarning,
            ),
        )
        caveats[-1].emit()
    degf = (np.bincount(primary.stratum) - 1)[primary.correction > 0].sum()
    rank = min(int(degf) + 1, len(scales))
    scheme = Replicated(base.probability, base.counts, type, matrix, scales, False, rank, base)
    return replace(design, _scheme=scheme, _caveats=caveats)
