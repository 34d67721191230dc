"""Panels of many waves, on simulated people. tests/benchmarks/waves.py times them."""

import copy
import pickle

import pytest

import bigsframe as bf
from bigsframe.chain import phase
from tests.benchmarks import waves
from tests.worlds import close


def change(first, last):
    means = bf.svymean("y ~ wave", bf.stack({"first": first, "last": last}))
    return bf.svycontrast(means, "last - first")


def test_a_long_panel_is_estimated_copied_and_replicated():
    """Each wave splits and stacks the last, so the paths back to the first sample double."""
    panel = waves.panel(70, 150, restacked=True)
    found = change(panel[0], panel[-1])
    assert found.se > 0 and 0 < found.df <= 49
    assert len(panel[-1].summary().as_text()) < 200 * len(panel)
    for copied in (copy.deepcopy(panel[-1]), pickle.loads(pickle.dumps(panel[-1]))):
        assert change(panel[0], copied).se == close(found.se)
    replicated = bf.as_svrepdesign(panel[-1], replicates=3, seed=0)
    assert bf.svymean("y", replicated).estimate == close(bf.svymean("y", panel[-1]).estimate)


@pytest.mark.parametrize("restacked", [False, True])
def test_keeping_only_the_households_coefficients_hardly_moves_a_standard_error(
    monkeypatch, restacked
):
    short = bf.svymean("y", waves.panel(6, 600, restacked=restacked)[-1])
    monkeypatch.setattr(phase, "MOST_FOLLOWED", 6)
    whole = bf.svymean("y", waves.panel(6, 600, restacked=restacked)[-1])
    assert short.se == pytest.approx(whole.se, rel=1e-3) and short.se != whole.se
    said = [any("as unrelated" in note for note in each.notes) for each in (short, whole)]
    assert said == [True, False]
