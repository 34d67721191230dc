"""Advice on joins, field designs, adjustments and results gives a result when it is followed."""

import re

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf

D = pd.DataFrame
ROWS = D(
    {
        "y": np.arange(16.0) ** 1.5,
        "x": [3, 1, 4, 15, 9, 2, 6, 5, 35, 8, 97, 32, 38, 46, 26, 43],
        "a": list("pq") * 8,
        "h": np.repeat(["u", "v"], 8),
        "home": np.repeat(range(8), 2),
        "ok": [1, 1, 0, 1, 1, 0, 1, 1] * 2,
        "home_ok": np.repeat([1, 1, 0, 1, 1, 0, 1, 1], 2),
        "gap": [None, *range(15)],
        "w": 5.0,
        "p": 0.2,
    }
)
PLAIN = bf.svydesign(ROWS, weights="w")
OTHER = bf.svydesign(ROWS, weights="w")
HOMES = bf.svydesign(ROWS, ids="home", weights="w")
MODEL = bf.svyglm("y ~ x + a", PLAIN)
SHARE = bf.svymean("ok", PLAIN)
EDGES = D({"unit": [1, 2, 3, 4, 9], "motif": [1, 2, 3, 4, 4]})
UNITS = D({"unit": [1, 2, 3, 4], "degree": 1})
PLAN = bf.svydesign(EDGES.big(D({"unit": [1, 2, 3, 4, 9]}), population=True), n=2)
REFUSED = D({"unit": [1, 2, 3, 4, 5], "agreed": [1, 1, 1, 1, 0]})
LINKED = bf.svydesign(EDGES.big(UNITS), fpc=20)
SHRUBS = D({"draw": [1, 1, 2], "size": [2.0, 4, 5], "start": [1, 8, 20], "end": [3, 12, 25]})
ONE_LINE = bf.transects(SHRUBS[:2].assign(y=1, w=1), [1], width="size", baseline=60)


def total(design, formula="~1", **options):
    return bf.svytotal(formula, design, **options)


def rows(**options):
    return total(bf.svydesign(ROWS, **options), "y")


def waves(second=OTHER, **options):
    return total(bf.stack({1: PLAIN, 2: second}, **options), "y")


def published(**options):
    waves = {
        year: bf.svydesign(ROWS.assign(id=range(len(ROWS))), ids="id", fpc=80) for year in (1, 2)
    }
    return total(bf.stack(waves, **options), "y")


def frames(*designs, **options):
    designs = dict(enumerate(designs or (PLAIN, OTHER)))
    return total(bf.multiframe(designs, dict.fromkeys(designs, "w > 0"), **options), "y")


def three_frames(**options):
    return frames(PLAIN, OTHER, HOMES, **options)


def without_variance(call):
    with pytest.warns(bf.VarianceWarning):
        return call()


def sheet(draws=(1, 2, 3), **options):
    return bf.transects(SHRUBS, list(draws), **options)


def parallel(draws=(1, 2, 3)):
    return sheet(draws, width="size", baseline=60)


def positioned():
    lines = D({"position": [2, 9, 22]})
    return bf.line_intercept(SHRUBS[["start", "end"]], lines, baseline=60)


def refusals():
    return bf.svydesign(EDGES.big(REFUSED, responded="agreed"), fpc=20)


def responding(design=PLAIN, formula="ok ~ 1", **options):
    return total(bf.nonresponse(design, formula, **options))


def raked(**options):
    margins, homes = {"a": {"p": 40, "q": 40}}, {"h": {"u": 18, "v": 22}}
    return total(bf.rake(HOMES, margins, group_margins=homes, **options), "y")


def calibrated(x=350, **options):
    return total(bf.calibrate(PLAIN, "~x", {"Intercept": 80, "x": x}, **options), "y")


def replicated(**options):
    table = ROWS.assign(r1=[2.5, 7.5] * 8, r2=[7.5, 2.5] * 8)
    return total(bf.svrepdesign(table, weights="w", repweights=["r1", "r2"], **options), "y")


def subsampled(**options):
    edges = D({"unit": [1, 1, 2, 2, 9], "motif": [1, 2, 3, 4, 4]})
    return total(bf.svydesign(edges.big(D({"unit": [1, 2], "degree": 3}), **options), fpc=20))


def figures(results, **options):
    cells = bf.etable({"All": results}, **options).to_frame()
    return [float(cells.iloc[0, 0].split()[0].rstrip("%"))]


def by_function(design):
    return bf.with_replicates(design, lambda data, weights: weights @ data["y"])


def jackknife(design=PLAIN):
    return bf.as_svrepdesign(design, "jackknife")


# The advice, the call that fails, and the call that follows the advice.
ERRORS = [
    # Joins
    ("independent=True", waves, lambda: waves(independent=True)),
    ("matched=True", published, lambda: published(matched=True)),
    ("pass name=", lambda: waves(PLAIN, name="a"), lambda: waves(PLAIN, name="year")),
    ("{2024: first, 2025: second}", lambda: bf.stack([PLAIN, PLAIN]), lambda: waves(PLAIN)),
    (
        'outcome= with theta="hartley"',
        lambda: frames(theta="hartley"),
        lambda: frames(theta="hartley", outcome="y"),
    ),
    (
        'probs= with theta="single"',
        lambda: frames(theta="single"),
        lambda: frames(theta="single", probs={0: "p", 1: "p"}),
    ),
    (
        'Use "effective"',
        lambda: three_frames(theta="hartley", outcome="y"),
        lambda: three_frames(theta="effective"),
    ),
    (
        'Use theta="equal"',
        lambda: frames(PLAIN, ONE_LINE, theta="hartley", outcome="y"),
        lambda: without_variance(lambda: frames(PLAIN, ONE_LINE, theta="equal")),
    ),
    (
        "call as_svrepdesign on the result",
        lambda: bf.stack({1: jackknife(), 2: bf.as_svrepdesign(PLAIN, replicates=5, seed=1)}),
        lambda: total(jackknife(bf.stack({1: PLAIN, 2: PLAIN})), "y"),
    ),
    # Transects
    ("width= with baseline=", lambda: sheet(width="size"), lambda: total(parallel())),
    ("or interval=", sheet, lambda: total(sheet(width="size", interval=10))),
    (
        "length=, line_length= and area=",
        lambda: sheet(length="size"),
        lambda: total(sheet(length="size", line_length=20, area=10_000)),
    ),
    ("List every placement there", lambda: parallel([1, 3]), lambda: total(parallel())),
    ("leave weights= out", lambda: total(parallel(), weights="ht"), lambda: total(parallel())),
    (
        "use line_intercept",
        lambda: total(parallel(), weights="ht"),
        lambda: total(positioned(), weights="ht"),
    ),
    # Adjustments
    (
        'nonresponse(design, "agreed ~ 1", on="units")',
        lambda: total(refusals()),
        lambda: responding(refusals(), "agreed ~ 1", on="units"),
    ),
    (
        'pass on="units"',
        lambda: responding(refusals(), "agreed ~ 1"),
        lambda: responding(refusals(), "agreed ~ 1", on="units"),
    ),
    (
        "a design with ids=",
        lambda: responding(PLAIN, "home_ok ~ 1", on="clusters"),
        lambda: responding(HOMES, "home_ok ~ 1", on="clusters"),
    ),
    ("leave on= out", lambda: responding(on="clusters"), responding),
    (
        'use on="motifs"',
        lambda: responding(HOMES, on="clusters"),
        lambda: responding(HOMES, on="motifs"),
    ),
    (
        '"ok ~ 1" with probs=',
        lambda: responding(PLAIN, "ok ~ a", probs="p"),
        lambda: responding(PLAIN, "ok ~ 1", probs="p"),
    ),
    (
        "a nonresponse call of its own",
        lambda: responding(eligible="gap > 1"),
        lambda: responding(bf.nonresponse(PLAIN, "I(gap.notna()) ~ 1"), eligible="gap > 1"),
    ),
    (
        "leave those rows out with design.subset",
        lambda: total(bf.twophase(PLAIN, "home_ok", strata="home")),
        lambda: total(bf.twophase(PLAIN.subset("home not in [2, 5]"), "home_ok", strata="home")),
    ),
    ("equal_within=", raked, lambda: raked(equal_within="home")),
    (
        "such as (0.5, 2)",
        lambda: calibrated(1900, calfun="logit"),
        lambda: calibrated(1900, calfun="logit", bounds=(0.5, 2)),
    ),
    ("Widen the bounds", lambda: calibrated(bounds=(0.9, 1.1)), lambda: calibrated(bounds=(0, 9))),
    (
        '{"sex": {"F": 520, "M": 480}',
        lambda: bf.rake(PLAIN, "a"),
        lambda: total(bf.rake(PLAIN, {"a": {"p": 520, "q": 480}})),
    ),
    # Designs
    ("svydesign(big, fpc=54)", lambda: total(EDGES.big(UNITS)), lambda: total(LINKED)),
    ("design.draw(seed)", PLAN.motif_weights, lambda: PLAN.draw(1).motif_weights()),
    ("pass them as weights=", lambda: rows(probs="w"), lambda: rows(weights="w")),
    (
        "drop nest=",
        lambda: rows(ids="a", strata="h", weights="w", nest=False),
        lambda: rows(ids="a", strata="h", weights="w"),
    ),
    (
        "needs strata=",
        lambda: rows(fpc={"u": 40, "v": 50}),
        lambda: rows(fpc={"u": 40, "v": 50}, strata="h"),
    ),
    (
        'rho with type="Fay"',
        lambda: replicated(type="Fay"),
        lambda: replicated(type="Fay", rho=0.5),
    ),
    (
        "replicates=True",
        lambda: PLAIN.motif_weights(replicates=True),
        lambda: jackknife().motif_weights(replicates=True),
    ),
    ("as_svrepdesign(design)", lambda: by_function(PLAIN), lambda: by_function(jackknife())),
    ("subsample=True", subsampled, lambda: subsampled(subsample=True)),
    (
        "bf.PIDA(gamma)",
        lambda: total(LINKED, weights="ht", gamma=0),
        lambda: total(LINKED, weights=bf.PIDA(0)),
    ),
    # Models and results
    (
        "margins({'x': [1, 97]})",
        lambda: MODEL.margins("x"),
        lambda: MODEL.margins({"x": [1, 97]}),
    ),
    (
        'offset="log(t)"',
        lambda: bf.svyglm("y ~ a + offset(log(x))", PLAIN, family="poisson"),
        lambda: bf.svyglm("y ~ a", PLAIN, family="poisson", offset="log(x)"),
    ),
    ("x.isna()", lambda: PLAIN.subset("gap is None"), lambda: total(PLAIN.subset("gap.isna()"))),
    (
        "town.str.contains('Ely')",
        lambda: PLAIN.subset("'p' in a"),
        lambda: total(PLAIN.subset("a.str.contains('p')")),
    ),
    (
        'Use "wald"',
        lambda: total(PLAIN, "y").confint(method="logit"),
        lambda: total(PLAIN, "y").confint(method="wald"),
    ),
    (
        'For a total, use "skew"',
        lambda: total(PLAIN, "y").confint(method="leverage"),
        lambda: total(PLAIN, "y").confint(method="skew"),
    ),
    (
        "Leave method out",
        lambda: bf.pool([SHARE, SHARE]).confint(method="skew"),
        lambda: bf.pool([SHARE, SHARE]).confint(),
    ),
    ("Leave exp out", lambda: SHARE.to_frame(exp=True), SHARE.confint),
    ('{"HT": result}', lambda: bf.etable([SHARE]), lambda: figures(SHARE)),
    (
        "percent=True or scale=",
        lambda: figures(SHARE, percent=True, scale=1000),
        lambda: figures(SHARE, scale=1000),
    ),
    (
        "Compare them with svycontrast",
        lambda: figures(bf.svymean("y ~ a", PLAIN), pvalues=True),
        lambda: figures(bf.svycontrast(bf.svymean("y ~ a", PLAIN), "q - p"), pvalues=True),
    ),
    (
        'lambda cells: cells["n"] < 30',
        lambda: figures(SHARE, suppress=10),
        lambda: figures(SHARE, suppress=lambda cells: cells["n"] < 10),
    ),
    (
        '{"F": "Women"}',
        lambda: figures(SHARE, labels=["Answered"]),
        lambda: figures(SHARE, labels={"ok": "Answered"}),
    ),
]


def zones(baseline):
    draws = D({"draw": [1, 2, 3, 4], "zone": list("uvuv")})
    return total(bf.transects(SHRUBS, draws, strata="zone", width="size", baseline=baseline))


def visits(**options):
    return total(bf.svydesign(ROWS.assign(multiplicity=2), weights="w", **options))


def flagged(**options):
    units = D({"unit": [1, 2, 3, 4, 9], "Sampled?": [1, 1, 1, 1, 0]})
    return total(bf.svydesign(EDGES.big(units, **options), fpc=20))


# The same for warnings, which following the advice must end.
WARNINGS = [
    ("bounds=(0, inf)", calibrated, lambda: calibrated(bounds=(0, np.inf))),
    # At the default total, raking makes a weight vanish, which rightly has a warning of its own.
    ('calfun="raking"', lambda: calibrated(500), lambda: calibrated(500, calfun="raking")),
    ("a mapping by stratum says so", lambda: zones(60), lambda: zones({"u": 60, "v": 60})),
    (
        "a mapping by stratum or a column",
        lambda: rows(strata="h", fpc=40),
        lambda: rows(strata="h", fpc={"u": 40, "v": 40}),
    ),
    ("pass them as probs=", lambda: rows(weights="p"), lambda: rows(probs="p")),
    ("sampled='Sampled?'", flagged, lambda: flagged(sampled="Sampled?")),
]

# And for a result's notes.
NOTES = [
    ('multiplicity="multiplicity"', visits, lambda: visits(multiplicity="multiplicity")),
]


def is_finite(result):
    values = np.asarray(result.coef() if isinstance(result, bf.Result) else result, float)
    return bool(values.size and np.isfinite(values).all())


@pytest.mark.parametrize(("advice", "fails", "follows"), ERRORS, ids=[case[0] for case in ERRORS])
def test_advice_gives_a_result(advice, fails, follows):
    with pytest.raises(bf.BigsError, match=re.escape(advice)):
        fails()
    assert is_finite(follows())


@pytest.mark.parametrize(("advice", "warns", "follows"), WARNINGS, ids=[c[0] for c in WARNINGS])
def test_advice_ends_the_warning(advice, warns, follows, recwarn):
    warns()
    assert any(advice in str(warning.message) for warning in recwarn)
    recwarn.clear()
    assert is_finite(follows())
    assert not recwarn.list


@pytest.mark.parametrize(("advice", "notes", "follows"), NOTES, ids=[case[0] for case in NOTES])
def test_advice_ends_the_note(advice, notes, follows):
    assert advice in " ".join(notes().notes)
    result = follows()
    assert is_finite(result) and advice not in " ".join(result.notes)
