"""A quick share of the generated pipelines. tests/benchmarks/identities.py runs thousands."""

from dataclasses import replace

import numpy as np
import pytest

from bigsframe.chain.joining import Joined
from bigsframe.chain.start import Start
from bigsframe.planning import repeats
from bigsframe.results.numbers import Numbers
from tests.identities import checks, pipelines
from tests.identities.repeated import check_simulation


@pytest.mark.parametrize("seed", range(30))
def test_two_routes_to_one_estimate_agree(seed):
    faults = checks.faults_of(seed)
    assert faults == [] or (faults is None and seed in REFUSED)


REFUSED = []  # pipelines that the package refuses, such as margins that cannot be met


@pytest.mark.parametrize("seed", range(24))
def test_simulate_gives_what_the_statistic_gives(seed):
    check_simulation(seed)


def is_found(identity, among):
    """Whether the identity fails on one of the first pipelines of some kind."""
    seeds = (seed for seed in range(600) if among(pipelines.generate(seed)))
    return any(checks.faults_of(seed, [identity]) for seed in seeds)


def test_a_join_that_forgets_its_interviews_is_found(monkeypatch):
    kin_from = Joined.kin_from

    def forgetful(self, *before):
        return replace(kin_from(self, *before), is_interview=np.zeros(len(self.rows), bool))

    monkeypatch.setattr(Joined, "kin_from", forgetful)
    assert is_found(checks.a_stack_of_one, lambda p: p.sample is pipelines.interviews)


def test_a_sample_that_is_known_by_its_address_is_found(monkeypatch):
    monkeypatch.setattr(Start, "contents", lambda self: (id(self.scheme),))
    assert is_found(checks.copies, lambda p: pipelines.two_waves in p.steps)


def test_a_contrast_that_forgets_take_all_strata_is_found(monkeypatch):
    monkeypatch.setattr(Numbers, "is_exact", property(lambda self: np.zeros(len(self.df), bool)))
    assert is_found(checks.domain_totals_add_up, lambda p: p.sample is pipelines.with_take_all)


def test_a_quick_path_that_runs_where_it_should_not_is_found(monkeypatch):
    def is_plain(survey, estimand, weightings, coverage):
        return not survey.steps and estimand.statistic.linear

    monkeypatch.setattr(repeats, "_has_closed_form", is_plain)
    with pytest.raises(AssertionError):
        for seed in range(2, 600, 8):  # those with lonely_psu="average"
            check_simulation(seed)
