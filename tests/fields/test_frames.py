"""Field designs and the frames that they are drawn from."""

import pandas as pd
import pytest

import bigsframe as bf
from tests.worlds import close, noted

CELLS = pd.DataFrame({"row": [0, 5, 9], "col": [0, 5, 9], "y": 0, "sampled": True})


@pytest.mark.parametrize(
    ("position", "baseline", "accepted"),
    [(7, 10, False), (4, 10, False), (3, 10, True), (7, 12, True)],
)
def test_a_position_is_uniform_on_one_interval(position, baseline, accepted):
    tracks = pd.DataFrame({"start": [0], "end": [4], "y": 1})
    draws = pd.DataFrame({"position": [1, position]})
    if accepted:
        used = bf.line_intercept(tracks, draws, baseline=baseline, interval=4)
        assert bf.svytotal("y", used).estimate == close(1)
    else:
        with pytest.raises(bf.BigsError, match="does not divide"):
            bf.line_intercept(tracks, draws, baseline=baseline, interval=4)


def test_an_unvisited_neighbour_is_noted_in_every_result():
    with pytest.warns(bf.AncestryWarning, match="may be incomplete"):
        big = bf.adaptive_cluster(CELLS.assign(y=[0, 3, 0]), "y > 0")
    used = bf.svydesign(big, fpc=100)
    for design in (used, used.subset("y >= 0"), bf.as_svrepdesign(used, "jackknife")):
        assert noted(bf.svytotal("y", design), "may be incomplete")
    assert "incomplete" in big.summary().as_text()


@pytest.mark.parametrize("fpc", [400, 700])
def test_fpc_is_checked_against_the_region(fpc):
    big = bf.adaptive_cluster(CELLS, "y > 0", region=((0, 23), (0, 28)))
    with pytest.warns(bf.BigsWarning, match=f"{fpc}.*696"):
        used = bf.svydesign(big, fpc=fpc)
    assert noted(bf.svytotal("y", used), "696")
    assert bf.svytotal("1", bf.svydesign(big, fpc=696)).estimate == close(696)


@pytest.mark.parametrize("seed", range(4))
def test_a_new_draw_shows_in_every_table(seed):
    big = bf.adaptive_cluster(bf.datasets.five_cells(), "y > 5", population=True)
    drawn = bf.svydesign(big).draw(seed).data
    units, motifs = (set(t.loc[t["sampled"], "col"]) for t in (drawn.units, drawn.motifs))
    assert units == motifs and len(units) == 2
