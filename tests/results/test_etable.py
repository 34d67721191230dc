"""Tables for a paper, as text and as Excel sheets."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bigsframe as bf
from tests import worlds
from tests.r_survey.test_against_r import DATA, TOTALS
from tests.worlds import close

DESIGN = bf.svydesign(DATA, strata="h", weights="w")
MEANS, MODEL = bf.svymean("~y + g", DESIGN), bf.svyglm("b ~ x + C(g)", DESIGN, "binomial")


def cells(result, **options):
    return bf.etable({"All": result}, **options).to_frame()["All"]


def sheet_of(summary):
    summary.to_excel(file := io.BytesIO())
    return openpyxl.load_workbook(file).active


def rows_of(sheet):
    return {label: rest for label, *rest in sheet.values if label}


def test_percent_applies_to_proportions_alone():
    (y, u, *_), (y_se, u_se, *_) = MEANS.estimate, MEANS.se
    expected = [f"{y:.2f} ({y_se:.2f})", f"{100 * u:.2f}% ({100 * u_se:.2f})"]
    assert cells(MEANS, percent=True, decimals=2).tolist()[:2] == expected
    assert cells(bf.svymean("~g", DESIGN), percent=True).iloc[0] == f"{u:.1%} ({100 * u_se:.1f})"
    assert cells(MEANS, decimals=0).iloc[0] == f"{y:.0f} ({y_se:.0f})"


@pytest.mark.parametrize("options", [{}, {"show": "interval"}, {"percent": True}, {"digits": 2}])
def test_decimals_agree_down_a_column(options):
    column = " ".join(
        cells(bf.svymean("~N + y + g", bf.svydesign(DATA, weights="w")), **options)[:-1]
    )
    numbers = re.findall(r"[\d,.]+", column)
    assert len(numbers) >= 10
    assert len({len(number.partition(".")[2]) for number in numbers}) == 1


@pytest.mark.parametrize("method", ["log", "logit", "beta", "skew"])
def test_a_chosen_interval_is_shown_and_named(method):
    table = bf.etable({"All": MEANS}, method=method, level=0.9, decimals=4)
    rows = MEANS.to_frame(0.9, method=method).itertuples()
    expected = [f"{row.estimate:.4f} [{row.lower:.4f}; {row.upper:.4f}]" for row in rows]
    assert table.to_frame()["All"].tolist()[:-1] == expected
    assert f"90% {'Korn-Graubard' if method == 'beta' else method} intervals" in table.as_text()


def test_counts_are_of_each_level_or_domain():
    levels, by = (
        DATA["g"].value_counts().sort_index().tolist(),
        bf.svyby("y", "g", DESIGN, "svymean"),
    )
    for result, expected in [(MEANS, [120, *levels, 120]), (by, [*levels, 120])]:
        found = bf.etable({"All": result}, counts=True).to_frame()["n (All)"]
        assert found.tolist()[:-1] == list(map(str, expected))
    gappy = bf.svyglm("gappy ~ x", DESIGN, na_rm=True)
    assert cells(gappy, counts=True)["n"] == str(DATA["gappy"].count())


def test_exp_gives_odds_ratios():
    plain, ratios = MODEL.to_frame(), MODEL.to_frame(exp=True)
    ends = ["estimate", "lower", "upper"]
    assert ratios[ends].to_numpy() == close(np.exp(plain[ends].to_numpy()))
    assert ratios["p"].tolist() == MODEL.pvalues.tolist() == MODEL.to_dict()["p"]
    table = bf.etable({"All": MODEL}, exp=True, show="interval", decimals=2)
    assert table.to_frame().loc["x", "All"] == "{:.2f} [{:.2f}; {:.2f}]".format(
        *ratios.loc["x", ends]
    )
    assert "Odds ratio" in table.as_text() and "Odds ratio" in MODEL.summary(exp=True).as_text()
    assert "g: v" in table.as_text() and "[T." not in table.as_text()


def test_caption_and_label():
    table = bf.etable({"All": MEANS}, caption="R&D <5%", label="tab:one")
    assert re.search(r"\\caption\{R\\&D .*5\\%\}\s*\\label\{tab:one\}", table.as_latex())
    assert re.search(r'id="tab:one">\s*<caption[^>]*>R&amp;D &lt;5%</caption>', table.as_html())
    assert table.as_text().startswith("R&D <5%") and sheet_of(table)["A1"].value == "R&D <5%"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"percent": True}, "proportion"),
        ({"method": "beta"}, "proportion"),
        ({"method": "exact"}, "method"),
        ({"decimals": -1}, "decimals"),
        ({"label": "two words"}, "label"),
    ],
)
def test_options_that_cannot_apply_are_refused(options, message):
    with pytest.raises(bf.BigsError, match=message):
        cells(MODEL, **options)


def test_excel_holds_unrounded_numbers_and_the_notes():
    sheet = sheet_of(bf.etable({"All": MEANS}, percent=True, decimals=1, counts=True))
    rows, share = rows_of(sheet), [100 * MEANS.estimate.iloc[1], 100 * MEANS.se.iloc[1]]
    assert rows["y"] == close([MEANS.estimate["y"], MEANS.se["y"], 120])
    assert rows["g: u"] == close([*share, sum(DATA["g"] == "u")])
    assert [sheet[at].number_format for at in ("B3", "B4")] == ["#,##0.0", '#,##0.0"%"']
    assert "Note: Standard errors" in list(rows)[-1]
    expected = MODEL.to_frame().loc["x", ["estimate", "se", "t", "p", "lower", "upper"]]
    assert rows_of(sheet_of(MODEL.summary()))["x"][:6] == close(expected.tolist())


def test_excel_keeps_a_label_that_starts_with_an_equals_sign_as_text():
    design = bf.svydesign(DATA.assign(g="=" + DATA["g"]), weights="w")
    sheet = sheet_of(bf.etable({"=1+1": bf.svyby("y", "g", design, "svymean")}, caption="=A2"))
    found = {c.value: c.data_type for row in sheet for c in row if str(c.value).startswith("=")}
    assert found == dict.fromkeys(["=A2", "=1+1", "=u", "=v", "=w"], "s")


def test_a_writer_takes_several_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "tables.xlsx", engine="openpyxl") as writer:
        MEANS.summary().to_excel(writer, "Means")
        DATA.head().to_excel(writer, sheet_name="Data")
        MODEL.summary().to_excel(writer, sheet_name="Model")
        for name, message in [("means", "new sheet"), ("a/b", "sheet name")]:
            with pytest.raises(bf.BigsError, match=message):
                MEANS.summary().to_excel(writer, name)
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["Means", "Data", "Model"]
    assert rows_of(book["Means"])["y"][0] == close(MEANS.estimate["y"])


def test_an_ordinary_surveys_summaries_do_not_speak_of_links():
    adjusted = bf.calibrate(DESIGN, "~x + sex", TOTALS), bf.trim_weights(DESIGN, upper=22)
    for design in [DESIGN, DESIGN.subset("x > 5"), bf.as_svrepdesign(DESIGN, "JKn"), *adjusted]:
        model = bf.svyglm("y ~ g", design)
        reports = [design, model, model.wald_test("g"), model.predict(DATA.head(2))]
        reports += [bf.svychisq("~g + sex", design), bf.svyquantile("~y", design, 0.5)]
        for report in [*reports, bf.svytotal("~gappy", design, na_rm=True)]:
            assert not re.findall(
                "motif|multiplicity|population=true", str(report.summary()).lower()
            )


def test_a_domains_summary_gives_its_own_count():
    linked = worlds.hospital_design()
    for design, rows, y in [(DESIGN, DATA, "y"), (linked, linked.data.motifs, "cost")]:
        counts, women = rows["sex"].value_counts().sort_index(), design.subset("sex == 'F'")
        assert bf.svymean(y, women).n == counts["F"]
        assert re.search(rf"\s{counts['F']:,}\s", bf.svymean(y, women).summary().as_text())
        by = bf.svyby(y, "sex", design, bf.svymean)
        assert by.n.tolist() == by.summary().to_frame()["n"].tolist() == counts.tolist()


def test_a_subset_designs_summary_gives_its_own_count():
    summary = DESIGN.subset("sex == 'F'").summary().as_text()
    assert re.search(rf"\s{sum(DATA['sex'] == 'F')}\s", summary)
