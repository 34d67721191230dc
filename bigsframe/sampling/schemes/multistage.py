"""Simple, stratified, cluster and multistage sampling, and their approximations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, Matrix
from bigsframe.codes import compress, representatives
from bigsframe.display import escape
from bigsframe.errors import BigsError, UnsupportedError, counted
from bigsframe.graph.graph import Graph
from bigsframe.pairs.forms import CentredSquares, Form, Sum
from bigsframe.sampling.frame.freedom import count_df
from bigsframe.sampling.frame.nesting import Stage
from bigsframe.sampling.frame.sizes import with_sizes
from bigsframe.sampling.laws.exclusion import ExclusionLaw
from bigsframe.sampling.laws.hypergeometric import StratifiedLaw
from bigsframe.sampling.laws.spaces import SampleSpace, StratifiedSpace
from bigsframe.sampling.schemes.capabilities import (
    Drawing,
    Exclusion,
    PrimaryUnits,
    Resampling,
    SumOfSquares,
    TrueVariance,
)
from bigsframe.sampling.schemes.parts import Parts
from bigsframe.sampling.schemes.scheme import DomainUnits, PrimaryClusters, Scheme
from bigsframe.sampling.schemes.stages_drawn import DrawnStage, drawn_stages, lonely_message
from bigsframe.sampling.schemes.stages_planned import (
    draw_in_stages,
    stage_probability,
    true_form,
    true_scale,
)
from bigsframe.sparse import from_entries, membership

LONELY_OPTIONS = ("fail", "certainty", "remove", "adjust", "average")


@dataclass(frozen=True, eq=False)
class Multistage(Exclusion, Drawing, TrueVariance, Resampling):
    stages: list[Stage]
    graph: Graph
    lonely_psu: str
    exact: bool  # the stages alone set the probabilities
    brewer: Array | None = None  # per unit: the probability of its PSU
    domain_units: Array | None = None  # the units in a domain, for lonely_psu="average"

    @property
    def description(self) -> str:
        first = self.stages[0]
        noun = "cluster" if first.clustered else "unit"
        frame = first.population_size[first.group_named].sum()
        if np.isfinite(frame):
            size = f"{'from' if np.isnan(self.n) else f'{self.n:,.0f} of'} {counted(frame, noun)}"
        else:
            size = f"{noun}s" if np.isnan(self.n) else counted(self.n, noun)
        if first.stratified:
            size += f" in {counted(first.group_named.sum(), 'stratum', 'strata')}"
        if self.brewer is not None:
            return f"unequal probabilities, Brewer's approximation; {size}"
        if not self.exact:
            how = "with-replacement approximation" if np.isinf(frame) else "given weights"
            return f"{how}; {size}"
        if len(self.stages) > 1:
            return f"multistage sampling ({len(self.stages)} stages); {size}"
        kind = "stratified random" if first.stratified else "simple random"
        return f"{'one-stage cluster' if first.clustered else kind} sampling of {size}"

    @property
    def n(self) -> float:
        return float(self.stages[0].sample_size[self.stages[0].group_named].sum())

    @property
    def allocation(self) -> str:
        def sizes(stage: Stage) -> str:
            if not stage.stratified:
                return ", ".join(f"{n:.0f}" for n in pd.unique(stage.sample_size))
            pairs = zip(stage.labels, stage.sample_size, strict=True)
            return ", ".join(dict.fromkeys(f"{escape.text(label)}: {n:.0f}" for label, n in pairs))

        return " × ".join(map(sizes, self.stages))

    @cached_property
    def degf(self) -> int:
        units = np.arange(len(self.probability)) if self.counts is None else self.drawn
        everything = from_entries(np.zeros_like(units), units, (1, len(self.probability)))
        return int(count_df(self.stages, everything, True, self._varies, None)[0])

    @cached_property
    def _varies(self) -> Array:
        if self.brewer is not None:
            return self.brewer < 1
        return np.any([(stage.fraction < 1)[stage.unit_group] for stage in self.stages], axis=0)

    def degrees_of_freedom(self, domains: DomainUnits) -> Array:
        varies = self._varies | domains.later
        answered = None if domains.lost is None else self.drawn[~domains.lost[self.drawn]]
        return count_df(self.stages, domains.units, domains.counts_zeros, varies, answered)

    @property
    def phase_weights(self) -> Array | None:
        if self.has_true_weights:
            return self.unit_weights
        if any(np.isinf(stage.population_size).any() for stage in self.stages):
            return None
        return self.unit_weights**2 * stage_probability(self.stages)[self.drawn]  # at any scale

    @property
    def has_true_weights(self) -> bool:
        return self.exact or self.brewer is not None

    @property
    def clusters(self) -> PrimaryClusters | None:
        if not self.stages[0].clustered:
            return None
        inner = np.ones(len(self.probability))
        if self.exact and len(self.stages) > 1:
            inner = stage_probability(self.stages[1:])
        return PrimaryClusters(self.stages[0].cluster, inner)

    @property
    def draws_rows_within_clusters(self) -> bool:
        last = self.stages[-1]
        is_of_rows = len(self.stages) > 1 and len(last.group) == len(self.probability)
        return is_of_rows and bool(((last.fraction > 0) & (last.fraction < 1)).any())

    @property
    def has_lonely_strata(self) -> bool:
        return any(((s.sample_size == 1) & (s.population_size > 1)).any() for s in self.stages)

    @property
    def averages_strata(self) -> bool:
        return self.lonely_psu == "average" and any(part.lonely.any() for part in self._sample)

    def for_domain(self, units: Array) -> Scheme:
        return replace(self, domain_units=units)

    @property
    def is_census(self) -> bool:
        return all((stage.fraction == 1).all() for stage in self.stages)

    @property
    def is_uniform(self) -> bool:
        return self.exact and len(self.stages) == 1 and not self.stages[0].stratified

    @property
    def draws_clusters(self) -> bool:
        return len(self.stages[0].group) < len(self.probability)

    @property
    def notes(self) -> list[str]:
        if self.counts is None or self.lonely_psu == "fail":
            return []
        return [
            f"One primary sampling unit was drawn in {part.stage.name(part.lonely)}; with "
            f"lonely_psu={self.lonely_psu!r} the variance estimate is not unbiased."
            for part in self._sample
            if part.lonely.any()
        ]

    def require_size(self) -> None:
        if np.isnan(self.n):
            raise BigsError(
                "Expected a sample or a sample size; found a population with neither. Pass n= to "
                "svydesign, or give the units table a 'sampled' column."
            )

    @cached_property
    def _sample(self) -> list[DrawnStage]:
        return drawn_stages(
            self.stages,
            self.drawn,
            self.unit_weights,
            brewer=self.brewer,
            is_averaged=self.lonely_psu == "average",
            domain_units=self.domain_units,
        )

    def why_no_variance(self, units: Array | None) -> str | None:
        for part in self._sample:
            if not part.lonely.any():
                continue
            if self.lonely_psu == "fail" and len(part.lonely) > 1:
                raise BigsError(lonely_message(part, is_primary=part is self._sample[0]))
            if self.lonely_psu == "fail" or np.isnan(part.inflation[part.lonely]).any():
                return "only one primary sampling unit was drawn, so no two are ever seen together"
        return None

    def first_stage_form(self) -> CentredSquares:
        """With a term for each drawn primary sampling unit, in the order of their codes."""
        return self._sample[0].about_strata()

    def variance_form(self) -> Form:
        forms: list[Form] = [part.about_strata() for part in self._sample]
        if self.lonely_psu == "adjust":
            forms += [part.about_all() for part in self._sample if part.lonely.any()]
        return Sum(forms)

    def primary_parts(self, parts: Array, units: Array, samples: Array) -> Parts:
        stage = self.stages[0]
        cluster, count = compress(stage.cluster[units])
        first, members = units[representatives(cluster, count)], membership(cluster, count).T
        group = stage.unit_group[first]
        fraction = stage.fraction[group] if self.brewer is None else self.brewer[first]
        return Parts(members @ parts, 1.0 * (members @ samples > 0), group, fraction)

    @property
    def has_plain_estimate(self) -> bool:
        return self.exact and len(self.stages) == 1 and not self.has_lonely_strata

    def estimating_law(self) -> ExclusionLaw:
        """Hold the sample fixed in lonely strata: a drawn atom is certain, the rest never are."""
        law, lonely = self.law(), self._sample[0].lonely
        if not lonely.any():
            return law
        drawn = self.stages[0].drawn(self.drawn)
        stratum = np.where(lonely[law.stratum] & drawn, len(lonely), law.stratum)
        size = np.append(law.population_size, lonely.sum())
        sample_size = np.append(law.sample_size * ~lonely, lonely.sum())
        return StratifiedLaw(law.cover, stratum, size, sample_size)

    def completed(self, covariance: Array, totals: Callable[[], Matrix]) -> Array:
        part = self._sample[0]
        if self.lonely_psu == "adjust" and part.lonely.any():
            return covariance + part.about_all()(totals())
        return covariance * part.inflation[0]

    def _require_exact(self, wanted: str) -> None:
        if not self.exact:
            self.refuse(
                wanted, "Describe it by fpc, strata and ids alone, with no probs or weights."
            )
        if any(np.isnan(stage.sample_size[stage.group_named]).any() for stage in self.stages):
            self.require_size()
            self.refuse(wanted, "Give n for every stage, so that unsampled clusters have one too.")

    def variance(self, totals: Matrix) -> Array:
        self._require_exact("a true variance")
        return true_form(self.stages)(totals)

    def _only_stage(self, refuse: Callable[[], object]) -> Stage:
        if not self.exact or len(self.stages) > 1:
            refuse()
        return self.stages[0]

    def law(self) -> StratifiedLaw:
        stage = self._only_stage(partial(Exclusion.refuse_for, self))
        self.graph.require_of_ancestors(
            stage.group_named[stage.unit_group] & stage.cluster_named[stage.cluster],
            "This estimator",
            "the stratum and cluster" if stage.clustered else "the stratum",
            "List those units with their labels and a 'sampled' column, or use "
            'weights="multiplicity".',
        )
        size = np.where(stage.group_named, stage.population_size, 1)
        if (size != np.round(size)).any():
            raise UnsupportedError(
                "This estimator needs whole population sizes; found fractional ones in "
                f"{stage.name(size != np.round(size))}. Give fpc as counts."
            )
        cover = membership(stage.cluster, len(stage.group)) if stage.clustered else None
        sample_size = np.where(stage.group_named, stage.sample_size, 0)
        return StratifiedLaw(cover, stage.group, size, sample_size)

    def space(self) -> SampleSpace:
        stage = self._only_stage(partial(Drawing.refuse_for, self))
        if stage.clustered:
            self.graph.require_population("Swapping one cluster for another")
        law = self.law()
        return StratifiedSpace(law.cover, law.stratum, law.sample_size)

    def sum_of_squares(self) -> SumOfSquares:
        stage = self._only_stage(super().sum_of_squares)
        return SumOfSquares(stage.cluster, true_scale(stage)[stage.group], stage.group)

    def draw(self, rng: np.random.Generator, replicates: int) -> Array:
        self._require_exact("a way to draw samples")
        return draw_in_stages(self.stages, rng, replicates)

    def resized(self, n: Any) -> Scheme:
        if not self.exact:
            return super().resized(n)
        graph = self.graph.with_sample(None)
        stages = with_sizes(self.stages, graph, None, n, counted=True)
        return replace(
            self, probability=stage_probability(stages), counts=None, stages=stages, graph=graph
        )

    def primary_units(self) -> PrimaryUnits:
        part = self._sample[0]
        if self.brewer is not None:
            Resampling.refuse_for(self)
        if self.why_no_variance(None) or (self.lonely_psu == "adjust" and part.lonely.any()):
            self.refuse(
                f"replicates for the one primary sampling unit in {part.stage.name(part.lonely)}",
                'Merge strata, or use lonely_psu="certainty", "remove" or "average".',
            )
        correction = np.zeros(len(part.lonely))
        correction[part.group] = part.correction
        correction *= part.inflation * ~part.lonely
        omitted = any(later.correction.any() for later in self._sample[1:])
        return PrimaryUnits(part.totals.T, part.group, correction, omitted)
