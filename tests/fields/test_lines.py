import itertools

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests import worlds
from tests.worlds import close, estimate, prove


@pytest.mark.parametrize(
    ("weights", "expected", "biased"),
    [
        ("ht", [7.568950, 4.711483], False),
        (None, [9.444985, 1.698231], False),
        (bf.PIDA(0), [9.444985, 1.698231], False),
        ("multiplicity", [8.987842, 2.455782], True),
        (bf.PIDA(0.5), [9.268138, 1.974769], True),
    ],
)
def test_wolverines(weights, expected, biased):
    design = bf.line_intercept(*bf.datasets.wolverines(), baseline=36, interval=12)
    result, warned = estimate(design, weights, "wolverines ~ 1")
    assert [round(result.estimate, 6), round(result.variance_estimate, 6)] == expected
    assert warned == ({bf.BiasWarning} if biased else set())


def surveys(tracks, baseline, interval, number):
    """With whole-number ends, a start at each half-way point stands for all those around it."""
    period = interval or baseline
    starts = list(itertools.product(np.arange(period) + 0.5, repeat=number))
    designs = []
    for positions in starts:
        lines = np.concatenate([np.arange(p, baseline, period) for p in positions])
        hit = [((a <= lines) & (lines < b)).any() for a, b in tracks[["start", "end"]].to_numpy()]
        draws = pd.DataFrame({"position": positions})
        designs.append(bf.line_intercept(tracks[hit], draws, baseline=baseline, interval=interval))
    return worlds.Plan([(each, 1 / len(starts)) for each in starts]), designs


@pytest.mark.parametrize(
    ("spans", "baseline", "interval"),
    [
        ([(0, 3), (2, 5), (2, 5), (3, 4)], 6, None),  # overlaps, twins, and draws that hit nothing
        ([(3, 6), (5, 7), (11, 12)], 12, 4),  # across the fold
        ([(1, 8), (0, 4), (6, 7)], 12, 4),  # longer than the interval, and just as long
        ([(0, 2), (8, 11), (4, 10)], 11, 5),  # a baseline that the interval does not divide
        ([(0, 2), (1, 3)], 3, 5),  # an interval longer than the baseline
    ],
)
def test_every_start_position(spans, baseline, interval):
    tracks = pd.DataFrame(spans, columns=["start", "end"]).assign(y=[2, -1, 5, 3][: len(spans)])
    plan, designs = surveys(tracks, baseline, interval, 2)
    for weights in [None, "ht"]:
        prove(plan, designs, weights, None, tracks["y"].sum())


def test_counting_segments_is_biased():
    tracks = pd.DataFrame({"start": [0, 3], "end": [4, 5], "y": 1})
    _, designs = surveys(tracks, 12, None, 1)
    for weights, mean in [("multiplicity", 2.25), (None, 2), ("ht", 2)]:
        assert np.mean([estimate(d, weights)[0].estimate for d in designs]) == close(mean)


def test_ids_names_and_origin_do_not_matter():
    tracks, draws = bf.datasets.wolverines()
    tracks = pd.DataFrame({"a": tracks["start"] + 100, "b": tracks["end"] + 100, "y": [1, 2, 2, 1]})
    draws = pd.DataFrame({"at": draws["position"] + [100, 112, 124, 100]})
    design = bf.line_intercept(
        tracks[::-1], draws, baseline=(100, 136), interval=12, start="a", end="b", position="at"
    )
    assert round(bf.svyiwe("y ~ 1", design, weights="ht").variance_estimate, 6) == 4.711483


@pytest.mark.parametrize(
    ("tracks", "draws", "message"),
    [
        ({"start": [0, 0, 4, 20.7], "end": [5, 7, 5, 27]}, {}, "hit by a line .* none for 3"),
        ({"end": [5, 7, 9, 27]}, {}, "ends beyond 'start'"),
        ({"end": [5, 7, 11, 37]}, {}, "from 0 to 36"),
        ({"start": [0, None, 9, 20]}, {}, "a missing value for 2"),
        ({"track": [1, 1, 2, 3]}, {}, "duplicate rows for 1"),
        ({}, {"position": [1, 3, 10, -1]}, "found -1 for 'D'"),
        ({}, {"position": ["1,5", "3", "10", "11"]}, "decimal comma"),
    ],
)
def test_bad_tracks_and_draws(tracks, draws, message):
    good = bf.datasets.wolverines()
    with pytest.raises(bf.BigsError, match=message):
        bf.line_intercept(
            good[0].assign(**tracks), good[1].assign(**draws), baseline=36, interval=12
        )
