"""What estimators take as arguments, and when they read them."""

import math

import numpy as np
import pytest

import bigsframe as bf
from tests import worlds
from tests.worlds import close


@pytest.mark.parametrize("estimator", [bf.Optimal, bf.LinkWeights])
@pytest.mark.parametrize("column", [["y"], {"y": 1}, np.ones(3)])
def test_one_column_is_named(estimator, column):
    with pytest.raises(bf.BigsError, match="one column"):
        bf.svyiwe("y ~ 1", bf.svydesign(bf.datasets.four_units(), n=2), weights=estimator(column))


def test_eta_is_asked_afresh():
    used, state = worlds.hospital_design(), {}
    estimator = bf.HTType(lambda hits, multiplicity: hits ** state["power"])
    for state["power"], same in [(0, "ht"), (1, "multiplicity")]:
        ours, theirs = (bf.svytotal("cost", used, weights=w) for w in (estimator, same))
        fresh = bf.svytotal("cost", worlds.hospital_design(), weights=estimator)
        assert [ours.estimate, ours.se] == close([theirs.estimate, fresh.se])


@pytest.mark.filterwarnings("ignore::bigsframe.VarianceWarning")
@pytest.mark.parametrize("sign", [1, -1])
def test_priority_estimates_on_a_large_graph(sign):
    """The first of a patient's hospitals to be drawn counts, with all those ahead of it missed."""
    edges, units, motifs = bf.datasets.hospitals()
    units["place"] = sign * np.arange(len(units))
    sampled, place = (
        dict(zip(units["hospital"], units[c], strict=True)) for c in ("sampled", "place")
    )
    cost, expected = dict(zip(motifs["patient"], motifs["cost"], strict=True)), 0
    for patient, own in edges.groupby("patient")["hospital"].agg(list).items():
        ahead = [sampled[h] for h in sorted(own, key=place.get)].index(True)
        expected += cost[patient] / len(own) * math.comb(54, 12) / math.comb(53 - ahead, 11)
    used = bf.svydesign(edges.big(units, motifs, unit="hospital", motif="patient"), fpc=54)
    assert bf.svytotal("cost", used, weights=bf.Priority("place")).estimate == close(expected)
