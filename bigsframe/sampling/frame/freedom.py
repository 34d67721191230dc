"""Degrees of freedom under sampling in stages: primary sampling units (PSUs) less strata."""

from __future__ import annotations

import numpy as np

from bigsframe.arrays import Array, Sparse, with_data
from bigsframe.codes import sum_by
from bigsframe.sampling.frame.nesting import Stage
from bigsframe.sparse import entry_rows, from_entries, lookup, regroup


def count_df(
    stages: list[Stage], domains: Sparse, zeros: bool, varies: Array, answered: Array | None
) -> Array:
    """For each row of ``domains``, which marks the drawn units in a domain.

    A stratum counts if one of its units ``varies``, that is, was selected at random at any stage.
    With ``zeros``, its clusters outside the domain count too: all that were drawn or, after
    nonresponse, those with a unit among the ``answered``.
    """
    stage, size = stages[0], domains.shape[0]
    clusters = regroup(domains, stage.cluster, len(stage.group)) if stage.clustered else domains
    held = regroup(clusters, stage.group, len(stage.parent))
    row, group = entry_rows(held), held.indices
    sampled = stage.sample_size if answered is None else stage.per_group(stage.drawn(answered))
    count = sampled[group] if zeros else held.data
    counted = np.zeros(len(stage.parent), bool)
    counted[stage.unit_group[varies]] = True
    df = sum_by(row, np.nan_to_num(count - 1) * counted[group], size)
    # A cluster that was certain to be drawn is really a stratum of the next stage.
    certain = (count == 1) & (stage.fraction == 1)[group]
    if len(stages) == 1 or not certain.any():
        return df
    rows, units = entry_rows(domains), domains.indices
    kept = lookup(with_data(held, certain), rows, stage.unit_group[units])
    inner = from_entries(rows[kept], units[kept], domains.shape)
    return df + count_df(stages[1:], inner, zeros, varies, answered)
