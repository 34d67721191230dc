"""How lopsided an estimate is, from the parts that its primary units play in it."""

from __future__ import annotations

import numpy as np

from bigsframe.arrays import Array, divide, membership


def cumulants(parts: Array, times_drawn: Array, stratum: Array | None, fraction: Array) -> Array:
    """Hall's K and A for each column: third cumulants, added over strata and standardised.

    ``parts`` and ``times_drawn`` have a row per primary unit. Without strata, as under Poisson
    sampling, the parts are not centred.
    """
    if stratum is not None:
        groups = membership(stratum, int(stratum.max(initial=0)) + 1).T
        parts = parts - divide(groups @ (parts * times_drawn), groups @ times_drawn)[stratum]
    parts = divide(parts, np.abs(parts * (times_drawn > 0)).max(axis=0, initial=0))
    squares = (1 - fraction[:, None]) * times_drawn * parts**2
    cubes, scale = squares * parts, squares.sum(axis=0) ** 1.5
    thirds = [np.einsum("i,ij->j", 1 - k * fraction, cubes) for k in (2, 1)]
    return divide(np.array(thirds), scale)
