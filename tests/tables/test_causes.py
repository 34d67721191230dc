"""Untidy tables that could be misread: the message names the cause and the fix."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests.tables.tidy import answers, clean, recode


def named(prefix):
    return lambda ids: ids.map((prefix + "{}").format)


@pytest.mark.parametrize(
    ("in_edges", "in_units", "message"),
    [
        (named(""), lambda s: s, r"10 and '10', which differ only by type"),
        (named("00"), lambda s: s, r"10 and '0010', .* leading zeros"),
        (named("H0"), named("H"), r"'H10' and 'H010', which differ only by leading zeros"),
        (named(" H"), named("H"), r"'H10' and ' H10', which differ only by spaces"),
        (named("H\u00a0"), named("H "), "differ only by spaces"),
        (named("h"), named("H"), r"'H10' and 'h10', which differ only by case"),
        (named(unicodedata.normalize("NFD", "é")), named("é"), "differ only by Unicode form"),
        (lambda s: s.astype(float).astype(str), named(""), r"'10' and '10.0'"),
    ],
)
def test_ids_that_nearly_match(in_edges, in_units, message):
    edges, units, motifs = recode(recode(clean(), "unit", in_edges, [0]), "unit", in_units, [1])
    with pytest.raises(bf.BigsError, match=message):
        edges.sort_values("unit").big(units[units["sampled"]].drop(columns="degree"), motifs)


def test_one_nearly_matching_id_among_good_ones():
    edges, units, motifs = recode(clean(), "unit", named("H"))
    edges.loc[edges["unit"].eq("H5").idxmax(), "unit"] = "H5 "
    with pytest.raises(bf.BigsError, match="'H5' and 'H5 '"):
        edges.big(units.drop(columns="degree"), motifs)


def test_large_ids_that_went_through_floats():
    tables = recode(clean(), "unit", lambda s: s + 2**53)
    with pytest.raises(bf.BigsError, match="lost their last digits"):
        answers(*recode(tables, "unit", lambda s: s.astype(float), [0]))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,5", "2", "3,25"], 'decimal=","'),
        (["1,200", "950", "12,000.50"], 'thousands=","'),
        (["1 200", "950", "3"], "thousands"),
        (["12%", "7.5 %", "1%"], "percent signs"),
        (["$5", "$6", "$7"], "currency"),
        (["4", "n/a", "4"], r"na_values=\['n/a'\]"),
        (["n/a", "n/a", "4"], r"na_values=\['n/a'\]"),
        ([4, "refused", 2.5], r"na_values=\['refused'\]"),
        (["1", "2", "3"], "held as text"),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_numbers_held_as_text(values, message, dtype):
    data = pd.DataFrame({"x": pd.Series(values, dtype=dtype), "y": [1, 3, 2]})
    design = bf.svydesign(data, fpc=9)
    for call in [
        lambda: bf.svytotal("~x", design),
        lambda: bf.svymean("I(x * 2) ~ 1", design),
        lambda: bf.svyquantile("x", design, 0.5),
        lambda: bf.svyglm("y ~ x", design),
        lambda: design.subset("x > 2"),
        lambda: bf.calibrate(design, "~x", {"Intercept": 9, "x": 20}),
        lambda: bf.svydesign(data, weights="x"),
        lambda: bf.svydesign(data, fpc="x"),
    ]:
        with pytest.raises(bf.BigsError, match=message):
            call()
    assert bf.svytotal("~C(x)", design).estimate.sum() == 9


def csv(sep=",", title="", **options):
    def through(table, path):
        path.write_text(title + table.to_csv(index=False, sep=sep, **options))

    return through


@pytest.mark.parametrize("which", range(3))
@pytest.mark.parametrize(
    ("write", "read", "message"),
    [
        (csv(";"), pd.read_csv, 'wrong separator: read it again with sep=";"'),
        (csv(";", decimal=","), lambda p: pd.read_csv(p, on_bad_lines="skip"), "wrong separator"),
        (csv("\t"), pd.read_csv, r'sep="\\t"'),
        (csv(title="Survey of 2026\n"), pd.read_csv, "a title row was read as the header"),
        (csv(title="Survey,,,,\n"), pd.read_csv, "a title row was read as the header"),
        (lambda t, p: t.to_excel(p, index=False, startrow=2), pd.read_excel, "a title row"),
    ],
)
def test_files_read_wrongly(which, write, read, message, tmp_path):
    tables = clean()
    write(tables[which], tmp_path / "table.xlsx")
    tables[which] = read(tmp_path / "table.xlsx")
    with pytest.raises(bf.BigsError, match=message):
        answers(*tables)


def test_a_file_with_decimal_commas(tmp_path):
    edges, units, motifs = clean()
    csv(";", decimal=",")(motifs, tmp_path / "motifs.csv")
    with pytest.raises(bf.BigsError, match='decimal=","'):
        answers(edges, units, pd.read_csv(tmp_path / "motifs.csv", sep=";"))


def test_an_ordinary_survey_with_the_wrong_separator(tmp_path):
    csv(";")(clean()[1], tmp_path / "survey.csv")
    with pytest.raises(bf.BigsError, match="wrong separator"):
        bf.svydesign(pd.read_csv(tmp_path / "survey.csv"), fpc="N")


def first_is(value):
    return lambda values: values.astype(object).where(np.arange(len(values)) > 0, value)


@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        ("sampled", first_is(None), "'sampled' of the units table; found a missing value for 10"),
        ("sampled", first_is(" "), "a blank is not taken to mean no"),
        ("sampled", first_is("maybe"), "found 'maybe' for 10"),
        ("sampled", first_is(2), "found 2 for 10"),
        ("h", first_is(None), "'h' of the units table; found a missing value for 10"),
        ("h", first_is(""), "not taken to be a group"),
        ("h", first_is("B"), "differ only by case"),
        ("h", first_is("b "), "differ only by spaces"),
        ("unit", first_is(None), "'unit' of the units table .* blank"),
        ("motif", first_is(" "), "'motif' of the motifs table .* blank"),
        ("N", first_is(8), "constant within stratum 'b'"),
    ],
)
def test_blanks_and_slips(column, change, message):
    with pytest.raises(bf.BigsError, match=message):
        answers(*recode(clean(), column, change))


def test_unit_and_motif_swapped():
    edges, units, motifs = clean()
    with pytest.raises(bf.BigsError, match="swapped"):
        edges.big(units, motifs, unit="motif", motif="unit")
    with pytest.raises(bf.BigsError, match="swapped"):
        edges.big(motifs, units)
    swapped = edges.rename(columns={"unit": "motif", "motif": "unit"})
    for tables in [(units, motifs), (units[["unit"]],)]:
        with pytest.raises(bf.BigsError, match="swapped"):
            swapped.big(*tables)


def test_misspelt_and_ambiguous_columns():
    edges, units, motifs = clean()
    with pytest.raises(bf.BigsError, match="Did you mean 'unit'"):
        edges.big(units, motifs, unit="untis")
    with pytest.raises(bf.BigsError, match="Did you mean 'degree'"):
        edges.big(units, motifs, degree="degre")
    with pytest.raises(bf.BigsError, match="one 'sampled' column"):
        edges.big(units.assign(Sampled=True), motifs)
    with pytest.warns(bf.BigsWarning, match="pass sampled='is_sampled'"):
        edges.big(units.rename(columns={"sampled": "is_sampled"}).drop(columns="degree"), motifs)


def test_domain_labels_that_nearly_match():
    edges, units, motifs = recode(clean(), "g", first_is("North"))
    with pytest.warns(bf.BigsWarning, match="differ only by case"):
        bf.svyiwe("y ~ g", bf.svydesign(edges.big(units, motifs), fpc=18))


def test_a_totals_row_among_the_units():
    edges, _, motifs = recode(clean(), "unit", named("H"))
    with pytest.warns(bf.BigsWarning, match="'Total', is being counted as a unit"):
        edges.big(pd.DataFrame({"unit": ["H3", "H5", "H8", "H10", "Total"]}), motifs)
