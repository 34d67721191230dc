"""Margins that count households, when some of their members are not among the respondents."""

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests.worlds import close

RNG, HOMES = np.random.default_rng(0), 3000
SIZES = RNG.integers(1, 6, HOMES)
HOME = np.repeat(range(HOMES), SIZES)
PEOPLE = pd.DataFrame({"id": range(len(HOME)), "home": HOME, "size": SIZES[HOME], "all": "x"})
PEOPLE = PEOPLE.assign(alone=PEOPLE["size"] == 1, r=RNG.random(len(HOME)) < 0.8)
PEOPLE["adult"] = ~PEOPLE["home"].duplicated() | (RNG.random(len(HOME)) < 0.6)
CENSUS = bf.svydesign(PEOPLE, ids="home", fpc=HOMES)
LOSSES = {
    "nonresponse": lambda design: bf.nonresponse(design, "r ~ 1"),
    "second phase": lambda design: bf.twophase(design, "r"),
}


def raked(design, members=PEOPLE, **more):
    margins, homes = {"all": {"x": len(members)}}, {"all": {"x": HOMES}}
    return bf.rake(design, margins, equal_within="home", group_margins=homes, **more)


def homes_counted(design, size):
    return bf.svytotal("part", design.assign(part=lambda rows: 1 / rows["id"].map(size))).estimate


def followed(design):
    rows = PEOPLE[PEOPLE["r"]].assign(multiplicity=1)
    return bf.share_weights(design, rows[["id"]], rows, unit="id", motif="id")


@pytest.mark.parametrize("join", [lambda d: d, lambda d: bf.stack({1: d}), followed])
@pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
def test_those_who_were_lost_count_in_their_households_size(loss, join):
    design = raked(join(loss(CENSUS)))
    assert homes_counted(design, PEOPLE["size"]) == close(HOMES)
    found = bf.svymean("alone", design)
    assert abs(found.estimate - PEOPLE["alone"].mean()) < 2 * found.se


@pytest.mark.parametrize(
    "design",
    [
        bf.nonresponse(CENSUS, "r ~ 1", eligible="adult"),
        bf.nonresponse(CENSUS, "r ~ 1").subset("adult"),
    ],
    ids=["eligible", "subset"],
)
def test_only_the_members_in_scope_count(design):
    adults = PEOPLE.groupby("home")["adult"].transform("sum")
    assert homes_counted(raked(design, PEOPLE[PEOPLE["adult"]]), adults) == close(HOMES)


def test_a_file_of_respondents_takes_the_sizes_from_a_column():
    whole = bf.nonresponse(CENSUS, "r ~ 1")
    file = PEOPLE.assign(w=whole.motif_weights())[PEOPLE["r"]]
    found = raked(bf.svydesign(file, ids="home", weights="w"), group_size="size").motif_weights()
    assert found.tolist() == close(raked(whole).motif_weights()[PEOPLE["r"]].tolist())


def test_a_second_stage_tells_the_size_of_the_households_that_it_drew_from():
    two = PEOPLE.groupby("home").head(2).assign(frame=HOMES)
    design = bf.svydesign(two, ids=["home", "id"], fpc=["frame", "size"])
    assert raked(design).motif_weights().tolist() == close(design.motif_weights().tolist())


@pytest.mark.parametrize(
    "design",
    [
        bf.stack({1: bf.nonresponse(CENSUS, "r ~ 1")}).subset("adult"),
        bf.nonresponse(CENSUS.assign(adult=PEOPLE["adult"].where(PEOPLE["r"])), "r ~ 1").subset(
            "adult"
        ),
    ],
    ids=["dropped by a join", "unknown for nonrespondents"],
)
def test_sizes_that_cannot_be_told_warn_and_the_column_mends_it(design):
    adults, members = PEOPLE.groupby("home")["adult"].transform("sum"), PEOPLE[PEOPLE["adult"]]
    with pytest.warns(bf.BiasWarning, match="group_size="):
        raked(design, members)
    design = design.assign(adults=lambda rows: rows["id"].map(adults))
    assert homes_counted(raked(design, members, group_size="adults"), adults) == close(HOMES)


@pytest.mark.parametrize(
    ("size", "message"),
    [
        (1, "at least the number"),
        (np.nan, "each group's size"),
        (PEOPLE["id"] + 9, "one value per"),
    ],
    ids=["too small", "blank", "varies"],
)
def test_sizes_that_cannot_be_right(size, message):
    with pytest.raises(bf.BigsError, match=message):
        raked(CENSUS.assign(n=size), group_size="n")


def test_a_size_needs_margins_of_groups():
    with pytest.raises(bf.BigsError, match="only with group_margins"):
        bf.rake(CENSUS, {"all": {"x": 9000}}, equal_within="home", group_size="size")
