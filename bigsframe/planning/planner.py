"""The variance as a function of the allocation, from a population or a pilot."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, dense
from bigsframe.chain.influence import Influence
from bigsframe.chain.weights import SampleWeights
from bigsframe.design.drawing import undrawn
from bigsframe.design.prepared import Prepared
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError, UnsupportedError, check_number, first_few
from bigsframe.planning.effort import priced_effort
from bigsframe.planning.neyman import Strata
from bigsframe.planning.search import improved, search
from bigsframe.sampling.frame.sizes import by_group
from bigsframe.sampling.schemes.draws import Draws
from bigsframe.sampling.schemes.multistage import Multistage
from bigsframe.sampling.schemes.poisson import Poisson
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.estimation import true_covariance
from bigsframe.weighting.constant import Constant, Multiplicity
from bigsframe.weighting.estimator import Estimator

_CAPPED = "Poisson probabilities are scaled together, so n can grow only until one of them is 1."
_MOST_DRAWS = 10**7
_FEW_UNITS = 10
_REPRICINGS = 4


class Planner:
    def __init__(self, survey: Survey, estimand: Estimand, estimator: Estimator) -> None:
        self.survey, self.estimand, self.estimator = survey, estimand, estimator
        self.notes = survey.notes
        scheme, self.is_pilot = survey.scheme, not estimand.selection.known
        self.stage = None
        if isinstance(scheme, Multistage) and scheme.exact and len(scheme.stages) == 1:
            self.stage = scheme.stages[0]
        elif self.is_pilot or not isinstance(scheme, Poisson | Draws):
            scheme.refuse(
                "a sample size to allocate",
                "Use simple, stratified or one-stage cluster sampling, described by fpc with no "
                "weights; or, on a population, Poisson sampling or independent draws.",
            )
        if self.is_pilot and not isinstance(estimator, Constant):
            raise UnsupportedError(
                f"allocate needs a population with all its values for {estimator._label}; found a "
                'sample. From a pilot, use constant weights: "multiplicity" or "pida".'
            )
        stage = self.stage
        self.named = np.ones(1, bool) if stage is None else stage.group_named
        self.labels = pd.Index(["all"]) if stage is None else stage.labels[self.named]
        self.frame = np.array([np.nan]) if stage is None else stage.population_size[self.named]
        self.sample = self._reference()
        self.value = abs(float(estimand.statistic.value(self.sample.weights)[0]))
        if not self.value > 0 or self._is_rounding():
            raise BigsError("Expected an estimate other than zero, for a CV; found zero or none.")

    def _is_rounding(self) -> bool:
        """Whether the estimate is only what is left when large parts cancel."""
        parts = dense(self._influence.values())[:, 0] * self.sample.weights
        return bool(self.value < 1e-12 * np.abs(parts).sum())

    def check_domain(self, sizes: Array) -> None:
        """A linearised variance says nothing of samples that all but miss the domain."""
        if self.estimand.statistic.linear or self.is_pilot:
            return
        survey = self._at(sizes)
        rows = survey.graph.cluster_totals(1.0 * self.estimand.selection.kept)
        holds = survey.graph.ancestors.T @ rows > 0
        hits = survey.scheme.inclusion[holds].sum()
        if hits < min(_FEW_UNITS, holds.sum() - 1e-9):
            self.notes.append(
                f"On average only {hits:.2g} sampled units would lead to the domain, which is too "
                "few to trust a linearised CV. Check the plan with simulate."
            )

    def _at(self, n: Array) -> Survey:
        by_stratum = self.stage is not None and self.stage.stratified
        return undrawn(self.survey, pd.Series(n, self.labels) if by_stratum else int(n[0]))

    def _reference(self) -> SampleWeights:
        """Constant weights that show how the units differ within each stratum."""
        if self.is_pilot:
            return Prepared(self.survey, self.estimator).weights()
        base = getattr(self.estimator, "base", self.estimator)
        survey = self._at(np.ceil(np.nan_to_num(self.frame, nan=1) / 2))
        constant = base if isinstance(base, Constant) else Multiplicity()
        return Prepared(survey, constant).over_population()

    def costs(self, cost: Any) -> Array:
        if cost is None or self.stage is None:
            return np.full(len(self.frame), 1.0 if cost is None else check_number("cost", cost, 0))
        units, nobody = self.survey.graph.units, np.zeros(self.survey.graph.n_units, bool)
        costs = by_group(cost, self.stage, units, "cost", nobody)[self.named]
        good = np.isfinite(costs) & (costs > 0)
        if not good.all():
            raise BigsError(
                f"Expected a cost above zero in each stratum; found {first_few(costs[~good])} for "
                f"{first_few(self.labels[~good])}."
            )
        return costs

    @cached_property
    def _influence(self) -> Influence:
        statistic = self.estimand.statistic
        return statistic.observed_influence(self.sample, statistic.value(self.sample.weights))

    def strata(self, minimum: int, cost: Any) -> Strata:
        scheme, stage = self.survey.scheme, self.stage
        if stage is None:
            is_capped = isinstance(scheme, Poisson)
            most = scheme.n / scheme.probability.max() if is_capped else _MOST_DRAWS
            size = np.floor([most * (1 + 1e-13)])
            if size[0] < minimum:
                raise BigsError(f"Expected room for minimum={minimum}; found none. {_CAPPED}")
            return Strata(np.ones(1), np.minimum(minimum, size), size, size, self.costs(cost))
        units = scheme.drawn if self.is_pilot else np.arange(len(stage.cluster))
        ((_, influence),) = self.sample.unit_totals(self._influence)
        totals = pd.Series(influence[:, 0]).groupby(stage.cluster[units]).sum()
        by_stratum = totals.groupby(stage.group[totals.index]).var()
        by_stratum = by_stratum.reindex(np.flatnonzero(self.named))
        lonely = by_stratum.isna().to_numpy() & (self.frame > 1)
        if lonely.any():
            raise BigsError(
                "Expected two or more of the pilot's units in each stratum, to show how they vary; "
                f"found one in {first_few(self.labels[lonely])}. Merge strata."
            )
        spread, size = self.frame**2 * by_stratum.fillna(0).to_numpy(), np.floor(self.frame)
        return Strata(spread, np.minimum(minimum, size), size, self.frame, self.costs(cost))

    def _true_variance(self, n: Array) -> float:
        ready = Prepared(self._at(n), self.estimator)
        truth = true_covariance(self.estimand, ready)
        return np.inf if ready.weighting.bias.any() else float(truth.get()[1].variances[0])

    def solve(self, strata: Strata, limit: float | None, total: int | None) -> tuple[Array, float]:
        estimator = self.estimator
        follows = isinstance(estimator, Constant) and estimator._follows_probabilities
        moves = follows and len(self.frame) > 1
        if self.survey.steps or not self.estimand.statistic.linear:
            self.notes.append("The variance is linearised, so it holds for large samples.")
        is_plain = self.stage is not None and not self.survey.graph.is_subsampled
        if not self.is_pilot and (moves or not is_plain or not isinstance(estimator, Constant)):
            self.notes.append(
                "This is a search on the true variance: a better allocation may exist."
            )
            sizes = search(self._true_variance, strata, limit, total)
            if sizes is None or np.isinf(variance := self._true_variance(sizes)):
                raise BigsError(
                    "The target cannot be met: the search found no sample size at which this "
                    "estimator is unbiased and precise enough. Ask for less, take more motifs per "
                    "unit, or change the estimator."
                    + (f" {_CAPPED}" if isinstance(self.survey.scheme, Poisson) else "")
                )
            return sizes, variance
        floor = self._from_pilot(strata, moves) if self.is_pilot else 0.0
        if limit is None:
            sizes = strata.of_total(cast(int, total))
        elif limit < (least := floor + strata.variance(strata.size)):
            raise BigsError(
                "The target cannot be met: even every unit, after any subsampling and nonresponse, "
                f"leaves a CV of {np.sqrt(least) / self.value:.3g}."
            )
        else:
            sizes, proved = strata.cheapest(limit - floor)
            if not proved:
                self.notes.append("A search was cut short: one unit's cost might yet be saved.")
        return sizes, strata.variance(sizes) + floor

    def effort(self, sizes: Array) -> tuple[str, float]:
        self.survey.graph.require_population("motif_cost=")
        return priced_effort(self._at(sizes))

    def marginal_efforts(self, sizes: Array, strata: Strata) -> Array:
        """What the last unit of each stratum adds to the expected effort, or its next one would."""
        now, steps = self.effort(sizes)[1], np.where(sizes > 1, -1, 1 * (sizes < strata.size))
        moved = (sizes + step * (np.arange(len(sizes)) == at) for at, step in enumerate(steps))
        return np.abs([self.effort(other)[1] - now for other in moved])

    def cheapest(
        self, strata: Strata, limit: float, prices: Array, motif_cost: float
    ) -> tuple[Array, float]:
        """With a price for each motif too. Later units find fewer new ones, so it is a search."""

        def cost_at(n: Array) -> float:
            return float(n @ prices) + motif_cost * self.effort(n)[1]

        found = [self.solve(strata, limit, None)]
        if len(prices) == 1:
            return found[0]
        for _ in range(_REPRICINGS):
            cost = prices + motif_cost * self.marginal_efforts(found[-1][0], strata)
            strata = replace(strata, cost=np.maximum(cost, 1e-6 * (cost.max() or 1)))
            found.append(self.solve(strata, limit, None))
            if any(np.array_equal(found[-1][0], earlier) for earlier, _ in found[:-1]):
                break
        best = min((n for n, _ in found), key=cost_at)
        sizes = improved(best, self._true_variance, strata, limit, cost_at)
        self.notes.append("With motif_cost this is a search: a cheaper allocation may exist.")
        return sizes, self._true_variance(sizes)

    def _from_pilot(self, strata: Strata, moves: bool) -> float:
        """The variance that a census of the units would leave."""
        note = "This rests on a pilot's estimates of the variances, so the CV is an estimate too."
        if moves:
            note += " Its shares are held fixed, though they would move with the allocation."
        self.notes.append(note)
        assert self.stage is not None
        if not self.survey.graph.is_subsampled and self.survey.has_truth:
            return 0.0
        now = self.sample.linearised(self._influence).variances[0]
        return max(now - strata.variance(self.stage.sample_size[self.named]), 0.0)
