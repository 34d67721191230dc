"""Building a design's chain: from the first sample, through each graph and step, to the rows.

A design extends the last point of the design that it was made from, if that is remembered.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from bigsframe.chain.joining import Joined
from bigsframe.chain.matched import from_matched
from bigsframe.chain.point import Point, Step
from bigsframe.chain.sharing import Interviews, Members, Shared
from bigsframe.chain.start import MotifStart, Over, Start
from bigsframe.chain.subsampling import Subsampled
from bigsframe.chain.weights import SampleWeights
from bigsframe.design.memory import Built
from bigsframe.design.survey import Survey
from bigsframe.errors import UnsupportedError
from bigsframe.sparse import from_entries
from bigsframe.walks import oldest_first
from bigsframe.weighting.constant import Constant, ConstantWeighting, Multiplicity
from bigsframe.weighting.estimator import Estimator, Weighting


def bound(survey: Survey, estimator: Estimator | None) -> Weighting:
    """An estimator on a survey's own graph. The rows of a stack have no links to weight."""
    if estimator is None or survey.has_branches:
        estimator = Multiplicity()
    weighting = survey.memory.weightings.get(estimator)
    if weighting is not None:
        return weighting
    survey.scheme.require_size()
    if not isinstance(estimator, Constant):
        survey.graph.require_all_motifs(f"The estimator ({estimator._label})")
    weighting = estimator._bind(survey.graph, survey.scheme)
    weighting.estimator = estimator
    return survey.memory.weightings.keep(estimator, weighting)


@dataclass(frozen=True, eq=False)
class Weighed:
    """A survey under an estimator, which need not be hashable."""

    survey: Survey
    estimator: Estimator | None

    def __hash__(self) -> int:
        return hash((id(self.survey), id(self.estimator)))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Weighed)
            and other.survey is self.survey
            and other.estimator is self.estimator
        )

    @property
    def before(self) -> list[Weighed]:
        """A stack passes its estimator on to each of its designs."""
        passed = self.estimator if self.survey.has_branches else None
        return [
            Weighed(source.survey, passed or source.estimator) for source in self.survey.sources
        ]


def built(survey: Survey, estimator: Estimator | None, weighting: Weighting) -> Built:
    """The chain over the sample, for an estimator that has been bound."""
    last, known = Weighed(survey, estimator), {}

    def unknown_before(each: Weighed) -> list[Weighed]:
        known[each] = each.survey.memory.chains.get(each.estimator)
        return each.before if known[each] is None else []

    found: dict[Weighed, Built] = {}
    for each in oldest_first([last], unknown_before):
        own = weighting if each == last else bound(each.survey, each.estimator)
        chain = known[each]
        if chain is None:
            earlier = [found[source] for source in each.before]
            chain = _begun(each.survey, own, earlier, Over.SAMPLE)
        chain = _extended(chain, each.survey, own)
        found[each] = each.survey.memory.chains.keep(each.estimator, chain)
    return found[last]


def built_afresh(survey: Survey, weighting: Weighting, over: Over) -> Built:
    """For weights that are used once, as on a population or in a search."""
    earlier = [
        built(source.survey, source.estimator, bound(source.survey, source.estimator))
        for source in survey.sources
    ]
    return _extended(_begun(survey, weighting, earlier, over), survey, weighting)


def _begun(survey: Survey, weighting: Weighting, earlier: Sequence[Built], over: Over) -> Built:
    """Up to the rows of the motifs table, after any steps on units."""
    label = "" if weighting.estimator is None else weighting.estimator._label
    caveats = list(weighting.caveats)
    if survey.has_branches:
        label = ", ".join(dict.fromkeys(chain.label for chain in earlier))
        caveats = list(dict.fromkeys(caveat for chain in earlier for caveat in chain.caveats))
    first: Point
    if earlier:
        last = [chain.sample.last for chain in earlier]
        if survey.matched is not None:
            last = from_matched(last, survey.matched)
        first = Joined(last, [source.taken for source in survey.sources])
    else:
        first = (Start if isinstance(weighting, ConstantWeighting) else MotifStart)(weighting, over)
    on_units = [step for step in survey.steps if step.on_units]
    units, sample = _through_graph(first, on_units, weighting, over)
    return Built(units, sample, len(on_units), label, tuple(caveats))


def _extended(chain: Built, survey: Survey, weighting: Weighting) -> Built:
    """With the steps that the survey has gained since. Those on units all come first."""
    further = survey.steps[chain.steps :]
    if not further:
        return chain
    units, sample = chain.units, chain.sample
    on_units = [step for step in further if step.on_units]
    if on_units:
        units, sample = _through_graph(units, on_units, weighting, sample.over)
    last = _applied(further[len(on_units) :], sample.last)
    sample = SampleWeights(last, sample.observed, sample.over)
    return replace(chain, units=units, sample=sample, steps=len(survey.steps))


def _applied(steps: Sequence[Step], point: Point) -> Point:
    for step in steps:
        point = step.apply(point)
        point.step = step
    return point


def _through_graph(
    units: Point, on_units: Sequence[Step], weighting: Weighting, over: Over
) -> tuple[Point, SampleWeights]:
    graph = weighting.graph
    if isinstance(units, MotifStart) and on_units:
        raise UnsupportedError(
            "Adjusted or replicated unit weights need constant incidence weights; found an "
            'estimator whose weights depend on the sample. Use weights="multiplicity" or '
            '"pida", or adjust with on="motifs".'
        )
    last = units = _applied(on_units, units)
    if not isinstance(units, MotifStart):
        last = _shared(units, cast(ConstantWeighting, weighting), over)
    if graph.member_motif is not None:
        last = Members(last, graph)
    observed = graph.spread(graph.observed) | (over is Over.POPULATION)
    return units, SampleWeights(last, observed, over)


def _shared(units: Point, weighting: ConstantWeighting, over: Over) -> Point:
    """Weight sharing: from the units to the motifs, by their constant incidence weights."""
    graph = weighting.graph
    if not graph.shares_weights and (weighting.shares == 1).all():
        return units
    if graph.is_subsampled:
        units = Subsampled(units, graph, weighting.scheme, over)
        links, shape = units.rows, (len(units.rows), graph.n_motifs)
        motif = graph.links.motif[links]
        shares = from_entries(np.arange(len(links)), motif, shape, weighting.shares[links])
    elif over is Over.POPULATION:
        shares = weighting.share_matrix
    else:
        shares = weighting.drawn_shares(weighting.scheme)
    kind = Interviews if graph.is_of_interviews else Shared
    motifs = kind(units, shares, np.arange(graph.n_motifs))
    if weighting.has_blanks:
        motifs.multiplicity = weighting.divisors()
    return motifs
