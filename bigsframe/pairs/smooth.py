"""A sum over pairs of classes, in linear time, where the coefficient is smooth in a number.

Each class's total is handed to the Chebyshev nodes around its number, by its interpolation
weights. The sum over pairs of classes is then one over pairs of nodes, to about 14 digits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bigsframe.arrays import Array, Matrix, Sparse, dense
from bigsframe.sparse import from_entries

_NODES = 20  # in a panel
_PANEL = 0.35  # its width, in logs


@dataclass(frozen=True)
class Smooth:
    covered: Array  # per class
    weights: Sparse  # nodes by classes
    coefficients: Array  # nodes by nodes

    def __call__(self, totals: Matrix) -> Array:
        at_nodes = dense(self.weights @ totals)
        return at_nodes.T @ self.coefficients @ at_nodes

    def variances(self, totals: Array) -> Array:
        at_nodes = self.weights @ totals
        return np.einsum("ij,ij->j", at_nodes, self.coefficients @ at_nodes)


def interpolate(numbers: Array, covered: Array, between: Callable[[Array], Array]) -> Smooth | None:
    """``between`` gives the coefficients among any positive numbers. None if nothing is gained."""
    classes = np.flatnonzero(covered)
    logs = np.log(numbers[classes])
    if len(classes) < 2 or not (span := np.ptp(logs)) > 0:
        return None
    count = int(np.ceil(span / _PANEL))
    place = (logs - logs.min()) * (count / span)
    panel = np.minimum(place.astype(int), count - 1)
    used, which = np.unique(panel, return_inverse=True)
    if len(classes) <= 2 * _NODES * len(used):
        return None
    chebyshev = np.polynomial.chebyshev
    nodes = chebyshev.chebpts1(_NODES)
    basis = np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1))
    weights = chebyshev.chebvander(2 * (place - panel) - 1, _NODES - 1) @ basis
    rows = (which[:, None] * _NODES + np.arange(_NODES)).ravel()
    shape = (len(used) * _NODES, len(numbers))
    at = logs.min() + (used[:, None] + (nodes + 1) / 2).ravel() * (span / count)
    return Smooth(
        covered,
        from_entries(rows, np.repeat(classes, _NODES), shape, weights.ravel()),
        between(np.exp(at)),
    )
