"""Two phases, over every sample, subsample and response pattern of a tiny graph.

The estimate is exactly unbiased. Its variance estimate is linearised, and is held to the range that
the manual gives.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests import oracle
from tests.field_work import PLANS
from tests.worlds import Plan, close

pytestmark = pytest.mark.filterwarnings("ignore::bigsframe.VarianceWarning")  # of tiny strata

GRAPH = {"a": {1}, "b": {1, 2}, "c": {1, 3}, "d": {2}, "e": {2, 3}, "f": {3}}
DEGREE = oracle.degrees(GRAPH)
Y = dict(zip(GRAPH, [3.0, -2.0, 7.5, 11.0, 5.0, 4.0], strict=True))
STRATUM = dict(zip(GRAPH, "uuuvvv", strict=True))
ESTIMATORS = {
    "multiplicity": "multiplicity",
    "pida": bf.PIDA(1),
    "ht": "ht",
    "balanced": bf.BalancedHT(floor=False),
}


def picks(groups, number):
    """Every way to take this number from each group, or all of a smaller one."""
    ways = [itertools.combinations(group, min(number, len(group))) for group in groups]
    ways = [set().union(*chosen) for chosen in itertools.product(*ways)]
    return [(chosen, 1 / len(ways)) for chosen in ways]


def answers(probabilities, asked):
    design = oracle.poisson({k: probabilities.get(k, 1) for k in sorted(asked)})
    return [(set(answered), p) for answered, p in design]


@dataclass
class Study:
    """``before`` and ``after`` give the response probabilities that are below 1."""

    plan: Plan
    per_unit: int | None = None
    before: dict | None = None
    after: dict | None = None

    def outcomes(self):
        for sample, p in self.plan.design:
            links = [[(u, k) for k in GRAPH if u in GRAPH[k]] for u in sorted(set(sample))]
            for followed, q in picks(links, self.per_unit or len(GRAPH)):
                for screened, r in answers(self.before or {}, {k for _, k in followed}):
                    strata = [[k for k in sorted(screened) if STRATUM[k] == g] for g in "uv"]
                    for taken, s in picks(strata, 2):
                        for measured, t in answers(self.after or {}, taken):
                            yield (sample, followed, screened, taken, measured), p * q * r * s * t

    def design(self, sample, followed, screened, taken, measured):
        found = sorted({k for _, k in followed})
        links = [(u, k, (u, k) in followed) for k in found for u in sorted(GRAPH[k])]
        ids = sorted({*sample, *(link[0] for link in links)})
        units = {name: [values[u] for u in ids] for name, values in self.plan.columns.items()}
        units |= {"unit": ids, "degree": [DEGREE[u] for u in ids]}
        units["sampled"] = [u in sample for u in ids]
        motifs = [
            (k, len(GRAPH[k]), STRATUM[k], k in screened, k in taken, k in measured)
            + ((self.before or {}).get(k, 1.0), (self.after or {}).get(k, 1.0))
            + (Y[k] if k in measured else np.nan,)
            for k in found
        ]
        names = "motif multiplicity stratum screened taken measured p_before p_after y"
        big = pd.DataFrame(links, columns=["unit", "motif", "followed"]).big(
            pd.DataFrame(units),
            pd.DataFrame(motifs, columns=names.split()),
            subsample="followed" if self.per_unit else None,
        )
        plan = self.plan
        design = bf.svydesign(big, **plan.arguments, **plan.sizes, **plan._draws(sample))
        if self.before:
            design = bf.nonresponse(design, "screened ~ 1", probs="p_before")
        design = bf.twophase(design, "taken", strata="stratum")
        if self.after:
            design = bf.nonresponse(design, "measured ~ 1", probs="p_after")
        return design

    def prove(self, *estimators):
        outcomes, probabilities = zip(*self.outcomes(), strict=True)
        assert math.fsum(probabilities) == close(1)
        assert any(taken != screened for _, _, screened, taken, _ in outcomes)
        designs = [self.design(*outcome) for outcome in outcomes]
        for name in estimators:
            if name == "jackknife":
                results = [bf.svytotal("y", bf.as_svrepdesign(d, "jackknife")) for d in designs]
            else:
                results = [bf.svytotal("y", d, weights=ESTIMATORS[name]) for d in designs]
            errors = np.array([result.estimate for result in results]) - sum(Y.values())
            variances = [result.variance_estimate for result in results]
            assert probabilities @ errors == close(0), name
            assert min(variances) >= 0, name
            assert 0.94 < np.dot(probabilities, variances) / (probabilities @ errors**2) < 1.08, (
                name
            )


@pytest.mark.parametrize(
    ("plan", "estimators"),
    [
        ("srs", ["pida", "ht", "balanced", "jackknife"]),
        ("stratified", ["ht", "balanced", "jackknife"]),
        ("poisson", ["ht", "balanced"]),
        ("clustered", ["ht", "jackknife"]),
        ("two-stage", ["multiplicity"]),
        ("draws", ["multiplicity", "ht"]),
    ],
)
def test_two_phases_are_unbiased(plan, estimators):
    Study(PLANS[plan]).prove(*estimators)


def test_a_second_phase_after_a_subsample_is_unbiased():
    Study(PLANS["small srs"], per_unit=2).prove("multiplicity", "jackknife")


@pytest.mark.parametrize("when", ["before", "after"])
def test_a_second_phase_beside_known_nonresponse_is_unbiased(when):
    study = Study(PLANS["small srs"], **{when: {"b": 0.6}})
    study.prove("multiplicity", "ht", "balanced", "jackknife")


def test_a_second_phase_between_two_kinds_of_nonresponse_is_unbiased():
    Study(PLANS["small srs"], before={"d": 0.6}, after={"c": 0.3}).prove("pida")
