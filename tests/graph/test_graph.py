"""SampleBIG: looking at it, and tables that contradict themselves."""

import pandas as pd
import pytest

import bigsframe as bf


def tables():
    """A and B are sampled, and so is D, which has no links; C is an out-of-sample ancestor."""
    edges = pd.DataFrame({"unit": list("ABBC"), "motif": [1, 1, 2, 2]})
    units = pd.DataFrame({"unit": list("ABCD"), "sampled": [1, 1, 0, 1], "degree": [1, 2, 4, 0]})
    return edges, units, pd.DataFrame({"motif": [1, 2], "y": [6.0, 4.0]})


def total(big, weights=None, **arguments):
    return bf.svyiwe("y ~ 1", bf.svydesign(big, fpc=9, **arguments), weights=weights).estimate


def test_every_way_to_give_the_tables():
    edges, units, motifs = tables()
    sample, own = units.loc[units["sampled"] == 1, ["unit"]], edges[edges["unit"] != "C"]
    for big in [
        edges.big(units, motifs),
        bf.SampleBIG(edges, units, motifs),
        edges.big(sample, motifs),
        edges.merge(motifs).big(sample),
        own.big(sample, motifs.assign(multiplicity=2)),
        own.merge(motifs).assign(k=2).big(sample, multiplicity="k"),
        edges.big(units.rename(columns={"sampled": "in"}), motifs, sampled="in"),
        edges.big(units, motifs)(units, motifs),
    ]:
        assert isinstance(big, bf.SampleBIG)
        assert total(big) == 9 / 3 * (6 + 4 / 2)


def test_members():
    big = bf.SampleBIG(*tables())
    assert big.degrees.to_dict() == {"A": 1, "B": 2, "C": 4, "D": 0}
    assert big.multiplicities.to_dict() == {1: 2, 2: 2}
    assert (big.ancestors(2).tolist(), big.successors("B").tolist()) == (["B", "C"], [1, 2])
    assert big.successors("D").empty
    assert big.incidence().toarray().tolist() == [[1, 0], [1, 1], [0, 1], [0, 0]]
    assert big.units["sampled"].tolist() == [True, True, False, True]
    assert "3 sampled, 1 more known" in big.summary().as_text()
    assert big.edges.to_dict() == tables()[0].to_dict()
    with pytest.raises(bf.BigsError, match="found 'E'"):
        big.successors("E")


def test_the_degree_of_an_outsider_is_never_guessed():
    edges, units, motifs = tables()
    big = edges.big(units.drop(columns="degree"), motifs)
    assert big.degrees.isna().tolist() == [False, False, True, False]
    assert total(big, bf.PIDA(0)) == total(big)
    for weights in ["pida", bf.Priority("descending"), bf.RaoBlackwell("multiplicity")]:
        with pytest.raises(bf.BigsError, match="needs the degree .* for 'C'"):
            total(big, weights)


@pytest.mark.parametrize("weights", ["ht", "priority", bf.PIDA(0), bf.HTType(lambda h, m: h)])
def test_multiplicities_alone_are_too_little_for_most_estimators(weights):
    edges, units, motifs = tables()
    big = edges.head(3).big(units.drop(columns="degree"), motifs.assign(multiplicity=2))
    with pytest.raises(bf.BigsError, match="needs every ancestor .* for 2"):
        total(big, weights)


def test_the_sampled_links_alone_give_a_warning_unless_they_are_a_census():
    edges, _, motifs = tables()
    big = edges.big(pd.DataFrame({"unit": list("ABC")}), motifs)
    with pytest.warns(bf.AncestryWarning, match="estimate is too high"):
        design = bf.svydesign(big, fpc=9)
    assert "too high" in " ".join(bf.svyiwe("y ~ 1", design).notes)
    assert bf.svyiwe("y ~ 1", bf.svydesign(big, fpc=3)).estimate == 10


def test_bare_edges_warn_of_linkless_units():
    edges = tables()[0].assign(y=1, multiplicity=2)
    with pytest.warns(bf.AncestryWarning, match="sampled unit with no links"):
        assert total(edges.big) == 6
    assert total(edges.big, n=3) == 6


def test_a_graph_is_immutable_and_keeps_its_own_copy():
    edges, units, motifs = tables()
    big, bare = edges.big(units, motifs), edges.big
    edges.loc[0, "unit"], motifs.loc[0, "y"], units.loc[0, "sampled"] = "D", 100, 0
    shown = big.motifs
    shown.loc[0, "y"] = 100
    assert total(big) == 24
    assert (bare.edges["unit"][0], edges.big.edges["unit"][0]) == ("A", "D")
    with pytest.raises(AttributeError):
        big.edges = edges
    with pytest.raises(AttributeError):
        bf.svydesign(big, fpc=9).degf = 3


def test_observe_is_what_the_field_team_brings_back():
    edges, units, motifs = bf.datasets.hospitals(population=True)
    names = {"unit": "hospital", "motif": "patient"}
    whole = edges.big(units.drop(columns=["sampled", "degree"]), motifs, **names, population=True)
    seen = whole.observe(units.loc[units["sampled"], "hospital"])
    for ours, theirs in zip(
        [seen.edges, seen.units, seen.motifs], bf.datasets.hospitals(), strict=True
    ):
        assert ours[list(theirs)].to_dict("list") == theirs.to_dict("list")
    with pytest.raises(bf.BigsError, match="population=True"):
        seen.observe(["H01"])
    with pytest.raises(bf.BigsError, match="duplicates of 'H01'"):
        whole.observe(["H01", "H01"])


def with_row(frame, *values):
    return pd.concat([frame, pd.DataFrame([values], columns=frame.columns)])


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        (0, lambda t: with_row(t, "B", 2), r"edges table; found duplicate rows for \('B', 2\)"),
        (1, lambda t: with_row(t, "D", 1, 0), "'unit' of the units table; found duplicate .* 'D'"),
        (2, lambda t: with_row(t, 2, 1), "'motif' of the motifs table; found duplicate rows for 2"),
        (0, lambda t: with_row(t, "C", 3), "motifs table .* found no row for 3"),
        (2, lambda t: with_row(t, 3, 1), "found no ancestor, sampled or not, for 3"),
        (1, lambda t: t.assign(sampled=[1, 0, 0, 1]), "sampled ancestor .* none for 2"),
        (2, lambda t: t.assign(y=[1, None]), "'y' of the motifs table; found missing values for 2"),
        (2, lambda t: t.assign(y=[float("inf"), 1]), "infinite values for 1"),
        (
            1,
            lambda t: t.assign(degree=[2, 2, 4, 0]),
            "'degree' of the units table; found 2 for 'A'",
        ),
        (1, lambda t: t.assign(degree=[1, 2, 0, 0]), "found 0 for 'C'"),
        (1, lambda t: t.assign(degree=[1, 2, 1.5, 0]), "whole numbers"),
        (2, lambda t: t.assign(multiplicity=[2, 1]), "'multiplicity' of the motifs .* 1 for 2"),
        (2, lambda t: t.assign(multiplicity=[2, None]), "a missing value for 2"),
        (0, lambda t: t.to_dict(), "pandas DataFrame, .*; found dict"),
        (2, lambda t: t[["motif", "y", "y"]], "'y' repeated"),
    ],
)
def test_bad_tables(table, change, message):
    given = list(tables())
    given[table] = change(given[table])
    with pytest.raises(bf.BigsError, match=message):
        total(bf.SampleBIG(*given))


def test_a_variable_on_the_edges_must_be_constant_within_a_motif():
    edges, units, _ = tables()
    big = edges.assign(y=[6, 6, 4, 4], x=[1, 1, 2, 3]).big(units)
    assert total(big) == 24
    with pytest.raises(bf.BigsError, match="'x' of the edges table; found values that differ.* 2"):
        bf.svyiwe("x ~ 1", bf.svydesign(big, fpc=9))


def test_link_weights_must_sum_to_one():
    edges, units, motifs = tables()
    big = edges.assign(w=[0.5, 0.5, 1, 3]).big(units, motifs)
    with pytest.raises(bf.BigsError, match="sum to 1 .* found 4.0 for 2"):
        total(big, bf.LinkWeights("w"))
    assert total(big, bf.LinkWeights("w", normalize=True)) == 21


def test_a_sampled_flag_on_the_edges():
    edges, units, motifs = tables()
    edges, sample = (
        edges.assign(sampled=["y", "y", "y", "n"]),
        units.query("sampled == 1")[["unit"]],
    )
    assert total(edges.big(sample, motifs)) == 24
    assert total(edges.big(motifs=motifs), n=2) == 36
    with pytest.raises(bf.BigsError, match="flags that agree with the units table"):
        edges.big(units[["unit"]], motifs)


@pytest.mark.parametrize("gamma", [1000, -1000])
def test_an_extreme_gamma_gives_each_motif_to_one_ancestor(gamma):
    assert total(bf.SampleBIG(*tables()), bf.PIDA(gamma)) == (30 if gamma > 0 else 18)


@pytest.mark.parametrize(
    "place",
    [
        [2, 10, 1, 5],
        ["b", "c", "a", "d"],
        pd.Categorical(["mid", "high", "low", "low"], ["low", "mid", "high"], ordered=True),
        pd.to_datetime(["2026-02-01", "2026-10-01", "2026-01-01", "2026-01-01"]),
    ],
)
def test_priority_by_a_column_of_any_type(place):
    edges, units, motifs = tables()
    design = bf.svydesign(edges.big(units.assign(place=place), motifs), fpc=9)
    # C, A, B: A comes first for motif 1, and B comes first for motif 2 only when C is not drawn.
    weights = design.incidence_weights(bf.Priority("place"))["weight"]
    assert weights.tolist() == pytest.approx([0.5, 0, 0.5 / (6 / 8)])
