"""A new statistic is one file: this one. It then works by domain and in planning."""

from dataclasses import dataclass

import numpy as np
import pytest

import bigsframe as bf
from bigsframe.arrays import scale_columns
from bigsframe.chain.influence import Influence
from bigsframe.statistics import asking
from bigsframe.statistics.outcomes import Outcomes
from bigsframe.statistics.selection import select
from bigsframe.statistics.statistic import Statistic
from tests.worlds import close


@dataclass(frozen=True)
class LogTotal(Statistic):
    values: object

    def value(self, weights):
        return np.log(self.values.T @ weights)

    def influence(self, weights, value):
        return Influence(scale_columns(self.values, np.exp(-value)))


def log_totals(x, survey, na_rm, by=()):
    y = Outcomes(x, survey, by, numeric=True)
    selection = select(survey, y.variables, y.groups, na_rm)
    return y.estimand("logarithm", LogTotal(selection.columns(y.variables)), selection)


@pytest.fixture
def svylog(monkeypatch):
    monkeypatch.setattr(asking, "_OFFERED", dict(asking._OFFERED))

    @asking.asks_for(log_totals)
    def svylog(x, design, *, weights=None, gamma=None, na_rm=False):
        return asking.answer(log_totals, x, design, weights, gamma, na_rm)

    return svylog


def test_it_works_by_domain_and_in_a_simulation(svylog):
    edges, units, motifs = bf.datasets.hospitals(population=True)
    design = bf.svydesign(
        edges.big(units, motifs, unit="hospital", motif="patient", population=True)
    )
    found, totals = bf.svyby("cost", "sex", design, svylog), bf.svytotal("cost ~ sex", design)
    assert found.se.tolist() == close(totals.cv.tolist())
    options = {"replicates": 3, "seed": 0, "coverage": True}
    logs = bf.simulate("cost", design, ["pida"], statistic=svylog, **options).estimates
    plain = bf.simulate("cost", design, ["pida"], **options).estimates
    assert logs["pida"].tolist() == close(np.log(plain["pida"]).tolist())
