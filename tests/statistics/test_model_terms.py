"""Terms that depend on other rows, have one level, or separate the outcomes."""

import numpy as np
import pytest

import bigsframe as bf
from tests.results.small_survey import ROWS, unclustered

ANSWERED = ROWS.assign(answer=np.where(ROWS["b"], "Yes", "No"))
DESIGN = unclustered(answer=ANSWERED["answer"])


@pytest.mark.parametrize(
    "term",
    [
        "I(x / np.amax(x))",
        "C(pd.cut(x, 2, labels=False))",
        "I(x.rank())",
        "I(x / x.size)",
        "I(x - x.iloc[0])",
        "np.add.accumulate(x)",
        "np.digitize(x, np.sort(x))",
        "center(I(x / np.max(x)))",
    ],
)
@pytest.mark.filterwarnings("ignore:.*unweighted:bigsframe.BiasWarning")  # a rank is
def test_a_term_that_reads_other_rows_gives_no_predictions(term):
    model = bf.svyglm(f"y ~ {term}", DESIGN)
    with pytest.raises(bf.BigsError):
        model.predict(ROWS.iloc[[3, 117]])
    with pytest.raises(bf.BigsError):
        model.margins({"x": 4})


@pytest.mark.parametrize(
    ("term", "columns"),
    [
        ("C(pd.cut(x, [0, 5, 99]))", lambda x: [x > 5]),
        ("np.clip(x, 2, 8)", lambda x: [x.clip(2, 8)]),
        ("scale(x)", lambda x: [x]),
        ("poly(x, 2)", lambda x: [x, x**2]),
    ],
)
def test_a_row_wise_term_predicts_the_fitted_values(term, columns):
    x = np.column_stack([np.ones(len(ROWS)), *columns(ROWS["x"])])
    fitted = x @ np.linalg.lstsq(x, ROWS["y"], rcond=None)[0]
    found = bf.svyglm(f"y ~ {term}", DESIGN).predict(ROWS.iloc[[3, 117]])
    np.testing.assert_allclose(found.estimate, fitted[[3, 117]])


def test_a_term_with_one_level_is_noted_and_cannot_be_tested():
    model = bf.svyglm("y ~ x + sex", DESIGN.subset("sex == 'F'"))
    assert "sex has only one level in these rows, 'F'" in " ".join(model.notes)
    with pytest.raises(bf.BigsError, match="'sex', which has one level"):
        model.wald_test("sex")


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("level", ["a", "c"])
def test_separation_names_the_level(level, family):
    design = unclustered(b=(ROWS["sex"] == "F") & (ROWS["g"] != level))
    with pytest.raises(bf.BigsError, match=f"g = {level}"):
        bf.svyglm("b ~ x + g", design, family)


@pytest.mark.parametrize(("response", "event"), [("answer", "Yes"), ("sex", "M")])
def test_the_modelled_event_is_named(response, event):
    model = bf.svyglm(f"{response} ~ x", DESIGN, "binomial")
    share = (ANSWERED[response] == event).mean()
    assert model.predict(ROWS).estimate.mean() == pytest.approx(share)
    for result in (model, model.margins({"x": 4}), bf.pool([model, model])):
        assert f"modelled is {response} = {event}." in bf.etable({"Model": result}).as_html()
