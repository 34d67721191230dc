"""Degrees of freedom under sampling in stages: primary units less strata."""

from __future__ import annotations

import numpy as np

from bigsframe.arrays import Array, Sparse, coded, entry_rows, lookup, regroup, sum_by, with_data
from bigsframe.sampling.frame.nesting import Stage


def count_degrees(stages: list[Stage], holding: Sparse, zeros: bool, varies: Array) -> Array:
    """For each row of ``holding``, which marks the drawn units that hold a domain.

    A stratum counts if one of its units ``varies``, that is, if chance decided its part at any
    stage. With ``zeros``, all its drawn clusters count, and not only those that hold the domain.
    """
    stage, size = stages[0], holding.shape[0]
    clusters = regroup(holding, stage.cluster, len(stage.group)) if stage.clustered else holding
    held = regroup(clusters, stage.group, len(stage.parent))
    row, group = entry_rows(held), held.indices
    count = stage.take[group] if zeros else held.data
    counted = np.zeros(len(stage.parent), bool)
    counted[stage.unit_group[varies]] = True
    degrees = sum_by(row, np.nan_to_num(count - 1) * counted[group], size)
    # A cluster that was certain to be drawn is really a stratum of the next stage.
    certain = (count == 1) & (stage.take == stage.size)[group]
    if len(stages) == 1 or not certain.any():
        return degrees
    rows, units = entry_rows(holding), holding.indices
    kept = lookup(with_data(held, certain), rows, stage.unit_group[units])
    inner = coded(rows[kept], units[kept], holding.shape)
    return degrees + count_degrees(stages[1:], inner, zeros, varies)
