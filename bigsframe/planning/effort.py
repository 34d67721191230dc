"""Field effort: how many motifs a sample observes, and how many cells an adaptive one visits."""

from __future__ import annotations

import contextlib

import numpy as np

from bigsframe.arrays import Array, Sparse
from bigsframe.design.survey import Survey
from bigsframe.errors import TooLargeError, UnsupportedError
from bigsframe.graph.graph import Graph
from bigsframe.pairs.sums import SlowError, only_quick_sums
from bigsframe.sampling.laws.exclusion import Events
from bigsframe.sampling.schemes.capabilities import Exclusion
from bigsframe.weighting.estimator import weighted_sum


def revealers(graph: Graph) -> dict[str, Sparse]:
    """For each measure of effort, motifs by units: whose selection makes the motif count.

    A cell is visited if its own network, or one that it borders, is hit.
    """
    found = {"motifs": graph.ancestors}
    if graph.edge_units is not None and graph.edge_units.borders is not None:
        found["visited"] = graph.visitors
    return found


def _missing(survey: Survey, sets: Sparse, user: str) -> Events:
    survey.graph.require_population(user)
    scheme = survey.scheme.origin
    scheme.require_size()
    try:
        survey.graph.require_all_motifs(user)
        return Exclusion.of(scheme).law().events(sets)
    except UnsupportedError as error:
        found = "a subsample within units" if survey.graph.is_subsampled else scheme.description
        raise UnsupportedError(
            f"{user} needs each motif's exact inclusion probability, which takes one stage of "
            f"sampling; found {found}. Leave it out: simulate(...).effort estimates the effort."
        ) from error


def expected_effort(survey: Survey) -> dict[str, float]:
    """The mean of each measure, which is a sum of inclusion probabilities, and then its SD."""
    rows, means, spreads = survey.graph.rows_per_motif, {}, {}
    for name, sets in revealers(survey.graph).items():
        events = _missing(survey, sets, "effort=True")
        means[name], spreads[f"{name}_sd"] = float(rows @ events.complement), np.nan
        with contextlib.suppress(SlowError, TooLargeError), only_quick_sums():
            variance = events.covariance(estimate=False)(rows[:, None])[0, 0]
            spreads[f"{name}_sd"] = float(np.sqrt(max(variance, 0)))
    return means | spreads


def priced_effort(survey: Survey) -> tuple[str, float]:
    """The name and the mean of the measure that ``motif_cost`` is the price of."""
    name, sets = revealers(survey.graph).popitem()
    probability = _missing(survey, sets, "motif_cost=").complement
    return name, float(survey.graph.rows_per_motif @ probability)


def effort_of_samples(graph: Graph, samples: Array) -> dict[str, Array]:
    is_seen = {name: sets.astype(bool) @ (samples > 0) for name, sets in revealers(graph).items()}
    return {name: weighted_sum(graph.rows_per_motif, flags) for name, flags in is_seen.items()}
