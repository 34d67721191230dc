"""A design in words, for the head of a summary."""

from __future__ import annotations

from bigsframe.design.building import Weighed
from bigsframe.design.prepared import Prepared
from bigsframe.errors import counted
from bigsframe.graph import views

_MOST_GENERATIONS = 3  # of earlier designs that are spelled out


def facts(ready: Prepared, used: int) -> list[tuple[str, str]]:
    """For a summary that uses so many of the observed rows."""
    survey = ready.survey
    found = [("Design", survey.scheme.description)]
    sources = zip(survey.sources, Weighed(survey, ready.estimator).before, strict=True)
    found += [(f"  {source.label}", _described(earlier, 1)) for source, earlier in sources]
    found += views.facts(survey.graph)
    found += [("Domain", condition.text) for condition in survey.conditions]
    if used < survey.rows.used.sum():
        found.append(("In the domain", counted(used, survey.graph.noun())))
    return found + [(step.heading, step.description) for step in survey.steps]


def _described(earlier: Weighed, generation: int) -> str:
    survey, estimator = earlier.survey, earlier.estimator
    parts = [survey.scheme.description]
    if survey.sources and generation < _MOST_GENERATIONS:
        parts[0] += f" ({'; '.join(_described(each, generation + 1) for each in earlier.before)})"
    elif survey.sources:
        first = dict.fromkeys(scheme.description for scheme in survey.first_samples.values())
        parts[0] += f" (going back to {'; '.join(first)})"
    if estimator is not None:
        parts += views.sharing(survey.graph, estimator._label)
    parts += [f"{step.heading.lower()} ({step.description})" for step in survey.steps]
    parts += [f"the domain {condition.text}" for condition in survey.conditions]
    return ", then ".join(parts)
