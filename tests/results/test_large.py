"""The paths for very many domains give the answers of the ordinary ones."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy

import bigsframe as bf
from bigsframe.chain import influence
from bigsframe.results import covariances

DOMAINS = list("abcdefg")
SEX, AGE = {"F": 900, "M": 800}, {0: 500, 1: 600, 2: 600}
CONTRASTS = {"first": [1, -1, 0, 0, 0, 0, 0], "ends": [1, 0, 0, 0, 0, 0, -2], "all": [1] * 7}
CONTRASTS["last"] = [0, 0, 0, 0, 0, 1, 1]
STATISTICS = {
    "mean": bf.svymean,
    "total": bf.svytotal,
    "median": partial(bf.svyquantile, quantiles=0.5),
}


def linked():
    rng = np.random.default_rng(0)
    motifs = pd.DataFrame({"motif": range(1700), "y": rng.gamma(2, 3, 1700)})
    for name, labels in {"g": DOMAINS, "sex": list(SEX), "age": list(AGE)}.items():
        motifs[name] = rng.choice(labels, 1700)
    motifs["answered"] = rng.random(1700) < 0.8
    edges = pd.DataFrame({"unit": rng.integers(400, size=2500), "motif": np.arange(2500) % 1700})
    units = pd.DataFrame({"unit": range(400), "h": np.arange(400) % 2})
    big = edges.drop_duplicates().big(units, motifs, population=True).observe(range(90))
    return bf.svydesign(big, strata="h", fpc={0: 200, 1: 200})


def poststratified(design):
    return bf.poststratify(design, "sex", SEX)


def raked(design):
    return bf.rake(design, {"sex": SEX, "age": AGE})


def responding(design):
    return bf.nonresponse(design, "answered ~ age")


def replicated(design):
    return bf.as_svrepdesign(design, replicates=20, seed=1)


DESIGNS = {
    "plain": (lambda design: design, None),
    "post-stratified": (poststratified, None),
    "raked": (raked, None),
    "nonresponse": (responding, None),
    "nonresponse, raked": (lambda design: raked(responding(design)), None),
    "ht": (lambda design: design, "ht"),
    "ht, post-stratified": (poststratified, "ht"),
    "replicates": (replicated, None),
    "replicates, post-stratified": (lambda design: poststratified(replicated(design)), None),
}


@pytest.fixture(scope="module")
def design():
    return linked()


def shrink(monkeypatch, at_once=3, most=7):
    for name, value in {"AT_ONCE": at_once, "_BLOCK": 3, "MOST_ESTIMATES": most}.items():
        monkeypatch.setattr(covariances, name, value)
    monkeypatch.setattr(influence, "_DENSE_ENTRIES", 0)


def figures(result, skew):
    contrasts = bf.svycontrast(result, CONTRASTS)
    tables = [result.to_frame(), result.vcov(), contrasts.to_frame(), contrasts.vcov()]
    if skew:
        tables += [result.confint(method="skew"), contrasts.confint(method="skew")]
    assert np.isfinite(result.se).all()
    return np.concatenate([table.to_numpy(float).ravel() for table in tables])


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("name", DESIGNS)
def test_the_same_answers(monkeypatch, design, name, statistic):
    adjust, weights = DESIGNS[name]
    skew = statistic != "median"

    def answers():
        return figures(STATISTICS[statistic]("y ~ g", adjust(design), weights=weights), skew)

    expected = answers()
    for at_once in (3, 7):
        shrink(monkeypatch, at_once)
        assert answers() == pytest.approx(expected, rel=1e-9, nan_ok=True)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("name", ["plain", "raked", "ht", "replicates"])
def test_past_the_limit_and_once_pickled_only_the_matrix_is_lost(
    monkeypatch, design, name, statistic
):
    adjust, weights = DESIGNS[name]
    compute = partial(STATISTICS[statistic], "y ~ g", adjust(design), weights=weights)
    expected = compute()
    gap = bf.svycontrast(expected, CONTRASTS["ends"]).se
    assert pickle.loads(pickle.dumps(expected)).vcov().equals(expected.vcov())
    shrink(monkeypatch, most=6)
    result = compute()
    for kept in (result, pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(kept.to_frame(), expected.to_frame(), rtol=1e-9, atol=0)
        assert repr(kept) == repr(expected)
        with pytest.raises(bf.BigsError, match="7 estimates cannot be built: the limit is 6"):
            kept.vcov()
    assert bf.svycontrast(result, CONTRASTS["ends"]).se == pytest.approx(gap, rel=1e-9)


def nearly_constant(offset):
    """Twelve cells, in domains of two, whose outcome is a large number plus whole-number noise."""
    rng, cell = np.random.default_rng(1), np.arange(240) % 12
    noise = rng.integers(-3, 4, 240)
    rows = {"cell": cell, "g": cell // 2, "noise": noise, "y": offset + noise}
    return pd.DataFrame(rows | {"w": rng.uniform(5, 99, 240), "half": np.arange(240) // 120})


@pytest.mark.parametrize("offset", [0, 1e3, 1e5, 1e7, 1e8])
@pytest.mark.parametrize("how", ["poststratify", "rake", "nested", "calibrate", "chain"])
def test_a_constant_that_calibration_removes_costs_no_digits(monkeypatch, offset, how):
    rows = nearly_constant(offset)
    design, counts = bf.svydesign(rows, weights="w"), rows.groupby("cell")["w"].sum() * 1.1
    pairs = counts.groupby(counts.index // 2).sum()
    halves = dict.fromkeys((0, 1), counts.sum() / 2)
    totals = {"Intercept": counts.sum()} | {f"C(cell)[T.{k}]": counts[k] for k in range(1, 12)}
    design = {
        "poststratify": lambda: bf.poststratify(design, "cell", counts),
        "rake": lambda: bf.rake(design, {"cell": counts, "half": halves}),
        "nested": lambda: bf.rake(design, {"g": pairs, "cell": counts, "half": halves}),
        "calibrate": lambda: bf.calibrate(design, "~ C(cell)", totals),
        "chain": lambda: bf.poststratify(bf.poststratify(design, "half", halves), "cell", counts),
    }[how]()
    expected = bf.svytotal("noise ~ g", design).vcov().to_numpy()
    monkeypatch.setattr(influence, "_DENSE_ENTRIES", 0)
    found = bf.svytotal("y ~ g", design).vcov().to_numpy()
    assert found == pytest.approx(expected, abs=1e-6 * expected.max())


@pytest.mark.parametrize("offset", [0, 1e5, 1e8])
def test_a_constant_within_strata_costs_no_digits(monkeypatch, offset):
    rows = nearly_constant(offset)
    monkeypatch.setattr("bigsframe.pairs.forms._DENSE_ENTRIES", 0)
    design = bf.svydesign(rows.assign(size=100), strata="cell", fpc="size")
    found = bf.svytotal("y ~ g", design).variance_estimate
    by_stratum = 100**2 * (1 - 20 / 100) * rows.groupby(["g", "cell"])["noise"].var() / 20
    assert found.tolist() == pytest.approx(by_stratum.groupby("g").sum().tolist(), rel=1e-7)


def test_residuals_of_a_raked_margin_stay_sparse():
    rows = np.arange(600)
    x = np.hstack([np.eye(30)[rows % 30], np.eye(2)[rows // 300]])
    columns = x[:, :30] * (1e4 + np.random.default_rng(0).normal(size=(600, 1)))
    slopes = np.linalg.lstsq(x, columns, rcond=None)[0]
    now, later = influence._split(*map(scipy.sparse.csr_array, (columns, x)), slopes)
    assert x @ (now + later) == pytest.approx(x @ slopes, abs=1e-8)
    assert np.abs(later).max() < 10
    assert np.count_nonzero(x @ now) <= 3 * 600


@pytest.mark.parametrize("design", [{}, {"ids": "psu", "strata": "h"}], ids=["simple", "clustered"])
@pytest.mark.parametrize("levels", [4, 150], ids=["dense slopes", "sparse slopes"])
def test_many_post_strata_are_mixed_in_blocks(monkeypatch, design, levels):
    rng, rows = np.random.default_rng(0), np.arange(600)
    data = pd.DataFrame({"y": rng.normal(5, 1, 600), "w": rng.uniform(1, 9, 600), "psu": rows // 5})
    data = data.assign(h=rows // 200, g=rng.permutation(rows) % levels, cell=rows % levels)
    counts = dict.fromkeys(range(levels), 30)
    survey = bf.poststratify(bf.svydesign(data, weights="w", **design), "cell", counts)
    expected = bf.svymean("y ~ g", survey).vcov()
    monkeypatch.setattr(influence, "_DENSE_ENTRIES", 0)
    monkeypatch.setattr(influence, "_MANY_COLUMNS", 0)
    monkeypatch.setattr("bigsframe.pairs.forms._MIXED_ENTRIES", 12_000)
    np.testing.assert_allclose(bf.svymean("y ~ g", survey).vcov(), expected, atol=1e-12)


@pytest.mark.parametrize(
    "job",
    [
        lambda design: bf.svyglm("y ~ C(g)", design),
        lambda design: bf.nonresponse(design, "ok ~ C(g) + y"),
        lambda design: bf.rake(design, {"g": dict.fromkeys(range(3000), 2), "k": {0: 10, 1: 5990}}),
        lambda design: bf.svychisq("~g + k", design),
        lambda design: bf.svytable("~g + row", design),
        lambda design: bf.svymean("y ~ g", design).vcov(),
    ],
)
def test_a_job_that_memory_cannot_hold_is_refused_with_its_size(job, monkeypatch):
    def no_room(*arguments, **options):
        raise OSError

    monkeypatch.setattr("mmap.mmap", no_room)
    row = np.arange(6000)
    data = pd.DataFrame({"row": row, "g": row // 2, "k": row % 2, "y": row % 7, "w": 1.0})
    with pytest.raises(bf.BigsError, match=r"needs about \d+\.\d GB"):
        job(bf.svydesign(data.assign(ok=row % 2 == 0), weights="w"))
