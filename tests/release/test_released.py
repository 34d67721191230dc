"""Every release's public surface still stands. Only additions are allowed."""

import inspect
import json
from pathlib import Path

import pytest

from tests.release import surface


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_names_and_signatures(released):
    today = surface.signatures()
    assert [name for name in released["signatures"] if name not in today] == []
    for name, before in released["signatures"].items():
        assert (before is None) == (today[name] is None), name
        added = [parameter for parameter in today[name] or [] if parameter not in (before or [])]
        assert [p for p in today[name] or [] if p not in added] == (before or []), name
        for _, kind, default in added:
            assert kind == "KEYWORD_ONLY" and default != repr(inspect.Parameter.empty), name


def test_stored_keys_come_first_and_in_order(released):
    today = surface.keys()
    assert {k: today[k][: len(v)] for k, v in released["keys"].items()} == released["keys"]


@pytest.mark.filterwarnings("ignore:.*trimmed weights were sums:bigsframe.VarianceWarning")
def test_seeded_numbers(released):
    today = surface.seeded()
    for name, numbers in released["seeded"].items():
        assert today[name] == pytest.approx(numbers, rel=1e-12), name
