"""What a reader must find in a figure."""

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests.r_survey.test_against_r import DATA
from tests.worlds import close

AGES = DATA["g"].map({"u": "0 to 18", "v": "19 to 39", "w": "40 or more"})
DESIGN = bf.svydesign(DATA.assign(age=AGES), strata="h", weights="w")


def ticks(axis):
    axis.figure.canvas.draw()
    low, high = sorted(axis.get_view_interval())
    pairs = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True)
    return {at: label.get_text() for at, label in pairs if low <= at <= high}


def assert_labelled_below_one(axis):
    found = ticks(axis)
    assert axis.get_scale() == "log" and min(found) < 1
    assert [float(text) for text in found.values()] == close(list(found))


@pytest.mark.parametrize("exp", [False, True])
def test_a_models_plot(exp):
    model = bf.svyglm("b ~ C(age) * sex", DESIGN, "binomial")
    ax, table = model.plot(exp=exp), model.to_frame(exp=exp).drop(index="Intercept")
    ages = ["age: 19 to 39", "age: 40 or more"]
    assert list(ticks(ax.yaxis).values()) == [*ages, "sex: M", *(f"{a} × sex: M" for a in ages)]
    points, null = ax.lines
    assert list(points.get_xdata()) == close(table["estimate"].tolist())
    bars = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert bars == close(table[["lower", "upper"]].to_numpy())
    assert list(null.get_xdata()) == [int(exp)] * 2
    assert ax.get_xlabel().startswith("Odds ratio" if exp else "Coefficient")
    assert ax.get_xscale() == ("log" if exp else "linear")
    if exp:
        assert_labelled_below_one(ax.xaxis)


@pytest.mark.parametrize("exp", [False, True])
def test_the_null_line_is_in_view_when_far_from_the_estimates(exp):
    low, high = bf.svyglm("k ~ log(x)", DESIGN, "poisson").plot(exp=exp).get_xlim()
    assert low < int(exp) < high


def test_means_have_no_null_line():
    assert len(bf.svymean("~y + x", DESIGN).plot().lines) == 1


@pytest.mark.parametrize("ratios", [(0.93, 0.98), (0.4, 0.7), (0.6, 9), (0.02, 30)])
def test_the_efficiency_plot_labels_ticks_below_one(ratios):
    table = bf.compare("y ~ 1", bf.svydesign(bf.datasets.four_units(), n=2), ["ht", "pida"])
    assert_labelled_below_one(bf.plot_efficiency(table.assign(relative_efficiency=ratios)).yaxis)


@pytest.mark.parametrize(
    ("across", "along", "coords", "north_up"),
    [
        ("x", "y", ("x", "y"), True),
        ("x", "y", ("y", "x"), True),
        ("easting", "northing", ("easting", "northing"), True),
        ("col", "row", ("row", "col"), False),
    ],
)
def test_an_adaptive_map_has_north_up_and_x_across(across, along, coords, north_up):
    cells = pd.DataFrame(list(np.ndindex(6, 3)), columns=[across, along])
    cells["plants"] = ((cells[across] == 4) & (cells[along] == 1)).astype(int)
    cells["sampled"] = (cells[across] >= 4) & (cells[along] == 1)
    big = bf.adaptive_cluster(cells, "plants > 0", coords=coords, population=True)
    ax = bf.svydesign(big).plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == (across, along)
    assert ax.yaxis_inverted() != north_up and not ax.xaxis_inverted()
    assert ax.lines[0].get_xydata().tolist() == [[4, 1], [5, 1]]


def test_an_ordinary_surveys_plot_shows_its_weights():
    for design, weights in [
        (DESIGN, DATA["w"]),
        (DESIGN.subset("x > 8"), DATA.loc[DATA["x"] > 8, "w"]),
        (bf.trim_weights(DESIGN, upper=20), bf.trim_weights(DESIGN, upper=20).motif_weights()),
    ]:
        ax = design.plot()
        heights = [bar.get_height() for bar in ax.patches]
        assert heights == np.histogram(weights, len(heights))[0].tolist()
        assert ax.get_xlabel() == "Weight"
        assert ax.lines[0].get_xdata()[0] == close(weights.mean())
