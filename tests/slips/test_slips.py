"""Each slip is flagged with its cause, and its twin gives the right value with no warning."""

import re
import warnings

import pytest

from tests.slips import correct
from tests.slips.table import SLIPS


@pytest.mark.parametrize("case", SLIPS, ids=lambda case: case.name)
def test_a_slip_is_flagged_and_its_twin_is_right(case):
    if issubclass(case.flag, Warning):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            case.slip()
        said = [str(each.message) for each in caught if issubclass(each.category, case.flag)]
        assert any(re.search(case.cause, text) for text in said), said
    else:
        with pytest.raises(case.flag, match=case.cause):
            case.slip()
    assert case.twin() == pytest.approx(case.right, rel=1e-9)


@pytest.mark.parametrize("check", correct.CHECKS, ids=lambda check: check.__name__)
def test_correct_samples_draw_no_warning(check):
    """A seeded corner of tests/benchmarks/false_alarms.py."""
    assert correct.alarms(check, samples=8) == []
