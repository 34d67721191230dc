"""Making replicate weights, by the jackknife or the bootstrap."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from bigsframe.arrays import Array, divide, row_slices
from bigsframe.errors import TooLargeError
from bigsframe.sampling.schemes.capabilities import PrimaryUnits

MOST_WEIGHTS = 200_000_000


def _refuse_too_many(primary: PrimaryUnits, replicates: int) -> None:
    if primary.weights.shape[0] * replicates > MOST_WEIGHTS:
        raise TooLargeError(
            f"{replicates:,} replicates of {primary.weights.shape[0]:,} units pass the limit of "
            f"{MOST_WEIGHTS:,} weights. Use the bootstrap with fewer replicates, or the design "
            "itself."
        )


def _weights(primary: PrimaryUnits, replicates: int, factors: Callable[[Array], Array]) -> Array:
    """From the factors of any PSUs, a block of rows at a time."""
    weights = np.empty((primary.weights.shape[0], replicates))
    for rows in row_slices(*weights.shape):
        part = primary.weights[rows]
        used, place = np.unique(part.indices, return_inverse=True)
        part = scipy.sparse.csr_array((part.data, place, part.indptr), (part.shape[0], len(used)))
        weights[rows] = part @ factors(used)
    return weights


def jackknife(primary: PrimaryUnits) -> tuple[Array, Array]:
    """Weights and scales that leave out each PSU of a stratum that has variance."""
    stratum = primary.stratum
    n = np.bincount(stratum)[stratum]
    left_out = np.flatnonzero(primary.correction[stratum] > 0)
    _refuse_too_many(primary, len(left_out))

    def factors(units: Array) -> Array:
        is_beside = stratum[units, None] == stratum[left_out]
        others = np.where(is_beside, divide(n, n - 1)[units, None], 1.0)
        return others * (units[:, None] != left_out)

    scales = primary.correction[stratum] * (n - 1) / n
    return _weights(primary, len(left_out), factors), scales[left_out]


def bootstrap(
    primary: PrimaryUnits, replicates: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Rao and Wu's rescaled bootstrap: n - 1 draws from the n PSUs of each stratum."""
    _refuse_too_many(primary, replicates)
    stratum, sizes = primary.stratum, np.bincount(primary.stratum)
    order, starts = np.argsort(stratum, kind="stable"), np.cumsum(sizes) - sizes
    slots = np.repeat(np.arange(len(sizes)), np.maximum(sizes - 1, 0))
    times = np.zeros(len(stratum) * replicates, np.int16)
    for part in row_slices(len(slots), replicates):
        own = slots[part, None]
        picks = order[starts[own] + rng.integers(sizes[own], size=(len(own), replicates))]
        np.add.at(times, (picks * replicates + np.arange(replicates)).ravel(), np.int16(1))
    # A correction above one (from lonely_psu="average") goes in the scale: weights stay positive.
    inflation = max(primary.correction.max(), 1)
    n, shrink = sizes[stratum, None], np.sqrt(primary.correction / inflation)[stratum, None]
    rescale, drawn = divide(n, n - 1), times.reshape(-1, replicates)

    def factors(units: Array) -> Array:
        return 1 + shrink[units] * (rescale[units] * drawn[units] - 1)

    return _weights(primary, replicates, factors), np.full(replicates, inflation / (replicates - 1))
