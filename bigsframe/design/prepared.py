"""A design made ready for one estimator: its edge units, its weights and its degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bigsframe.arrays import Array
from bigsframe.caveats import Caveat
from bigsframe.chain.point import Step
from bigsframe.chain.replicates import Replicates
from bigsframe.chain.start import Over
from bigsframe.chain.weights import SampleWeights
from bigsframe.design.building import bound, built, built_afresh
from bigsframe.design.memory import Built
from bigsframe.design.survey import NoEdgeUnits, Survey, branches
from bigsframe.errors import BiasWarning, BigsError, UnsupportedError
from bigsframe.weighting.constant import Multiplicity
from bigsframe.weighting.estimator import Estimator, Weighting
from bigsframe.weighting.names import Weights, resolve


@dataclass(frozen=True, eq=False)
class Prepared:
    """Each part is worked out when it is first needed, and the survey remembers it."""

    survey: Survey
    estimator: Estimator | None  # None for a stack whose designs keep their own
    given: Weighting | None = None  # from a caller that binds the estimator itself

    @cached_property
    def weighting(self) -> Weighting:
        return self.given or bound(self.survey, self.estimator)

    @cached_property
    def built(self) -> Built:
        self.survey.require_sample()
        if self.given is not None:
            return built_afresh(self.survey, self.given, Over.SAMPLE)
        return built(self.survey, self.estimator, self.weighting)

    def weights(self, needed: Array | None = None) -> SampleWeights:
        """The sample's final weights, which must be known in the domain or the ``needed`` rows."""
        survey = self.survey
        if survey.is_awaiting_refusals:
            flag = survey.graph.roles.responded
            raise BigsError(
                f"Expected the units that refused (column {flag!r}) to be weighted for; found them "
                "counted as if they had no motifs. First call nonresponse"
                f'(design, "{flag} ~ 1", on="units"), or give it a model.'
            )
        sample = self.built.sample
        if sample.last.multiplicity is not None:
            needed = survey.domain().inside if needed is None else needed
            survey.graph.require_multiplicities(needed & survey.rows.used)
        return sample

    def replicates(self, expected: str) -> Replicates:
        if not self.weights().has_replicates:
            raise BigsError(
                f"Expected {expected}; found {self.survey.scheme.description}. Call "
                "as_svrepdesign(design) first."
            )
        return Replicates(self.built.sample)

    def over_population(self) -> SampleWeights:
        return built_afresh(self.survey, self.weighting, Over.POPULATION).sample

    @property
    def label(self) -> str:
        return self.built.label if self.estimator is None else self.estimator._label

    @property
    def caveats(self) -> list[Caveat]:
        """On the estimator. A stack gave those on its designs' own estimators when it was made."""
        if not self.survey.has_branches:
            return self.weighting.caveats
        if self.estimator is None:
            return []
        found = [*self.built.caveats, *self.built.sample.on_repeated_phases()]
        return [caveat for caveat in found if caveat not in self.survey.caveats]

    @property
    def degf(self) -> int:
        survey = self.survey
        if survey.graph.sampled is None or not (survey.sources or survey.has_later_phase):
            return survey.scheme.degf
        return self.built.degf


def prepare(survey: Survey, weights: Weights = None, gamma: float | None = None) -> Prepared:
    """For the estimator that some arguments name, with all the rows that it looks at."""
    if weights is None and gamma is None and survey.default is None:
        return Prepared(survey, None)
    estimator = resolve(weights, gamma, survey.default or Multiplicity())
    return Prepared(_with_edge_units(survey) if estimator._uses_edge_cells else survey, estimator)


def _with_edge_units(survey: Survey) -> Survey:
    edge_units = survey.graph.edge_units
    if edge_units is not None and edge_units.shown:
        return survey
    if survey.has_branches:
        raise UnsupportedError(
            'given="visited" also weights the edge units, which joined designs do not have. '
            "Leave it out."
        )
    if edge_units is None or not edge_units.of_cells:
        raise UnsupportedError(
            'given="visited" needs an adaptive cluster sample of single cells, with a row for '
            'every visited cell (so not unlisted="empty"); found another graph. Leave it out.'
        )
    if edge_units.with_edges is None:
        shown = replace(edge_units, shown=True)
        return replace(survey, graph=replace(survey.graph, edge_units=shown))
    whole = NoEdgeUnits() if survey.steps else survey.with_edges
    if isinstance(whole, NoEdgeUnits):
        raise UnsupportedError(f'given="visited" also weights the edge units. {whole.why}')
    return whole


def adjusted(survey: Survey, step: Step) -> Survey:
    """With a further step. An estimator takes it on first use; the default now, to fail early."""
    if step.on_units and any(not earlier.on_units for earlier in survey.steps):
        raise BigsError(
            "Expected adjustments on units before those on motifs, whose weights come from "
            "theirs; found the reverse. Swap the two calls."
        )
    if step.on_units and any(each.graph.shares_weights for each in branches(survey)):
        text = (
            'After a join, on="units" acts on the joined rows, whose weights have been shared '
            "already. To adjust the sampled units or interviews, do so before joining the designs."
        )
        survey = survey.warned([Caveat(text, BiasWarning)])
    survey = survey.changed(survey.memory.for_further_steps(), steps=(*survey.steps, step))
    if survey.graph.sampled is not None and not (step.on_units and survey.is_awaiting_refusals):
        # Selection can go on without the multiplicities of those whom it will leave out.
        needed = np.zeros(len(survey.graph.members), bool)
        if not step.on_units and step.left_out is None:
            needed = survey.used_in_domain
        prepare(survey).weights(needed)
    return survey
