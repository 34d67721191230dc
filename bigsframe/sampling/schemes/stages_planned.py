"""Sampling in stages from a population: its probabilities, its true variance, and drawing it."""

from __future__ import annotations

import numpy as np

from bigsframe.arrays import Array, divide
from bigsframe.pairs.forms import CentredSquares, Form, Sum
from bigsframe.sampling.frame.nesting import Stage
from bigsframe.sparse import membership


def stage_probability(stages: list[Stage]) -> Array:
    """The inclusion probability of each unit, NaN where a label or size is unknown."""
    fractions = [np.where(s.group_named, s.fraction, np.nan)[s.unit_group] for s in stages]
    return np.prod(fractions, axis=0)


def true_scale(stage: Stage) -> Array:
    """Per group: what each cluster's squared deviation adds to the true variance."""
    size, n = stage.population_size, stage.sample_size
    return divide(size * (size - n), n * (size - 1))


def true_form(stages: list[Stage]) -> Form:
    forms, above = [], np.ones(1)
    for stage in stages:
        clusters = membership(stage.cluster, len(stage.group)).T
        scale = true_scale(stage) / above[stage.parent]
        forms.append(CentredSquares(clusters, stage.group, scale[stage.group]))
        above = (above[stage.parent] * stage.fraction)[stage.group]
    return Sum(forms)


def draw_in_stages(stages: list[Stage], rng: np.random.Generator, replicates: int) -> Array:
    """Counts, units by replicates."""
    sampled = np.ones((len(stages[0].cluster), replicates), bool)
    for stage in stages:
        # Sorting by group, then at random, puts each group's sample at its start.
        order = np.argsort(stage.group + rng.random((replicates, len(stage.group))), axis=1)
        group = np.sort(stage.group)
        place = np.arange(len(group)) - np.searchsorted(group, group)
        chosen = np.zeros((len(group), replicates), bool)
        chosen[order[:, place < stage.sample_size[group]].T, np.arange(replicates)] = True
        sampled &= chosen[stage.cluster]
    return sampled.astype(float)
