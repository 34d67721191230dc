"""What every estimator provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from bigsframe.arrays import Array, Matrix, Sparse, divide, times
from bigsframe.caveats import Caveat
from bigsframe.errors import BigsError, TooLargeError, check_count
from bigsframe.graph.graph import Graph
from bigsframe.pairs.forms import Form, Operator
from bigsframe.sampling.schemes.capabilities import Drawing, Exclusion
from bigsframe.sampling.schemes.scheme import Scheme

Covariance = Callable[[Matrix], Array]

MOST_LISTED_ENTRIES = 50_000_000


class Estimator(ABC):
    """A choice of incidence weights, before any design is known."""

    @property
    @abstractmethod
    def _label(self) -> str: ...

    @property
    def _is_fixed(self) -> bool:
        """Whether its weights can be remembered. A user's function may answer differently later."""
        return True

    @property
    def _uses_degrees(self) -> bool:
        """Whether it needs the degrees of out-of-sample ancestors."""
        return False

    @property
    def _reads_columns(self) -> bool:
        """Whether its weights can change with the values in the tables."""
        return True

    @property
    def _uses_edge_cells(self) -> bool:
        return False

    @abstractmethod
    def _bind(self, graph: Graph, scheme: Scheme) -> Weighting: ...


class Weighting(ABC):
    """An estimator on one graph under one scheme, for any of its samples.

    ``samples`` holds counts, units by samples. A ``drawn`` argument is the scheme with one sample.
    ``values`` has a row per motif of the graph, and zeros for motifs that are not observed.
    """

    has_exact_form = False  # whether ``variance_form`` is exact, as a second phase needs

    def __init__(self, graph: Graph, scheme: Scheme) -> None:
        self.graph, self.scheme = graph, scheme
        self.estimator: Estimator | None = None  # what it was bound from, where a design did so
        self.caveats: list[Caveat] = []
        self.planning_notes: list[str] = []  # what a comparison on a population should know
        self.details: dict[str, Any] = {}
        self.bias = np.zeros(graph.n_motifs)  # each motif's expected weight, less one

    @abstractmethod
    def weights(self, samples: Array) -> Array:
        """Motifs by samples."""

    @abstractmethod
    def covariance(self, values: Matrix) -> Array:
        """The true covariance of the estimated totals, on a population."""

    @abstractmethod
    def covariance_estimator(self, drawn: Scheme) -> Covariance:
        """The unbiased estimator of that covariance."""

    def floored_parts(self, drawn: Scheme) -> tuple[Covariance, Covariance] | None:
        """That estimator in two parts, if the second's variances are to be kept from below zero."""
        return None

    def variance_form(self, drawn: Scheme) -> Form:
        """That estimator, for a later phase. Each motif's own coefficient is HT's, w² - w.

        For other weights that is the coefficient only on average, which serves for nonresponse.
        """
        weights = self.sample_weights(drawn)
        return Operator(self.covariance_estimator(drawn), weights * (weights - 1))

    def for_sample(self, graph: Graph, drawn: Scheme) -> Weighting:
        """The same weighting, with another sample as its own."""
        other = copy(self)
        other.graph, other.scheme = graph, drawn
        return other

    @cached_property
    def revealers(self) -> Sparse:
        """Motifs by units: whose selection makes the motif's value known."""
        return self.graph.ancestors

    def why_no_variance(self, drawn: Scheme) -> str | None:
        """Why no variance estimate is unbiased."""
        return drawn.why_no_variance(self.graph.links_per_unit > 0)

    def sample_weights(self, drawn: Scheme) -> Array:
        assert drawn.counts is not None
        return self.weights(drawn.counts[:, None])[:, 0]

    def link_weights(self, drawn: Scheme) -> Array:
        """The paper's W: by default, each hit takes an equal part of its motif's weight."""
        assert drawn.counts is not None
        links = self.graph.links
        per_hit = divide(self.sample_weights(drawn), self.graph.hits(drawn.counts))
        weights = per_hit[links.motif] * drawn.expected[links.unit]
        return np.where(drawn.counts[links.unit], weights, 0)

    def unit_totals(self, drawn: Scheme, values: Matrix) -> Matrix:
        """Σ W y for each drawn unit."""
        return times(self.graph.by_link(self.link_weights(drawn))[drawn.drawn], values)

    def unit_parts(self, samples: Array, y: Array) -> Array:
        """Units by samples: each one's weighted total of W y. ``y`` has one column, or one each."""
        ancestors = self.graph.ancestors
        per_hit = divide(self.weights(samples) * y, ancestors @ samples)
        return samples * (ancestors.T @ per_hit)

    def estimates(self, samples: Array, y: Array) -> Array:
        return weighted_sum(y, self.weights(samples))

    def variance_estimates(self, samples: Array, y: Array) -> Array:
        """One per sample; NaN where there is none. ``y`` has one column, or one per sample."""
        if self.why_no_variance(self.scheme.with_counts(samples[:, 0])):
            return np.full(samples.shape[1], np.nan)
        if Exclusion.of(self.scheme).has_plain_estimate:
            return self._plain_variance_estimates(samples, y)
        return self._one_at_a_time(samples, y)

    def _plain_variance_estimates(self, samples: Array, y: Array) -> Array:
        return self._one_at_a_time(samples, y)

    def _one_at_a_time(self, samples: Array, y: Array) -> Array:
        _, first, which = np.unique(samples, axis=1, return_index=True, return_inverse=True)
        found, y = [], np.broadcast_to(y, (len(y), samples.shape[1]))
        for at in first:
            counts = samples[:, at]
            values = (y[:, at] * (self.revealers @ counts > 0))[:, None]
            drawn = self.scheme.with_counts(counts)
            parts = self.floored_parts(drawn)
            if parts is None:
                found.append(self.covariance_estimator(drawn)(values)[0, 0])
            else:
                found.append(parts[0](values)[0, 0] + max(parts[1](values)[0, 0], 0))
        return np.array(found)[which.ravel()]


def weighted_sum(values: Array, columns: Array) -> Array:
    """``values @ columns`` without BLAS, whose last digits depend on the number of threads."""
    return (scipy.sparse.csr_array(values[None, :]) @ columns)[0]


def every_sample(graph: Graph, scheme: Scheme, limit: int, user: str) -> tuple[Array, Array]:
    """All samples of a population (units by samples) and their probabilities."""
    graph.require_population(user)
    space = Drawing.of(scheme).space()
    atoms = graph.n_units if space.cover is None else space.cover.shape[1]
    free, fixed = np.arange(atoms), np.zeros(atoms)
    count = space.count(free, fixed)
    limit = min(limit, MOST_LISTED_ENTRIES // max(graph.n_units, len(graph.links)))
    if count > limit:
        raise TooLargeError(
            f"{user} lists every sample, and can take {limit:,} on this graph; found {count:,.6g}. "
            'Use a smaller design, or weights="pida", "ht" or "priority", which need no list.'
        )
    counts, probabilities = space.samples(free, fixed)
    return space.to_units(counts).astype(float), probabilities / probabilities.sum()


def check_column_name(argument: str, name: Any, table: str) -> None:
    if not isinstance(name, Hashable):
        raise BigsError(
            f"Expected {argument} to name one column of the {table} table; found {name!r:.80}."
        )


def fixed_seed(seed: Any) -> int:
    """A seed chosen once, so that one estimator object always gives one answer."""
    if seed is None:
        return int(np.random.default_rng().integers(2**32))
    return check_count("seed", seed, 0)


def returned_numbers(given: Any, function: str) -> Array:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise BigsError(f"Expected {function} to return numbers; found {given!r:.80}.") from error
