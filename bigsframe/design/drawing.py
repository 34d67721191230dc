"""A design on a population: before any sample, and with a newly drawn one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bigsframe.arrays import Array
from bigsframe.design.survey import Survey
from bigsframe.errors import UnsupportedError
from bigsframe.graph.subsample import draw_within
from bigsframe.sampling.schemes.capabilities import Drawing


def drawn(survey: Survey, rng: np.random.Generator) -> Survey:
    """With a new sample from its population."""
    _require_plan(survey, "draw()")
    survey.scheme.require_size()
    for step in survey.steps:
        if not step.can_be_drawn_again:
            raise UnsupportedError(
                f"draw() cannot repeat this step ({step.heading.lower()}: {step.description}), "
                "which describes one sample. Draw from the design before it."
            )
    return with_sample(survey, Drawing.of(survey.scheme).draw(rng, 1)[:, 0], rng)


def with_sample(survey: Survey, counts: Array, rng: np.random.Generator) -> Survey:
    """With these units drawn, and any subsample drawn within them."""
    graph, scheme = survey.graph.redrawn(counts > 0), survey.scheme.with_counts(counts)
    if graph.per_unit is not None:
        graph = draw_within(graph, rng)
    return replace(survey, graph=graph, scheme=scheme)


def undrawn(survey: Survey, n: Any = None) -> Survey:
    """Before any sample, optionally at another size."""
    _require_plan(survey, "Planning")
    if not survey.has_truth:
        raise UnsupportedError(
            "Planning cannot repeat nonresponse or trimming, or a second phase, which describe "
            "one sample. Use the design from before that step."
        )
    scheme = survey.scheme.with_counts(None) if n is None else Drawing.of(survey.scheme).resized(n)
    return replace(survey, graph=survey.graph.with_sample(None), scheme=scheme)


def _require_plan(survey: Survey, user: str) -> None:
    survey.graph.require_population(user)
    if survey.graph.taken is not None and survey.graph.per_unit is None:
        raise UnsupportedError(
            f"{user} needs the size of each unit's subsample; found only the one that was "
            "taken. Give svydesign per_unit=."
        )
