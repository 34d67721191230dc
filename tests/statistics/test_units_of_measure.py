"""A change of units changes each result as the algebra says, and in no other way."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

import bigsframe as bf
from tests.worlds import close

SCALES = [1e-9, 1e5, 1e12]
RNG = np.random.default_rng(0)
X = RNG.uniform(1, 3, 60)
DATA = pd.DataFrame(
    {
        "x": X,
        "y": RNG.gamma(20, (1 + X) / 20),
        "count": RNG.poisson(1 + X),
        "flag": 1 * (RNG.random(60) < X / 4),
        "w": RNG.uniform(2, 9, 60),
        "g": np.arange(60) % 2,
        "c": np.arange(60) // 3,
    }
)
pytestmark = pytest.mark.filterwarnings("ignore:No weight is above 1")


def design(**scales):
    data = DATA.assign(**{name: DATA[name] * scale for name, scale in scales.items()})
    return bf.svydesign(data, ids="c", weights="w")


def figures(result, factor=1):
    table = result.to_frame()[["estimate", "se", "lower", "upper"]].to_numpy()
    return table / np.reshape(factor, (-1, 1))


# Each with the powers of the scales of y, x and the weights in its result.
STATISTICS = {
    "total": (lambda d: bf.svytotal("y", d), (1, 0, 1)),
    "domains": (lambda d: bf.svyiwe("y ~ g", d), (1, 0, 1)),
    "mean": (lambda d: bf.svyby("y", "g", d, bf.svymean), (1, 0, 0)),
    "ratio": (lambda d: bf.svyratio("y", "x", d), (1, -1, 0)),
    "quantile": (lambda d: bf.svyquantile("y", d, [0.4, 0.5]), (1, 0, 0)),
    "contrast": (lambda d: bf.svycontrast(bf.svytotal("y + x", d), "y^2 / x"), (2, -1, 1)),
    "jackknife": (lambda d: bf.svyratio("y", "x", bf.as_svrepdesign(d, "JK1")), (1, -1, 0)),
    "bootstrap": (
        lambda d: bf.svytotal("y", bf.as_svrepdesign(d, replicates=20, seed=1)),
        (1, 0, 1),
    ),
}


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize("column", "yxw")
def test_statistics(name, column):
    call, powers = STATISTICS[name]
    expected, power = figures(call(design())), powers["yxw".index(column)]
    for scale in SCALES:
        assert figures(call(design(**{column: scale})), scale**power) == close(expected)


LOG = families.links.Log()
# The response, the family, and the power of the response's scale in the coefficients:
# 0 for a log link, which shifts the intercept, and None where the family fixes the scale.
MODELS = {
    "gaussian": ("y", families.Gaussian(), 1),
    "log gaussian": ("y", families.Gaussian(LOG), 0),
    "binomial": ("flag", families.Binomial(), None),
    "probit": ("flag", families.Binomial(families.links.Probit()), None),
    "poisson": ("count", families.Poisson(), 0),
    "gamma": ("y", families.Gamma(), -1),
    "log gamma": ("y", families.Gamma(LOG), 0),
    "inverse gaussian": ("y", families.InverseGaussian(), -2),
    "log inverse gaussian": ("y", families.InverseGaussian(LOG), 0),
    "negative binomial": ("count", families.NegativeBinomial(alpha=0.5), None),
}


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize("name", MODELS)
def test_models_agree_with_statsmodels(name):
    y, family, _ = MODELS[name]
    theirs = GLM(DATA[y], np.vander(X, 2, True), family, var_weights=DATA["w"])
    expected = theirs.fit(tol=1e-13, tol_criterion="params").params.tolist()
    assert bf.svyglm(f"{y} ~ x", design(), family).estimate.tolist() == close(expected)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("scale", SCALES)
def test_models(name, scale):
    y, family, power = MODELS[name]
    expected = figures(bf.svyglm(f"{y} ~ x", design(), family))
    assert figures(bf.svyglm(f"{y} ~ x", design(x=scale), family), [1, 1 / scale]) == close(
        expected
    )
    assert figures(bf.svyglm(f"{y} ~ x", design(w=scale), family)) == close(expected)
    if power is not None:
        found = figures(bf.svyglm(f"{y} ~ x", design(**{y: scale}), family), scale**power)
        found[0, [0, 2, 3]] -= np.log(scale) * (power == 0)
        assert found == close(expected)


ADJUSTMENTS = {
    **{
        calfun: lambda d, x, w, calfun=calfun: bf.calibrate(
            d, "~x", {"Intercept": 340 * w, "x": 720 * w * x}, calfun=calfun, bounds=(0.5, 2)
        )
        for calfun in ("linear", "raking", "logit")
    },
    "poststratify": lambda d, x, w: bf.poststratify(d, "g", {0: 150 * w, 1: 190 * w}),
    "rake": lambda d, x, w: bf.rake(
        d, {"g": {0: 150 * w, 1: 190 * w}, "flag": {0: 160 * w, 1: 180 * w}}
    ),
}


@pytest.mark.parametrize("name", ADJUSTMENTS)
@pytest.mark.parametrize("scale", SCALES)
def test_calibration(name, scale):
    def total(x, w):
        return figures(bf.svytotal("y", ADJUSTMENTS[name](design(x=x, w=w), x, w)), w)

    assert total(scale, 1) == close(total(1, 1))
    assert total(1, scale) == close(total(1, 1))


def lines(tracks, positions, baseline, interval, unit):
    """Whole numbers of an exact unit, each rounded once as if typed."""
    table = pd.DataFrame([[float(v * unit) for v in t] for t in tracks], columns=["start", "end"])
    draws = pd.DataFrame({"position": [float(p * unit) for p in positions]})
    sizes = {"baseline": float(baseline * unit), "interval": float(interval * unit)}
    return bf.line_intercept(table.assign(y=1), draws, **sizes)


UNITS = [Fraction(10) ** power for power in (-9, -2, -1, 0, 12)]


@pytest.mark.parametrize("unit", UNITS, ids=str)
def test_a_line_at_the_end_of_a_track_misses_it(unit):
    assert bf.svytotal("y", lines([(5, 9)], [0, 0], 30, 3, unit)).estimate == close(0.75)


@pytest.mark.parametrize("seed", range(12))
def test_lines_against_fractions(seed):
    rng, baseline = np.random.default_rng(seed), 60 + 5 * (seed % 2)
    positions = rng.integers(0, 12, 3).tolist()
    tracks = [(a, a + n) for a, n in rng.integers([0, 1], [45, 16], (12, 2)).tolist()]
    hits = {t: [sum(k % 12 == p for k in range(*t)) for p in positions] for t in tracks}
    tracks = [t for t in tracks if any(hits[t])]
    draws = [sum(Fraction(12 * hits[a, b][r], b - a) for a, b in tracks) for r in range(3)]
    mean = sum(draws) / 3
    variance = sum((each - mean) ** 2 for each in draws) / 6
    ht = sum(1 / (1 - Fraction(max(12 - b + a, 0), 12) ** 3) for a, b in tracks)
    for unit in (UNITS[0], UNITS[2], UNITS[4]):
        used = lines(tracks, positions, baseline, 12, unit)
        result = bf.svytotal("y", used)
        assert [result.estimate, result.variance_estimate] == close([float(mean), float(variance)])
        assert used.motif_weights("ht").sum() == close(float(ht))


@pytest.mark.parametrize("weights", ["multiplicity", "ht", "pida", "priority", "optimal"])
def test_adaptive_clusters(weights):
    def total(scale):
        cells = bf.datasets.five_cells().assign(y=lambda t: t["y"] * scale)
        big = bf.adaptive_cluster(cells, f"y > {5 * scale}", population=True)
        result = bf.svytotal("y", bf.svydesign(big), weights=weights)
        return [
            result.estimate / scale,
            *np.divide([result.variance_estimate, result.variance], scale**2),
        ]

    for scale in SCALES:
        assert total(scale) == close(total(1))
