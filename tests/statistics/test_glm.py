"""Models: their terms, responses and refusals."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families

import bigsframe as bf
from bigsframe.formulas import predictors
from tests import worlds
from tests.worlds import close
from tests.worlds import hospitals_with as design


@pytest.mark.parametrize(
    ("written", "computed"),
    [
        ("I((age > 65) + (days > 6))", lambda t: 1 * (t["age"] > 65) + (t["days"] > 6)),
        ("I(age > 65 & days > 6)", lambda t: (t["age"] > 65) & (t["days"] > 6)),
        ("I(sex == 'F' or not age < 70)", lambda t: (t["sex"] == "F") | (t["age"] >= 70)),
        ("np.sqrt(age)", lambda t: t["age"] ** 0.5),
        ("{age / days}", lambda t: t["age"] / t["days"]),
        ("center(age)", lambda t: t["age"] - t["age"].mean()),
        ("C(sex, contr.treatment('M'))", lambda t: t["sex"] == "F"),
    ],
)
def test_code_means_the_same_in_a_model(written, computed):
    used = design(x=computed)
    ours, theirs = (bf.svyglm(f"cost ~ {term}", used) for term in (written, "x"))
    assert ours.to_frame().to_numpy() == close(theirs.to_frame().to_numpy())
    assert ours.estimate.index[1].startswith(written.strip("{}"))


def test_model_terms_keep_their_names():
    used = design()
    names = bf.svyglm("cost ~ (sex + age)**2 + poly(days, 2) - age", used).estimate.index
    assert set(names) == {"Intercept", "sex[T.M]", "poly(days, 2)[1]", "poly(days, 2)[2]"} | {
        "sex[F]:age",
        "sex[M]:age",
    }
    assert len(bf.svyglm("cost ~ age %in% sex", used).estimate) == 4
    with pytest.raises(bf.BigsError, match="in place of the dot"):
        bf.svyglm("cost ~ .", used)


def test_a_yes_or_no_response():
    used = design(long=lambda t: np.where(t["days"] > 6, "Yes", "no"))
    ours, theirs = (bf.svyglm(f"{y} ~ age", used, "binomial") for y in ("long", "I(days > 6)"))
    assert ours.to_frame().to_numpy() == close(theirs.to_frame().to_numpy())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: bf.svyglm("cost ~ age + I(2 * age)", d), "collinear"),
        (lambda d: bf.svyglm("I(age > 60) ~ age", d, "binomial"), "did not converge"),
        (lambda d: bf.svyglm("cost ~ age", d, "binomial"), "from 0 to 1"),
    ],
)
def test_bad_questions(call, message):
    with pytest.raises(bf.BigsError, match=message):
        call(design())


def small(y):
    return bf.svydesign(pd.DataFrame({"y": y, "x": [0, 1, 2, 3, 4, 5]}), fpc=60)


@pytest.mark.parametrize(
    ("y", "family", "message"),
    [
        ([0] * 6, "poisson", "all zero"),
        ([0] * 6, "binomial", "all zero"),
        ([1] * 6, "binomial", "did not converge"),
        ([0] * 6, families.NegativeBinomial(alpha=1), "all zero"),
        ([1, 2, -1, 4, 3, 5], "poisson", "0 or more"),
        ([1, 2, -1, 4, 3, 5], families.NegativeBinomial(alpha=1), "0 or more"),
        ([1, 2, -1, 4, 3, 5], families.Gamma(families.links.Log()), "above 0"),
        ([1, 2, 0, 4, 3, 5], families.InverseGaussian(), "above 0"),
        (list("abcabc"), "binomial", "two levels"),
    ],
)
def test_responses_that_a_family_cannot_fit(y, family, message):
    with pytest.raises(bf.BigsError, match=message):
        bf.svyglm("y ~ x", small(y), family)


@pytest.mark.parametrize(
    ("y", "success"),
    [
        (list("abaabb"), "b"),
        (pd.Categorical(list("abaabb")), "b"),
        (pd.Categorical(list("abaabb"), ["b", "a"]), "a"),
        (pd.Categorical(list("abaabb"), ["unused", "a", "b"], ordered=True), "b"),
    ],
)
def test_the_second_of_two_levels_is_a_success(y, success):
    ours = bf.svyglm("y ~ x", small(y), "binomial")
    theirs = bf.svyglm("y ~ x", small([int(v == success) for v in y]), "binomial")
    assert ours.to_frame().to_numpy() == close(theirs.to_frame().to_numpy())
    assert f"y == '{success}'" in ours.summary().as_text()


def test_a_negative_replicate_weight():
    y, x = np.array([1.0, 4, 2, 8, 5, 9]), np.vander(np.arange(6.0), 2, increasing=True)
    replicates = np.random.default_rng(0).uniform(5, 15, (6, 4))
    replicates[2, 1] = -1
    data = pd.DataFrame({"y": y, "x": x[:, 1], "w": 10})
    used = bf.svrepdesign(data, weights="w", repweights=replicates, type="bootstrap")
    fits = [np.linalg.solve(x.T * w @ x, x.T * w @ y) for w in replicates.T]
    assert bf.svyglm("y ~ x", used).vcov().to_numpy() == close(np.cov(np.transpose(fits)))


@pytest.mark.parametrize(("terms", "is_noted"), [("a", False), ("a + b + c", True)])
def test_more_coefficients_than_degrees_of_freedom(terms, is_noted):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 4)), columns=list("yabc"))
    used = bf.svydesign(data.assign(psu=np.arange(20) % 4), ids="psu", fpc=40)
    assert worlds.noted(bf.svyglm(f"y ~ {terms}", used), "more coefficients") == is_noted


MANY_LEVELS = {
    "plain": lambda d: d,
    "a domain": lambda d: d.subset("age > 40"),
    "post-stratified": lambda d: bf.poststratify(d, "sex", {"F": 1500, "M": 1400}),
    "replicates": lambda d: bf.as_svrepdesign(d, replicates=5, seed=0),
}


@pytest.mark.parametrize("adjust", MANY_LEVELS)
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("cost ~ ward + center(age)", "gaussian"),
        ("cost ~ 0 + ward + ward:I(age * 1e9)", "gaussian"),
        ("I(days > 6) ~ C(ward, contr.sum) + poly(age, 2)", "binomial"),
        ("days ~ ward * sex", "poisson"),
    ],
)
def test_a_sparse_model_matrix_gives_the_same_fit(monkeypatch, adjust, formula, family):
    used = design(ward=lambda t: np.resize(list("abcdefghi"), len(t)))

    def figures():
        fit = bf.svyglm(formula, MANY_LEVELS[adjust](used), family)
        new = pd.DataFrame({"ward": ["b", "i"], "age": [50, 70], "sex": ["F", "M"]})
        return pd.concat([fit.to_frame(), fit.predict(new).to_frame()])

    expected = figures()
    monkeypatch.setattr(predictors, "_LEAN", 0)
    pd.testing.assert_frame_equal(figures(), expected, rtol=1e-8, atol=0)
